"""netCDF 4 against netCDF4, xarray and cftime: attributes, epochs, calendars, packing and filters."""

import subprocess
import sys

import cftime
import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from samples import GPS, X, check, gap, library

netCDF4, xr = library("netCDF4"), library("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def write(tmp_path):
    def write(units, first=0, name="a.nc", form="NETCDF4", rows=50, **attributes):
        with netCDF4.Dataset(tmp_path / name, "w", format=form) as file:
            file.createDimension("time", None)
            time, x = (file.createVariable(key, "f8", ("time",)) for key in ("time", "x"))
            (time.setncattr_string if form == "NETCDF4" else time.setncattr)("units", units)
            time.setncatts(attributes)
            time[:], x[:rows], x.units = first + np.arange(50), X[:rows], "µm/s²"
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC"])
def test_units_in_any_kind_of_string_and_a_variable_that_ends_early(write, form):
    check(series := read_series(write("hours since 2024-01-01", form=form, rows=40)), gap(X, 40, 50), 1 / 3600)
    assert (series.unit, series.time().gps) == ("µm/s²", GPS)
    assert np.isnan(series.read(45, 48)).all()


@pytest.mark.parametrize("text", [np.array([b"ms"]), np.array(["ms"], object), np.bytes_(b"ms "), "ms"])
def test_attributes_of_hdf5_as_arrays_of_one_string(tmp_path, text):
    with h5py.File(tmp_path / "a", "w") as file:
        file["time"], file["x"], file["start_time"] = np.arange(50.0), X, "2024-01-01T00:00:00Z"
        file["time"].attrs["units"], file["x"].attrs["units"] = text, np.bytes_("µV".encode("latin-1"))
    check(series := read_series(tmp_path / "a"), fs=1000)
    assert (series.unit, series.time().gps) == ("µV", GPS)


@pytest.mark.parametrize(
    ("units", "first", "calendar"),
    [
        ("seconds since 2020-01-01 00:10:00 0:00", 0, "standard"),
        ("seconds since 1992-10-8 15:15:42.5 -06:00", 0, "standard"),
        ("seconds since 2020-1-2 3:4:5.25 +0530", 7, "gregorian"),
        ("minutes since 2020-01-01T00:00:00.05Z", 0, "standard"),
        ("seconds since 2020-01-01 00:00:00 UTC", 0, "standard"),
        ("hours since 1-1-1 00:00:0.0", 17_700_000, "standard"),
        ("days since 0001-01-01", 737_000, "proleptic_gregorian"),
        ("days since 1900-01-01", 44_000, "julian"),
    ],
)
def test_epochs_as_cftime_reads_them(write, units, first, calendar):
    date = cftime.num2date(first, units, calendar).change_calendar("proleptic_gregorian")
    start = read_series(write(units, first, calendar=calendar)).start
    assert start.seconds * 10**6 == cftime.date2num(date, "microseconds since 1970-01-01", "proleptic_gregorian")


@pytest.mark.parametrize(
    ("epoch", "calendar", "date"),
    [
        ("1992-10-8 15:15:42.5 -6:00", "standard", "1992-10-08T15:15:42.5-06:00"),  # the example of CF 4.4
        ("2020-01-01 12", "standard", "2020-01-01T12:00:00Z"),
        ("2020/01/31 12:00:00", "standard", "2020-01-31T12:00:00Z"),
        ("2020-01-01 00:00:37", "tai", "2020-01-01T00:00:00Z"),
    ],
)
def test_other_spellings_of_an_epoch(write, epoch, calendar, date):
    assert read_series(write(f"seconds since {epoch}", calendar=calendar)).time().date == date


def test_an_epoch_that_is_no_date_is_told(write):
    with pytest.warns(McengineWarning, match="'2020-02-30' is no date"):
        assert read_series(write("seconds since 2020-02-30")).start is None


def test_files_in_the_calendar_of_a_model_follow_one_another(write):
    paths = [write(f"days since 2000-0{month}-01", name=f"{month}.nc", calendar="360_day") for month in (1, 3)]
    check(series := read_series(paths), np.r_[X, np.full(10, np.nan), X], 1 / 86400)
    assert series.time().date is None
    check(decoded := read_series(xr.load_dataset(paths[0])), fs=1 / 86400)
    assert decoded.start == series.start


@pytest.mark.parametrize("scale", [0.01, -0.01])
def test_the_valid_range_is_in_packed_units_also_after_xarray(tmp_path, scale):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 6)
        x = file.createVariable("x", "i2", ("time",))
        x[:] = [-1, 0, 5, 20_000, 30_000, 30_001]
        x.setncatts({"fs": 8, "scale_factor": scale, "add_offset": -100.0, "valid_range": np.array([0, 30000], "i2")})
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["x"][:].filled(np.nan)
    assert np.isnan(expected).sum() == 2
    for source in (tmp_path / "a.nc", xr.load_dataset(tmp_path / "a.nc")):
        assert_array_equal(read_series(source).read(), expected)


def test_a_filter_is_loaded_or_named(tmp_path):
    plugin = library("hdf5plugin")
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("x", data=np.arange(4000.0), **plugin.Zstd()).attrs["fs"] = 8
    script = (
        "import os, sys; os.environ.pop('HDF5_PLUGIN_PATH', 0); import mcengine; sys.modules['hdf5plugin'] = None\n"
        "try: mcengine.read_series(sys.argv[1]).read()\n"
        "except mcengine.InputError as error: print(error)\n"
        "del sys.modules['hdf5plugin']; print(mcengine.read_series(sys.argv[1]).read()[-1])"
    )
    lines = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a"], text=True).splitlines()
    refusal = 'a: x is packed with the HDF5 filter Zstandard, which needs hdf5plugin: pip install "mcengine[hdf5]"'
    assert lines == [refusal, "3999.0"]


def test_zstandard_as_netcdf_writes_it(tmp_path):
    library("hdf5plugin")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        if not file.has_zstd_filter():
            pytest.skip("this build of netCDF4 cannot write Zstandard")
        file.createDimension("time", 4000)
        x = file.createVariable("x", "f8", ("time",), compression="zstd")
        x.fs, x[:] = 8, np.arange(4000.0)
    check(read_series(tmp_path / "a.nc"), np.arange(4000.0))


def test_an_unknown_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        x = file.create_dataset("x", (50,), "f8", chunks=(50,), compression=40_000, allow_unknown_filter=True)
        x.attrs["fs"] = 8
        x.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match=r"HDF5 filter 40000.*h5repack"):
        read_series(tmp_path / "a").read()
