"""Records, traces and files whose times are off one grid. Each sample holds its own true time, in ms."""

import struct
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mcengine.common.errors import McengineWarning
from mcengine.io import read_series
from samples import GPS, library

obspy = library("obspy")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
T = np.arange(9600.0)
RESTARTED = [T[:480], T[600:] + 0.4]


def record(times, rate):
    """A miniSEED 2 record of 512 bytes, stamped to 0.1 ms, with its rate in blockette 100."""
    t = datetime(2024, 1, 1) + timedelta(microseconds=round(times[0] * 1e4) * 100)
    head = b"000001D A    00LHZXX"
    head += struct.pack(">HHBBBBH", t.year, 1, t.hour, t.minute, t.second, 0, t.microsecond // 100)
    head += struct.pack(">HhhBBBBiHH", len(times), 1, 1, 0, 0, 0, 2, 0, 128, 48)
    head += struct.pack(">HHBBBB", 1000, 56, 3, 1, 9, 0) + struct.pack(">HHfb3x", 100, 0, rate, 0)
    return (head.ljust(128, b"\0") + np.rint(times * 1000).astype(">i4").tobytes()).ljust(512, b"\0")


def records(stretches, rate=1.0, length=96):
    return [record(times[i : i + length], rate) for times in stretches for i in range(0, len(times), length)]


@pytest.fixture(params=["records", "traces", "files"])
def read(request, tmp_path):
    def read(stretches, rate=1.0, length=96, **options):
        parts = records(stretches, rate, length)
        if request.param == "records":
            (tmp_path / "a").write_bytes(b"".join(parts))
            return read_series(tmp_path / "a", **options)
        paths = [tmp_path / f"a{number}" for number in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            path.write_bytes(part)
        if request.param == "files":
            return read_series(paths, **options)
        return read_series(obspy.Stream([obspy.read(path, "MSEED")[0] for path in paths]), **options)

    return read


def errors(series):
    """The true time of each sample less the time that the series gives it, in seconds."""
    found = series.read() / 1000 - (series.time().gps - GPS + np.arange(len(series)) / series.fs)
    return found[np.isfinite(found)]


def test_a_restart_off_the_grid_is_told_and_most_samples_keep_their_time(read):
    with pytest.warns(McengineWarning, match=r"480 of 9480 samples lie up to 0\.4 of a step off .* 72°"):
        series = read(RESTARTED)
    assert series.fs == 1
    assert_allclose(errors(series), np.repeat([-0.4, 0], [480, 9000]), atol=1e-3)


@pytest.mark.parametrize("part", [{"duration": 400}, {"start": 700}])
def test_a_part_on_one_grid_has_its_true_start(read, part):
    with pytest.warns(McengineWarning, match="off the grid"):
        assert_allclose(errors(read(RESTARTED, **part)), 0, atol=1e-3)


def test_a_part_of_joined_files_has_its_true_start(tmp_path):
    (tmp_path / "a").write_bytes(b"".join(records([T[:960]])))
    (tmp_path / "b").write_bytes(b"".join(records([T[1000:1200] + 0.3, T[1300:]])))
    with pytest.warns(McengineWarning, match="off the grid"):
        series = read_series(tmp_path / "?", start=1010, duration=100)
    assert_allclose(errors(series), 0, atol=1e-3)


def test_restarts_do_not_add_up(read):
    with pytest.warns(McengineWarning, match="off the grid"):
        series = read([T[300 * k :][:192] + 0.3 * k for k in range(12)])
    assert series.fs == 1
    assert np.abs(errors(series)).max() <= 0.501


@pytest.mark.parametrize("step", [1.00002, 0.99995])
def test_a_steady_drift_corrects_the_rate(read, step):
    series = read([T[:4800] * step, T[6000:] * step])
    assert series.fs == pytest.approx(1 / step, rel=2e-8)
    assert "in place of 1 Hz" in series.fs_origin
    assert_allclose(errors(series), 0, atol=1e-3)


def test_a_drift_beyond_that_of_quartz_is_told_and_the_gap_keeps_its_length(read):
    with pytest.warns(McengineWarning, match=r"took 0\.998003\d* Hz from the times of its pieces"):
        series = read([T[:4800] * 1.002, T[6000:] * 1.002])
    assert_allclose(errors(series), 0, atol=1e-3)


def test_a_drift_with_a_restart(read):
    with pytest.warns(McengineWarning, match="480 of 9480 samples"):
        series = read([times * 1.00005 for times in RESTARTED])
    assert_allclose(errors(series)[480:], 0, atol=1e-3)


def test_a_given_rate_does_not_hide_a_drift(read):
    with pytest.warns(McengineWarning, match="phases against another channel"):
        assert read([T * 1.00002], fs=1).fs == 1


@pytest.mark.parametrize("lag", [0.2 * np.sin(T / 1500), 0.3 * (T >= 4800)], ids=["wander", "jump"])
def test_an_unsteady_clock_is_told(read, lag):
    with pytest.warns(McengineWarning, match="off the grid"):
        assert read([T + lag]).fs == 1


@pytest.mark.parametrize("fs", [160, 1024, 3000])
def test_rounded_stamps_are_no_fault(read, fs):
    series = read([T[:2000] / fs], fs, 95)
    assert (series.fs, len(series)) == (fs, 2000)


def test_files_of_slightly_different_rates(tmp_path):
    (tmp_path / "a").write_bytes(b"".join(records([T[:960]])))
    (tmp_path / "b").write_bytes(b"".join(records([960 + T * 1.00005], 1 / 1.00005)))
    with pytest.warns(McengineWarning, match=r"up to 0\.48 of a step"):
        read_series(tmp_path / "?")


def test_full_seed_with_headers_and_blank_records_among_the_data(tmp_path):
    volume = b"000001V 0100042 2.4092024,135~2024,136~2024,136~~~".ljust(512)
    parts = records([T])
    (tmp_path / "a").write_bytes(b"".join([volume, *parts[:50], b"000052".ljust(512), *parts[50:], b" " * 512]))
    assert_array_equal(read_series(tmp_path / "a").read(), T * 1000)


@pytest.mark.parametrize(
    "name", ["fullseed.mseed", "RJOB.BW.EHZ.D.300806.0000.fullseed", "various_noise_records.mseed"]
)
def test_seed_volumes_as_obspy_reads_them(name):
    if not (path := Path(obspy.__file__).parent / "io/mseed/tests/data" / name).exists():
        pytest.skip("this build of obspy has no test data")
    for trace in obspy.read(path):
        series = read_series(path, column=trace.id)
        assert_array_equal(series.read(), trace.data)
        assert (series.fs, series.start.seconds * 10**9) == (trace.stats.sampling_rate, trace.stats.starttime.ns)


def test_records_of_mixed_encodings(tmp_path):
    start = obspy.UTCDateTime(2024, 1, 1)
    parts = [(T[:2000].astype("i4"), 0), (T[2000:].astype("f4") + np.float32(0.5), 20)]
    with warnings.catch_warnings(action="ignore"):
        traces = [obspy.Trace(values, {"sampling_rate": 100, "starttime": start + t}) for values, t in parts]
        obspy.Stream(traces).write(tmp_path / "a", "MSEED")
    assert_array_equal(read_series(tmp_path / "a").read(), T + 0.5 * (T >= 2000))
