"""Bands, limits and fits on noise that has drifts, cliffs, notches, or more detail than a spectrum resolves."""

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import noises
import records
from mcengine.diagnostics.measurement import Measurement, sample_of
from mcengine.diagnostics.resolution import Unsmeared
from mcengine.estimation.registry import make_setup
from mcengine.spectra.prefilter import Prefilter
from rates import Rate

WORDS = {"fs": 1, "realizations": 2000, "workers": 1}
WELCH, LOG = {"segment": 256}, {"log": True, "points": 60, "min_averages": 30}
BOTH = pytest.mark.parametrize("setup", [WELCH, LOG], ids=["welch", "log"])
pytestmark = pytest.mark.usefixtures("no_unasked_climbs")


def ragged():
    """A level that jumps about from one 1/128 Hz to the next."""
    logs = np.random.default_rng(0).normal(0, 0.8, 65)
    return noises.shaped(lambda f: np.exp(np.interp(f, np.arange(65) / 128, logs)))


def second_estimate(series, words, prefilter):
    setup = make_setup({"samples": series.size, "fs": 1, **words}, has_data=True)
    measured = Measurement(setup, setup.psd(series[None])[0], series, 0, None, "x")
    return measured, Unsmeared.of(sample_of([measured]), prefilter, setup)


def test_the_second_estimate_is_scipys_periodogram_averaged_over_each_bin():
    series = noises.red().draw(np.random.default_rng(0), 9 * 256)
    measured, unsmeared = second_estimate(series, {"segment": 256, "overlap": 0}, Prefilter())
    fine = signal.periodogram(series, window=("tukey", 0.25))[1]
    assert unsmeared.psd == pytest.approx([fine[9 * k - 4 : 9 * k + 5].mean() for k in measured.setup.bins])


@pytest.mark.parametrize("words", [WELCH, WELCH | {"window": "hann"}, LOG], ids=["welch", "hann", "log"])
@pytest.mark.parametrize("samples", [3000, 12_000], ids=["one piece", "two"])
def test_its_ratio_to_the_spectrum_scatters_as_stated(words, samples):
    rng, squares = np.random.default_rng(1), []
    for _ in range(30):
        measured, unsmeared = second_estimate(noises.red(0.5).draw(rng, samples), words, Prefilter(0, np.r_[1, -0.5]))
        squares.append(unsmeared.misfit(measured.psd) / unsmeared.known.sum())
    assert np.mean(squares) == pytest.approx(1, abs=3.5 * stats.sem(squares))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize(
    ("noise", "setup", "most_marked", "smooth"),
    [
        (noises.drift(1000, 0.2), LOG, 0.02, True),
        (noises.decimated(), LOG, 0.2, True),
        (noises.oversampled(), WELCH, 0.2, True),
        (ragged(), WELCH, 0.2, False),
    ],
    ids=["warm-up", "decimated", "oversampled", "ragged"],
)
def test_the_band_holds_at_the_points_that_are_not_marked(noise, setup, most_marked, smooth):
    rate, rng, missed, marked = Rate(0.2, 2000, at_most=True), np.random.default_rng(2), [], []
    for _ in range(rate.trials):
        found = mcengine.spectrum(noise.draw(rng, 4096), alpha=0.2, **setup, **WORDS)
        true = noise.psd(found.frequencies) if smooth else records.bin_means(noise, found)
        missed.append((((true < found.simultaneous_lo) | (true > found.simultaneous_hi)) & ~found.biased).any())
        marked.append(found.biased.mean())
    rate.check(missed)
    assert np.mean(marked) < most_marked


@pytest.mark.skipif(not records.DATA.is_dir(), reason="the real records are not here")
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_the_band_holds_on_a_seismometers_lookalike():
    noise, rng, held, marked = records.lookalike("kw1"), np.random.default_rng(3), 0, []
    for _ in range(20):
        found = mcengine.spectrum(noise.draw(rng, 5000), segment=400, **WORDS)
        true = records.bin_means(noise, found)
        held += (((found.simultaneous_lo < true) & (true < found.simultaneous_hi)) | found.biased).all()
        marked.append(found.biased.mean())
    assert held >= 16
    assert np.mean(marked) < 0.4


def test_a_strong_line_widens_only_its_neighbours():
    found = mcengine.spectrum(noises.resonance().draw(np.random.default_rng(10), 8192), segment=512, **WORDS)
    widths = found.hi / found.lo
    assert np.mean(widths > 1.001 * widths.min()) < 0.1


def test_the_band_of_flat_noise_is_not_widened():
    rng = np.random.default_rng(11)
    spectra = [mcengine.spectrum(rng.standard_normal(4096), **WELCH, **WORDS) for _ in range(20)]
    assert sum(np.ptp(each.simultaneous_hi / each.psd) > 1e-6 for each in spectra) <= 3


@BOTH
def test_widened_error_bars_are_told_of_and_come_back_from_a_file(setup, tmp_path):
    rng = np.random.default_rng(4)
    rough, smooth = (mcengine.spectrum(n.draw(rng, 8192), **setup, **WORDS) for n in (ragged(), noises.white()))
    assert (any("widened" in note for note in rough.notes), smooth.notes) == (True, ())
    assert np.max(rough.hi / rough.lo / (smooth.hi / smooth.lo)) > 1.1
    rough.save(tmp_path / "rough.csv")
    again = mcengine.spectrum(tmp_path / "rough.csv", band=(0.1, 0.4), realizations=2000)
    assert again.hi == pytest.approx(rough.hi[np.isin(rough.frequencies, again.frequencies)])
    whole = mcengine.spectrum(tmp_path / "rough.csv", realizations=2000)
    assert whole.simultaneous_hi == pytest.approx(rough.simultaneous_hi)


@BOTH
@pytest.mark.filterwarnings("ignore:the noise is not Gaussian")
def test_noise_at_half_a_notched_limit_is_not_violated_and_at_twice_it_is(setup):
    noise, rng = noises.oversampled(floor=3e-5), np.random.default_rng(5)

    def status(factor):
        return mcengine.requirement(factor**0.5 * noise.draw(rng, 8192), model=noise.psd, **setup, **WORDS).status

    assert "violated" not in {status(0.5) for _ in range(6)}
    assert status(2) == "violated"


def test_a_smooth_shaker_profile_has_no_resonances_until_one_is_added():
    breaks, levels = np.log([20, 80, 350, 2000]), np.log([0.01, 0.04, 0.04, 0.007])
    shaker = noises.shaped(lambda f: 5120 * np.exp(np.interp(np.log(5120 * f), breaks, levels)), pad=1)
    rng, words = np.random.default_rng(6), WORDS | {"fs": 5120, "log": True, "points": 100, "rms": [(20, 2000)]}
    for _ in range(3):
        (rms,) = mcengine.spectrum(shaker.draw(rng, 2**16), **words).rms
        assert (rms.value, rms.with_resonances) == (pytest.approx(6.06, abs=0.15), None)
    ringing = shaker.draw(rng, 2**16) + noises.resonance().draw(rng, 2**16)
    assert mcengine.spectrum(ringing, **words).rms[0].with_resonances is not None


def test_the_notches_of_an_exact_model_are_not_taken_for_scatter():
    noise = noises.oversampled(floor=3e-5)
    series = noise.draw(np.random.default_rng(7), 8192)
    assert mcengine.test(series, model=noise.psd, log=True, points=100, **WORDS).doubts == ()


def test_a_log_fit_is_doubted_only_if_the_smearing_moves_with_its_parameters():
    noise, rng, words = noises.decimated(), np.random.default_rng(8), {"method": "whittle", **LOG, **WORDS}
    found = mcengine.fit(noise.draw(rng, 4096), model=lambda f, level=2.0: level * noise.psd(f), **words)
    assert (found.doubts, found.estimates["whittle"]["level"].value) == ((), pytest.approx(1, abs=0.08))

    def with_line(f, level=1.0, height=30.0):
        return level + height / (1 + ((f - 0.2) / 0.002) ** 2)

    with pytest.warns(mcengine.McengineWarning, match="narrower or steeper"):
        mcengine.fit(noises.shaped(with_line).draw(rng, 4096), model=with_line, **words)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_two_log_spectra_under_a_roll_off_are_rejected_at_alpha():
    rate, rng, noise = Rate(0.2, 2000), np.random.default_rng(9), noises.roll_off()
    rate.check(
        mcengine.test(noise.draw(rng, 4096), against=noise.draw(rng, 4096), alpha=0.2, **LOG, **WORDS).reject
        for _ in range(rate.trials)
    )


def test_noise_on_a_peak_of_its_limit_just_outside_the_band_is_not_violated():
    noise = noises.shaped(lambda f: 1 + 30 * np.exp(-(((f - 0.2 - 1 / 256) * 600) ** 2)))
    rng, words = np.random.default_rng(12), WORDS | WELCH | {"band": (0.05, 0.2), "model": noise.psd, "alpha": 0.01}
    series = [noise.draw(rng, 8192) for _ in range(5)]
    assert [mcengine.requirement(each, **words).status for each in series].count("violated") == 0
    assert mcengine.requirement(1.2 * series[0], **words).status == "violated"
