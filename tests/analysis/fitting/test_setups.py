"""`estimators` on a grid of set-ups, and with several free parameters."""

import json

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import noises
from mcengine.cli.main import main
from rates import Rate

RED = noises.red(0.8)


def test_each_figure_of_a_set_up_is_that_of_scipys_spectra():
    grid = {"window": ["boxcar", "hann"], "segment": 64, "overlap": [0, 0.5]}
    options = {"samples": 512, "fs": 1, "model": RED.psd, "band": (0.03, 0.4), "realizations": 4000}
    found = mcengine.estimators(setups=grid, **options).setups
    rng = np.random.default_rng(0)
    series = np.array([RED.draw(rng, 512) for _ in range(4000)])
    assert [x.name for x in found][:2] == ["boxcar, 8 x 64, 0%", "boxcar, 15 x 64, 50%"]
    for x in found:
        f, psd = signal.welch(series, 1, x.setup["window"], 64, round(64 * x.setup["overlap"]))
        ratio = psd[:, 2:26] / RED.psd(f[2:26])
        assert x.bias == pytest.approx(np.sqrt(np.mean((ratio.mean(axis=0) - 1) ** 2)), abs=0.005)
        assert x.scatter.value == pytest.approx(
            np.sqrt(np.mean(ratio.var(axis=0) / ratio.mean(axis=0) ** 2)), rel=0.015
        )
        assert x.scatter.lo < x.scatter.value < x.scatter.hi
        assert x.resolution == pytest.approx((1 if x.setup["window"] == "boxcar" else 1.5) / 64)
    assert [found[0].share, found[2].share] == pytest.approx([1, 18 / 35])


def test_the_power_lies_just_below_that_of_the_best_test():
    grid = {"window": "boxcar", "segment": 64, "overlap": 0}
    (found,) = mcengine.estimators(setups=grid, samples=512, excess=1.2, realizations=4000).setups
    level = stats.gamma(8 * found.n_bins)
    assert level.sf(level.isf(0.0125) / 1.2) - 0.02 < found.power.value < level.sf(level.isf(0.025) / 1.2) + 0.02


@pytest.mark.slow
def test_one_grid_holds_welch_tapers_and_log_and_gives_a_table_and_a_plot(tmp_path, capsys):
    grid = 'window = ["hann", "dpss:2"]\ntapers = [1, 3]\naverages = 4\nlog = [false, true]\npoints = 20\n'
    (path := tmp_path / "grid.toml").write_text(grid + "min_averages = 10\nsamples = 1024\nrealizations = 800\n")
    command = ["estimators", "--setups", str(path), "--excess", "3", "--excess-band", "0.1", "0.2"]
    assert main([*command, "--plot", str(tmp_path / "grid.png")]) == 0
    assert "dpss:2 (3 tapers), 4 x 409" in capsys.readouterr().out
    assert (tmp_path / "grid.png").stat().st_size
    main([*command, "--json"])
    rows = json.loads(capsys.readouterr().out)["setups"]
    assert [("log" in x["setup"], x["setup"].get("tapers")) for x in rows] == [
        (False, None),
        (True, None),
        (False, 1),
        (True, None),
        (False, 3),
    ]
    assert all(x["power"]["lo"] > 0.5 for x in rows)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"setups": {"samples": [100, 200]}}, "takes one value"),
        ({"setups": {"witnesses": 1}}, "does not bear on"),
        ({"setups": {"segment": [64, 10**6]}}, "at segment=1000000"),
        ({"setups": {"segment": 64}, "method": "ks"}, "does not go with"),
        ({"excess": 2}, "goes with setups"),
        ({"model": "lpf", "free": ["theta", "readout"], "method": "ir"}, "cannot fix 2 parameters"),
    ],
)
def test_what_cannot_be_compared_is_refused(options, error):
    with pytest.raises(mcengine.InputError, match=error):
        mcengine.estimators(**options)


def steps(f, low=2.0, high=5.0):
    return low + (high - low) * np.clip((f - 0.245) * 100, 0, 1)


def test_several_parameters_have_the_spread_and_the_coverage_of_their_own_bins():
    def means(frequencies, psd):
        return [psd[frequencies < 0.25].mean(), psd[frequencies > 0.25].mean()]

    options = {"segment": 256, "averages": 4, "overlap": 0, "window": "hann", "band": (0.1, 0.4), "alpha": 0.1}
    options |= {"exclude": [(0.23, 0.27)], "extra": {"means": means}, "realizations": 2000}
    found = mcengine.estimators(model=steps, free=["low", "high"], **options)
    assert found.truths == {"low": 2, "high": 5}
    assert found.estimators is found.parameters["low"]
    for own in found.parameters.values():
        np.testing.assert_allclose(own["whittle"].values, own["means"].values, rtol=1e-3)
        assert abs(own["whittle"].bias) < 4 * own["whittle"].mean_error
        Rate(0.1, 8000).check_count(round(2000 * (1 - own["whittle"].coverage)), 2000)
    assert len(mcengine.plot(found).axes) == 2


def test_other_methods_search_for_several_parameters():
    options = {"segment": 64, "averages": 40, "window": "hann", "exclude": [(0.2, 0.3)], "realizations": 32}
    found = mcengine.estimators(model=steps, free=["low", "high"], method="mse", extra=None, **options)
    for name, own in found.parameters.items():
        assert own["mse"].mean == pytest.approx(found.truths[name], rel=0.07)
        assert own["mse"].coverage is None
