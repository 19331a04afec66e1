"""miniSEED and SAC, as obspy and libmseed write them."""

import numpy as np
import pymseed
import pytest

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from samples import GPS, X, check, gap, library

obspy = library("obspy")
COUNTS = (np.random.default_rng(5).normal(size=3000) * 1000).astype("i4")
START = obspy.UTCDateTime("2024-01-01")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def trace(values, first=0, channel="BHZ", fs=8):
    header = {"network": "XX", "station": "AAA", "channel": channel, "sampling_rate": fs}
    return obspy.Trace(values.copy(), header | {"starttime": START + first / fs})


@pytest.fixture(params=["MSEED", "SLIST", "stream"])
def read(request, tmp_path):
    def read(*traces, **options):
        stream = obspy.Stream(traces)
        if request.param == "stream":
            return read_series(stream, **options)
        stream.write(str(tmp_path / "a"), request.param)
        return read_series(tmp_path / "a", **options)

    return read


@pytest.mark.parametrize("fs", [0.1, 40, 19.999])
def test_rate_start_and_name(read, fs):
    check(series := read(trace(COUNTS, fs=fs)), COUNTS, fs)
    assert (series.column, series.time().gps) == ("XX.AAA..BHZ", GPS)
    with pytest.raises(InputError, match="conflict"):
        read(trace(COUNTS, fs=fs), fs=100)


def test_channels_and_gaps(read):
    traces = trace(COUNTS[1500:], 1500), trace(-COUNTS, channel="BHN"), trace(COUNTS[:1000])
    check(read(*traces, column="BHZ"), gap(COUNTS, 1000, 1500))
    check(read(*traces, column="XX.AAA..BHN"), -COUNTS)
    with pytest.raises(InputError, match=r"column=: 1 'XX\.AAA\.\.BH"):
        read(*traces)


def test_overlaps(read):
    check(read(trace(COUNTS[:2000]), trace(COUNTS[1200:], 1200), trace(COUNTS[100:300], 100)), COUNTS)
    with pytest.warns(McengineWarning, match="different samples for the same times, first at 2024-01-01T00:02:30Z"):
        series = read(trace(COUNTS[:2000] + np.int32(1)), trace(COUNTS[1200:], 1200))
    check(series, gap(COUNTS + (np.arange(3000) < 2000), 1200, 2000))


def test_a_change_of_rate_is_refused(read):
    with pytest.raises(InputError, match="changes from 8 to 16 Hz"):
        read(trace(COUNTS), trace(COUNTS, 9000, fs=16))


def test_version_3_beside_a_log(tmp_path):
    traces = pymseed.MS3TraceList()
    traces.add_data("FDSN:XX_AAA__B_H_Z", X, "d", 8.0, starttime=START.ns)
    traces.to_file(tmp_path / "a", encoding=pymseed.DataEncoding.FLOAT64, format_version=3)
    log = pymseed.MS3TraceList()
    log.add_data("FDSN:XX_AAA__L_O_G", b"door opened", "t", 0.0, starttime=START.ns)
    log.to_file(tmp_path / "a", encoding=pymseed.DataEncoding.TEXT, format_version=3)
    check(read_series(tmp_path / "a"))


def test_a_damaged_record_is_announced(tmp_path):
    trace(COUNTS).write(tmp_path / "a", "MSEED", encoding="STEIM2")
    data = bytearray((tmp_path / "a").read_bytes())
    data[903] ^= 1
    (tmp_path / "a").write_bytes(data)
    with pytest.warns(McengineWarning, match="fails its own check"):
        read_series(tmp_path / "a")


def test_a_masked_trace():
    merged = obspy.Stream([trace(COUNTS[:10]), trace(COUNTS[20:], 20)]).merge()[0]
    check(read_series(merged), gap(COUNTS, 10, 20))
    check(read_series([trace(COUNTS[20:], 20), trace(COUNTS[:10])]), gap(COUNTS, 10, 20))


@pytest.mark.parametrize(
    ("form", "options"),
    [("SAC", {"byteorder": "<"}), ("SAC", {"byteorder": ">"}), ("SACXY", {}), ("TSPAIR", {})],
)
def test_other_formats_of_seismology(tmp_path, form, options):
    trace(COUNTS[:2995], 50, fs=100).write(str(tmp_path / "a"), form, **options)
    check(series := read_series(tmp_path / "a"), COUNTS[:2995], 100)
    assert series.time().date.startswith("2024-01-01T00:00:00.5")


def test_sac_7_has_its_step_in_double_precision(tmp_path):
    trace(COUNTS, fs=1 / 0.0123456789).write(str(tmp_path / "a"), "SAC")
    data = bytearray((tmp_path / "a").read_bytes() + np.array([0.0123456789, *[0] * 21]).tobytes())
    data[304] = 7
    (tmp_path / "a").write_bytes(data)
    assert read_series(tmp_path / "a").fs == pytest.approx(1 / 0.0123456789, rel=1e-14)
