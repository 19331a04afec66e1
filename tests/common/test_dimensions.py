"""Physical units mean what astropy takes them to mean, however they are spelled."""

import math
import subprocess
import sys

import pytest
from astropy import constants
from astropy import units as u

from mcengine.common.dimensions import DimensionError, relate

ACCELERATION, G = u.m / u.s**2, u.Unit(constants.g0)
SPELLINGS = {
    ("m/s^2", ACCELERATION): {
        **dict.fromkeys(
            ["m/s²", "m s-2", "m.s-2", "m·s⁻²", "ms^-2", "m/s/s", "m/s2", "M/S**2", "meter / second ** 2", "N/kg"],
            ACCELERATION,
        ),
        **dict.fromkeys(["g", "G", "grms", "g (RMS)"], G),
        **dict.fromkeys(["µg", "μg", "ug", r"$\mu$g"], 1e-6 * G),
        "mg": 1e-3 * G,
        "NM/S**2": u.nm / u.s**2,
        "µGal": u.uGal,
        "gal": u.Gal,
        "in/s^2": u.imperial.inch / u.s**2,
        r"$\mathrm{fm\,s^{-2}}$": u.fm / u.s**2,
        "1e-9 m per second squared": u.nm / u.s**2,
    },
    ("V", u.V): {"nVrms": u.nV, "mV_rms": u.mV, "Volts": u.V, "VOLT": u.V, "microvolt": u.uV, "A kOhm": u.kV},
    ("K", u.K): {"degC": u.K, "°C": u.K, "C": u.K, "deg C": u.K, "mK": u.mK, "°F": u.imperial.deg_R},
    ("rad", u.rad): {"cyc": u.cycle, "cycles": u.cycle, "deg": u.deg, "°": u.deg, "µrad": u.urad},
    ("rad/s", u.rad / u.s): {"Hz": u.cycle / u.s, "mHz": 1e-3 * u.cycle / u.s, "rpm": u.cycle / u.min},
    ("1/s", 1 / u.s): {"kHz": u.kHz},
    ("T", u.T): {"nT": u.nT, "mG": u.mG, "gauss": u.G},
    ("kg", u.kg): {"mg": u.mg},
    ("Pa", u.Pa): {"PA": u.Pa, "hPa": u.hPa, "mbar": u.mbar},
    ("1", u.one): {"strain": u.one, "ppm": 1e-6 * u.one, "%": u.percent, "Hz/Hz": u.one},
}


@pytest.mark.parametrize(
    ("text", "size", "wanted", "base"),
    [(text, size, *to) for to, spellings in SPELLINGS.items() for text, size in spellings.items()],
)
def test_spellings(text, size, wanted, base):
    assert relate(text, wanted) == pytest.approx((u.Unit(size).to(u.Unit(base)), 0), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("unit", "wanted", "factor", "order"),
    [
        ("nm/s", "m/s^2", 1e-9, 1),
        ("g", "m", 9.80665, -2),
        ("s", "rad", 2 * math.pi * 1e7, 0),
        ("ns", "cycles", 1e-2, 0),
        ("s", "1", 1, 1),
        ("Hz", "fractional frequency", 1e-7, 0),
        ("rad", "Hz", 1 / (2 * math.pi), 1),
        ("1", "rad", 2 * math.pi * 1e7, -1),
        ("rad", "dBc/Hz", 0.5**0.5, 0),
    ],
)
def test_powers_of_time_and_a_carrier(unit, wanted, factor, order):
    assert relate(unit, wanted, carrier=1e7, derivatives=True) == pytest.approx((factor, order), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("unit", "wanted", "advice"),
    [("m/s", "m/s^2", "unit="), ("s", "rad", "carrier="), ("counts", "rad", "response="), ("V", "m", "scale=")],
)
def test_other_dimensions_name_what_relates_them(unit, wanted, advice):
    with pytest.raises(DimensionError, match=advice):
        relate(unit, wanted)


@pytest.mark.parametrize("text", ["ch2", "L", "raw", "Vpk", "dBm", "MV", "m/", "(m", "m^99", "0 V", "9**9**9", "FS"])
def test_what_is_not_understood(text):
    assert relate(text, "V") is None


def test_pint_is_not_loaded_for_units_that_are_alike(tmp_path):
    (tmp_path / "limit.csv").write_text("f,PSD (m²/s⁴/Hz)\n0.01,1\n0.5,1\n", "utf-8")
    code = (
        "import sys, mcengine, numpy\n"
        "from mcengine.analysis.measurement.opening import *\n"
        "data, request = {'a (m s-2)': numpy.random.rand(999)}, MeasurementRequest.of({'fs': 1})\n"
        "for model in ('limit.csv', 'nlnm:1e15'): measure_one(data, request, mcengine.make_model(model), Notes())\n"
        "print(sorted({'pint', 'obspy', 'dask'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
