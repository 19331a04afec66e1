"""Verdicts on noise that is steep, has lines or heavy tails: they hold, and real changes are still found."""

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import naive
import noises
from mcengine.estimation.registry import make_setup
from mcengine.store.store import Store
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
N, WORDS = 1280, {"fs": 1, "realizations": 2000, "alpha": 0.2}
TONE = np.sin(2 * np.pi * 0.2 * np.arange(N))


def results(noise, way, count, **words):
    rng, words = np.random.default_rng(0), WORDS | words
    for _ in range(count):
        if way == "scan":
            yield mcengine.scan(noise.draw(rng, 8 * N), stretch=N, **words)
        else:
            other = {"model": noise.psd} if way == "model" else {"against": noise.draw(rng, N)}
            yield mcengine.test(noise.draw(rng, N), **other, **words)


def codes(result):
    return {doubt.code for doubt in result.doubts}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "way", "words"),
    [
        (noises.slow_corner(), "model", {}),
        (noises.random_walk(3), "against", {"window": "hann"}),
        (noises.random_walk(), "scan", {}),
        (noises.mains(), "against", {}),
        (noises.mains(0.1234, 1, 3000), "against", {"window": "hann"}),
        (noises.resonance(), "scan", {"sub_band": [(0.08, 0.14)]}),
        (noises.resonance(), "scan", {"method": "gaussian"}),
        (noises.heavy_tails(), "against", {"tails": "measured"}),
        (noises.heavy_tails(), "scan", {"tails": "measured"}),
    ],
    ids=["drift", "f-6", "clock", "mains", "side lobes", "sub-band", "gaussian", "tails", "tails in a scan"],
)
def test_false_alarms_are_at_alpha_with_few_doubts_and_few_tables(noise, way, words):
    rate = Rate(0.2, 2000)
    found = list(results(noise, way, rate.trials, realizations=2000 * (8 if way == "scan" else 1), **words))
    rate.check(result.reject for result in found)
    assert stats.kstest([result.p_value for result in found], "uniform").pvalue > 1e-3
    assert sum(bool(result.doubts) for result in found) <= 0.05 * rate.trials
    assert len(Store().entries()) <= 20


@pytest.mark.parametrize("noise", [noises.white(), noises.red()])
def test_clean_noise_keeps_scipys_spectrum_and_raises_no_doubt(noise):
    rng, setup, same = np.random.default_rng(1), make_setup({"samples": N}), 0
    for _ in range(40):
        x = noise.draw(rng, N)
        result = mcengine.test(x, against=noise.draw(rng, N), **WORDS)
        same += (
            not result.doubts
            and result.n_bins == setup.n_bins
            and np.allclose(result.spectra.psd, naive.welch(x, setup))
        )
    assert same >= 39


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize(("noise", "segment"), [(noises.mains(0.045, 9, 4), 256), (noises.oversampled(5), 128)])
def test_the_colour_that_a_short_filter_leaves_is_not_called_heavy_tails(noise, segment):
    rng, words = np.random.default_rng(4), WORDS | {"segment": segment}
    found = [mcengine.test(noise.draw(rng, 3000), against=noise.draw(rng, 3000), **words) for _ in range(10)]
    assert sum("heavy-tails" in codes(result) for result in found) == 0


def test_whitening_can_be_forced_or_forbidden():
    rng, steep = np.random.default_rng(2), noises.random_walk(3)
    forbidden = mcengine.test(steep.draw(rng, N), against=steep.draw(rng, N), whiten="never", **WORDS)
    assert "leakage" in codes(forbidden)
    red = noises.red()
    x = red.draw(rng, N)
    plain, forced = (
        mcengine.test(x, model=red.psd, whiten=how, **WORDS).tests["ir"].statistic for how in ("auto", "always")
    )
    assert 0 < abs(forced / plain - 1) < 0.01


def test_whitening_keeps_the_segments_beside_a_gap():
    rng, steep = np.random.default_rng(3), noises.slow_corner()
    x = steep.draw(rng, 4 * N)
    x[2000] = np.nan
    result = mcengine.test(x, model=steep.psd, segment=512, **WORDS)
    assert (result.averages, result.doubts) == (17, ())
    assert result.tests["ir"].size == pytest.approx(1, abs=4 * np.sqrt(2.8 / (17 * 249)))


def test_a_wall_that_the_data_lack_is_left_out():
    wall, words = ([1, 5, 10, 500], [2e13, 2e13, 2e-3, 2e-3]), {**WORDS, "fs": 1000, "band": (50, 450)}
    x = np.random.default_rng(4).standard_normal(600)
    walled, flat = (mcengine.test(x, model=model, **words).tests["ir"] for model in (wall, "white:2e-3"))
    assert (walled.statistic, walled.lower, walled.upper) == pytest.approx(
        (flat.statistic, flat.lower, flat.upper), rel=1e-3
    )
    assert mcengine.test(x * 1000**0.5, model=wall, **words).p_value < 1e-3


@pytest.mark.parametrize("modelled", [True, False])
def test_a_wall_in_the_data_hides_nothing(modelled):
    rng, low = np.random.default_rng(5), signal.butter(6, 0.005, fs=1, output="sos")

    def psd(f):
        return 2 + 2e14 * modelled / (1 + (np.tan(np.pi * f) / np.tan(np.pi * 0.005)) ** 12)

    def verdict(factor):
        wall = 1e7 * signal.sosfilt(low, rng.standard_normal(5 * N))[-2 * N :]
        return mcengine.test(
            wall + factor**0.5 * rng.standard_normal(2 * N), model=psd, band=(0.12, 0.45), window="hann", **WORDS
        )

    sizes = [verdict(1).tests["ir"].size for _ in range(10)]
    assert np.mean(sizes) == pytest.approx(1, abs=4 * np.sqrt(2 / (4 * 338 * 10)))
    assert verdict(1.5).p_value < 0.002


@pytest.mark.parametrize(
    "noise", [noises.white(), noises.random_walk(), noises.mains(0.0713, 2)], ids=["white", "steep", "hum"]
)
def test_a_tone_in_one_series_or_one_stretch_is_found(noise):
    rng = np.random.default_rng(6)
    for sign, (one, two) in (("excess", (3 * TONE, 0)), ("deficit", (0, 3 * TONE))):
        pair = mcengine.test(noise.draw(rng, N) + one, against=noise.draw(rng, N) + two, **WORDS)
        assert (pair.p_value < 0.02, pair.tests["line"].direction, codes(pair)) == (True, sign, {"lines"})
    run = noise.draw(rng, 8 * N)
    run[3 * N : 4 * N] += 3 * TONE
    scan = mcengine.scan(run, stretch=N, sub_band=[(0.19, 0.21)], **{**WORDS, "alpha": 0.05})
    assert [(change.start, change.direction) for change in scan.changes] == [(3 * N, "excess")]


def test_a_strong_tone_that_the_model_lacks_is_not_whitened_away():
    steep = noises.slow_corner()
    result = mcengine.test(steep.draw(np.random.default_rng(7), N) + 100 * TONE, model=steep.psd, **WORDS)
    assert result.tests["ir"].statistic == pytest.approx(100**2 / 2 * 512 / steep.psd(0.2), rel=0.1)


def test_a_steady_line_that_jumps_is_not_left_out():
    hum = np.sin(0.4 * np.pi * np.arange(12 * N))
    run = np.random.default_rng(8).standard_normal(12 * N) + 2 * hum
    words = {"stretch": N, "sub_band": [(0.18, 0.22)], **WORDS, "alpha": 0.05}
    assert any("left out" in note for note in mcengine.scan(run, **words).notes)
    assert codes(mcengine.scan(run, lines="keep", **words)) == {"lines"}
    run[5 * N : 6 * N] += 4 * hum[:N]
    jumped = mcengine.scan(run, **words)
    assert (codes(jumped), [change.start for change in jumped.changes]) == ({"lines"}, [5 * N])


def test_the_gaussian_scan_sees_through_colour():
    assert all(result.reject for result in results(noises.heavy_tails(), "scan", 10, method="gaussian"))


def test_a_table_for_a_stated_kurtosis_against_laplace_noise(cli_json):
    setup, count = make_setup({"samples": N}), 2000
    ir = naive.welch(np.random.default_rng(9).laplace(size=(count, N)), setup).sum(axis=1) / 4
    table = cli_json("calibrate", "--samples", N, "--kurtosis", 3, "--alpha", 0.2, "--realizations", 20_000)
    assert "kurtosis 3" in table["model"]
    Rate(0.1, 20_000).check(ir > table["levels"][0]["ir_upper"]["value"], "excess")
    Rate(0.1, 20_000).check(ir < table["levels"][0]["ir_lower"]["value"], "deficit")
    with pytest.raises(mcengine.MissingTableError, match="--kurtosis 2"):
        mcengine.lookup(samples=N, kurtosis=2)
    with pytest.raises(mcengine.InputError, match="Gaussian noise only"):
        mcengine.lookup_exact(samples=N, kurtosis=3)
