"""A statistic is one record, and goes wherever KS and IR go. Every kind of table can be exported."""

import csv
import io
import json

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.calibration import search, statistics
from mcengine.calibration.statistic import of_batch

#: Bins of a boxcar without overlap are independent, and each follows Gamma(4, 1/4).
INDEPENDENT = {"segment": 64, "averages": 4, "window": "boxcar", "overlap": 0, "bins": 10, "band": (0.1, 0.4)}
LOG = {"log": True, "samples": 1024, "points": 20, "min_averages": 10}


def loudest(batch):
    return batch.ratio.max(axis=1).astype(float)


def exact_loudest(tail):
    return stats.gamma(4, scale=1 / 4).ppf((1 - tail) ** (1 / 10))


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(autouse=True)
def one_entry():
    """The whole of the recipe for a built-in statistic."""
    statistics.OPTIONAL.append(of_batch(loudest, "loudest", "upper", version={"version": 1}))
    yield
    statistics.OPTIONAL.pop()


def test_one_entry_gives_tables_grids_lookup_and_export():
    table = mcengine.calibrate(statistic="loudest", alpha=0.05, realizations=20_000, **INDEPENDENT)
    limits = table.levels[0].loudest
    assert limits.lower is None
    assert limits.upper.value == pytest.approx(exact_loudest(0.05), abs=limits.upper.hi - limits.upper.lo)
    assert table.to_dict()["levels"][0]["loudest"]["upper"]["value"] == limits.upper.value
    assert mcengine.lookup(statistic=["loudest"], alpha=0.05, **INDEPENDENT).levels == table.levels
    grid = mcengine.calibrate_grid({**INDEPENDENT, "band": [0.1, 0.4], "statistic": "loudest"}, alpha=0.05)
    assert (grid.tables[0].levels, grid.tables[0].computed) == (table.levels, 0)
    for result in (table, grid, mcengine.tables(alpha=0.05)):
        assert float(rows(mcengine.export(result))[0]["loudest_upper"]) == limits.upper.value
    assert f"{limits.upper.value:.5g} ±" in mcengine.export(table, format="markdown")
    with pytest.raises(mcengine.MissingTableError, match="--statistic loudest"):
        mcengine.lookup(statistic="loudest", bins=11)


def test_one_entry_gives_far_tails():
    level = mcengine.calibrate(statistic="loudest", alpha=1e-6, **INDEPENDENT).levels[0]
    upper = level.loudest.upper
    assert level.loudest.source == "rare-event"
    assert upper.value == pytest.approx(exact_loudest(1e-6), abs=upper.hi - upper.lo)
    assert mcengine.tables(alpha=1e-6).tables[0].levels[0] == level


@pytest.mark.parametrize("options", [{"segment": 64}, {"log": True, "points": 20, "min_averages": 10}])
def test_one_entry_gives_verdicts(options):
    one, two = np.random.default_rng(0).standard_normal((2, 1024))
    for reference in ({"model": "white:2"}, {"against": two}):
        verdict = mcengine.test(one, fs=1, statistic="loudest", **reference, **options)
        ratio = verdict.spectra.psd / verdict.spectra.reference
        assert verdict.tests["loudest"].statistic == pytest.approx(ratio.max(), rel=1e-6)
        assert not verdict.reject


def test_an_added_statistic_that_alone_sees_a_tone_decides_the_verdict():
    tone = np.random.default_rng(1).standard_normal(2**14) + 0.15 * np.sin(2 * np.pi * 0.2 * np.arange(2**14))
    options = {"fs": 1, "model": "white:2", "segment": 2048}
    assert not mcengine.test(tone, **options).reject
    verdict = mcengine.test(tone, statistic="loudest", **options)
    assert (verdict.reject, verdict.direction) == (True, "high")


def test_one_entry_gives_sensitivity():
    seen = mcengine.sensitivity(statistic="loudest", excess=2, realizations=8000, **INDEPENDENT).detection["loudest"]
    exact = 1 - stats.gamma(4, scale=2 / 4).cdf(exact_loudest(0.05)) ** 10
    assert seen.value == pytest.approx(exact, abs=0.03)  # four errors, the threshold's own among them


@pytest.mark.parametrize(("name", "error"), [("ks", "every table has"), ("lodest", "did you mean 'loudest'")])
def test_a_name_that_cannot_be_added_is_refused(name, error):
    with pytest.raises(mcengine.InputError, match=error):
        mcengine.calibrate(statistic=name, bins=10)


def test_tables_of_one_statistic_and_exact_bounds_are_exported_in_full():
    custom, exact = mcengine.calibrate_statistic(max, alpha=[0.1, 0.05], **LOG), mcengine.lookup_exact(bins=10)
    found = rows(mcengine.export(custom))
    assert [float(row["upper"]) for row in found] == [level.upper.value for level in custom.levels]
    assert (found[0]["statistic"], found[0]["log_points"]) == ("max", "20")
    assert [float(row["ir_lower"]) for row in rows(mcengine.export(exact))] == [x.ir_lower.value for x in exact.levels]
    for table in (custom, exact):
        assert mcengine.export(table, format="latex").count(r"\pm") == 2 * len(table.levels)
        assert len(json.loads(mcengine.export(table, format="json"))["levels"]) == len(table.levels)
    with pytest.raises(mcengine.InputError, match="only tables of thresholds"):
        mcengine.export(mcengine.verify_store())
    assert isinstance(custom, mcengine.StatisticTable)
    assert isinstance(exact, mcengine.ExactBounds)
    assert isinstance(mcengine.tables(), mcengine.Tables)
    assert isinstance(mcengine.calibrate_grid({"bins": [10]}), mcengine.Grid)


def test_a_requirement_is_simulated_again_when_the_search_changes(monkeypatch):
    series = np.random.default_rng(0).standard_normal(1024)
    for version in (1, 1, 2):
        monkeypatch.setitem(search.SEARCH_IDENTITY, "search", version)
        mcengine.requirement(series, fs=1, model="white:4", segment=64, realizations=1000)
    assert [other.kind for other in mcengine.tables().others] == ["requirement"] * 2


def test_the_log_table_of_data_with_gaps_is_found_by_naming_them():
    series = np.random.default_rng(0).standard_normal(1024)
    series[400:420] = np.nan
    with pytest.warns(mcengine.McengineWarning, match="lacks 20 samples"):
        verdict = mcengine.test(series, fs=2, model="white:1", **LOG)
    for gap in ([(400, 420)], [("200s", "210s")]):
        assert (
            mcengine.lookup(gap=gap, fs=2, alpha=0.05, **LOG).levels[0].ks.value == verdict.tests["ks"].critical_value
        )
    with pytest.raises(mcengine.MissingTableError, match="--gap 400 421"):
        mcengine.lookup(gap=[(400, 421)], **LOG)
