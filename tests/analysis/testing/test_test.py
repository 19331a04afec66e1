import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import mcengine
import naive
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

WORDS = {"fs": 1, "segment": 256}
RED = mcengine.make_model("powerlaw:-1")


def noise(seed, model=RED, samples=1152):
    return naive.noise(np.random.default_rng(seed), model, samples)


def spectrum(series):
    return naive.welch(series, make_setup({"samples": series.size, **WORDS}))


@pytest.mark.parametrize(
    ("alternative", "side"), [("two-sided", "two-sided"), ("excess", "less"), ("deficit", "greater")]
)
def test_statistics_are_scipys(alternative, side):
    one, two, model = noise(1), noise(2, samples=1664), RED(np.arange(4, 125) / 256)

    def tests(**words):
        return mcengine.test(one, alternative=alternative, **WORDS, **words).tests

    a, b = spectrum(one), spectrum(two)
    found = tests(model=RED)
    assert found["ir"].statistic == pytest.approx(np.sum(a / model))
    assert (found["ir"].lower is None, found["ir"].upper is None) == (alternative == "excess", alternative == "deficit")
    for ks, expected in [
        (found["ks"], stats.kstest(a / model, stats.gamma(8, scale=1 / 8).cdf, alternative=side)),
        (tests(against=two)["ks"], stats.kstest(a / b, stats.f(16, 24).cdf, alternative=side)),
        (tests(against=two, model=RED)["ks"], stats.ks_2samp(a / model, b / model, alternative=side)),
        (tests(against=two, comparison="raw")["ks"], stats.ks_2samp(a, b, alternative=side)),
    ]:
        assert ks.statistic == pytest.approx(expected.statistic)
    textbook = tests(model=RED, thresholds="textbook")["ks"]
    assert textbook.p_value == pytest.approx(
        stats.kstest(a / model, stats.gamma(8, scale=1 / 8).cdf, alternative=side).pvalue, abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*lacks .* samples")
@pytest.mark.filterwarnings("ignore:the noise.s level")  # which chance brings once in some hundred series
@pytest.mark.parametrize(
    "words",
    [
        {"model": RED},
        {"model": RED, "alternative": "deficit", "average": "median", "window": "hann", "law": "exact"},
        {"model": RED, "gap": True, "overlap": 0.75},
        {"against": 1664},
        {"against": 1152, "model": RED, "comparison": "raw"},
    ],
    ids=",".join,
)
def test_false_alarms_are_at_alpha(words):
    words, rate, verdicts = dict(words), Rate(0.2, 8000), []
    trials, alpha = max(400, rate.trials), rate.promised
    gap, other = words.pop("gap", False), words.pop("against", None)
    for seed in range(trials):
        series = noise(seed)
        series[600] = np.nan if gap else series[600]
        against = other and noise(seed + trials, samples=other)
        verdicts.append(mcengine.test(series, against=against, alpha=alpha, realizations=8000, **WORDS, **words))
    rate.check(v.reject for v in verdicts)
    assert stats.kstest([v.p_value for v in verdicts], "uniform").pvalue > 1e-4
    for name in ("ks", "ir"):
        assert all(v.tests[name].reject == (v.tests[name].p_value <= alpha) for v in verdicts)
        rate.check((v.tests[name].reject for v in verdicts), name)


@pytest.mark.parametrize(("factor", "direction", "blind"), [(1.6, "excess", "deficit"), (0.6, "deficit", "excess")])
@pytest.mark.parametrize("reference", [{"model": RED}, {"against": noise(9, samples=9000)}], ids=["model", "series"])
def test_direction_and_size(reference, factor, direction, blind):
    series = noise(3, samples=6000) * factor**0.5
    result = mcengine.test(series, **WORDS, **reference)
    assert (result.reject, result.direction) == (True, direction)
    assert [x.size for x in result.tests.values()] == pytest.approx([factor] * 2, rel=0.12)  # errors of 2 to 3%
    assert not mcengine.test(series, alternative=blind, **WORDS, **reference).reject


def test_a_strong_excess_gets_a_real_p_value():
    result = mcengine.test(noise(3) * 1.25, model=RED, **WORDS)
    assert result.tests["ir"].source == "exact"
    assert 0 < result.p_value == 2 * result.tests["ir"].p_value < 1e-9


def test_thresholds_by_beta_and_from_the_store():
    calibrated, by_beta, given = (
        mcengine.test(noise(4), model=RED, **WORDS, **x) for x in ({}, {"thresholds": "beta"}, {"beta": 60 / 121})
    )
    assert (
        calibrated.tests["ks"].critical_value
        == mcengine.lookup(model=RED, samples=1152, alpha=0.05, **WORDS).levels[0].ks.value
    )
    assert by_beta.tests["ks"].critical_value == pytest.approx(calibrated.tests["ks"].critical_value, rel=0.03)
    assert given.tests["ks"].critical_value == pytest.approx(stats.kstwo.isf(0.05, 60), rel=1e-4)
    assert by_beta.tests["ks"].source == "beta"


def test_a_line_can_be_left_out():
    series = noise(5) + 2 * np.sin(2 * np.pi * 0.2 * np.arange(1152))
    assert mcengine.test(series, model=RED, **WORDS).reject
    assert not mcengine.test(series, model=RED, exclude=[(0.18, 0.22)], **WORDS).reject


@pytest.mark.parametrize("hole", [np.nan, np.inf, "timestamps"])
def test_gaps_drop_the_segments_they_touch(hole):
    series = noise(6)
    periodograms = signal.spectrogram(series, window="blackmanharris", nperseg=256, noverlap=128)[2][4:125]
    data = pd.Series(series, index=pd.date_range("2020-01-01", periods=series.size, freq="s"))
    data = (
        data.drop(data.index[[5, 600]]) if hole == "timestamps" else data.mask(np.isin(np.arange(1152), [5, 600]), hole)
    )
    with pytest.warns(mcengine.McengineWarning) as warned:
        result = mcengine.test(data, model=RED, segment=256)
    assert any("dropped 3 of 8 segments" in str(warning.message) for warning in warned)
    expected = periodograms[:, [1, 2, 5, 6, 7]].mean(axis=1) / RED(np.arange(4, 125) / 256)
    assert result.tests["ir"].statistic == pytest.approx(expected.sum())
    table = mcengine.lookup(model=RED, samples=1152, drop=[1, 4, 5], alpha=0.05, **WORDS)
    assert result.tests["ks"].critical_value == table.levels[0].ks.value


def test_tiny_floats_counts_and_huge_means():
    series = np.round(np.random.default_rng(7).standard_normal(1152) * 1000)
    expected = np.sum(spectrum(series) / 2e6)
    for data, level in [
        ((series * 1e-24).astype(np.float32), 2e-42),
        (series.astype(np.int16), 2e6),
        (series + 1e13, 2e6),
        (series.astype(np.int64) + 10**13, 2e6),
    ]:
        assert mcengine.test(data, model=f"white:{level}", **WORDS).tests["ir"].statistic == pytest.approx(
            expected, rel=1e-6
        )


@pytest.mark.parametrize(
    ("kind", "power", "said"),
    [("psd", 0.5, "an ASD that was given as a PSD"), ("asd", 1, "a PSD that was given as an ASD")],
)
def test_a_confused_model_is_named(kind, power, said):
    f = np.geomspace(1e-3, 0.5, 20)
    with pytest.warns(mcengine.McengineWarning, match=said):
        mcengine.test(noise(8) * 1e-3, model=(f, (1e-6 * RED(f)) ** power), model_kind=kind, **WORDS)


def test_dropouts_and_leakage_are_named_but_coarse_counts_are_not():
    series = noise(10)
    mcengine.test(np.round(series / 4), against=noise(11), **WORDS)
    series[300:360] = 0
    with pytest.warns(mcengine.McengineWarning, match="constant for 60 samples from 300 s"):
        mcengine.test(series, model=RED, **WORDS)
    steep = mcengine.make_model("powerlaw:-4")
    with pytest.warns(mcengine.McengineWarning, match="leakage"):
        mcengine.test(noise(1, steep), against=noise(2, steep), window="boxcar", whiten="never", **WORDS)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize(
    ("data", "words", "cause"),
    [
        (np.ones(2000), {"model": "white"}, "constant"),
        (np.where(np.arange(2000) % 200, noise(1, samples=2000), np.nan), {"model": "white"}, "every segment"),
        (noise(1), {}, "give model="),
        (noise(1, samples=100), {"model": "white"}, "longer than the series"),
        (noise(1), {"against": noise(2), "comparison": "normalised"}, "needs a model="),
        (noise(1), {"model": "white", "segmnet": 4}, "did you mean 'segment'"),
        (noise(1), {"model": "white", "alpha": 1e-10}, "reach down to 1e-9"),
    ],
)
def test_refusals(data, words, cause):
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.test(data, **WORDS, **words)


def test_series_that_are_not_independent_are_named(tmp_path):
    with pytest.warns(mcengine.McengineWarning, match="agree too closely"):
        mcengine.test(noise(1), against=noise(1) + 0.2 * noise(2), **WORDS)
    np.save(path := tmp_path / "run.npy", noise(3, samples=3000))
    mcengine.test(path, against=path, duration=1500, against_start=1500, **WORDS)
    with pytest.warns(mcengine.McengineWarning, match="overlap"):
        mcengine.test(path, against=path, duration=1500, against_start=1200, **WORDS)
