"""Channels that are sampled at different rates."""

import numpy as np
import pytest

import mcengine
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS, SECONDS = {"segment": "4s", "realizations": 4000}, 200


def sampled(coefficients, fs):
    """One periodic signal at any rate, behind a perfect filter against aliases."""
    return mcengine.read_series(np.fft.irfft(coefficients[: SECONDS * fs // 2], SECONDS * fs) * fs, fs=fs)


def noise(rng, fs):
    return mcengine.read_series(rng.standard_normal(40 * fs), fs=fs)


@pytest.mark.parametrize(("own", "theirs"), [(32, 128), (128, 32), (32, 50)])
def test_gain_and_phase_hold_over_the_shared_band(own, theirs):
    common, f = np.fft.rfft(np.random.default_rng(0).standard_normal(128 * SECONDS)), np.arange(12_801) / SECONDS
    y, x = sampled(common * 3 / (1 + 1j * f / 10), own), sampled(common, theirs)
    found = mcengine.coherence(y, witness=x, **WORDS)
    (transfer,), truth = found.transfer, 3 / (1 + 1j * found.frequencies / 10)
    assert 13.5 < found.frequencies[-1] < 16
    assert (found.reject, found.doubts) == (True, ())
    np.testing.assert_allclose(transfer.gain, np.abs(truth), rtol=0.01)
    np.testing.assert_allclose(transfer.phase, np.angle(truth, deg=True), atol=0.5)


def test_a_ranking_keeps_its_band_and_passes_over_a_dead_fast_witness():
    rng = np.random.default_rng(1)
    witnesses = {"slow": noise(rng, 2), "same": noise(rng, 32), "fast": noise(rng, 64)}
    witnesses["dead"] = mcengine.read_series(np.ones(40 * 64), fs=64)
    found = mcengine.coherence(noise(rng, 32), witness=witnesses, rank=True, **WORDS)
    assert {each.witness for each in found.ranking} == {"same", "fast"}
    assert [(doubt.code, doubt.message.split()[0]) for doubt in found.doubts] == [("left-out", "slow")]
    assert found.frequencies[-1] > 13.5


@pytest.mark.slow
def test_unrelated_channels_raise_false_alarms_at_alpha():
    rng, rate = np.random.default_rng(2), Rate(0.25, 4000)
    pairs = ((noise(rng, 32), noise(rng, 50)) for _ in range(rate.trials))
    rate.check(mcengine.coherence(y, witness=x, alpha=0.25, **WORDS).reject for y, x in pairs)
