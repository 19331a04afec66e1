"""Exports of a whole store."""

import csv
import io
import shutil

import pytest
from scipy import stats

import mcengine
from mcengine.engine.tails import Effort


@pytest.fixture
def rows(cli):
    def exported(*words):
        status, out, error = cli("tables", "export", *words)
        assert status == 0, error
        return list(csv.DictReader(io.StringIO(out)))

    return exported


def test_rows_differ_wherever_set_ups_do(rows, cli):
    setup = {"fs": 200, "segment": 200, "samples": 800, "realizations": 800}
    for changes in ({"exclude": [(20, 30)]}, {"exclude": [(60, 70)]}, {"drop": [2]}, {"drop": [3]}):
        mcengine.calibrate(band=(10, 90), **setup, **changes)
    stated = {(row["bin_ranges"], row["dropped"]) for row in rows("--alpha", 0.05)}
    assert stated == {("10 to 19, 31 to 90", ""), ("10 to 59, 71 to 90", ""), ("10 to 90", "2"), ("10 to 90", "3")}
    document = cli("tables", "export", "--format", "markdown")[1]
    assert all(f"| {bins} | {dropped} |" in document for bins, dropped in stated)


def test_an_export_takes_the_tables_that_match(rows, cli):
    mcengine.calibrate_grid({"bins": [8, 12, 16], "window": ["hann", "kaiser:9"], "realizations": 800})

    def chosen(*conditions):
        found = rows("--alpha", 0.05, *(word for each in conditions for word in ("--where", each)))
        return [(row["window"], int(row["n_bins"])) for row in found]

    assert chosen("window=hann", "n_bins=10..") == [("hann", 12), ("hann", 16)]
    assert chosen("n_bins=8", "n_bins=16", "window=kaiser:9") == [("kaiser:9", 8), ("kaiser:9", 16)]
    assert len(mcengine.tables(where={"n_bins": 8, "model": "white"}).tables) == 2
    for condition, cause in (
        ("windw=hann", "'window'"),
        ("n_bins=x", "a number"),
        ("n_bins=9", "no table"),
        ("a", "="),
    ):
        status, out, error = cli("tables", "export", "--where", condition)
        assert (status, out, cause in error) == (2, "", True)


def test_far_levels_are_exported_and_a_shallow_table_blocks_no_other(rows, cli, store, tmp_path, monkeypatch):
    monkeypatch.setattr("mcengine.calibration.levels.FOR_TABLES", Effort(4, 4, 0))
    far = mcengine.calibrate(bins=8, alpha=[0.003, 1e-5]).levels
    mcengine.calibrate(bins=9, realizations=800)
    mcengine.merge_stores(store, store=tmp_path / "merged")
    mcengine.publish_store(tmp_path / "out.zip")
    for place in (store, tmp_path / "merged", tmp_path / "out.zip"):
        small = [
            (float(row["alpha"]), float(row["ks"])) for row in rows("--store", place) if float(row["alpha"]) < 0.01
        ]
        assert small == [(level.alpha, level.ks.value) for level in far]
    assert [row["n_bins"] for row in rows("--sigma", 4)] == ["8"]
    assert "missing from 1 of 2 tables" in cli("tables", "export", "--sigma", 4)[2]
    shutil.rmtree(store / "work" / "alphas")  # as an older release left it
    assert min(float(row["alpha"]) for row in rows()) == pytest.approx(stats.norm.sf(4))
