"""The three-channel method: its values, its intervals, its doubts, and a self-noise as data."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import signal, stats

import mcengine
from mcengine.distributions.differences import reach_below
from mcengine.io import write_series
from noises import shaped
from rates import Rate

WORDS = {"fs": 1, "segment": 256, "realizations": 1000}
GAINS, LEVELS = np.array([1, 0.7, -3]), np.array([1, 1.5, 2.25])
TRUE = GAINS**2 * LEVELS


def sensors(seed, decibels=30, samples=8192, common=None, levels=LEVELS):
    rng = np.random.default_rng(seed)
    if common is None:
        common = np.sqrt(10 ** (decibels / 10) * levels.max() / 2) * rng.standard_normal(samples)
    return GAINS[:, None] * (common + np.sqrt(levels / 2)[:, None] * rng.standard_normal((3, samples)))


def analysed(channels, **words):
    return mcengine.coherence(channels[0], witness=list(channels[1:]), self_noise=True, **WORDS | words)


def test_the_values_are_those_of_the_formula_with_scipys_spectra():
    x = sensors(0)
    x[1] = signal.lfilter([0.8, 0.2], 1, x[1])
    found = analysed(x, overlap=0)

    def csd(i, j):
        f, cross = signal.csd(x[i], x[j], window="blackmanharris", nperseg=256, noverlap=0)
        return cross[np.isin(f, found.frequencies)]

    for noise, (i, j, k) in zip(found.self_noise, [(0, 1, 2), (1, 2, 0), (2, 0, 1)], strict=True):
        assert_allclose(noise.psd, (csd(i, i) - csd(j, i) * csd(i, k) / csd(j, k)).real * 32 / 31, rtol=1e-6, atol=1e-8)
        assert_allclose(noise.total, csd(i, i).real)
    assert found.residual.psd.mean() > 1.5 * TRUE[0]
    assert any("also holds the witnesses' own noise" in note for note in found.notes)


def test_a_limit_of_a_difference_is_exact_for_one_power_and_at_zero():
    first, second, one = np.array([7.0]), np.array([19.0]), np.ones(1)
    assert_allclose(1 - reach_below(one, 0 * one, (first, second), 0.01), 14 / stats.chi2.isf(0.01, 14), rtol=1e-3)
    critical = stats.f.isf(0.01, 14, 38) * one
    assert_allclose(reach_below(critical, one, (first, second), 0.01), critical - 1, rtol=1e-3)


@pytest.mark.parametrize(
    "words",
    [{}, pytest.param({"log": True, "segment": None, "points": 40, "min_averages": 30}, marks=pytest.mark.slow)],
)
def test_a_signal_120_db_up_leaves_the_noise_and_a_negative_estimate_has_an_upper_limit(words):
    levels = np.array([0.02, 1, 1])
    found = analysed(sensors(1, 120, levels=levels), **words)
    quiet, *others = found.self_noise
    assert not found.doubts
    assert [np.median(each.psd) for each in others] == pytest.approx((GAINS**2)[1:], rel=0.1)
    negative = quiet.psd < 0
    assert negative.any() and not quiet.lo[negative].any() and quiet.hi.min() > 0


def test_where_two_sensors_are_deaf_the_third_gets_only_an_upper_limit():
    x = sensors(2, -100)
    x[0] += 10 * np.random.default_rng(3).standard_normal(8192)
    found = analysed(x)
    assert np.mean(found.self_noise[0].lo <= TRUE[0]) > 0.95
    assert any("share no signal" in note for note in found.notes)
    assert mcengine.requirement(found, model="white:2").status == "undecided"


def test_delays_that_the_segments_do_not_resolve_widen_the_intervals():
    common = 300 * np.random.default_rng(4).standard_normal(8194)
    found = analysed(sensors(5, common=np.array([common[2:], common[1:-1], common[:-2]])))
    first, middle, _ = found.self_noise
    assert first.psd.mean() > 20 * TRUE[0] and middle.psd.mean() < 0
    assert min(np.mean((n.lo <= t) & (t <= n.hi)) for n, t in zip(found.self_noise, TRUE, strict=True)) > 0.95
    assert first.biased.all() and any("part within a bin" in note for note in found.notes)


@pytest.mark.parametrize(
    "shape", [lambda f: 10 + 1e5 / (1 + ((f - 0.1) / 0.01) ** 2), lambda f: 1e5 / (1 + (f / 0.02) ** 2) ** 2]
)
def test_misaligned_sensors_are_in_doubt_and_aligned_ones_are_not(shape):
    rng = np.random.default_rng(6)
    along, across = (shaped(shape).draw(rng, 16_384) for _ in range(2))
    for degrees in (0, 2):
        common = along + np.radians([degrees, 0, 0])[:, None] * across
        found = analysed(sensors(7, samples=16_384, common=common), segment=512)
        assert ["follows the signal's shape" in doubt.message for doubt in found.doubts] == [True] * bool(degrees)
    assert [doubt.code for doubt in mcengine.requirement(found, model="white:2").doubts] == ["misaligned"]


def test_its_main_panel_is_the_self_noise():
    analysed(sensors(0)).plot(ax=(axes := Figure().subplots()))
    (own,) = (line for line in axes.lines if "self-noise" in line.get_label())
    assert np.median(own.get_ydata()) == pytest.approx(TRUE[0], rel=0.2)


def test_a_noise_that_two_sensors_share_is_in_doubt():
    x = sensors(8)
    x[1:] += np.outer(GAINS[1:] * [1, -1], 3 * np.random.default_rng(9).standard_normal(8192))
    assert any("negative beyond chance" in doubt.message for doubt in analysed(x).doubts)


@pytest.mark.parametrize(("count", "more"), [(2, {}), (4, {}), (3, {"rank": True})])
def test_it_takes_three_sensors(count, more):
    with pytest.raises(mcengine.InputError, match="takes three sensors"):
        analysed(np.random.default_rng(0).standard_normal((count, 4096)), **more)


@pytest.mark.slow
def test_a_saved_self_noise_is_judged_and_drawn_and_is_no_ordinary_spectrum(cli, cli_json, tmp_path):
    x = sensors(10) * 1e-9
    write_series("three.csv", dict(zip(("a (m/s)", "b (m/s)", "c (m/s)"), x, strict=True)), fs=1)
    words = "three.csv::a", "--witness", "b", "--witness", "c", "--self-noise", "--segment", 256, "--realizations", 1000
    status, text, _ = cli("coherence", *words, "--unit", "nm/s^2", "--output", "own.csv", "--plot", "own.svg")
    assert status == 1 and "Wrote the self-noise of a (m/s)" in text and (tmp_path / "own.svg").exists()
    first, second, _ = cli_json("coherence", *words, "--unit", "nm/s^2")["self_noise"]
    assert (first["data"]["unit"], second["channel"], second["data"]["unit"]) == ("nm/s^2", "b (m/s)", "m/s")

    shown = cli_json(
        "spectrum", "own.csv", "--overlay", "nlnm", "--plot", "beside.png", "--asd", "--output", "again.csv"
    )
    assert_allclose([shown["lo"], shown["hi"]], [first["lo"], first["hi"]])
    assert "RMS" in cli("spectrum", "again.csv")[1]
    own = mcengine.spectrum("again.csv", unit="nm/s")
    assert_allclose(own.psd, np.maximum(analysed(x * 1e9).self_noise[0].psd, 0), atol=1e-9)
    assert own.rms[0].lo < np.sqrt(own.rms[0].high - own.rms[0].low) < own.rms[0].hi

    limits = {"unit": "nm/s", "sub_band": [(0.05, 0.2), (0.2, 0.45)]}
    statuses = [mcengine.requirement("own.csv", model=f"white:{x}", **limits).status for x in (0.6, 1, 1.5)]
    assert statuses == ["violated", "undecided", "met"]  # the residual, at 1.9, violates them all
    for command in (["test", "own.csv", "--model", "white"], ["fit", "own.csv", "--model", "white"]):
        assert "is a self-noise" in cli(*command)[2]
    assert "is a self-noise" in cli("test", "three.csv::a", "--against", "own.csv", "--unit", "nm/s")[2]
    (tmp_path / "own.csv").write_text((tmp_path / "own.csv").read_text().replace("freedom", "other"))
    assert "damaged" in cli("requirement", "own.csv", "--model", "white")[2]


def test_a_witnesss_own_glitches_put_its_verdict_in_doubt_also_after_pickling():
    x = sensors(12, 0)
    x[2, ::400] += 150
    found = analysed(x)
    for noises in (found.self_noise, pickle.loads(pickle.dumps(analysed(x))).self_noise):
        codes = [[doubt.code for doubt in mcengine.requirement(each, model="white:2").doubts] for each in noises]
        assert ["heavy-tails" in each for each in codes] == [False, False, True]


def test_a_narrow_violation_is_found():
    x = sensors(11)
    x[0] += 0.6 * np.sin(2 * np.pi * 0.3 * np.arange(8192))
    (band,) = mcengine.requirement(analysed(x), model="white:3", sub_band=[(0.05, 0.45)]).bands
    assert (band.status, band.ratio.hi < 1, band.feature) == ("violated", True, pytest.approx(0.3, abs=0.004))


@pytest.mark.slow
@pytest.mark.parametrize("decibels", [0, 60])
def test_the_intervals_cover_and_a_limit_on_the_truth_is_rarely_decided(decibels):
    misses, verdicts, rate = [], [], Rate(0.2, at_most=True)
    for seed in range(rate.trials):
        noises = analysed(sensors(seed, decibels, 2176)).self_noise
        misses.append([np.mean((n.lo > t) | (t > n.hi)) for n, t in zip(noises, TRUE, strict=True)])
        bands = mcengine.requirement(noises[seed % 3], model=f"white:{TRUE[seed % 3]}", alpha=0.2).bands
        verdicts.append([any(band.status == status for band in bands) for status in ("violated", "met")])
    assert np.mean(misses, axis=0) == pytest.approx([0.05] * 3, abs=0.02)  # their standard error is 0.002
    for outcomes in np.transpose(verdicts):
        rate.check(outcomes)
