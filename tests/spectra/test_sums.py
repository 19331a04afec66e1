import numpy as np
import pytest
from scipy import integrate

import mcengine
import naive
from mcengine import InputError, make_model
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel

F = np.array([0.01, 0.1, 0.2, 0.201, 0.4])
EXPECTED = 2e3 + 1e-1 / F + 30 / (1 + ((F - 0.2) / 1e-3) ** 2)


@pytest.mark.parametrize(
    "model",
    [
        "white:2e+3 + powerlaw:-1,1e-1 + line:0.2,2e-3,30",
        "WHITE:2E+3+flicker=powerlaw:-1,+1e-1+ hum = line:peak=30,width=2e-3,centre=0.2",
        "white:2e3" + make_model(lambda f, size=0.1: size / f) + make_model("line:0.2,2e-3,30"),
    ],
)
def test_a_sum_is_its_terms_and_its_label_names_it(model):
    made = make_model(model)
    np.testing.assert_allclose(made(F), EXPECTED)
    if isinstance(model, str):
        assert make_model(made.label).parameters == made.parameters


def test_parameters_are_named_by_their_terms():
    model = make_model("white + powerlaw:-1 + walk=powerlaw:-2 + powerlaw:1")
    assert list(model.components) == ["white", "powerlaw1", "walk", "powerlaw2"]
    moved = model.with_parameters(**{"walk.level": 3}) + "white:5"
    np.testing.assert_allclose(moved(F), 6 + 1 / F + 3 / F**2 + F)


def test_files_in_sums_and_grids_and_with_a_plus_in_their_name(tmp_path, monkeypatch):
    (tmp_path / "a+b.txt").write_text("1e-3 2\n0.45 2\n")
    (tmp_path / "grid.toml").write_text('bins = 20\nmodel_kind = "asd"\nmodel = ["powerlaw:-1 + a+b.txt:theta=3"]\n')
    (table,) = mcengine.calibrate_grid(tmp_path / "grid.toml", realizations=1000).tables
    monkeypatch.chdir(tmp_path)
    model = make_model("powerlaw:-1 + a+b.txt:theta=3", model_kind="asd")
    np.testing.assert_allclose(model(F), 1 / F + 12)
    assert make_model("a+b.txt", model_kind="psd").tabulated
    assert mcengine.lookup(bins=20, model=model, realizations=1000).key == table.key
    with pytest.raises(InputError, match="short of the band"):
        mcengine.lookup(model=model, band=(0.1, 0.49))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("white +", "empty term"),
        ("a=white + a=white", "named a"),
        ("white + pink", "neither a file"),
        ("white + line:1,2", "centre"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(InputError, match=cause):
        make_model(model)


@pytest.mark.parametrize("width", [1e-2, 1e-9])
def test_a_line_keeps_its_power_however_narrow(width):
    grid = BoundModel(
        make_setup({"segment": 64, "averages": 2}), make_model(f"white + line:0.20001,{width},{1 / width}")
    ).grid(4096)
    expected = 0.5 + (np.arctan(0.29999 / (width / 2)) + np.arctan(0.20001 / (width / 2))) / 2
    assert integrate.trapezoid(grid, dx=1 / 4096) == pytest.approx(expected, rel=1e-6)


def test_a_clocks_levels_are_fitted_from_far_off_and_drawn(cli_json, tmp_path):
    truth = {"white.level": 2e-22, "flicker.level": 2e-23, "walk.level": 3e-25}
    x = naive.noise(np.random.default_rng(0), lambda f: 2e-22 + 2e-23 / f + 3e-25 / f**2, 2**15)
    np.save(path := tmp_path / "clock.npy", x)
    words = ["--fs", 1, "--segment", 1024, "--method", "whittle", "--realizations", 400, "--plot", tmp_path / "fit.svg"]
    found = cli_json("fit", path, "--model", "white + flicker=powerlaw:-1 + walk=powerlaw:-2", *words)["estimates"][
        "whittle"
    ]
    assert list(found) == list(truth)
    for name, value in truth.items():
        assert found[name]["value"] == pytest.approx(value, abs=found[name]["hi"] - found[name]["lo"])  # four errors
        assert found[name]["lo"] > value / 2
    assert "flicker" in (tmp_path / "fit.svg").read_text()


def test_a_sums_label_keeps_the_numbers_that_equal_the_defaults():
    assert make_model("white:1 + powerlaw:-2,0.2").label == "white:level=1.0 + powerlaw:index=-2.0,level=0.2"
