"""Tables of coherence, against plain NumPy, SciPy and the beta law of independent segments."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import mcengine

REFERENCE = json.loads(Path(__file__).with_name("coherence.json").read_text())
INDEPENDENT = {"samples": 128, "segment": 16, "window": "boxcar", "overlap": 0, "band": (0.1, 0.4)}


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_thresholds_match_the_reference(case):
    table = mcengine.calibrate(**case["flags"], alpha=[0.05, 0.01], realizations=40_000)
    assert (table.averages, table.n_bins) == (case["averages"], case["n_bins"])
    for level, known in zip(table.levels, case["levels"], strict=True):
        for name in ("coherence", "coherence_max"):  # the reference spans four of its errors, and ours are as large
            reach = (known[name]["hi"] - known[name]["lo"]) / 2 * np.sqrt(2)
            assert getattr(level, name).value == pytest.approx(known[name]["value"], abs=reach)


@pytest.mark.parametrize(
    ("words", "route"),
    [
        ({"window": "hamming", "segment": 1024, "band": (0.2, 0.22)}, "band"),  # a zoom, with far factors
        ({"window": "kaiser:20", "segment": 128, "band": (0.2, 0.4), "model": "powerlaw:-6"}, "time"),  # doubles
    ],
)
def test_other_routes_hold_on_scipys_coherence(words, route):
    table = mcengine.calibrate(
        **words, averages=9, overlap=0.75, witnesses=1, alpha=0.2, route=route, realizations=8000
    )
    length, trials = words["segment"], 1500
    x, y = np.random.default_rng(1).standard_normal((2, trials, 3 * length))
    window = ("kaiser", 20) if ":" in words["window"] else words["window"]
    found = signal.coherence(x, y, window=window, nperseg=length, noverlap=3 * length // 4)[1]
    (first, last), level = table.bins[0], table.levels[0]
    error = np.sqrt(0.16 * (1 / trials + 1 / 8000))
    assert np.mean(found[:, first : last + 1].max(axis=1) > level.coherence_max.value) == pytest.approx(
        0.2, abs=4 * error
    )


def test_far_tails_follow_the_beta_law_and_are_looked_up():
    table = mcengine.calibrate(**INDEPENDENT, witnesses=2, alpha=1e-6)
    (level,), law = table.levels, stats.beta(2, 6)
    assert level.source == "rare-event"
    for name, tail in (("coherence", 1e-6), ("coherence_max", 1e-6 / table.n_bins)):
        found = getattr(level, name)
        assert found.value == pytest.approx(law.isf(tail), abs=found.hi - found.lo)
        assert found.hi - found.lo < 0.01
        assert getattr(level.textbook, name) == pytest.approx(law.isf(tail))
    assert mcengine.lookup(**INDEPENDENT, witnesses=2, alpha=1e-6).levels == table.levels


def test_grids_listings_and_exports_hold_both_kinds_of_table(cli, cli_json, tmp_path):
    (grid := tmp_path / "grid.toml").write_text("witnesses = [1, 2]\nbins = 10\nrealizations = 1000\n")
    assert cli_json("calibrate", grid, "--dry-run")["missing"] == 2
    made = cli_json("calibrate", grid, "--alpha", 0.05)["tables"]
    plain = mcengine.calibrate(bins=10, realizations=1000, alpha=0.05)
    assert [table["witnesses"] for table in made] == [1, 2]
    assert cli_json("lookup", "--bins", 10, "--witnesses", 2, "--alpha", 0.05)["levels"] == made[1]["levels"]
    assert [table.key for table in mcengine.tables().tables] == [plain.key]
    rows = {row["witnesses"]: row for row in csv.DictReader(cli("tables", "export", "--alpha", 0.05)[1].splitlines())}
    assert float(rows[""]["ks"]) == plain.levels[0].ks.value
    largest = made[1]["levels"][0]["coherence_max"]["value"]
    assert float(rows["2"]["coherence_max"]) == largest
    assert f"{largest:.4f}" in cli("tables", "export", "--format", "latex")[1]
    assert f"{largest:.5g}" in cli("tables")[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"witnesses": 4}, "with 4 averages, 4 witnesses would explain any noise"),
        ({"witnesses": 0}, "witnesses must be"),
        ({"witnesses": 1, "average": "median"}, "average='median' does not apply"),
        ({"witnesses": 1, "locate": True}, "locate=True does not apply"),
        ({"witnesses": 1, "log": True}, "coherence gives with log=True"),
    ],
)
def test_what_makes_no_table_is_refused(words, cause):
    with pytest.raises(mcengine.InputError, match=re.escape(cause)):
        mcengine.calibrate(**words)
