"""Day numbers, elapsed times, rates with units, and a start for each channel, as programs write them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from samples import GPS, T, X, check, gap, library

MINUTES = np.arange(50) / 1440


@pytest.mark.parametrize("first", [739_252, 19_723], ids=["MATLAB", "Matplotlib"])
def test_day_numbers_are_asked_about(tmp_path, first):
    savemat(tmp_path / "a.mat", {"time": first + MINUTES, "x": X})
    with pytest.raises(InputError, match=r"days at 0\.0167 Hz, or seconds at 1440 Hz"):
        read_series(tmp_path / "a.mat")
    check(read_series(tmp_path / "a.mat", time_unit="d"), fs=1 / 60)


@pytest.mark.parametrize(
    ("name", "first"), [("datenum", 739_252), ("date", 45_292), ("date", 60_310), ("date", 2_460_310.5)]
)
def test_the_date_of_day_numbers(name, first):
    check(series := read_series({name: first + MINUTES, "x": X}), fs=1 / 60)
    assert series.time().date.startswith("2024-01-01T00:00:00")


@pytest.mark.parametrize("first", [-1, 0, 86_398])
def test_the_time_spans_of_pandas(tmp_path, first):
    frame = pd.DataFrame({"x": X}, pd.to_timedelta(first + T, unit="s").rename("time"))
    frame.drop(frame.index[10:20]).to_csv(tmp_path / "a")
    for source in (tmp_path / "a", pd.read_csv(tmp_path / "a", dtype={"x": object})):
        check(series := read_series(source), gap(X, 10, 20))
        assert series.time().stamp == first


@pytest.mark.parametrize(("kind", "unit", "tick"), [("time32", "ms", 125), ("time64", "ns", 125_000_000)])
def test_times_of_day_in_parquet(tmp_path, kind, unit, tick):
    arrow, parquet = library("pyarrow"), library("pyarrow.parquet")
    kept = np.r_[:10, 20:50]
    table = arrow.table({"time": arrow.array((kept * tick).tolist(), getattr(arrow, kind)(unit)), "x": X[kept]})
    parquet.write_table(table, tmp_path / "a")
    for source in (tmp_path / "a", table.to_pandas()):
        check(read_series(source), gap(X, 10, 20))


def test_times_that_cannot_be_read_are_told():
    frame = pd.DataFrame({"time": [f"tick {n}" for n in range(50)], "x": X})
    with pytest.warns(McengineWarning, match="'time' holds text.*gaps cannot be seen"):
        check(read_series(frame, fs=8))
    check(read_series(frame, fs=8, time_column="none"))


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
def test_elapsed_times_past_midnight_in_a_workbook(tmp_path, epoch, form):
    book, values = library("openpyxl").Workbook(), np.arange(280.0) % 7
    book.epoch = epoch
    book.active.append(["time", "x"])
    for row, value in enumerate(values):
        book.active.append([row / 4, value])
        book.active.cell(row + 2, 1).number_format = form
    book.save(tmp_path / "a.xlsx")
    check(read_series(tmp_path / "a.xlsx"), values, 4 / 86400)


@pytest.mark.parametrize("fs", [16384 / 5, 16384 / 3, 4096 / 7])
def test_the_rate_of_gwpy_is_not_rounded(fs):
    series = library("gwpy.timeseries").TimeSeries(X, t0=GPS, sample_rate=fs)
    assert read_series(series).fs == pytest.approx(fs, rel=1e-14)


@pytest.mark.parametrize("name", ["pint", "astropy.units"])
@pytest.mark.parametrize(("key", "number", "unit"), [("fs", 2, "kHz"), ("dt", 0.5, "ms")])
def test_a_rate_with_a_unit(name, key, number, unit):
    setting = {key: library(name).Quantity(number, unit)}
    frame = pd.DataFrame({"x": X})
    frame.attrs = setting
    for source in ({"x": X, **setting}, frame):
        check(read_series(source), fs=2000)


@pytest.mark.parametrize(
    "own",
    [{"wf_start_offset": 6.0}, {"wf_start_time": np.datetime64("1904-01-01T00:00:06", "us")}],
    ids=["offset", "relative"],
)
def test_each_channel_of_tdms_has_its_start(tmp_path, own):
    tdms = library("nptdms")
    common = {"wf_increment": 0.125, "wf_start_time": np.datetime64("1904-01-01", "us"), "wf_start_offset": 0.0}
    with tdms.TdmsWriter(str(tmp_path / "a")) as file:
        file.write_segment([tdms.ChannelObject("g", "a", X, common), tdms.ChannelObject("g", "b", X, common | own)])
    assert [read_series(tmp_path / "a", column=name).time().stamp for name in "ab"] == [0, 6]


def labview(path, *segments, names="a\tb"):
    """Each segment has the seconds of its two channels, their X0, and their samples."""
    text = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n"
    text += "Date\t2024/01/31\nTime\t11:00:00\n***End_of_Header***\t\n"
    for (one, two), x0, values in segments:
        text += f"\t\nChannels\t2\t\t\nSamples\t{len(values)}\t{len(values)}\t\nDate\t2024/01/31\t2024/01/31\t\n"
        text += f"Time\t12:00:{one:09.6f}\t12:00:{two:09.6f}\t\nY_Unit_Label\tV\tV\t\nX0\t{x0[0]:E}\t{x0[1]:E}\t\n"
        text += f"Delta_X\t0.125000\t0.125000\t\n***End_of_Header***\t\t\t\nX_Value\t{names}\tComment\n"
        text += "".join(f"\t{value}\t{value}\n" for value in values)
    path.write_text(text)
    return path


@pytest.mark.parametrize(("seconds", "x0"), [((0, 6), (0, 0)), ((0, 0), (0, 6)), ((0, 6), (0, 6))])
def test_each_channel_of_labview_has_its_start(tmp_path, seconds, x0):
    path = labview(tmp_path / "a", (seconds, x0, X))
    assert [read_series(path, column=name).time().date[-8:] for name in "ab"] == ["12:00:00", "12:00:06"]


@pytest.mark.parametrize(("seconds", "x0"), [(3, 0), (0, 3), (3, 3)])
def test_segments_of_labview_keep_their_gaps(tmp_path, seconds, x0):
    path = labview(tmp_path / "a", ((0, 0), (0, 0), X[:20]), ((seconds,) * 2, (x0, x0), X[24:]))
    check(series := read_series(path, column="b"), gap(X, 20, 24))
    assert series.unit == "V"


def test_faults_in_later_segments_of_labview(tmp_path):
    path = labview(tmp_path / "a", ((0, 0), (0, 0), X[:20]), ((3, 3), (0, 0), ["oops", *X[25:]]))
    line = path.read_text().split("\n").index("\toops\toops") + 1
    with pytest.raises(InputError, match=f"line {line}: 'oops' is not a number"):
        read_series(path, column="a")
    path.write_text(path.read_text().replace("\ta\tb", "\tb\ta", 1))
    with pytest.raises(InputError, match="segment 2 has other channels"):
        read_series(path, column="a")
