"""The objects of gwpy and astropy, and those of PyCBC's kind."""

import numpy as np
import pandas as pd
import pytest
from astropy import timeseries
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked

from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import GPS, HOLED, T, X, check, gap, library

gwpy = library("gwpy.timeseries")
MASK = np.isnan(HOLED)


def test_gwpy_series():
    series = gwpy.TimeSeries(X, t0=GPS, sample_rate=8, name="H1:X", unit="m")
    check(read := read_series(series, fs=series.sample_rate))
    assert (read.column, read.unit, read.time().date) == ("H1:X", "m", "2024-01-01T00:00:00Z")
    check(read_series(series, start=Time(GPS + 1, format="gps"), duration=2 * u.s), X[8:24])
    with pytest.raises(InputError, match="conflict"):
        read_series(series, fs=9)
    with pytest.raises(InputError, match="is a spectrum"):
        read_series(series.psd(), fs=8)


@pytest.mark.parametrize("fs", [100, 1000, 20_000, 16_384])
def test_a_cropped_series_keeps_its_round_rate(fs):
    times = GPS + np.arange(5000) / fs
    for series in (gwpy.TimeSeries(times, times=times), gwpy.TimeSeries(times, t0=GPS, sample_rate=fs)):
        cropped = series.crop(series.times[5])  # asking for the times is what makes gwpy lose digits
        assert read_series(cropped).fs == read_series(cropped, fs=fs).fs == fs


def test_holes_in_gwpy_times():
    series = gwpy.TimeSeries(X[~MASK], times=GPS + T[~MASK])
    check(read := read_series(series), HOLED)
    assert read.time().gps == GPS
    check(read_series(gwpy.TimeSeries(X, t0=GPS, dt=0.125)[~MASK]), HOLED)


def test_dicts_and_lists_of_gwpy_series():
    holed = gwpy.TimeSeries(X[~MASK], times=T[~MASK])
    channels = gwpy.TimeSeriesDict(a=gwpy.TimeSeries(X, dt=0.125), b=gwpy.TimeSeries(-X, dt=0.25), c=holed)
    check(read_series(channels, column="b"), -X, 4)
    check(read_series(channels, column="c"), HOLED)
    with pytest.raises(InputError, match="conflict"):
        read_series(channels, column="a", fs=4)
    whole = gwpy.TimeSeries(X, t0=GPS, dt=0.125)
    check(read_series(gwpy.TimeSeriesList(whole[30:], whole[:20])), gap(X, 20, 30))


@pytest.mark.parametrize("name", ["a.hdf5", "a.txt"])
def test_files_of_gwpy(tmp_path, name):
    gwpy.TimeSeries(X, t0=GPS, sample_rate=8, name="H1:X").write(tmp_path / name)
    check(read_series(tmp_path / name, start="2024-01-01T00:00:01Z"), X[8:])


class LikePycbc:
    """PyCBC's series are no arrays, and round their `sample_rate`. Its own package is too heavy for the tests."""

    delta_t, sample_rate, delta_f = 0.4, 2, 0.05

    def __init__(self, start_time):
        self.start_time = start_time

    def __array__(self, dtype=None, copy=None):
        return X


@pytest.mark.parametrize("start", [float(GPS), library("ligotimegps").LIGOTimeGPS(GPS)])
def test_pycbc_series(start):
    check(series := read_series(LikePycbc(start)), X, 2.5)
    assert series.time().gps == GPS


@pytest.mark.parametrize(
    "source",
    [
        {"time": T * 1000 * u.ms, "x": Masked(X, MASK)},
        {"time": T, "x": Masked(X * u.V, MASK)},
        Table({"time": T * 1000 * u.ms, "x": MaskedColumn(X, mask=MASK)}),
        QTable({"t": T[~MASK] / 60 * u.min, "x": X[~MASK] * u.V}),
        Table({"x": HOLED}, meta={"sample_rate": 0.008 * u.kHz}),
        timeseries.TimeSeries(time=Time(GPS + T[~MASK], format="gps"), data={"x": X[~MASK]}),
        timeseries.TimeSeries(time_start="2016-12-31T23:59:58", time_delta=125 * u.ms, data={"x": HOLED}),
    ],
)
def test_astropy_objects(source):
    check(read_series(source), HOLED)


def test_masked_arrays_of_astropy():
    check(read_series(Masked(X * u.m, MASK), fs=8 * u.Hz), HOLED)
    check(read_series(Masked(X, MASK), fs="8 Hz"), HOLED)


@pytest.mark.parametrize(("fs", "step"), [(150, "6666667ns"), (150, "6666us"), (4096, "244us")])
def test_a_pandas_index_whose_step_was_cut(fs, step):
    series = pd.Series(X, pd.date_range("2024-01-01", periods=50, freq=step))
    check(read_series(series, fs=fs), X, fs)
    with pytest.raises(InputError, match="conflict"):
        read_series(series, fs=1.02 * fs)
