"""Arrays, and the objects of pandas and xarray."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import DATES, HOLED, T, X, check


@pytest.mark.parametrize("array", [(X * 1e-21).astype("f4"), 2**52 + np.arange(50), np.arange(50, dtype="u1")])
def test_conversion_loses_no_digits(array):
    assert read_series(array, fs=1).read().tolist() == array.tolist()


def test_integers_beyond_floats_are_refused():
    with pytest.raises(InputError, match="subtract their offset"):
        read_series(2**60 + np.arange(9), fs=1).read()


@pytest.mark.parametrize(
    "source",
    [
        np.where(np.isnan(HOLED), -np.inf, X),
        np.ma.array(X, mask=np.isnan(HOLED)),
        [None if np.isnan(x) else x for x in HOLED],
        HOLED[:, None],
        pd.Series(HOLED),
        pd.Series(HOLED).dropna(),
        pd.Series(HOLED, dtype="Float64"),
        xr.DataArray(HOLED),
    ],
)
def test_objects_without_a_rate(source):
    check(read_series(source, fs=8), HOLED)
    with pytest.raises(InputError, match="fs="):
        read_series(source)


@pytest.mark.parametrize(
    "source",
    [
        np.rec.fromarrays([T, HOLED], names="time,value"),
        pd.Series(HOLED, DATES).dropna(),
        pd.Series(HOLED, DATES.tz_localize("Asia/Tokyo"), name="time"),
        pd.Series(HOLED, DATES - DATES[0]).dropna(),
        pd.Series(HOLED, T).dropna(),
        pd.Series(HOLED, pd.Index(T, name="offset")),
        pd.DataFrame({"x": HOLED, "note": "a"}, DATES),
        pd.DataFrame({"when": DATES, "x": HOLED}).dropna(),
        pd.DataFrame({"time": DATES.strftime("%Y-%m-%d %H:%M:%S.%f"), "x": HOLED}).dropna(),
        pd.Series(HOLED, DATES.strftime("%Y-%m-%dT%H:%M:%S.%f")).dropna(),
        pd.DataFrame(np.c_[T, HOLED]),
        xr.DataArray(HOLED, {"time": DATES}).dropna("time"),
        xr.DataArray(HOLED, {"u": ("u", T * 1000, {"units": "ms"})}),
        xr.DataArray(HOLED, attrs={"fs": 8}),
        xr.Dataset({"x": ("t", HOLED)}, {"t": T}),
        SimpleNamespace(value=HOLED, sample_rate=SimpleNamespace(value=0.008, unit="kHz")),
        SimpleNamespace(value=HOLED, dt=SimpleNamespace(value=125, unit="ms")),
        SimpleNamespace(value=HOLED, dt=0.125, sample_rate=8),
    ],
)
def test_objects_with_a_rate(source):
    check(read_series(source), HOLED)


def test_frame_labelled_from_zero_is_not_misread():
    frame = pd.DataFrame(np.c_[X, -X, 2 * X])
    with pytest.raises(InputError, match="'#1' for '0', or '#2' for '1'"):
        read_series(frame, column=1, fs=8)
    check(read_series(frame, column="#2", fs=8), -X)


@pytest.mark.parametrize("source", [None, 3.0, [], [[1, 2], [3]], ["a", "b"], X + 1j, object()])
def test_unusable_objects(source):
    with pytest.raises(InputError):
        read_series(source, fs=1)


def test_reading_gives_a_copy():
    array = X.copy()
    read_series(array, fs=1).read()[:] = 0
    assert_array_equal(array, X)
