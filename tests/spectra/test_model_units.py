"""The units of models, and Peterson's models against obspy's tables of them."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from mcengine import InputError, McengineWarning, make_model


def model(tmp_path, header, value=4, name="model.csv", **words):
    (path := tmp_path / name).write_text(f"{header}\n1,{value}\n10,{value}\n", "utf-8")
    return make_model(path, **words)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("f,PSD ((m/s^2)^2/Hz)", "m/s^2"),
        ("f,PSD (m^2/s^3)", "m/s^2"),
        ("f,ASD (um/s^2/sqrt(Hz))", "um/s^2"),
        ("f,ASD [m·s⁻²·Hz⁻¹ᐟ²]", "m/s^2"),
        ("f,ASD m s^-2/sqrt(Hz)", "m/s^2"),
        ("f,ASD (m/s²√Hz)", "m/s^2"),
        ("f,noise in nVrms/rtHz", "nV"),
        ("f,V / Hz(1/2)", "V"),
        ("f,S(f) (Hz²/Hz)", "Hz"),
        ("f,ASD (g²/Hz)", "g"),
        ("f,PSD (dB re 1 (m/s^2)^2/Hz)", "m/s^2"),
        ("# ASD in pm/sqrt(Hz)\nf,noise", "pm"),
        ("f,PSD (1/Hz)", "1"),
        ("f,PSD (V/Hz)", "'V/Hz'"),
        *[(f"f,PSD{tail}", "") for tail in ("", " (dB)", " (H1)", " (upper limit)", " (unit^2/Hz)", " (/Hz)")],
    ],
)
def test_the_unit_of_a_file(tmp_path, header, unit):
    assert model(tmp_path, header).unit == unit


@pytest.mark.parametrize("header", ["Offset (Hz),L(f) (dBc/Hz)", "f,L(f) dBc/Hz", "# SSB phase noise in dBc/Hz\nf,L"])
@pytest.mark.parametrize("kind", [None, "db", "db,two-sided"])
def test_phase_noise_is_half_the_psd_of_the_phase(tmp_path, header, kind):
    assert model(tmp_path, header, -100, model_kind=kind).in_unit("rad")(3.0) == pytest.approx(2e-10, rel=1e-12, abs=0)


def test_the_terms_of_a_sum_are_brought_to_one_unit(tmp_path):
    volts = model(tmp_path, "f,ASD (uV/rtHz)")
    with pytest.warns(McengineWarning, match="multiplied by 1e-06"):
        total = volts + model(tmp_path, "f,ASD (nV/rtHz)", 3000, "other.csv")
    assert total(3.0) == pytest.approx(25)
    assert total.in_unit("mV")(3.0) == pytest.approx(25e-6)
    with pytest.raises(InputError, match=r"in uV and model nlnm in m/s\^2, which measure different things"):
        volts + "nlnm"


def test_a_converted_formula_keeps_its_name_and_its_parameters():
    given = make_model("lpf:theta=0.3")
    converted = given.in_unit("fm/s^2").with_parameters(readout=2)
    assert converted.label == "lpf:theta=0.3,readout=2.0"
    assert converted(0.01) == pytest.approx(1e30 * given.with_parameters(readout=2)(0.01))


@pytest.mark.parametrize(("name", "key"), [("nlnm", "low_noise"), ("NHNM", "high_noise")])
def test_petersons_models(name, key):
    if (obspy := importlib.util.find_spec("obspy")) is None:
        pytest.skip("needs obspy's table of the models")
    with np.load(Path(obspy.origin).parent / "signal/data/noise_models.npz") as table:
        np.testing.assert_allclose(10 * np.log10(make_model(name)(1 / table["model_periods"])), table[key], atol=1e-3)
