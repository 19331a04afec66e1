"""What holds for every format."""

import gzip
import importlib.util
import io
import lzma
import subprocess
import sys
import tracemalloc
import warnings
import zipfile

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import scipy.io
import zarr
from astropy.table import Table
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from mcengine.common.errors import InputError
from mcengine.io import read_series
from mcengine.io.formats import limits
from samples import GPS, T, X, check, gap, library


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
        "bare": "neither a Zarr store nor one with files",
    }
    (tmp_path / "bare").mkdir()
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            read_series(tmp_path / name, fs=1)


def test_small_text_needs_only_numpy(tmp_path):
    (tmp_path / "m.txt").write_text("# f psd\n1 2\n3 4\n")
    code = "import sys, mcengine.io as io; io.read_model_table(sys.argv[1]); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code, tmp_path / "m.txt"], capture_output=True, check=True)
    assert not {b"pandas", b"scipy", b"h5py", b"zarr"} & set(output.stdout.split())


LONG = np.round(np.random.default_rng(6).normal(size=2000) * 1000)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The same 2000 counts at 8 Hz, in a file of each binary format."""
    folder = tmp_path_factory.mktemp("formats")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        trace = library("obspy").Trace(LONG.astype("i4"), {"sampling_rate": 8})
        for form in ("MSEED", "SAC"):
            trace.write(str(folder / form.lower()), form)
    with nptdms.TdmsWriter(folder / "tdms") as writer:
        for part in np.split(LONG, 4):
            writer.write_segment([nptdms.ChannelObject("run", "x", part, {"wf_increment": 0.125})])
    wavfile.write(folder / "wav", 8, LONG.astype("i2"))
    frame = pd.DataFrame({"time": np.arange(2000) / 8, "x": LONG})
    frame.to_excel(folder / "a.xlsx", index=False)
    (folder / "a.xlsx").rename(folder / "xlsx")
    frame.to_parquet(folder / "parquet")
    Table.from_pandas(frame).write(folder / "fits", format="fits")
    frame.set_index("time").to_xarray().to_netcdf(folder / "netcdf", engine="scipy")
    scipy.io.savemat(folder / "mat", {"fs": 8, "x": LONG}, appendmat=False)
    with h5py.File(folder / "hdf5", "w") as file:
        file.update(x=LONG, fs=8)
    if importlib.util.find_spec("gwframe"):
        library("gwframe").write(folder / "gwf", {"H1:X": LONG}, GPS, 8)
    return folder


@pytest.fixture(params=["mseed", "sac", "tdms", "wav", "xlsx", "parquet", "fits", "netcdf", "mat", "hdf5", "gwf"])
def content(request, files):
    if request.param == "gwf":
        library("gwframe")
    return (files / request.param).read_bytes()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def test_every_format_in_an_archive_and_through_a_pipe(content, tmp_path, monkeypatch):
    beside = {"README.txt": "version 1.2\n3 4\n", "__MACOSX/._data": "x", "run/.DS_Store": "x", "plot.png": "x"}
    check(read_series(zipped(tmp_path / "a.zip", {"run/data": content, **beside})), LONG)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(content))))
    check(read_series("-"), LONG)
    check(read_series("-", duration=10), LONG[:80])


def test_a_file_that_is_cut_off_gets_a_short_error(content, tmp_path, capfd):
    for size in (9, 70, 400, *(int(len(content) * share) | 1 for share in (0.25, 0.5, 0.9)), len(content) - 19):
        (tmp_path / "a").write_bytes(content[:size])
        with pytest.raises(InputError) as error:
            read_series(tmp_path / "a").read()
        assert str(error.value).isprintable()
        assert len(str(error.value)) < 250
        assert size < 400 or "cut off" in str(error.value)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("extra", ["parquet", "fits", "gwf"])
def test_a_missing_extra_names_its_install_command(files, extra, monkeypatch):
    if extra == "gwf":
        library("gwframe")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=rf'pip install "mcengine\[{extra}\]"'):
        read_series(files / extra)


def test_members_of_an_archive(tmp_path):
    lines = [f"{t},{x!r}\n" for t, x in zip(T, X.tolist(), strict=True)]
    members = {"b2.csv": "".join(["t,x\n", *lines[:20]]), "b10.csv": "".join(["t,x\n", *lines[25:]])}
    path = zipped(tmp_path / "a.zip", members | {"other.csv": "".join(["t,y\n", *lines])})
    with pytest.raises(InputError, match=r"several tables: 'b2\.csv', 'b10\.csv', 'other\.csv'; name one"):
        read_series(path)
    check(read_series(path / "b2.csv"), X[:20])
    check(read_series(path, column="y"))
    check(read_series(path / "b*.csv"), gap(X, 20, 25))
    with pytest.raises(InputError, match=r"holds no 'c\.csv'"):
        read_series(path / "c.csv")


def test_archives_are_unpacked_up_to_a_limit(tmp_path, monkeypatch):
    text = "".join(f"{x!r}\n" for x in X.tolist()).encode()
    monkeypatch.setattr(limits, "_BLOCK", 16)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    (tmp_path / "a.xz").write_bytes(lzma.compress(text))
    for path in (tmp_path / "a.gz", tmp_path / "a.xz", zipped(tmp_path / "a.zip", {"a": text})):
        monkeypatch.setattr(limits, "MAX_UNPACKED", len(text))
        check(read_series(path, fs=8))
        monkeypatch.setattr(limits, "MAX_UNPACKED", len(text) - 1)
        with pytest.raises(InputError, match="GiB, which is the limit; unpack it first"):
            read_series(path, fs=8)


def test_short_lines_are_limited_by_their_numbers(tmp_path, monkeypatch):
    text = b"1\n2\n" * 500
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    monkeypatch.setattr(limits, "MAX_UNPACKED", 7999)
    for path in (tmp_path / "a.gz", zipped(tmp_path / "a.zip", {"a": text})):
        with pytest.raises(InputError, match="which is the limit; save the series as HDF5"):
            read_series(path, fs=8)


@pytest.mark.parametrize("pack", [lambda data: gzip.compress(data, 1), lambda data: lzma.compress(data, preset=0)])
def test_a_stated_size_is_refused_without_unpacking_and_a_cut_file_is_not(tmp_path, monkeypatch, pack):
    packed = pack(np.random.default_rng(0).bytes(1_200_000))
    (tmp_path / "cut").write_bytes(packed[:-20] + b"\xff" * 4)
    with pytest.raises(InputError, match="damaged or cut off"):
        read_series(tmp_path / "cut")
    (tmp_path / "a").write_bytes(packed)
    monkeypatch.setattr(limits, "MAX_UNPACKED", 1_199_999)
    monkeypatch.setattr(limits, "_blocks", None)
    with pytest.raises(InputError, match="which is the limit"):
        read_series(tmp_path / "a")


def test_parquet_is_limited_by_what_it_unpacks_to(tmp_path, monkeypatch):
    arrow, parquet = library("pyarrow"), library("pyarrow.parquet")
    parquet.write_table(arrow.table({"x": np.ones(100_000)}), tmp_path / "a", row_group_size=30_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED", 800_000)
    assert len(read_series(tmp_path / "a", fs=8)) == 100_000
    monkeypatch.setattr(limits, "MAX_UNPACKED", 799_999)
    with pytest.raises(InputError, match=r"a unpacks to more than .* GiB, which is the limit"):
        read_series(tmp_path / "a", fs=8)


def test_a_file_that_exhausts_the_memory_is_named(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("1\n2\n")
    monkeypatch.setattr("mcengine.io.text.rows.Body._blocks", lambda _: np.empty(2**58))
    with pytest.raises(InputError, match="a is too large for the memory"):
        read_series(tmp_path / "a", fs=8)


def test_help_and_lookup_load_no_reader(tmp_path):
    code = (
        "import sys; from mcengine.cli.main import main\n"
        "main(['lookup', '--segment', '4s', '--fs', '1kHz']); print('loaded:', *sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = output.stdout.partition("loaded:")[2].split()
    assert "mcengine.common.units" in loaded
    assert not [name for name in loaded if name.startswith(("mcengine.io.", "astropy", "pandas", "h5py", "pymseed"))]


@pytest.mark.parametrize(
    "head", [b"1,2\n" * 2000, b"\x93NUMPY\x01\0\x40\0", b"CDF\x01", b"RIFF\0\0\0\0WAVE", b"PK\x03\x04"], ids=range(5)
)
def test_errors_are_short_and_show_no_raw_bytes(tmp_path, head):
    (tmp_path / "a").write_bytes(head + np.random.default_rng(0).bytes(20_000))
    with pytest.raises(InputError) as error:
        read_series(tmp_path / "a", fs=1)
    assert len(str(error.value)) < 250
    assert "\\x" not in str(error.value)
