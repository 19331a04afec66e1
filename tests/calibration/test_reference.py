"""Thresholds against plain SciPy. In reference.json, `lo` to `hi` spans four standard errors either side."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcengine
import naive
from mcengine.estimation.registry import make_setup

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
NAMES = ("ks", "ir_lower", "ir_upper", "ks_two_sample", "ks_two_sample_raw")


def agree(ours, theirs, their_width=8):
    """Within four combined standard errors; `ours` has a 95% interval."""
    error = np.hypot((ours["hi"] - ours["lo"]) / 3.92, (theirs["hi"] - theirs["lo"]) / their_width)
    touch = ours["lo"] <= theirs["hi"] + 1e-5 and theirs["lo"] <= ours["hi"] + 1e-5  # for values on a lattice
    return touch or abs(ours["value"] - theirs["value"]) <= 4 * error


@pytest.mark.parametrize("route", ["auto", "time"])
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_values(case, route, cli_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("red.txt").write_text("# frequency_Hz psd\n1e-6 1e6\n1e-3 1e6\n0.5 4\n")
    flags = [word for name, value in case["flags"].items() for word in (f"--{name}", *np.atleast_1d(value))]
    size = 60_000 if route == "auto" else 2000 if "paper" in case["name"] else 20_000
    result = cli_json("calibrate", *flags, "--route", route, "--realizations", size)
    assert (result["n_bins"], result["averages"]) == (case["n_bins"], case["averages"])
    assert result["route"] == ("time" if route == "time" or case["name"] == "independent-bins" else "band")
    assert result["beta_meaningful"] == (case["name"] in ("paper-white", "paper-lpf", "independent-bins"))
    for ours, theirs in zip(result["levels"], case["levels"], strict=True):
        for name in NAMES:
            assert agree(ours[name], theirs[name]), (name, ours[name], theirs[name])


def test_beta_and_the_textbooks_false_alarms():
    level = mcengine.calibrate(alpha=0.05, realizations=200_000).levels[0]
    assert level.beta.lo < level.beta.value < level.beta.hi
    assert level.beta.value == pytest.approx(0.535, abs=0.02)  # four errors of the 40,000 runs behind 0.535
    assert level.ks.value == pytest.approx(0.0990, abs=7e-4)
    textbook = level.textbook
    rates = textbook.ks_false_alarm_rate, textbook.ir_false_alarm_rate, textbook.ks_two_sample_false_alarm_rate
    assert rates == pytest.approx((0.22, 0.24, 0.21), abs=0.009)  # rounding, and four errors


def test_independent_bins_give_the_textbook():
    level = mcengine.calibrate(bins=100, window="boxcar", overlap=0, alpha=0.05, realizations=40_000).levels[0]
    assert abs(level.beta.value - 1) < level.beta.hi - level.beta.lo
    assert naive.within_binomial(level.textbook.ir_false_alarm_rate * 40_000, 40_000, 0.05)


def line(f):
    return 1 + 1e5 / (1 + ((f - 0.2) / 1e-3) ** 2) ** 2


HARD = {
    "leakage": ({"segment": 256, "averages": 3, "window": "boxcar", "band": (0.05, 0.3)}, "powerlaw:-2"),
    "line": ({"segment": 255, "averages": 5, "window": "hann", "band": (0.1, 0.3), "average": "median"}, line),
    "first bins": ({"segment": 512, "averages": 4, "band": (0, 0.06)}, "powerlaw:-3"),
    "last bins": (
        {"segment": 301, "averages": 1, "window": "kaiser:9", "band": (0.45, 0.5), "detrend": "none"},
        "white",
    ),
    "steep": ({"segment": 256, "averages": 6, "overlap": 0.661, "detrend": "linear"}, "powerlaw:-8"),
    "many averages": ({"segment": 32, "averages": 1000, "window": "hann"}, "white"),
}


@pytest.mark.parametrize("route", ["auto", "time"])
@pytest.mark.parametrize("case", HARD)
def test_hard_setups_against_scipy_welch(case, route):
    words, model = HARD[case][0], mcengine.make_model(HARD[case][1])
    setup, count = make_setup(words), 600 if case == "many averages" else 3000
    series = naive.noise(
        np.random.default_rng(1), model, setup.samples, rows=count, period=1 if case == "many averages" else 8
    )
    ratio = naive.welch(series, setup) / model(setup.frequencies)
    ks = stats.ks_1samp(
        ratio, stats.gamma(setup.averages, scale=1 / setup.averages).cdf, axis=1, method="asymp"
    ).statistic
    for level in mcengine.calibrate(model=model, route=route, realizations=3 * count, alpha=[0.5, 0.1], **words).levels:
        assert naive.within_binomial(np.sum(ks > level.ks.value), count, level.alpha, 3 * count)
        assert naive.within_binomial(
            np.sum(ratio.sum(axis=1) > level.ir_upper.value), count, level.alpha / 2, 3 * count
        )
        assert naive.within_binomial(
            np.sum(ratio.sum(axis=1) < level.ir_lower.value), count, level.alpha / 2, 3 * count
        )


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ({}, "lpf"),
        ({"averages": 32, "band": (1e-4, 3e-3)}, "lpf"),
        ({"bins": 60, "window": "hann", "averages": 9, "drop": [2, 5, 6]}, "powerlaw:-2"),
        HARD["first bins"],
    ],
)
def test_large_ensembles_follow_the_exact_law(words, model):
    alphas = [0.3, 0.01, 1e-3]
    simulated = mcengine.calibrate(model=model, alpha=alphas, realizations=300_000, route="band", **words)
    for ours, exact in zip(
        simulated.levels, mcengine.lookup_exact(model=model, alpha=alphas, **words).levels, strict=True
    ):
        assert agree(vars(ours.ir_lower), vars(exact.ir_lower))
        assert agree(vars(ours.ir_upper), vars(exact.ir_upper))


def test_the_ligo_psd_by_both_routes(shared, cli_json):
    flags = (
        "--samples 131072 --fs 4096 --segment 16384 --band 70 300 --model-kind psd --model-column 2 --alpha 0.32 0.05"
    )
    flags = [*flags.split(), "--model", shared / "data" / "GWTC1_GW150914_PSDs.dat"]
    band, time = cli_json("calibrate", *flags), cli_json("calibrate", *flags, "--route", "time", "--realizations", 600)
    assert (band["route"], time["route"], band["n_bins"]) == ("band", "time", 921)
    for ours, theirs in zip(band["levels"], time["levels"], strict=True):
        assert all(agree(ours[name], theirs[name], 3.92) for name in NAMES)
