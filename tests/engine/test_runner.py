import shlex

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.store.ensemble import KEPT
from mcengine_kernels import KERNEL_VERSION
from rates import Rate

SMALL = {"bins": 20, "averages": 2}


@pytest.mark.parametrize("route", ["band", "time"])
def test_the_numbers_depend_on_the_seed_alone(route, tmp_path):
    def levels(name, **options):
        return mcengine.calibrate(model="powerlaw:-1", route=route, store=tmp_path / name, **SMALL, **options).levels

    whole = levels("a", realizations=20_001, workers=1)
    assert levels("b", realizations=20_001, workers=3) == whole
    levels("c", realizations=1003)
    assert levels("c", realizations=20_001) == whole
    assert levels("a", realizations=20_001, seed=1) != whole


def test_a_repeat_computes_nothing_and_more_adds_the_missing(tmp_path):
    sizes = [1000, 1000, 70_000, KEPT + 5000, 500, KEPT + 200_001]
    results = [mcengine.calibrate(realizations=size, **SMALL) for size in sizes]
    assert [r.computed for r in results] == [1000, 0, 69_000, KEPT - 65_000, 0, 195_001]
    assert results[4].realizations == KEPT + 5000
    assert len(mcengine.tables().tables) == 1
    assert (
        mcengine.calibrate(realizations=sizes[-1], store=tmp_path / "at-once", workers=3, **SMALL).levels
        == results[-1].levels
    )


@pytest.mark.parametrize(("route", "expected"), [("band", (0.087528, 366.854)), ("time", (0.092479, 368.723))])
def test_a_seed_keeps_its_numbers_within_one_kernel_version(route, expected):
    """If this fails on purpose, raise KERNEL_VERSION, so that old and new blocks are never mixed."""
    level = mcengine.calibrate(model="lpf", route=route, realizations=160, alpha=0.1).levels[0]
    assert KERNEL_VERSION == 2
    assert (level.ks.value, level.ir_upper.value) == pytest.approx(expected, rel=1e-4)


def test_the_key_holds_what_changes_the_distribution_and_nothing_else():
    base = {"segment": 256, "averages": 4, "band": (0.1, 0.3), "model": "powerlaw:-1"}
    key = mcengine.calibrate(realizations=1000, **base).key
    for same in (
        {"fs": 10, "band": (1, 3)},
        {"model": "powerlaw:-1,1e-30"},
        {"samples": 700},
        {"band": (0.1001, 0.3001)},
    ):
        assert mcengine.lookup(**{**base, **same}).key == key
    for other in (
        *({"averages": 5}, {"window": "hann"}, {"overlap": 0.51}, {"detrend": "linear"}, {"average": "median"}),
        *({"band": (0.1, 0.305)}, {"exclude": [(0.2, 0.21)]}, {"averages": 5, "drop": [2]}, {"model": "white"}),
        *({"law": "exact"}, {"seed": 1}, {"route": "time"}, {"realizations": 1001}),
    ):
        with pytest.raises(mcengine.MissingTableError):
            mcengine.lookup(**{**base, **other})


def test_a_missing_table_names_the_command_that_makes_it(cli, cli_json, tmp_path):
    (model := tmp_path / "my model; $x.txt").write_text("# f psd\n0.001 4\n0.5 1\n")
    flags = ["--segment", 200, "--averages", 3, "--window", "kaiser:9", "--band", 0.1, 0.4, "--exclude", 0.2, 0.25]
    flags += ["--model", model, "--alpha", 1e-4, "--store", tmp_path / "a store"]
    status, _, error = cli("lookup", *flags)
    assert status == 2
    assert not (tmp_path / "a store").exists()
    made = cli_json(*shlex.split(error.partition("make it with: ")[2])[1:])
    assert cli_json("lookup", *flags)["levels"] == made["levels"]


def test_an_alpha_beyond_the_ensemble_gets_the_number_needed(store):
    with pytest.raises(mcengine.ResolutionError, match="at least 80000 realizations"):
        mcengine.calibrate(alpha=1e-4, realizations=5000, **SMALL)
    with pytest.raises(mcengine.ResolutionError, match="reach down to 1e-9"):
        mcengine.calibrate(alpha=1e-10, **SMALL)
    assert not store.exists()
    few = mcengine.calibrate(realizations=200, **SMALL)
    assert [level.alpha for level in few.levels] == [0.32, 0.1, 0.05]
    assert "needs 800 realizations" in few.notes[0]
    with pytest.raises(mcengine.ResolutionError, match="at least 800 realizations"):
        mcengine.lookup(alpha=0.01, **SMALL)


@pytest.mark.slow
def test_intervals_cover_the_true_threshold(tmp_path):
    words = {"bins": 4, "averages": 2, "window": "boxcar", "overlap": 0, "alpha": 0.1}
    truth, missed = stats.kstwo.isf(0.1, 4), Rate(0.05, at_most=True)
    runs = ({"seed": seed, "store": tmp_path / str(seed)} for seed in range(missed.trials))  # a full store is slower
    found = [mcengine.calibrate(precision=0.3, **run, **words).levels[0].ks for run in runs]
    missed.check(not q.lo <= truth <= q.hi for q in found)
    # The precision is a bound at 95% for two-sample values, which count by half.
    assert np.std([stats.kstwo.sf(q.value, 4) for q in found]) == pytest.approx(0.03 / 1.96 / 2**0.5, rel=0.3)


def test_a_users_statistic_has_its_known_law():
    words = {"bins": 30, "averages": 3, "window": "boxcar", "overlap": 0, "alpha": 0.05, "realizations": 4000}
    table = mcengine.calibrate_statistic(np.max, **words)
    truth, found = stats.gamma.ppf(0.95 ** (1 / 30), 3, scale=1 / 3), table.levels[0].upper
    assert abs(found.value - truth) < found.hi - found.lo
    assert table.p_value(found.value * (1 + 1e-12)) <= 0.05 < table.p_value(found.value)
    assert mcengine.calibrate_statistic(np.max, **words).computed == 0
    assert mcengine.calibrate_statistic("ks", **words).levels[0].upper == mcengine.lookup(**words).levels[0].ks


def test_functions_that_differ_only_on_rare_spectra_are_different_tables():
    def capped(limit):
        return lambda ratio: min(ratio.max(), limit)

    assert [mcengine.calibrate_statistic(capped(x), realizations=800, **SMALL).computed for x in (50, 50, 60)] == [
        800,
        0,
        800,
    ]
    with pytest.raises(mcengine.InputError, match="finite number"):
        mcengine.calibrate_statistic(lambda ratio: np.nan, **SMALL)


LIMITS = {50}


def test_a_global_that_only_nested_code_reads_is_part_of_the_key(monkeypatch):
    def count(ratio):
        return sum(1 for x in ratio if x > min(LIMITS))

    assert [mcengine.calibrate_statistic(count, realizations=800, **SMALL).computed for _ in range(2)] == [800, 0]
    monkeypatch.setitem(globals(), "LIMITS", {60})
    assert mcengine.calibrate_statistic(count, realizations=800, **SMALL).computed == 800
