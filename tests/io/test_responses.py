"""Responses against obspy's evalresp, and against closed forms."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest

from mcengine import InputError, McengineWarning
from mcengine.io.instants import as_instant
from mcengine.io.response_source import ResponseSource

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    obspy = pytest.importorskip("obspy")
SHIPPED = Path(obspy.__file__).parent
LHZ, NEW_YEAR = "IU.ANMO.00.LHZ", as_instant("2010-01-01T00:00:00Z")
F = np.geomspace(1e-4, 0.45, 300)


def values(response, f=F):
    return response.gain(f) * np.exp(1j * response.angle(f))


@pytest.fixture
def anmo():
    return obspy.read_inventory(SHIPPED / "signal/tests/data/IUANMO.xml")


@pytest.mark.parametrize("suffix", ["xml", "resp", "dataless"])
def test_station_files(anmo, suffix):
    response = ResponseSource(SHIPPED / f"signal/tests/data/IUANMO.{suffix}").of(LHZ, 1.0, NEW_YEAR, 86400)
    expected = anmo[0][0][0].response.get_evalresp_response_for_frequencies(F, "VEL")
    np.testing.assert_allclose(values(response), expected, rtol=1e-4)
    assert (response.input_unit, response.output_unit) == ("m/s", "counts")
    (dip,) = (each for each in response.blind if each.reason == "near zero" and each.high > 1e-5)
    assert (dip.low, dip.high) == (pytest.approx(0.476, abs=0.001), np.inf)


def test_a_station_in_nanometres(anmo):
    plain = values(ResponseSource(anmo).of(LHZ, 1.0, NEW_YEAR, 1))
    stated = anmo[0][0][0].response
    stated.response_stages[0].input_units = stated.instrument_sensitivity.input_units = "NM/S"
    response = ResponseSource(anmo).of(LHZ, 1.0, NEW_YEAR, 1)
    assert response.input_unit == "m/s"
    np.testing.assert_allclose(values(response), 1e9 * plain)


@pytest.mark.parametrize("as_sac", [False, True])
def test_the_epoch_that_covers_the_data(anmo, tmp_path, as_sac):
    channels = anmo[0][0].channels
    channels.append(later := copy.deepcopy(channels[0]))
    later.start_date, later.end_date = channels[0].end_date, obspy.UTCDateTime(2020, 1, 1)
    later.response.response_stages[0].stage_gain *= 2
    later.response.instrument_sensitivity.value *= 2
    anmo.write(str(path := tmp_path / "station"), "SACPZ" if as_sac else "STATIONXML")
    source = ResponseSource(path)
    first, second = (source.of(LHZ, 1.0, as_instant(f"{year}-01-01T00:00:00Z"), 86400) for year in (2010, 2012))
    np.testing.assert_allclose(values(second), 2 * values(first), rtol=1e-4)
    for start, column, message in [
        ("2011-02-18T12:00:00Z", LHZ, "no epoch in station covers all the data.*duration="),
        ("2021-01-01T00:00:00Z", LHZ, "no epoch"),
        (None, LHZ, "several epochs, and the data tell no date"),
        ("2010-01-01T00:00:00Z", "IU.ANMO.10.LHZ", f"no response of IU.ANMO.10.LHZ; it has '{LHZ}'"),
    ]:
        with pytest.raises(InputError, match=message):
            source.of(column, 1.0, start and as_instant(start), 86400)


def test_another_rate_is_told(anmo):
    with pytest.warns(McengineWarning, match="for a rate of 1 Hz"):
        ResponseSource(anmo).of(LHZ, 0.1, NEW_YEAR, 1)


def test_poles_and_zeros(tmp_path):
    from obspy.io.sac.sacpz import attach_paz
    from scipy.signal import freqs_zpk

    bare = tmp_path / "bare.pz"
    bare.write_text("ZEROS 3\n-5 0\nPOLES 3\n-0.03 0.03\n-0.03 -0.03\n-40 0\nCONSTANT -2.16e18\n")
    for path in (bare, SHIPPED / "io/sac/tests/data/IU_ANMO_00_BHZ.sacpz"):
        attach_paz(trace := obspy.Trace(), str(path))
        paz, response = trace.stats.paz, ResponseSource(path).of("x", 20.0, None, 0)
        expected = paz.gain * freqs_zpk(paz.zeros, paz.poles, 1, 2 * np.pi * F)[1]
        np.testing.assert_allclose(values(response), expected, rtol=2e-4)
        assert response.input_unit == "m"


def table(tmp_path, text):
    (path := tmp_path / "response.csv").write_text(text, "utf-8")
    return ResponseSource(path).of("", 100.0, None, 0)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("1,10,0\n100,1000,-90", ("", "")),
        ("f (kHz),phase (rad),gain (V/(m/s))\n0.001,0,10\n0.1,-1.5707963268,1000", ("m/s", "V")),
        ("Frequency,Magnitude (dB),Phase (deg)\n100,60,270\n1,20,0", ("", "")),
        ("period,gain (dB re 1 mV/g),phase\n1,20,0\n0.01,60,-90", ("g", "mV")),
        ("f,gain (V/m/s),phase\n1,10,0\n100,1000,-90", ("m/s", "V")),
        ("f,gain (10 V s/m),phase\n1,1,0\n100,100,-90", ("m/s", "V")),
    ],
)
def test_tables(tmp_path, text, units):
    response = table(tmp_path, text)
    np.testing.assert_allclose(values(response, np.array([1, 50.5, 100])), [10, 505 * (-1j) ** 0.5, -1000j])
    assert (response.input_unit, response.output_unit) == units


def test_where_a_table_is_near_zero_or_unknown(tmp_path):
    gains = {20: 0, 40: 1e-3, 60: "nan"}
    response = table(tmp_path, "f,gain\n" + "".join(f"{f},{gains.get(f, 1)}\n" for f in range(1, 101)))
    assert sorted(response.blind) == [
        (0, 1, "unknown"),
        (19, 21, "near zero"),
        (39, 41, "near zero"),
        (59, 61, "unknown"),
        (100, np.inf, "unknown"),
    ]
    f = np.geomspace(1, 100, 500)
    for gain in (f**-4, 1 / np.abs(1 - (f / 10) ** 2 + 1e-5j * f)):  # steep, and resonant
        assert {each.reason for each in ResponseSource((f, gain)).of("", 1.0, None, 0).blind} == {"unknown"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,gain\n1,-3\n2,-6", "negative.*decibels"),
        ("f,gain\n1,0\n2,0", "gain above 0"),
        ("f,gain\n1,1\n1,2\n2,2", "repeated"),
        ("f,real,imag\n1,1,0\n2,1,1", "one of gains"),
        ("f,a,b,c\n1,1,1,1\n2,1,1,1", "one of gains"),
        ("<FDSNStationXML><Net", "cannot read"),
        ("ZEROS 1\n0 0\n1 1\nPOLES 0\nCONSTANT 1", "lists 2 zeros"),
    ],
)
def test_bad_responses(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text)
