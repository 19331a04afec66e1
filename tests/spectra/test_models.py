import itertools

import numpy as np
import pytest
from scipy import fft, integrate

from mcengine import InputError, make_model
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.fourier import fast_length

SETUP = make_setup({"segment": 256, "averages": 4})


def test_built_in_levels():
    assert make_model("white:3")(0.2) == 3
    assert make_model("powerlaw:-3,2")(0.5) == make_model("powerlaw:level=2,index=-3")(0.5) == 16
    expected = 0.2 * 1.8e-14**2 * 2 + 9e-12**2 * 82 * ((2e-3 * np.pi) ** 2 + 2e-6) ** 2
    assert make_model("lpf:theta=0.2")(1e-3) / expected == pytest.approx(1)
    assert make_model("lpf-flight")(1e-3) / (1.74e-15**2 + 1.1e-15**2) == pytest.approx(1, rel=1e-6)
    assert make_model("lisa-acceleration")(8e-3) / 9e-30 == pytest.approx(2 * 1.0025)


def test_a_table_is_straight_in_log_log_and_flat_beyond():
    np.testing.assert_allclose(make_model(([1, 100], [1, 1e-4]))([0.1, 10, 1e3]), [1, 1e-2, 1e-4])
    np.testing.assert_allclose(make_model(([1, 100], [1, 1e-2]), model_kind="asd")(10), 1e-2)


def test_a_line_between_grid_points_keeps_its_power():
    knots = [0.01, 0.2, 0.20001, 0.20002, 0.5]
    model, edges = make_model((knots, [5, 1, 1e5, 1, 2])), np.linspace(0.005, 0.6, 8)
    cuts = itertools.pairwise(edges)
    expected = [integrate.quad(model, a, b, points=np.clip(knots, a, b), limit=200)[0] / (b - a) for a, b in cuts]
    np.testing.assert_allclose(model.function.cell_means(edges), expected, rtol=1e-7)


def test_the_shape_ignores_level_and_rate_and_nothing_else():
    f, psd, faster = (
        np.array([1e-3, 0.1, 0.5]),
        np.array([9.0, 1, 2]),
        make_setup({"segment": 256, "averages": 4, "fs": 7}),
    )

    def shape(model, setup=SETUP):
        return BoundModel(setup, make_model(model)).key

    assert shape((f, psd)) == shape((7 * f, 1e-46 * psd), faster)
    assert shape(lambda f: 1 + f) == shape(lambda f: 3e-9 * (1 + f / 7), faster)
    assert shape("powerlaw:-2") == shape("powerlaw:-2,5", faster)
    assert shape("white:4") == shape((f, np.ones(3))) == shape(lambda f: 2.0) == shape("powerlaw:0")

    def line_outside_the_band(f):
        return 1 + f + 1e6 * (abs(f - 0.499) < 1e-4)

    others = [(f, psd), (f, psd * [1.001, 1, 1]), lambda f: 1 + f, line_outside_the_band, "lpf", "lpf:0.11", "white"]
    assert len({*map(shape, others), shape("lpf", faster), shape((f * 7, psd * [1, 1, 2]), faster)}) == 9


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("white:-1", "negative"),
        ("white:0", "zero"),
        ("white:nan", "finite"),
        ("white:loud", "cannot read"),
        ("lpf:theta=-1", "negative"),
        ("lpf:thetta=1", "did you mean 'theta'"),
        ("pink", "neither a file"),
        ("powerlaw:-40", "varies by more"),
        (lambda f: np.where(f > 0.499, -1.0, 1.0), "negative at 0.499"),
        (lambda f: np.sqrt(f - 0.1), "NaN"),
        (lambda f: f[:3], "must turn an array"),
        (([0.1, 0.2], [1, 1]), "short of the band"),
        (([0.001, 0.2, 0.3, 0.5], [1, 0, 0, 1]), "zero"),
    ],
)
def test_unusable_models(model, cause):
    with pytest.raises(InputError, match=cause):
        _ = BoundModel(SETUP, make_model(model)).key


def test_fast_length_is_scipys():
    assert all(fast_length(n) == fft.next_fast_len(n, real=True) for n in [*range(1, 1000), 86401, 10**7 + 1])


@pytest.mark.parametrize("centre", [0.2, 0.200001, 0.200012])
def test_a_function_with_a_line_too_narrow_to_sample_is_refused_but_a_step_is_not(centre):
    with pytest.raises(InputError, match="give it as a table"):
        _ = BoundModel(SETUP, make_model(lambda f: 1 + 1e-7 / (1e-14 + (f - centre) ** 2))).key
    assert BoundModel(SETUP, make_model(lambda f: 1 + 1e6 * (f > centre))).key.startswith("sampled")
