""".npy and .npz files."""

import gzip

import numpy as np
import pytest
import scipy.io

from mcengine.common.errors import InputError
from mcengine.io import read_series
from mcengine.io.formats import npy
from samples import T, X, check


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


def test_npz_and_mat(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=-X, dt=0.125, notes=np.array([{}], dtype=object))
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"x": X, "y": -X, "Fs": 8, "note": "text"}})
    for name in ("a.npz", "a.mat"):
        check(read_series(tmp_path / name, column="y"), -X)
        with pytest.raises(InputError, match=r"column=: 1 '(run/)?x', 2 '(run/)?y'"):
            read_series(tmp_path / name)
