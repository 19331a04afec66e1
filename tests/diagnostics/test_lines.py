"""Lines are found at full resolution, and judged alike in series and in their saved spectra."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
import records
from mcengine.diagnostics.lines import find_lines
from mcengine.diagnostics.sample import Sample, cut_pieces, cut_segments
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]

SAMPLES = 4096
OPTIONS = {"fs": 1, "segment": 512, "realizations": 2000}


def lines_of(*series):
    setup = make_setup({"samples": SAMPLES, "segment": 512})
    rows = np.stack([cut_segments(x, setup) for x in series])
    return find_lines(Sample(setup, rows, lambda: cut_pieces(series, 512, 2**21)))


def tone(frequency, amplitude, phase=0.0):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(SAMPLES) + phase)


def white(seed):
    return np.random.default_rng(seed).standard_normal(SAMPLES)


@pytest.mark.parametrize("seed", range(5))
def test_crowded_tones_are_each_found_at_their_place_and_with_the_power_that_scipy_shows(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0.05, 0.4) + 2.5 / 512 * np.arange(3)
    found = lines_of(white(seed) + sum(tone(f, 1, rng.uniform(0, 7)) for f in places))
    assert [line.centre for line in found] == pytest.approx(512 * places, abs=0.1)
    alone = signal.welch(tone(0.25, 1), window="blackmanharris", nperseg=512)[1].max() / 2  # over unit white noise
    assert [line.peak - line.floor for line in found] == pytest.approx([alone] * 3, rel=0.25)


@pytest.mark.parametrize(
    "noise", [noises.white(), noises.red(), noises.random_walk(), noises.roll_off(), noises.drift()]
)
def test_smooth_noise_has_no_lines(noise):
    rng = np.random.default_rng(0)
    assert sum(bool(lines_of(noise.draw(rng, SAMPLES), noise.draw(rng, SAMPLES))) for _ in range(100)) <= 2


def test_two_smooth_noises_of_different_levels_have_no_lines():
    assert sum(bool(lines_of(white(seed), 1e4 * white(seed + 100))) for seed in range(100)) <= 2


def test_the_skirt_of_a_resonance_has_no_lines_of_its_own():
    rng = np.random.default_rng(0)
    found = [lines_of(noises.resonance().draw(rng, SAMPLES), noises.resonance().draw(rng, SAMPLES)) for _ in range(40)]
    assert sum(len(lines) != 1 for lines in found) <= 2


def test_a_wandering_line_keeps_its_shoulders():
    noise, rng = noises.wandering_line(0.2627, 1.5e-3, 1.24), np.random.default_rng(1)
    pairs = ((noise.draw(rng, 8192), noise.draw(rng, 8192)) for _ in range(80))
    found = [mcengine.test(one, against=two, locate=True, **OPTIONS) for one, two in pairs]
    assert sum(any(abs(region.low - 0.2627) < 0.02 for region in each.regions) for each in found) <= 3


def test_a_faint_tone_beside_a_strong_one_is_found():
    found = lines_of(white(0) + tone(0.2, 30) + tone(0.206, 0.6), white(1) + tone(0.2, 30, 1) + tone(0.206, 0.6, 2))
    assert [line.centre / 512 for line in found] == pytest.approx([0.2, 0.206], abs=3e-4)


def test_pieces_hold_no_gap():
    one, two = white(0), white(1)
    one[[1000, 1010, 3500]] = np.nan
    pieces = cut_pieces([one, two], 128, 2**21)
    assert pieces.shape == (2, 1, 2489)
    assert np.array_equal(pieces[0, 0], one[1011:3500])


def judged(one, two, tmp_path, **options):
    """The verdicts on two series, on their saved spectra, and on one of each."""
    options = {**OPTIONS, **options}
    paths = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for series, path in zip((one, two), paths, strict=True):
        mcengine.spectrum(series, **options).save(path)
    return [mcengine.test(a, against=b, **options) for a, b in ((one, two), paths, (one, paths[1]))]


@pytest.mark.parametrize("options", [{}, {"segment": None, "log": True, "points": 60}], ids=["welch", "log"])
@pytest.mark.parametrize(("second", "changed"), [(tone(0.2, 3, 1), False), (tone(0.2, 3**1.5), True), (0, True)])
def test_a_series_and_its_saved_spectrum_get_the_same_judgement(second, changed, options, tmp_path):
    for verdict in judged(white(2) + tone(0.2, 3), white(3) + second, tmp_path, **options):
        assert ([doubt.code for doubt in verdict.doubts], "line" in verdict.tests) == (["lines"] * changed, changed)
        assert any(note.startswith("left out") for note in verdict.notes) != changed


def test_a_tone_that_has_moved_is_reported(tmp_path):
    for verdict in judged(white(2) + tone(0.2, 3), white(3) + tone(0.2 + 3 / 512, 3), tmp_path):
        assert [doubt.code for doubt in verdict.doubts] == ["lines"]


def test_a_faint_new_tone_beside_strong_steady_ones_is_located():
    rng, hum = np.random.default_rng(4), noises.mains(0.0713, 4)
    one, two = hum.draw(rng, SAMPLES) + tone(0.41, 0.4), hum.draw(rng, SAMPLES)
    assert mcengine.test(one, against=two, locate=True, **OPTIONS).regions[0].frequency == pytest.approx(0.41, abs=1e-3)


def test_another_tools_spectra_say_what_they_cannot_tell():
    one, two = (signal.welch(white(seed) + tone(0.2, size), nperseg=512) for seed, size in ((2, 3), (3, 3**1.5)))
    verdict = mcengine.test(one, against=two, data_kind="psd", averages=15, window="hann", overlap=0.5, **OPTIONS)
    assert [doubt.code for doubt in verdict.doubts] == ["lines"]
    assert any("does not tell whether a line is a tone" in note for note in verdict.notes)


def check_false_alarms(noise):
    rng, rate = np.random.default_rng(0), Rate(0.2, 2000)
    pairs = ((noise.draw(rng, SAMPLES), noise.draw(rng, SAMPLES)) for _ in range(rate.trials))
    verdicts = [mcengine.test(one, against=two, locate=True, alpha=0.2, **OPTIONS) for one, two in pairs]
    rate.check(verdict.reject for verdict in verdicts)
    assert np.mean([bool(verdict.doubts) for verdict in verdicts]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("noise", [noises.wandering_line, noises.crowded_modes, noises.crowded_tones])
def test_crowded_and_wandering_lines_keep_alpha(noise):
    check_false_alarms(noise())


@pytest.mark.slow
def test_the_surrogate_of_hanford_keeps_alpha(shared):
    check_false_alarms(records.surrogate("hanford"))
