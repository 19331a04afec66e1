"""Tables as Python users hold them, the band that a table covers, and names in any case."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import QTable
from scipy import interpolate

from mcengine import InputError, make_model
from mcengine.estimation.registry import band_note, make_setup
from mcengine.spectra.bound import BoundModel
from samples import library

FrequencySeries = library("gwpy.frequencyseries").FrequencySeries
F = np.arange(1, 9) / 20
PSD = 3 + np.sin(20 * F)


@pytest.mark.parametrize(
    "table",
    [
        (F * 1000 * u.mHz, PSD),
        (F * u.Hz, PSD**0.5 * u.m / u.Hz**0.5),
        (F / u.s, PSD**0.5 * u.m * u.s**0.5),
        (F, PSD**0.5 * u.m / u.s**2 / u.Hz**0.5),
        (F, PSD / 1000 * u.m**2 / u.mHz),
        (F, 10 * np.log10(PSD) * u.dB),
        FrequencySeries(PSD, f0=0.05, df=0.05),
        FrequencySeries(PSD**0.5, frequencies=F, unit=u.Hz**-0.5),
        FrequencySeries(np.append(0, PSD), df=50 * u.mHz, unit="V^2/Hz", name="H1:X"),
        np.c_[F, PSD],
        np.array([F, PSD]),
        np.c_[F, PSD].tolist(),
        pd.Series(PSD, F),
        pd.DataFrame({"f": F, "asd": PSD**0.5}),
        QTable({"f": F * 1000 * u.mHz, "x": PSD**0.5 * u.V / u.Hz**0.5}),
        interpolate.interp1d(F, PSD),
    ],
    ids=lambda table: type(table).__name__,
)
def test_tables_of_every_kind(table):
    model = make_model(table)
    np.testing.assert_allclose(model(F), PSD, rtol=1e-12)
    assert model.span == pytest.approx((0.05, 0.4))


@pytest.mark.parametrize(
    "function",
    [
        interpolate.interp1d(F, PSD, "cubic"),
        interpolate.interp1d(F, PSD, bounds_error=False, fill_value=np.inf),
        interpolate.PchipInterpolator(F, PSD, extrapolate=False),
    ],
)
def test_a_bounded_interpolator_keeps_its_own_curve_and_its_bounds(function):
    model, setup = make_model(function), make_setup({"segment": 1000, "band": (0.05, 0.4)})
    np.testing.assert_allclose(BoundModel(setup, model).psd[1:-1], function(setup.frequencies[1:-1]), rtol=1e-12)
    # What is simulated is the table's mean over each cell.
    edges = np.linspace(0.06, 0.39, 4001)
    np.testing.assert_allclose(model.function.cell_means(edges), function((edges[1:] + edges[:-1]) / 2), rtol=3e-4)
    with pytest.raises(InputError, match=r"covers 0\.05 to 0\.4 Hz"):
        BoundModel(make_setup({"segment": 1000}), model).key  # noqa: B018


def test_the_band_may_not_touch_an_infinite_value():
    model = make_model((F, np.where([1, 0, 0, 1, 0, 0, 0, 1], np.inf, PSD)))
    assert model.span == pytest.approx((0.1, 0.35))
    with pytest.raises(InputError, match=r"infinite at 0\.16 Hz"):
        BoundModel(make_setup({"segment": 100}, model=model), model).key  # noqa: B018
    bound = BoundModel(make_setup({"segment": 100, "exclude": [(0.15, 0.25)]}, model=model), model)
    assert np.isfinite(bound.grid(4096)).all()
    assert bound.psd[0] == pytest.approx(PSD[1])


def test_with_no_band_a_table_gives_it():
    words, model = {"segment": 100}, make_model((F, np.where(F < 0.1, 0, PSD)))
    setup = make_setup(words, model=model)
    assert setup.band == pytest.approx((0.1, 0.4))
    assert band_note(setup, words, model) == "with no band=, the band is what model table covers: 0.1 to 0.4 Hz"
    wide = make_model(([1e-3, 9], [1, 1]))
    assert make_setup(words, model=wide) == make_setup(words)
    assert band_note(make_setup(words), words, wide) is None
    with pytest.raises(InputError, match="and none of the bins from"):
        make_setup({"segment": 100, "fs": 1000}, model=model)


@pytest.mark.parametrize("span", [(0.05, 0.3), (1e-3, 0.3), (1e-3, 5e-3)])
def test_with_no_set_up_either_a_table_short_of_the_usual_band_gives_its_own(span):
    model = make_model((span, [9, 1]))
    assert make_setup({}, model=model).band == pytest.approx(span, abs=1 / 34560)
    sized = make_setup({"bins": 50}, model=model)
    assert (sized.n_bins, span[0] <= sized.band[0], sized.band[1] <= span[1]) == (50, True, True)
    assert make_setup({}, model=make_model(([1.1e-4, 0.3], [9, 1]))) == make_setup({})


def test_a_prefix_is_converted_to_the_unit_of_the_data():
    model = make_model((F, PSD**0.5 * u.nV / u.Hz**0.5))
    np.testing.assert_allclose(model.in_unit("Volt")(F), PSD * 1e-18)
    assert model.in_unit("nV") is model.in_unit("") is model.in_unit("mA") is model


def test_names_in_any_case_hide_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert make_model("LPF:Theta=0.3").label == "lpf:theta=0.3"
    (tmp_path / "White").write_text("f,psd\n1,7\n2,7\n")
    assert (make_model("White")(1), make_model("White:theta=2")(1), make_model("white")(1)) == pytest.approx((7, 14, 1))
