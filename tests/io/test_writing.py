import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError
from mcengine.io import atomic_path, read_series, write_series
from mcengine.io.spectrum_file import read_spectrum_file, write_spectrum_file

SUFFIXES = [".csv", ".txt", ".dat", ".tsv", ".CSV.gz", ".npy", ".npz", ".h5", ".hdf5", ".mat"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("fs", [4096, 37.252902984619141, 1e-5])
def test_round_trip(tmp_path, suffix, fs):
    rng = np.random.default_rng(5)
    columns = {"file": 1e10 + rng.normal(size=60), "a_2": 1e-21 * rng.normal(size=60)}
    columns["a_2"][[0, 30, -1]] = np.nan
    path = tmp_path / f"out{suffix}"
    given = fs if suffix == ".npy" else None
    write_series(path, columns, fs=fs)
    for number, (name, values) in enumerate(columns.items(), 1):
        series = read_series(path, column=number if suffix == ".npy" else name, fs=given)
        assert series.fs == fs
        assert_array_equal(series.read(), values)
    write_series(path, {"x": columns["a_2"]}, fs=fs)
    assert_array_equal(read_series(path, fs=given).read(), columns["a_2"])
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".tsv"])
def test_names_with_separators_and_units(tmp_path, suffix):
    write_series(tmp_path / f"a{suffix}", {"g, x (m/s²)": np.array([3.5, 1, 2]), "b": np.zeros(3)}, fs=2)
    assert read_series(tmp_path / f"a{suffix}", column="g, x (m/s²)").read().tolist() == [3.5, 1, 2]


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("a.xlsx", {"x": np.ones(3)}, "cannot tell a format"),
        ("a.npy.gz", {"x": np.ones(3)}, "cannot tell a format"),
        ("a.csv", {}, "one length"),
        ("a.csv", {"x": np.ones(3), "y": np.ones(4)}, "one length"),
        ("a.csv", {"x": np.ones(3) * 1j}, "real"),
        ("a.csv", {"time": np.ones(3)}, "cannot name a column"),
        ("a.npz", {"fs": np.ones(3)}, "cannot name a column"),
        ("a.mat", {"a b": np.ones(3)}, "cannot name a column"),
        ("absent/a.csv", {"x": np.ones(3)}, "cannot write .*No such file"),
    ],
)
def test_refusals_leave_nothing(tmp_path, name, columns, message):
    with pytest.raises(InputError, match=message):
        write_series(tmp_path / name, columns, fs=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("raised", "seen"), [(OSError(28, "full"), InputError), (KeyError(), KeyError)])
def test_failure_keeps_the_old_file(tmp_path, raised, seen):
    path = tmp_path / "plot.png"
    path.write_text("old")
    with pytest.raises(seen), atomic_path(path) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("half")
        raise raised
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "a.txt", tmp_path / "b.txt"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize("name", ["a,=2+2,b", "=1", "a;+1", "a @b", 'a",-1', "a\t=1"])
def test_a_saved_spectrum_has_no_formula(tmp_path, name):
    header = {"source": name, "notes": ["plain", name]}
    write_spectrum_file(tmp_path / "a.csv", header, {"frequency": np.array([1.0, 2.0]), "psd": np.ones(2)})
    lines = (tmp_path / "a.csv").read_text().splitlines()
    for separator in ",;\t ":
        cells = [cell for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
    assert read_spectrum_file(tmp_path / "a.csv").header == {"format": 1, **header}
