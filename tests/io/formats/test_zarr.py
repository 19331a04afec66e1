"""Zarr stores."""

import pytest
import xarray as xr
import zarr

from mcengine.io import read_series
from samples import DATES, HOLED, X, check, gap


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(tmp_path, version):
    zarr.create_array(tmp_path / "a", data=X, chunks=(8,), attributes={"fs": 8}, zarr_format=version)
    check(read_series(tmp_path / "a"))
    dataset = xr.Dataset({"x": ("time", HOLED)}, {"time": DATES})
    dataset.to_zarr(tmp_path / "b", zarr_format=version, consolidated=False, encoding={"x": {"_FillValue": -999.0}})
    check(read_series(tmp_path / "b"), HOLED)


def test_a_fill_value_marks_what_was_never_written(tmp_path):
    array = zarr.create_array(tmp_path / "a", shape=(50,), chunks=(10,), dtype="f4", fill_value=-999.9)
    array[:20], array[30:] = X[:20], X[30:]
    check(read_series(tmp_path / "a", fs=8), gap(X.astype("f4"), 20, 30))
