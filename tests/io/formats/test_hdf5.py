"""HDF5 files, and netCDF of either kind."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import DATES, GPS, HOLED, T, X, check, gap


@pytest.mark.parametrize(
    "attributes",
    [
        {"dx": 0.125, "xunit": "s", "x0": 1e9},
        {"dx": 125, "xunit": "ms"},
        {"sample_rate": "8 Hz"},
        {"dt": 125, "dt_units": "ms"},
    ],
)
def test_hdf5_attributes(tmp_path, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H1:STRAIN", data=X).attrs.update(attributes)
    check(read_series(tmp_path / "a.h5", column="H1:STRAIN"))
    with pytest.raises(InputError, match="conflict: 9 Hz from fs=, 8 Hz"):
        read_series(tmp_path / "a.h5", fs=9)


def test_hdf5_groups_keep_their_own_times_and_rates(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"a/time": T, "a/x": X, "b/x": np.c_[X, -X], "b/dt": np.float32(100)})
        file["b/dt"].attrs["units"] = "ms"
    check(read_series(tmp_path / "a.h5", column="/a/x"))
    check(read_series(tmp_path / "a.h5", column="b/x:2"), -X, 10)
    with pytest.raises(InputError, match="'a/x', 3 'b/x:1'"):
        read_series(tmp_path / "a.h5", column="x")


def test_spectrum_is_no_series(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("psd", data=X).attrs.update(dx=0.25, xunit="Hz")
    with pytest.raises(InputError, match="dx is in 'Hz'"):
        read_series(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("dtype", "stored", "attributes"),
    [
        ("f4", -999.9, {"missing_value": -999.9}),
        ("f8", -999.9, {"_FillValue": np.float32(-999.9)}),
        ("f8", np.float32(1e20), {"_FillValue": np.float32(1e20)}),
        ("f8", -999.9, {"missing_value": "-999.9"}),
        ("f8", -888, {"missing_value": [-999, -888]}),
        ("i2", -32768, {"NoData": -32768}),
        ("f4", 9.96921e36, {}),
        ("f8", 9.969209968386869e36, {}),
        ("i4", 10**6, {"valid_range": [-9000, 9000]}),
    ],
)
def test_marks_of_missing_values(tmp_path, dtype, stored, attributes):
    values = (1000 * X).astype(dtype)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=values).attrs.update(attributes, missing=0)
        file["x"][7:9] = stored
    check(read_series(tmp_path / "a.h5", fs=8), gap(values, 7, 9))


@pytest.mark.parametrize("attributes", [{"missing_value": -32767}, {"_NCProperties": "version=2"}])
def test_marks_that_the_whole_file_has(tmp_path, attributes):
    values = (1000 * X).astype("i2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/x"] = np.where(np.isnan(HOLED), -32767, values)
        file.attrs.update(attributes)
    check(read_series(tmp_path / "a.h5", fs=8), gap(values, 7, 8))


def test_a_mark_of_zero_spares_tiny_values(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=np.nan_to_num(HOLED) * 1e-60).attrs["_FillValue"] = np.float32(0)
    check(read_series(tmp_path / "a.h5", fs=8), HOLED * 1e-60)


@pytest.mark.parametrize("layout", [{"chunks": (10, 1)}, {"chunks": (5, 2), "compression": "gzip"}, {"fillvalue": -1}])
def test_what_was_never_written_is_missing(tmp_path, layout):
    values = np.where(np.arange(50) == 3, 0, X)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("x", (50, 2), "f8", **layout)
        dataset[:10, 1], dataset[20:, 1] = values[:10], values[20:]
    check(read_series(tmp_path / "a.h5", column=2, fs=8), gap(values, 10, 20))


def test_links(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file.create_dataset("deep/y", data=-X).attrs["fs"] = 4
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"run/x": X, "run/time": T, "run/t": h5py.SoftLink("/run/time"), "latest": h5py.SoftLink("/run")})
        file["run/up"] = h5py.SoftLink("/")
    check(read_series(tmp_path / "a.h5"))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.update(far=h5py.ExternalLink("other.h5", "/deep/y"), gone=h5py.ExternalLink("absent.h5", "/y"))
    check(read_series(tmp_path / "a.h5", column="latest/x"))
    check(read_series(tmp_path / "a.h5", column="far"), -X, 4)
    with pytest.raises(InputError, match=r"gone is a link to absent\.h5"):
        read_series(tmp_path / "a.h5", column="gone")


def test_virtual_datasets(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["x"] = X
    layout, source = h5py.VirtualLayout((50,), "f8"), h5py.VirtualSource("part.h5", "x", (50,))
    layout[:10], layout[20:] = source[:10], source[20:]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    check(read_series(tmp_path / "a.h5", fs=8), gap(X, 10, 20))
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"virtual dataset.*part\.h5 is not there"):
        read_series(tmp_path / "a.h5", fs=8).read()


def test_dimension_scales_are_no_data(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update(x=np.tile(X[:, None], 60) * np.arange(60), time=T * 1000, depth=np.arange(60.0))
        file["time"].attrs["units"] = "milliseconds since 2024-1-1 0:0:0"
        for axis, name in enumerate(("time", "depth")):
            file[name].make_scale(name)
            file["x"].dims[axis].attach_scale(file[name])
    check(series := read_series(tmp_path / "a.nc", column="x:2"))
    assert series.time().gps == GPS


def test_classic_netcdf(tmp_path):
    counts = np.arange(50) ** 2 % 251
    data = xr.Dataset({"x": ("time", HOLED, {"units": "K"})}, {"time": DATES}).drop_isel(time=[20])
    data.to_netcdf(tmp_path / "a.nc", engine="scipy", encoding={"x": {"_FillValue": -999.9}})
    check(series := read_series(tmp_path / "a.nc"), gap(HOLED, 20, 21))
    assert (series.unit, series.time().date) == ("K", "2024-01-01T00:00:00Z")
    with scipy.io.netcdf_file(tmp_path / "b.nc", "w") as file:
        file.createDimension("n", None)
        file.sample_rate = 8.0
        packed, holed = file.createVariable("packed", "b", ("n",)), file.createVariable("holed", "h", ("n",))
        packed[:], holed[:] = counts.astype("u1").view("i1"), np.where(np.isnan(HOLED), -32767, counts)
        packed._Unsigned, packed._FillValue, packed.scale_factor = "true", np.uint8(94).view("i1"), 0.5
    check(read_series(tmp_path / "b.nc", column="packed"), gap(counts / 2, 40, 41))
    check(read_series(tmp_path / "b.nc", column="holed"), gap(counts, 7, 8))
