"""Binary files, Python objects, parts of a series, and the real measurements."""

import gzip
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from mcengine.errors import InputError
from mcengine.io import read_series
from mcengine.io.formats import npy

X = np.random.default_rng(4).normal(size=50)
T = np.arange(50) / 8
HOLED = np.where(np.arange(50) == 7, np.nan, X)
DATES = pd.date_range("2024-01-01", periods=50, freq="125ms")


def check(series, expected=X, fs=8):
    assert series.fs == fs
    assert series.read().dtype == np.float64
    assert_array_equal(series.read(), expected)
    assert_array_equal(series.read(5, 11), expected[5:11])


@pytest.mark.parametrize(
    "array",
    [
        np.c_[T, X],
        np.array([T, X]),
        np.asfortranarray(np.c_[T, X]),
        np.c_[T, X].astype(">f8"),
        np.rec.fromarrays([X, T], names="x,time"),
    ],
)
def test_npy_tables_under_any_name(tmp_path, array, monkeypatch):
    monkeypatch.setattr(npy, "_MAPPED_BYTES", 100)
    with (tmp_path / "data.csv").open("wb") as file:
        np.save(file, array)
    check(read_series(tmp_path / "data.csv"))
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "data.csv").read_bytes()))
    check(read_series(tmp_path / "packed"))


@pytest.mark.parametrize("array", [(X * 1e-21).astype("f4"), 2**52 + np.arange(50), np.arange(50, dtype="u1")])
def test_conversion_loses_no_digits(array):
    assert read_series(array, fs=1).read().tolist() == array.tolist()


def test_integers_beyond_floats_are_refused():
    with pytest.raises(InputError, match="subtract their offset"):
        read_series(2**60 + np.arange(9), fs=1).read()


def test_npz_and_mat(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=-X, dt=0.125, notes=np.array([{}], dtype=object))
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"x": X, "y": -X, "Fs": 8, "note": "text"}})
    for name in ("a.npz", "a.mat"):
        check(read_series(tmp_path / name, column="y"), -X)
        with pytest.raises(InputError, match=r"--column: 1 '(run/)?x', 2 '(run/)?y'"):
            read_series(tmp_path / name)


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value, kind in [("x", X[None], b"double"), ("fs", [[8.0]], b"double"), ("s", [[72], [105]], b"char")]:
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    check(read_series(tmp_path / "a.mat"))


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
    with pytest.raises(InputError, match="conflict: 9 Hz from --fs, 8 Hz"):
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


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(tmp_path, version):
    zarr.create_array(tmp_path / "a", data=X, chunks=(8,), attributes={"fs": 8}, zarr_format=version)
    check(read_series(tmp_path / "a"))
    dataset = xr.Dataset({"x": ("time", HOLED)}, {"time": DATES})
    dataset.to_zarr(tmp_path / "b", zarr_format=version, consolidated=False, encoding={"x": {"_FillValue": -999.0}})
    check(read_series(tmp_path / "b"), HOLED)


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.zarr"])
def test_large_files_stay_on_disk(tmp_path, name):
    array = np.arange(2_000_000, dtype="f4")
    if name == "a.npy":
        np.save(tmp_path / name, array)
    elif name == "a.h5":
        with h5py.File(tmp_path / name, "w") as file:
            file["x"] = array
    else:
        zarr.create_array(tmp_path / name, data=array, chunks=(50_000,))
    tracemalloc.start()
    try:
        piece = read_series(tmp_path / name, fs=1, start=1_000_000).read(10, 1010)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(piece, array[1_000_010:1_001_010])
    assert peak < array.nbytes / 4


def test_unusable_files(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    np.save(tmp_path / "complex.npy", X + 1j)
    np.save(tmp_path / "cube.npy", np.ones((3, 4, 5)))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "complex.npy").read_bytes()[:-9])
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    (tmp_path / "a.root").write_bytes(b"root\0")
    faults = {
        "objects.npy": "pickled",
        "complex.npy": "complex numbers",
        "cube.npy": r"shape \(3, 4, 5\)",
        "cut.npy": "cut off",
        "cut.h5": "cut off",
        "a.root": "a ROOT file",
        "absent": "No such file",
        ".": "no Zarr store",
    }
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            read_series(tmp_path / name, fs=1)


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
    with pytest.raises(InputError, match="--fs"):
        read_series(source)


@pytest.mark.parametrize(
    "source",
    [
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


@pytest.mark.parametrize("fs", [0, -1, np.nan, np.inf, "fast"])
def test_unusable_rates(fs):
    with pytest.raises(InputError, match="--fs must be"):
        read_series(X, fs=fs)


def test_reading_gives_a_copy():
    array = X.copy()
    read_series(array, fs=1).read()[:] = 0
    assert_array_equal(array, X)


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
    with pytest.raises(InputError, match=f"--{list(options)[-1]}"):
        read_series(X, fs=1, **options)


def test_small_text_needs_only_numpy(tmp_path):
    (tmp_path / "m.txt").write_text("# f psd\n1 2\n3 4\n")
    code = "import sys, mcengine.io as io; io.read_model_table(sys.argv[1]); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code, tmp_path / "m.txt"], capture_output=True, check=True)
    assert not {b"pandas", b"scipy", b"h5py", b"zarr"} & set(output.stdout.split())


@pytest.mark.parametrize(
    ("name", "options", "fs", "plainly"),
    [
        ("H-H1_LOSC_4_V2-1126259446-32.hdf5", {}, 4096, None),
        ("tic_phase.txt", {}, 1, {}),
        ("BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz", {"fs": 100}, 100, {}),
        ("long_single_header_multi_ch.lvm", {"column": "m_1"}, 1024, {"skiprows": 22, "usecols": 1}),
        (
            "MokuPhasemeterData_MokuProTest.csv",
            {"column": "Input 1 Phase"},
            37.252902985,
            {"comments": "%", "delimiter": ",", "usecols": 3},
        ),
    ],
)
def test_real_measurements(shared, name, options, fs, plainly):
    path = shared / "data" / name
    if plainly is None:
        with h5py.File(path) as file:
            expected = file["strain/Strain"][:]
    else:
        expected = np.loadtxt(path, **plainly)
    check(read_series(path, **options), expected, fs)
