"""Coherence through a set of tapers."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.tapers import in_time
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS = {"fs": 1, "window": "dpss:2", "tapers": 3, "segment": 128, "realizations": 4000}
OWN, X = np.random.default_rng(0).standard_normal((2, 1024))
SKEWED = np.array([signal.get_window("hann", 128), signal.get_window("hann", 128) * np.linspace(-1, 2, 128)])


@pytest.mark.parametrize("tapers", [signal.windows.dpss(128, 2, 3), SKEWED], ids=["slepian", "not orthogonal"])
def test_the_values_are_those_of_scipys_cross_spectra_summed_over_the_tapers(tapers):
    y = OWN + np.roll(X, 1)
    found = mcengine.coherence(y, witness=X, fs=1, window=tapers, whiten="never", realizations=1000)
    xx, xy, yy = (
        sum(signal.csd(*pair, window=taper)[1] for taper in tapers)[np.rint(128 * found.frequencies).astype(int)]
        for pair in ((X, X), (X, y), (y, y))
    )
    (transfer,) = found.transfer
    assert (found.reject, found.averages[0]) == (True, 15 * len(tapers))
    np.testing.assert_allclose(found.coherence, np.abs(xy) ** 2 / (xx * yy).real)
    np.testing.assert_allclose(transfer.gain * np.exp(1j * np.radians(transfer.phase)), xy / xx)


@pytest.mark.parametrize("window", [{"window": "dpss:2", "tapers": 3}, {"window": SKEWED}], ids=["slepian", "skewed"])
def test_the_correlations_are_those_of_the_dfts_of_every_impulse(window):
    options = {"fs": 1, "segment": 128, "averages": 6, "overlap": 0.75, "detrend": "none", "drop": [3], **window}
    setup = make_setup(options)
    (block,), (overlap,) = (segments := Segments(setup)).blocks, segments.overlaps
    rows = np.array([in_time(setup, setup.transforms(x)[0])[:, 9] for x in np.eye(setup.samples)]) * block.turns[9]
    expected = rows.conj().T @ rows / 2
    np.testing.assert_allclose(np.eye(setup.averages) + block.shared(np.eye(setup.averages)), expected, atol=2e-4)
    assert overlap.squares == pytest.approx(np.sum(np.abs(expected) ** 2), rel=1e-5)


def test_shared_tones_and_coinciding_spikes_are_no_bare_coherence():
    tone = np.sin(2 * np.pi * 0.2012 * np.arange(X.size))
    found = mcengine.coherence(OWN + tone, witness=X + tone, **WORDS)
    assert (found.reject, {region.kind for region in found.regions}) == (False, {"line"})
    spike = 100.0 * (np.arange(X.size) == 500)
    found = mcengine.coherence(OWN + spike, witness=X - np.roll(spike, 2), **WORDS)
    assert "heavy-tails" in {doubt.code for doubt in found.doubts}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"),
    [(noises.white(), {"segment": 1024}), (noises.random_walk(), {})],
    ids=["one segment", "steep and overlapping"],
)
def test_unrelated_channels_raise_false_alarms_at_alpha(kind, words):
    rng, rate = np.random.default_rng(1), Rate(0.25, 4000)
    pairs = ((kind.draw(rng, 1024), kind.draw(rng, 1024)) for _ in range(rate.trials))
    rate.check(mcengine.coherence(y, witness=x, alpha=0.25, **WORDS | words).reject for y, x in pairs)


def test_the_residual_of_one_segment_is_saved_with_a_taper_less_for_each_witness(tmp_path):
    found = mcengine.coherence(OWN + X, witness=X, **WORDS | {"window": "dpss:3", "tapers": 5, "segment": 1024})
    found.save(path := tmp_path / "left.csv")
    assert '"tapers": 4' in path.read_text()
    assert np.var(found.residual.psd / 2) == pytest.approx(1 / 4, rel=0.3)
