"""Time slides: against plain sums, on noise with a memory, and on real records."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
import records
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.slides import Slides, slide_lags
from mcengine.analysis.coherence.sums import CrossSums, Wanted
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
USUAL = {"fs": 1, "segment": 512, "realizations": 4000}


def test_slides_equal_plain_sums():
    setup = make_setup({"fs": 1, "segment": 64, "samples": 64 * 6, "window": "blackmanharris", "overlap": 0.5})
    series, segments = np.random.default_rng(0).standard_normal((3, setup.samples)), Segments(setup)
    channels = [setup.transforms(values) for values in series]
    sums = CrossSums.of(
        segments.blocks[0], [each[0] for each in channels], Wanted(lags=[slide_lags(segments.overlaps[0])])
    )
    found, count = Slides.of(segments, [sums]), setup.averages
    lags = range(2, count // 2 + 1)
    for point in (0, 7, setup.n_bins - 1):
        a, b, y = (channel[0][:, point] for channel in channels)
        basis, y = np.linalg.qr(np.column_stack([a, b]))[0].conj(), y / np.linalg.norm(y)
        forwards = sum(np.sum(np.abs(y[lag:] @ basis[:-lag]) ** 2) for lag in lags)
        backwards = sum(np.sum(np.abs(y[:-lag] @ basis[lag:]) ** 2) for lag in lags)
        expected = sum(1 - lag / count for lag in lags) * 2 / segments.effective_averages(2)[point]
        assert found.directions[:, point] == pytest.approx(np.array([forwards, backwards]) / expected, rel=1e-4)


@pytest.mark.parametrize("case", ["plain", "gap", "log", "three witnesses"])
def test_the_slides_find_shared_tones_with_no_help_from_the_diagnosis(case, monkeypatch):
    monkeypatch.setattr("mcengine.diagnostics.diagnose.find_lines", lambda sample: [])
    rng, turns = np.random.default_rng(1), 2 * np.pi * 0.2012 * np.arange(2**16)
    y, x, *others = rng.standard_normal((4, turns.size))
    y, x = y + 0.1 * np.sin(turns), x + 3 * np.cos(turns)
    if case == "gap":
        y[30_000:30_777] = np.nan
    # A log spectrum's long filter would take out the tones that it is not told to spare.
    setup = {"log": True, "points": 40, "band": (0.05, 0.4), "whiten": "never"} if case == "log" else {"segment": 512}
    words = {"witness": [x, *others] if case == "three witnesses" else x, "fs": 1, "realizations": 4000, **setup}
    found = mcengine.coherence(y, **words)
    assert mcengine.coherence(y, lines="keep", **words).p_value < 1e-3 < 1e-2 < found.p_value
    assert [region.kind for region in found.regions if region.low < 0.2012 < region.high] == ["line"]


def test_a_log_spectrum_keeps_a_shared_tone_through_its_filter():
    rng, turns, kind = np.random.default_rng(1), 2 * np.pi * 0.2012 * np.arange(2**14), noises.roll_off()
    y, x = (kind.draw(rng, turns.size) + height * np.sin(turns) for height in (0.3, 3))
    found = mcengine.coherence(y, witness=x, fs=1, log=True, points=40, lines="keep", realizations=4000)
    assert any(note.startswith("whitened") for note in found.notes)
    assert found.p_value < 1e-3
    assert found.regions[0].low < 0.2012 < found.regions[0].high


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(noises.crowded_tones((0.2, 0.208, 0.216)), id="crowded tones"),
        pytest.param(noises.crowded_modes(), id="crowded modes"),
        pytest.param(noises.wandering_line(), id="wandering line"),
        pytest.param(noises.glitches(), id="glitches"),
        pytest.param(noises.breathing(0.2), id="breathing"),
        pytest.param(noises.held(), id="held"),
        pytest.param(noises.drift(settle=0.2), id="warm-up"),
        pytest.param(noises.decimated(), id="decimated"),
        pytest.param(noises.oversampled(), id="oversampled"),
    ],
)
def test_unrelated_channels_of_real_noise_raise_silent_false_alarms_at_alpha_at_most(kind):
    rng, rate = np.random.default_rng(2), Rate(0.2, 4000, at_most=True)
    pairs = ((kind.draw(rng, 4096), kind.draw(rng, 4096)) for _ in range(rate.trials))
    found = [mcengine.coherence(y, witness=x, alpha=0.2, **USUAL) for y, x in pairs]
    rate.check(result.reject and not result.doubts for result in found)
    assert not kind.gaussian or np.mean([bool(result.doubts) for result in found]) < 0.1


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("name", records.RECORDS)
def test_pieces_of_a_real_record_raise_silent_false_alarms_at_alpha_at_most(name):
    rng, rate, kind = np.random.default_rng(3), Rate(0.2, 4000, at_most=True), records.pieces(name)
    pairs = ((kind.draw(rng, 4096), kind.draw(rng, 4096)) for _ in range(rate.trials))
    found = (mcengine.coherence(y, witness=x, alpha=0.2, **USUAL) for y, x in pairs)
    rate.check(result.reject and not result.doubts for result in found)


@pytest.mark.usefixtures("shared")
def test_the_halves_of_the_hanford_record_are_coherent_only_in_lines():
    x = records.record("hanford")
    found = mcengine.coherence(x[:65536], witness=x[65536:], fs=4096)
    assert not found.reject
    assert {region.kind for region in found.regions} == {"line"}
    assert any(region.low < 60 < region.high for region in found.regions)


def test_a_coupling_through_a_wandering_line_counts_in_the_verdict():
    rng = np.random.default_rng(4)
    line = noises.wandering_line(amplitude=100).draw(rng, 16_384) / 100
    y, x = line + rng.standard_normal((2, line.size))
    found = mcengine.coherence(y, witness=x, **USUAL)
    assert found.reject
    assert found.regions[0].low < 0.2 < found.regions[0].high


def test_a_coupling_through_a_steady_tone_is_named_in_the_verdicts_line(cli, tmp_path):
    y, x = np.random.default_rng(5).standard_normal((2, 4096)) + np.sin(2 * np.pi * 0.2 * np.arange(4096))
    np.savez(path := tmp_path / "hum.npz", y=y, x=x, fs=1)
    status, text, _ = cli("coherence", path, "--column", "y", "--witness", "x", "--segment", 512)
    assert status == 0
    assert "No coherence with x outside shared lines" in text
    assert "line at 0.199" in text


def test_a_coupling_that_rings_for_many_segments_is_found():
    own, x = np.random.default_rng(6).standard_normal((2, 2**15))
    y = own + signal.lfilter([0.1], [1, -2 * 0.999 * np.cos(1.0), 0.999**2], x)
    found = mcengine.coherence(y, witness=x, **USUAL)
    assert found.reject
    assert found.regions[0].low < 1 / (2 * np.pi) < found.regions[0].high


def test_one_burst_in_both_channels_is_in_doubt():
    """It may have coupled, or two may have coincided."""
    y, x = np.random.default_rng(7).standard_normal((2, 4096))
    y[2000] += 200
    x[2003] -= 200
    assert "heavy-tails" in {doubt.code for doubt in mcengine.coherence(y, witness=x, **USUAL).doubts}


def test_a_witness_with_bursts_that_couples_all_along_is_in_no_doubt():
    own, x = np.random.default_rng(8).standard_normal((2, 4096))
    x[2000:2300] *= 10
    found = mcengine.coherence(own + x, witness=x, **USUAL)
    assert found.reject
    assert not found.doubts


def test_faint_narrow_peaks_in_both_channels_raise_no_false_alarms():
    """A ripple far finer than a bin raises the coherence of every bin by a third, and no bin shows a line."""
    rng, f = np.random.default_rng(9), np.fft.rfftfreq(2**13)
    ripple = np.sqrt(1 + 0.9 * np.cos(2 * np.pi * 1024 * f))
    pairs = np.fft.irfft(np.fft.rfft(rng.standard_normal((30, 2, 2**13))) * ripple)
    found = [mcengine.coherence(y, witness=x, **USUAL) for y, x in pairs]
    assert sum(result.reject for result in found) <= 5  # three errors above alpha; the bare excess rejects most
    assert np.mean([result.coherence > result.threshold for result in found]) == pytest.approx(0.05, abs=0.025)
    assert all("narrow peaks in common" in str(result.notes) for result in found)


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_the_skirts_of_loud_lines_raise_no_false_alarms_in_nine_segments():
    rng, kind = np.random.default_rng(10), records.pieces("hanford")
    pairs = ((kind.draw(rng, 2560), kind.draw(rng, 2560)) for _ in range(400))
    found = [mcengine.coherence(y, witness=x, alpha=0.01, **USUAL | {"realizations": 8000}) for y, x in pairs]
    assert sum(result.reject for result in found) <= 11  # over three errors above alpha
