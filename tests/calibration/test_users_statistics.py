"""A user's own function, whatever it takes and returns, against closed forms and plain series."""

import csv
import io
import json
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest
from scipy import signal, stats

import mcengine
from mcengine import Statistic
from mcengine.cli.main import main
from rates import Rate

#: Bins of a boxcar without overlap are independent, and each follows Gamma(4, 1/4).
INDEPENDENT = {"segment": 64, "averages": 4, "window": "boxcar", "overlap": 0, "bins": 10, "band": (0.1, 0.4)}
BIN = stats.gamma(4, scale=1 / 4)
MODULE = """
import numba
import mcengine

@numba.njit
def capped(ratio):
    return min(ratio.max(), {cap})

def calling(ratio):
    return capped(ratio) + 1

@numba.vectorize
def squared(x):
    return min(x * x, {cap})

def power(ratio):
    return squared(ratio).sum()

ends = mcengine.Statistic(lambda ratio: ratio[[0, -1]], tail="upper")
"""


def near(quantity, truth):
    """Whether the truth lies within four standard errors."""
    return np.all(np.abs(quantity.value - truth) < quantity.hi - quantity.lo)


def red(f):
    """The PSD of x[n] = 0.8 x[n - 1] + e[n], at a rate of 1."""
    return 2 / np.abs(1 - 0.8 * np.exp(-2j * np.pi * f)) ** 2


def red_series(seed, count, samples):
    return signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal((count, samples + 200)))[:, 200:]


def variance(series):
    return np.mean(series**2, axis=-1)


def block_variances(series):
    """The Allan variance at three time scales."""
    return [np.mean(np.diff(series.reshape(-1, m).mean(axis=1)) ** 2) / 2 for m in (1, 8, 64)]


def test_the_spectrum_comes_in_the_models_units_and_each_level_has_its_own_table():
    def first(frequencies, psd):
        return psd[0] * frequencies[0]

    for level, fs in ((3, 1), (6, 1), (3, 2)):
        options = {**INDEPENDENT, "band": (0.1 * fs, 0.4 * fs), "model": f"white:{level}", "fs": fs}
        table = mcengine.calibrate_statistic(first, takes="spectrum", alpha=0.05, realizations=4000, **options)
        assert near(table.levels[0].upper, BIN.ppf(0.95) * level * fs * 7 / 64)


def test_the_series_has_the_length_asked_for_and_the_models_power():
    options = {"samples": 301, "segment": 64, "fs": 4, "model": "white:3", "alpha": 0.05, "realizations": 4000}
    level = mcengine.calibrate_statistic(lambda x: x @ x, takes="series", **options).levels[0]
    assert near(level.lower, 6 * stats.chi2(301).ppf(0.05))
    assert near(level.upper, 6 * stats.chi2(301).ppf(0.95))


def test_a_random_walk_keeps_its_slowest_drift_or_a_warning_says_that_it_does_not():
    def halves(series):
        return series[:128].mean() - series[128:].mean()

    options = {"takes": "series", "samples": 256, "realizations": 4000}
    table = mcengine.calibrate_statistic(halves, model=lambda f: 0.5 / np.sin(np.pi * f) ** 2, **options)
    weights = np.cumsum(np.repeat([1 / 128, -1 / 128], 128))  # of each step of the walk
    assert table.std == pytest.approx(np.linalg.norm(weights), rel=0.045)  # four errors
    with pytest.warns(mcengine.McengineWarning, match="less slow drift"):
        mcengine.calibrate_statistic(halves, model="powerlaw:-2", **options)


def test_the_transforms_are_those_of_scipys_segments():
    def turning(transforms):
        """It depends on the phases, from segment to segment and from bin to bin."""
        return np.real([np.mean(transforms[1:, 0] * transforms[:-1, 0].conj()), transforms[0, 0] / transforms[0, 1]])

    options = {"segment": 32, "samples": 128, "window": "hann", "overlap": 0.75, "band": (0.1, 0.2), "model": red}
    table = mcengine.calibrate_statistic(turning, takes="transforms", alpha=0.25, realizations=2000, **options)
    plain = signal.spectrogram(red_series(0, 8000, 128), 1, "hann", 32, 24, mode="complex")[2][:, 4:7] * np.sqrt(2)
    assert near(table.levels[0].upper, np.quantile([turning(each.T) for each in plain], 0.75, axis=0))


def test_an_array_gets_a_band_for_each_entry_and_one_for_all():
    table = mcengine.calibrate_statistic(lambda r: r.reshape(2, 5), alpha=0.05, realizations=20_000, **INDEPENDENT)
    (level,) = table.levels
    assert level.upper.value.shape == level.simultaneous_lower.lo.shape == table.mean.shape == (2, 5)
    assert near(level.lower, BIN.ppf(0.05))
    assert near(level.upper, BIN.ppf(0.95))
    below, above = BIN.cdf(level.simultaneous_lower.value), BIN.sf(level.simultaneous_upper.value)
    assert 1 - np.prod(1 - below - above) == pytest.approx(0.05, abs=0.006)  # four errors
    assert np.ptp(np.log([below, above])) < np.log(30)  # no entry and no side takes nearly all the risk
    for factor, inside in ((0.999, True), (1.001, False)):
        values = np.ones((2, 5))
        values[1, 2] = factor * level.simultaneous_upper.value[1, 2]
        assert (table.p_value(values) > 0.05) == inside
    rows = list(csv.DictReader(io.StringIO(mcengine.export(table))))
    assert [float(row["simultaneous_upper"]) for row in rows] == level.simultaneous_upper.value.ravel().tolist()
    assert mcengine.export(table, format="latex").count(r"\pm") == 40
    assert json.loads(mcengine.export(table, format="json"))["levels"][0]["lower"]["lo"] == level.lower.lo.tolist()
    assert "StatisticTable" in repr(table)
    with pytest.raises(mcengine.InputError, match=r"shape \(2, 5\), not \(10,\)"):
        table.p_value(np.ones(10))


def test_entries_that_are_constant_or_whole_numbers_keep_the_band_true():
    def counts(ratio):
        return [7.0, 0.0, np.sum(ratio > 2), ratio[0]]

    table = mcengine.calibrate_statistic(counts, alpha=0.1, realizations=20_000, **INDEPENDENT)
    rate = Rate(0.1, 20_000)
    rate.check([table.p_value(counts(r)) <= 0.1 for r in BIN.rvs((rate.trials, 10), random_state=0)])


def test_the_simultaneous_band_of_a_series_holds_on_plain_series():
    options = {"takes": "series", "samples": 256, "model": red, "alpha": 0.1, "realizations": 5000}
    (level,), rate = mcengine.calibrate_statistic(block_variances, **options).levels, Rate(0.1, 5000)
    values = np.array([block_variances(x) for x in red_series(1, 3 * rate.trials, 256)])
    rate.check(np.any((values < level.simultaneous_lower.value) | (values > level.simultaneous_upper.value), axis=1))


@pytest.mark.slow
def test_far_tails_of_an_array_and_of_a_series():
    first = Statistic(lambda ratio: ratio[:, :3], name="first", tail="upper", batched=True)
    bands = mcengine.calibrate(statistic=first, alpha=1e-6, **INDEPENDENT).levels[0].first
    assert (bands.source, bands.upper, bands.simultaneous_lower) == ("rare-event", None, None)
    assert BIN.sf(bands.simultaneous_upper.value).sum() == pytest.approx(1e-6, rel=0.3)
    assert mcengine.lookup(statistic=first, alpha=1e-6, **INDEPENDENT).levels[0].first == bands
    power = Statistic(variance, takes="series", batched=True)
    level = mcengine.calibrate_statistic(power, samples=64, model="white:2", alpha=1e-6).levels[0]
    assert near(level.upper, stats.chi2(64).isf(1e-6) / 64)
    assert near(level.lower, stats.chi2(64).ppf(1e-6) / 64)


def test_few_realizations_leave_a_small_alpha_to_the_far_tail_as_in_a_table():
    loudest, options = Statistic(lambda ratio: ratio.max(axis=-1), batched=True), {**INDEPENDENT, "bins": 2}
    level = mcengine.calibrate_statistic(loudest, sigma=3.8, realizations=480, **options).levels[0]
    assert level.source == "rare-event"
    assert near(level.upper, BIN.ppf(np.sqrt(1 - level.alpha)))
    with pytest.raises(mcengine.ResolutionError, match=r"alpha = 0\.001 needs at least 4000"):
        mcengine.calibrate_statistic(loudest, alpha=0.001, realizations=480, **options)


def test_a_precision_is_met():
    loudest, options = Statistic(lambda r: r.max(axis=-1), "loudest", tail="upper", batched=True), {"alpha": 0.05}
    options |= {"precision": 0.04, **INDEPENDENT}
    alone, added = mcengine.calibrate_statistic(loudest, **options), mcengine.calibrate(statistic=loudest, **options)
    for upper in (alone.levels[0].upper, added.levels[0].loudest.upper):
        rates = 1 - BIN.cdf([upper.lo, upper.hi]) ** 10
        assert rates[0] - rates[1] < 2 * 0.04 * 0.05
        assert near(upper, BIN.ppf(0.95**0.1))


@pytest.mark.slow
@pytest.mark.parametrize("whiten", ["auto", "always"])
@pytest.mark.filterwarnings("ignore:the noise.s level:mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_the_joint_verdict_keeps_its_false_alarm_rate(whiten):
    added = [
        Statistic(np.max, name="loudest", tail="upper"),
        Statistic(lambda frequencies, psd: psd @ frequencies, name="moment", takes="spectrum"),
        Statistic(block_variances, takes="series"),
    ]
    options = {"fs": 1, "model": red, "segment": 64, "alpha": 0.2, "realizations": 10_000, "whiten": whiten}
    rate = Rate(0.2, 10_000, at_most=whiten == "always")
    model = mcengine.make_model(options.pop("model"))
    rate.check(
        mcengine.test(x, model=model, statistic=added, **options).reject for x in red_series(2, rate.trials, 512)
    )


@pytest.mark.filterwarnings("ignore:the noise.s level wanders:mcengine.McengineWarning")
def test_a_verdict_shows_what_only_an_added_statistic_sees(tmp_path):
    series = np.random.default_rng(0).standard_normal(512)
    series[384:] *= 1.5
    series /= series.std()
    quarters = Statistic(lambda x: x.reshape(4, -1).var(axis=1), name="quarters", takes="series")
    options = {"fs": 1, "model": "white:2", "segment": 64, "realizations": 2000}
    assert not mcengine.test(series, **options).reject
    verdict = mcengine.test(series, statistic=[quarters, np.median], **options)
    found = verdict.tests["quarters"]
    assert (verdict.reject, verdict.direction, found.entry) == (True, "high", 3)
    assert found.values[3] == pytest.approx(series[384:].var())
    assert found.values[3] > found.simultaneous_upper[3]
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False))["tests"]["median"]["size"] is None
    titles = [axes.get_title() for axes in mcengine.plot(verdict).axes]
    assert sum(title.startswith(("quarters:", "median:")) for title in titles) == 2


@pytest.mark.filterwarnings("ignore:the line at:mcengine.McengineWarning")
def test_an_array_of_the_ratio_compares_two_series():
    one, two = np.random.default_rng(0).standard_normal((2, 2048))
    one += 0.5 * np.sin(2 * np.pi * 20 / 64 * np.arange(2048))
    options = {"fs": 1, "against": two, "segment": 64, "realizations": 2000, "lines": "keep"}
    verdict = mcengine.test(one, statistic=Statistic(np.log, tail="upper"), **options)
    assert verdict.tests["log"].reject
    assert verdict.spectra.frequencies[verdict.tests["log"].entry] == 20 / 64
    with pytest.raises(mcengine.InputError, match="takes the series, whose distribution only a model"):
        mcengine.test(one, statistic=Statistic(variance, takes="series"), **options)


@pytest.mark.slow
def test_the_power_of_a_statistic_of_the_series_is_that_of_chi_square():
    power = Statistic(variance, takes="series", tail="upper", batched=True)
    found = mcengine.sensitivity(statistic=power, test="variance", excess=1.2, realizations=8000, **INDEPENDENT)

    def exact(samples):
        return stats.chi2(samples).sf(stats.chi2(samples).isf(0.05) / 1.2)

    assert found.detection["variance"].value == pytest.approx(exact(256), abs=0.035)
    assert exact(found.duration.samples) > 0.88
    assert exact(found.duration.samples - 64) < 0.92


@pytest.mark.slow
def test_an_estimator_may_take_the_series():
    def level(series):
        return 2 * variance(series) * 200 / np.array([200, *stats.chi2(200).ppf([0.95, 0.05])])

    extra, options = {"own": Statistic(level, takes="series")}, {"samples": 200, "model": "white:3"}
    own = mcengine.estimators(extra=extra, method="whittle", realizations=2000, **options).estimators["own"]
    assert abs(own.bias) < 4 * own.mean_error
    assert own.std == pytest.approx(3 * np.sqrt(2 / 200), rel=0.07)
    Rate(0.1).check_count(round(2000 * (1 - own.coverage)), 2000)


@pytest.mark.slow
def test_compiled_and_batched_functions_give_the_numbers_of_plain_ones():
    def moments(frequencies, psd):
        return np.array([psd.sum(), (psd * frequencies).sum()])

    def together(frequencies, psd):
        return np.stack([psd.sum(axis=1), psd @ frequencies], axis=1)

    options = {"takes": "spectrum", "bins": 10, "alpha": 0.1, "realizations": 800}
    plain, *others = (
        mcengine.calibrate_statistic(each, **options).levels[0].simultaneous_upper.value
        for each in (moments, numba.njit(moments), Statistic(together, batched=True))
    )
    np.testing.assert_allclose(others, [plain] * 2, rtol=1e-12)
    with pytest.raises(mcengine.InputError, match="depends on the others"):
        mcengine.calibrate_statistic(Statistic(lambda r: r.max(axis=1) / r.mean(), batched=True), bins=10)


@pytest.mark.slow
def test_another_process_finds_a_numba_function_again_until_it_is_edited(tmp_path):
    script = """
        import mcengine
        names = "own:capped", "own.py:calling", "own:power"
        print([mcengine.calibrate_statistic(name, bins=10, realizations=800).computed for name in names])
    """
    printed = []
    for cap in (500.0, 500.0, 6000.0):
        (tmp_path / "own.py").write_text(MODULE.format(cap=cap))
        run = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], cwd=tmp_path, capture_output=True)
        printed.append(run.stdout.decode().strip() or run.stderr.decode())
    assert printed == ["[800, 800, 800]", "[0, 0, 0]", "[800, 800, 800]"]


@pytest.mark.slow
def test_the_command_line_imports_what_the_user_names_and_nothing_else(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MODULE.format(cap=50.0) + "open('imported', 'w').close()\n")
    (tmp_path / "grid.toml").write_text('bins = [10, 12]\nstatistic = "mine.py:ends"\n')
    assert main(["calibrate", "grid.toml"]) == 2
    assert "cannot name code" in capsys.readouterr().err
    assert not (tmp_path / "imported").exists()

    (tmp_path / "grid.toml").write_text("bins = [10, 12]\n")
    assert main(["calibrate", "grid.toml", "--statistic", "mine.py:ends", "--realizations", "800"]) == 0
    assert main(["lookup", "--bins", "12", "--statistic", "mine.py:ends"]) == 0
    assert "The entries of ends" in capsys.readouterr().out
    (tmp_path / "mine.py").unlink()
    assert main(["tables"]) == main(["tables", "export"]) == 0
    listed = capsys.readouterr().out
    assert "(with ends)" in listed
    assert "ends_simultaneous_upper" in listed

    (tmp_path / "exits.py").write_text("raise SystemExit(1)")
    refusals = {"mine.py:ends": "no such file", "absent:f": "cannot import absent", "math:f": "has no function f"}
    refusals |= {"math:pi": "must be a function", "exits.py:f": "SystemExit", "loudest": "module:function"}
    for name, error in refusals.items():
        assert main(["calibrate", "--statistic", name]) == 2
        assert error in capsys.readouterr().err


def raising(ratio):
    if ratio[0] > 4:
        raise ValueError("too loud")
    return ratio[0]


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (raising, "raised ValueError: too loud"),
        (numba.njit(raising), "raised ValueError: too loud"),
        (lambda ratio: np.nan if ratio[0] > 4 else ratio[0], "returned nan"),
        (lambda ratio: None if ratio[0] > 4 else ratio[0], "returned NoneType"),
        (lambda ratio: ratio[: 1 + (ratio[0] > 4)], r"returned the shape \(2,\), after \(1,\)"),
        (Statistic(lambda ratio: np.where(ratio[:, 0] > 4, np.inf, 1), batched=True), "returned inf"),
    ],
)
def test_a_failure_names_the_function_and_the_realization_and_stores_nothing(function, fault, tmp_path):
    options = {**INDEPENDENT, "realizations": 40_000, "workers": 1}
    first = Statistic(lambda ratio: ratio[:, 0], batched=True)
    mcengine.calibrate_statistic(first, store=tmp_path / "sound", **options)
    (chunk,) = (tmp_path / "sound").glob("**/value/c/0")
    number = np.flatnonzero(np.fromfile(chunk) > 4)[0]
    with pytest.raises(mcengine.InputError, match=f"function mine failed in realization {number} of .*: it {fault}"):
        mcengine.calibrate_statistic(function, name="mine", **options)
    left = mcengine.tables()
    assert (left.others, left.unfinished) == ((), ())


@pytest.mark.parametrize(
    ("options", "error"),
    [({"takes": "serie"}, "must be one of"), ({"tail": "left"}, "must be one of"), ({"name": "a b"}, "name must be")],
)
def test_a_record_is_checked_when_it_is_made(options, error):
    with pytest.raises(mcengine.InputError, match=error):
        Statistic(max, **options)
