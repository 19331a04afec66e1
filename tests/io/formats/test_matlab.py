"""MATLAB files of each version."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io

from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import X, check


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value, kind in [("x", X[None], b"double"), ("fs", [[8.0]], b"double"), ("s", [[72], [105]], b"char")]:
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    check(read_series(tmp_path / "a.mat"))


def test_matlab_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"A": X, "Tinterval": 0.125, "Tstart": 0.0}, format="4")
    check(read_series(tmp_path / "a.mat"))


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_file_of_objects_says_how_to_export_them(tmp_path):
    """Objects of a classdef class are stored as opaque arrays, which SciPy cannot write."""
    scipy.io.savemat(tmp_path / "reference.mat", {"r": np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4").T})
    whole = (tmp_path / "reference.mat").read_bytes()
    opaque = element(6, struct.pack("<II", 17, 0)) + b"".join(element(1, text) for text in (b"a", b"MCOS", b"ao"))
    (tmp_path / "new.mat").write_bytes(whole[:128] + 2 * element(14, opaque + whole[128:]))
    with h5py.File(tmp_path / "hdf.mat", "w", userblock_size=512) as file:
        file.create_dataset("a", data=np.ones((1, 6), "u4")).attrs.update(MATLAB_class=b"ao", MATLAB_object_decode=3)
        file["#refs#/b"] = X
    for name in ("new.mat", "hdf.mat"):
        with pytest.raises(InputError, match=r"only MATLAB objects.*LTPDA.*save\("):
            read_series(tmp_path / name, fs=1)
