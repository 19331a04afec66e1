"""Parts of a series, by seconds, dates and GPS times."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.time import Time
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError
from mcengine.io import read_series
from mcengine.io.instants import as_instant
from samples import DATES, GPS, T, X, check


def test_parts_begin_and_end_on_their_samples_despite_rounding():
    whole = read_series(np.arange(300.0), fs=100)
    for first in range(250):
        part = read_series(whole, start=first / 100, duration=0.07)
        assert_array_equal(part.read(), np.arange(first, first + 7))
    assert_array_equal(read_series(whole, start=2.975).read(), [298, 299])


@pytest.mark.parametrize(
    "options",
    [
        {"start": -1},
        {"start": 50},
        {"start": 1e308},
        {"duration": 0},
        {"start": 10, "duration": 41},
        {"duration": np.nan},
    ],
)
def test_parts_outside_the_series(options):
    with pytest.raises(InputError, match=f"{list(options)[-1]}="):
        read_series(X, fs=1, **options)


SOURCES = {
    "dates": pd.Series(X, DATES.tz_localize("UTC")),
    "gps": {"gps": GPS + T, "x": X},
    "unix": {"unix time": 1_704_067_200 + T, "x": X},
    "unnamed gps": np.c_[GPS + T, X],
    "unnamed unix": np.c_[1_704_067_200 + T, X],
    "mjd": {"mjd": 60310 + T / 86400, "x": X},
    "attribute": xr.DataArray(X, attrs={"fs": 8, "start_time": "2024-01-01T01:00:00+01:00"}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_start_by_the_files_clock(name):
    whole = read_series(SOURCES[name])
    starts = ["2024-01-01T00:00:02", "2024-01-01 02:00:02+02:00", datetime.datetime(2024, 1, 1, 0, 0, 2), DATES[16]]
    starts += [np.datetime64("2024-01-01T00:00:02"), GPS + 2, f"gps:{GPS + 2}", "2000ms", DATES[16] - DATES[0]]
    for start in starts[1:2] + starts[5:] if name == "attribute" else starts:
        check(read_series(whole, start=start, duration="0.05 min"), X[16:40])
    for start in ("2024-01-01T00:01:00Z", GPS - 1):
        with pytest.raises(InputError, match=r"lies outside .* which runs from"):
            read_series(whole, start=start)


def test_a_date_without_a_zone_is_in_that_of_the_file(tmp_path):
    stamps = DATES.strftime("%Y-%m-%dT%H:%M:%S.%f-03:30")
    (tmp_path / "a").write_text("".join(f"{t},{x!r}\n" for t, x in zip(stamps, X.tolist(), strict=True)))
    check(part := read_series(tmp_path / "a", start="2024-01-01 00:00:01"), X[8:])
    assert (part.time().date, part.time().gps) == ("2024-01-01T00:00:01-03:30", GPS + 12_601)


@pytest.mark.parametrize(("start", "message"), [("2024-01-01", "no dates or GPS"), ("01/02/2024", "not a clear date")])
def test_dates_that_cannot_serve(start, message):
    with pytest.raises(InputError, match=message):
        read_series({"time": T, "x": X}, start=start)


def test_gps_time_and_dates_agree_with_astropy():
    months = np.arange("1980-07", "2024-01", 6, dtype="M8[M]").astype("M8[s]")
    dates = np.concatenate([months - np.timedelta64(1, "s"), months]).astype(str)
    for date, gps in zip(dates, np.round(Time(dates).gps), strict=True):
        assert as_instant(f"{date}Z").time().gps == gps
        assert as_instant(f"GPS {gps:.0f}").time().date == f"{date}Z"
