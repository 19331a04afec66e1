"""The search over sub-bands and the tilt: their kernels, the scale of their scores, and their tables."""

import csv
import dataclasses
import io

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import noises
from mcengine.calibration.calibrate import read_request
from mcengine.calibration.search import Search, every_width, scores_of, search_of
from mcengine.distributions.covariance import BinCovariance
from mcengine.engine.experiment import by_lane


def plain_score(ratio, weights, variance, share):
    """The likelihood ratio of one run, from SciPy's densities."""
    if share is None:
        mean, k = np.average(ratio, weights=weights), 1 / variance
        gain = stats.gamma.logpdf(mean, k, scale=mean / k) - stats.gamma.logpdf(mean, k, scale=1 / k)
        return np.sign(mean - 1) * np.sqrt(2 * gain) + 1 / (3 * np.sqrt(k))
    mean = np.average(share * ratio / (share * ratio + 1 - share), weights=weights)
    a, b = np.array([share, 1 - share]) * ((1 - share) / (share * variance) - 1)
    odds = mean / (1 - mean) * b / a
    gain = stats.f.logpdf(odds, 2 * a, 2 * b, scale=odds) - stats.f.logpdf(odds, 2 * a, 2 * b)
    return np.sign(odds - 1) * np.sqrt(2 * gain) + (b - a) / (3 * np.sqrt(a * b * (a + b)))


@pytest.mark.parametrize(("share", "averages"), [(None, 1), (None, 1e5), (0.3, 3)])
def test_kernels_equal_a_plain_twin_on_any_runs(share, averages):
    rng, n = np.random.default_rng(0), 21
    covariance = np.array([[1.0], [0.4]]) * rng.uniform(0.8, 1, n) / averages
    bin_covariance = BinCovariance(rng.uniform(0.5, 2, n), rng.uniform(0.2, 1, n), covariance, share=share)
    runs = np.array([[0, 1], [3, 4], [2, 9], [5, 7], [0, n], [20, n]])
    search = dataclasses.replace(
        Search.over(bin_covariance, np.geomspace(1, 50, n)), runs=runs, variances=bin_covariance.variances(*runs.T)
    )
    first, second = rng.gamma(averages, 1 / averages, (2, 16, n))
    first[0, 3] *= 1e-12 if averages == 1 else 1  # below the rounding of the running sums
    parts, ratios = [by_lane(first * bin_covariance.mean)], first if share is None else first / second
    parts = parts if share is None else search.kernel.shares(parts[0], by_lane(second))
    matrix = np.diag(covariance[0]) + np.diag(covariance[1, :-1], 1) + np.diag(covariance[1, :-1], -1)

    def twin(ratio, run):
        w = bin_covariance.weights[run] / bin_covariance.weights[run].sum()
        return plain_score(ratio[run], w, w @ matrix[run, run] @ w, share)

    scores = np.array([[twin(ratio, slice(*run)) for run in search.runs] for ratio in ratios])
    found = search.kernel.sub_bands(*parts)
    assert found.excess[0] == pytest.approx(scores.max(axis=1), abs=2e-4)
    assert found.deficit[0] == pytest.approx(-scores.min(axis=1), abs=2e-4)
    assert np.array([search.scores(ratio) for ratio in ratios]) == pytest.approx(scores, abs=1e-5)
    assert search.kernel.tilt(parts[0])[0] == pytest.approx([search.tilt(ratio) for ratio in ratios], abs=2e-4)
    assert search.levers @ matrix @ search.levers == pytest.approx(1)


@pytest.mark.parametrize("points", [1, 2, 7, 64, 341])
def test_every_range_has_a_run_within_it_of_over_a_third_of_its_width(points):
    runs = every_width(points)
    assert len(np.unique(runs, axis=0)) == len(runs)
    for start, stop in [(0, points), *np.sort(np.random.default_rng(0).integers(0, points, (50, 2))) + np.arange(2)]:
        assert 3 * np.diff(runs[(runs[:, 0] >= start) & (runs[:, 1] <= stop)]).max() > stop - start


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (noises.resonance(width=5e-4, gain=0.3), {"window": "hann", "exclude": [(0.3, 0.32)]}),
        (noises.white(), {"window": "blackmanharris", "average": "median"}),
    ],
    ids=["line", "median"],
)
def test_scores_of_scipys_spectra_are_standard_in_every_run(kind, words):
    trials, bound = 1000, read_request({"model": kind.psd, "samples": 1024, "segment": 128, **words})[0].bound
    series = kind.draw(np.random.default_rng(1), 1024 * trials).reshape(trials, -1)
    psd = signal.welch(series, window=words["window"], nperseg=128, average=words.get("average", "mean"))[1]
    ratios = psd[:, bound.setup.bins] / bound.psd
    for search, values in ((search_of(bound), ratios), (search_of(bound, bound), ratios / np.roll(ratios, 7, axis=0))):
        scores = np.array([[*search.scores(row), search.tilt(row)] for row in values / search.bin_covariance.mean])
        assert np.abs(scores.mean(axis=0)).max() < 0.2  # four standard errors, and what the gamma law leaves
        assert np.abs(scores.std(axis=0) - 1).max() < 0.15


def test_a_score_is_the_normal_deviate_of_its_law():
    z = np.array([-6.0, -3, 0.5, 3, 6])
    means = stats.gamma.isf(stats.norm.sf(z), 4) / 4
    assert scores_of(means[None], np.array(1 / 4), None) == pytest.approx(z, abs=0.05)


def test_far_thresholds_of_independent_bins_lie_within_their_closed_bounds():
    """With one boxcar segment, bins are independent exponentials, and every run has an exact gamma law."""
    words = {"segment": 64, "averages": 1, "window": "boxcar", "bins": 8, "locate": True, "alpha": 1e-6}
    level, widths = mcengine.calibrate(**words).levels[0], np.diff(every_width(8))[:, 0]
    assert mcengine.lookup(**words).levels[0] == level

    def chances(threshold):
        means = np.geomspace(1e-12, 50, 20001)
        for k in widths:
            low, high = np.interp([-threshold, threshold], scores_of(means[None], np.array(1 / k), None), means)
            yield stats.gamma.cdf(k * low, k) + stats.gamma.sf(k * high, k)

    assert sum(chances(level.sub_bands.lo)) > 1e-6 > sum(list(chances(level.sub_bands.hi))[:8])
    assert level.tilt_lower.hi < 0 < level.tilt_upper.lo


def test_thresholds_are_in_tables_and_exports_and_plain_tables_stay_as_they_are(cli):
    plain = mcengine.calibrate(bins=20, alpha=0.05, realizations=2000)
    assert "sub_bands" not in mcengine.export(plain)
    with pytest.raises(mcengine.MissingTableError, match=r"calibrate --bins 20 --locate"):
        mcengine.lookup(bins=20, locate=True)
    level = mcengine.calibrate_grid({"bins": [20], "locate": True}, alpha=0.05, realizations=2000).tables[0].levels[0]
    assert (level.ks, plain.levels[0].sub_bands) == (plain.levels[0].ks, None)
    assert level.tilt_upper.value - level.tilt_lower.value == pytest.approx(2 * 1.96, abs=0.4)
    assert (
        mcengine.calibrate_statistic("sub_bands", bins=20, alpha=0.05, realizations=2000).levels[0].upper
        == level.sub_bands
    )
    rows = csv.DictReader(io.StringIO(mcengine.export(mcengine.tables(alpha=0.05))))
    assert {row["sub_bands"] for row in rows} == {"", str(level.sub_bands.value)}
    assert f"{level.sub_bands.value:.3f} ±" in mcengine.export(mcengine.tables(alpha=0.05), format="markdown")
    assert f"{level.sub_bands.value:.3f} (" in cli("lookup", "--bins", 20, "--locate")[1]
