import csv
import io
import math
import shlex

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.calibration import custom, levels
from mcengine.engine.tails import Effort

N = 24
INDEPENDENT = {"bins": N, "averages": 1, "window": "boxcar", "overlap": 0, "detrend": "none", "realizations": 1000}
FLAGS = [word for name, value in INDEPENDENT.items() for word in (f"--{name}", value)]


@pytest.fixture(autouse=True)
def few_repeats(monkeypatch):
    for module in (levels, custom):
        monkeypatch.setattr(module, "FOR_TABLES", Effort(4, 6, 1.0))


def near(quantity, truth):
    return abs(quantity.value - truth) <= quantity.hi - quantity.lo < 0.15 * truth


def test_independent_bins_give_the_textbooks_thresholds_down_to_1e_9():
    plain, *far = mcengine.calibrate(alpha=[0.05, 1e-5, 1e-9], **INDEPENDENT).levels
    assert (plain.ks_source, plain.ir_source) == ("monte-carlo", "monte-carlo")
    for level in far:
        alpha = level.alpha
        assert (level.ks_source, level.ir_source) == ("rare-event", "exact")
        assert near(level.ks, stats.kstwo.isf(alpha, N))
        assert abs(level.beta.value - 1) < level.beta.hi - level.beta.lo
        assert level.ir_upper.value == pytest.approx(stats.gamma.isf(alpha / 2, N), rel=1e-3)
        assert level.textbook.ir_false_alarm_rate == pytest.approx(alpha, rel=0.02)
        assert 1 / 3 < level.textbook.ks_false_alarm_rate / alpha < 3
        # Gnedenko and Korolyuk's law of two samples.
        steps = next(k for k in range(N) if 2 * math.comb(2 * N, N - k - 1) <= alpha * math.comb(2 * N, N))
        assert abs(N * level.ks_two_sample.value - steps) < 1.01


def test_far_levels_are_stored_merged_and_exported_like_the_rest(cli, cli_json, tmp_path):
    flags, other = [*FLAGS, "--model", "powerlaw:-1"], tmp_path / "other"
    cli_json("calibrate", *flags, "--alpha", 0.05)
    planned = cli_json("calibrate", *flags, "--sigma", 4, "--dry-run")
    status, _, error = cli("lookup", *flags, "--sigma", 4)
    assert (status, "needs rare-event sampling" in error) == (2, True)
    made = cli_json(*shlex.split(error.partition("extend it with: ")[2])[1:], "--realizations", 1000)
    assert made["computed"] == made["climbed"] == planned["realizations"] > 0
    assert cli_json("calibrate", *flags, "--sigma", 4) == {**made, "computed": 0, "climbed": 0}
    assert cli_json("calibrate", *flags, "--sigma", 4, "--dry-run")["missing"] == 0
    assert "KS is from rare-event sampling" in cli("lookup", *flags, "--sigma", 4)[1]
    assert cli("lookup", *flags, "--sigma", 6)[0] == 2

    assert cli_json("tables", "merge", tmp_path / "store.zarr", "--store", other)["added"] == 4
    assert cli_json("tables", "verify", "--store", other)["ensembles"] == 4
    (row,) = csv.DictReader(io.StringIO(cli("tables", "export", "--sigma", 4, "--store", other)[1]))
    level = made["levels"][0]
    assert (float(row["ks"]), float(row["ir_upper"])) == (level["ks"]["value"], level["ir_upper"]["value"])
    assert (row["ks_source"], row["ir_source"]) == ("rare-event", "exact")
    assert cli_json("lookup", *flags, "--sigma", 4, "--store", other)["levels"] == made["levels"]
    next(other.glob("*/*/weight/c/0")).write_bytes(b"")
    assert "damaged" in cli("lookup", *flags, "--sigma", 4, "--store", other)[2]


def test_ir_of_medians_is_climbed():
    words = {**INDEPENDENT, "bins": 1, "averages": 3, "average": "median", "alpha": 1e-7}
    (level,) = mcengine.calibrate(**words).levels
    # The middle one of three exponentials, over SciPy's correction of 5/6.
    lower, upper = -np.log1p(-stats.beta.ppf(5e-8, 2, 2)) * 1.2, -np.log(stats.beta.ppf(5e-8, 2, 2)) * 1.2
    assert level.ir_source == "rare-event"
    assert near(level.ir_upper, upper)
    assert abs(level.ir_lower.value - lower) < level.ir_lower.hi - level.ir_lower.lo < lower
    assert level.ks_two_sample.value == level.ks_two_sample.hi == 1  # one bin always gives 1
    assert mcengine.lookup(**words).levels == (level,)


def test_a_users_statistic_has_its_known_far_tails():
    table = mcengine.calibrate_statistic(max, alpha=[0.05, 1e-5], **{**INDEPENDENT, "bins": 4})
    assert [level.source for level in table.levels] == ["monte-carlo", "rare-event"]
    level = table.levels[1]
    assert near(level.upper, -np.log(1e-5 / 4))
    assert abs(level.lower.value + np.log1p(-(1e-5**0.25))) < level.lower.hi - level.lower.lo
    assert table.p_value(level.upper.value * (1 + 1e-12)) <= 1e-5 < table.p_value(level.upper.value)
    assert table.p_value(level.lower.value * (1 - 1e-12), tail="lower") <= 1e-5


def test_precision_sets_the_number_of_climbs(store):
    words = {**INDEPENDENT, "realizations": None, "alpha": 5e-5}
    with pytest.raises(mcengine.InputError, match="climbs into the tail; the limit"):
        mcengine.calibrate(precision=0.001, **words)
    assert not store.exists()
    ks = mcengine.calibrate(precision=0.2, **words).levels[0].ks
    assert 1.1 < math.sqrt(stats.kstwo.sf(ks.lo, N) / stats.kstwo.sf(ks.hi, N)) < 1.25


def test_a_grid_takes_sigma():
    (table,) = mcengine.calibrate_grid({**INDEPENDENT, "sigma": 4}).tables
    assert table.levels == mcengine.lookup(sigma=4, **INDEPENDENT).levels
