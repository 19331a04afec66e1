"""P-values from a stored table, and what a miss says."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.engine.tails import Effort


@pytest.mark.parametrize(("size", "error"), [(3000, 0), (70_000, 0.4 / 300)])
def test_p_values_count_the_stored_values(store, cli_json, size, error):
    """A histogram may be off by the share of one of its cells."""
    table = mcengine.calibrate(bins=20, realizations=size, alpha=0.05)
    ks, ir = (np.fromfile(next(store.glob(f"*/band-*/{name}/c/0"))) for name in ("ks", "ir"))
    xs, ys = np.linspace(0, 0.7, 57), np.linspace(5, 45, 57)
    above = [(np.sum(ks >= x) + 1) / (size + 1) for x in xs]
    both = [min(1, 2 * (min(np.sum(ir >= y), np.sum(ir <= y)) + 1) / (size + 1)) for y in ys]
    for name, values, expected in (("ks", xs, above), ("ir", ys, both)):
        assert table.p_value(name, values) == pytest.approx(expected, abs=error, rel=1e-12)
        assert [table.p_value(name, value) for value in values.tolist()] == table.p_value(name, values).tolist()
    level = table.levels[0]
    assert table.p_value("ks", level.ks.value + 1e-7) <= 0.05 < table.p_value("ks", level.ks.value - 1e-7)
    assert table.p_value("ir", [[20, 21]]).shape == (1, 2)
    assert pickle.loads(pickle.dumps(table)).p_value("ir", 25) == table.p_value("ir", 25.0)
    found = cli_json("lookup", "--bins", 20, "--ks", 0.3, "--ir", 99)
    assert found["p_values"] == {"ks": table.p_value("ks", 0.3), "ir": 2 / (size + 1)}
    assert found["p_is_bound"] == {"ks": False, "ir": True}


def test_far_p_values_of_independent_bins_follow_the_closed_forms(monkeypatch):
    monkeypatch.setattr("mcengine.calibration.levels.FOR_TABLES", Effort(8, 8, 0))
    setup = {"bins": 10, "window": "boxcar", "overlap": 0, "averages": 2}
    mcengine.calibrate(sigma=5, **setup)
    found = mcengine.lookup(ks=stats.kstwo.isf(1e-6, 10), ir=stats.gamma.isf(1e-7, 20, scale=0.5), **setup)
    assert found.p_values == {"ks": pytest.approx(1e-6, rel=0.35), "ir": pytest.approx(2e-7, rel=0.01)}
    assert found.p_is_bound == {"ks": False, "ir": False}


def test_what_is_no_measured_value_is_refused(cli):
    table = mcengine.calibrate(bins=20, realizations=800)
    for name, value in (("ks", np.nan), ("ir", [1, np.nan]), ("ks", "0.1"), ("kz", 0.1)):
        with pytest.raises(mcengine.InputError):
            table.p_value(name, value)
    for words in (["--ks", 1.5], ["--ir", -1], ["--ks", 0.1, "--exact"], ["--ks", 0.1, "--witnesses", 1]):
        assert cli("lookup", "--bins", 20, *words)[0] == 2


def test_a_miss_names_the_nearest_set_ups_and_is_json(cli):
    setup = {"segment": 64, "samples": 256, "realizations": 800}
    mcengine.calibrate(window="hann", band=(0.1, 0.2), detrend="linear", **setup)
    near = mcengine.calibrate(window="hann", **setup)
    words = ["lookup", "--segment", 64, "--samples", 256, "--window", "hamming", "--band", *np.array(near.bins[0]) / 64]
    status, out, error = cli(*words, "--json")
    miss = json.loads(out)
    assert (status, f"{near.key[:8]} (white): window is hann, not hamming\n" in error) == (2, True)
    assert [each["differences"].keys() for each in miss["nearest"]] == [{"window"}, {"window", "detrend", "bin_ranges"}]
    assert miss["nearest"][0]["differences"]["window"] == {"stored": "hann", "wanted": "hamming"}
    assert cli(*miss["command"].split()[1:], "--realizations", 800)[0] == cli(*words)[0] == 0
    assert "--alpha 0.001" in json.loads(cli(*words, "--alpha", 0.001, "--json")[1])["command"]
    assert "seed is 2011, not 5" in cli(*words, "--seed", 5)[2]
