"""Write files whole or not at all."""

import contextlib
import gzip
import os
import re
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.metadata import attribute_rates
from mcengine.io.rates import option_rate
from mcengine.io.series import AsFloats, Slices
from mcengine.io.text.cells import cell_kind

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_ROWS_AT_ONCE = 1 << 16


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffixes, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.parent / f".{os.urandom(6).hex()}.{target.name[-100:]}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {os.fspath(path)}: it is a folder or a device; name a file")
        temporary.touch(exist_ok=False)
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {os.fspath(path)}: {cause}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_series(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray], *, fs: float) -> None:
    """Write named series of one length and rate, in the format that the extension names.

    `read_series` gives each back exactly. Only `.npy` holds neither the names nor the rate.
    """
    fs = option_rate(fs).hertz
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    binary = (".npy", ".npz", ".h5", ".hdf5", ".mat")
    if suffix not in SEPARATORS and not name.endswith(binary):
        raise InputError(
            f"cannot tell a format from the name {Path(path).name}; end it in "
            f"{', '.join(SEPARATORS)} (each also with .gz), {', '.join(binary)}"
        )
    arrays = _checked(columns, suffix)
    with atomic_path(path) as temporary:
        if suffix in SEPARATORS:
            _write_text(temporary, arrays, fs, SEPARATORS[suffix], compress=name.endswith(".gz"))
        else:
            _write_binary(temporary, arrays, fs, suffix)


def _checked(columns: Mapping[str, np.ndarray], suffix: str) -> dict[str, np.ndarray]:
    arrays = {name: np.asanyarray(values) for name, values in columns.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or any(a.ndim != 1 or a.size < 2 or a.dtype.kind not in "iuf" for a in arrays.values()):
        raise InputError("the columns to write must be real, one-dimensional, and of one length of 2 or more")
    if suffix == ".npy" and len(arrays) > shapes.pop()[0]:
        raise InputError("a .npy file needs at least as many samples as columns; use .npz")
    allowed = r"[A-Za-z][A-Za-z0-9_]{0,62}" if suffix == ".mat" else r"""[^\W\d][^\x00-\x1f"'#/=:]*(?<! )"""
    if suffix in SEPARATORS:
        allowed = allowed.replace("#/", "#")
    for name in arrays if suffix != ".npy" else ():
        reserved = name.lower() == "time" or attribute_rates({name: 1.0}) or cell_kind(name) != "text"
        if reserved or not re.fullmatch(allowed, name):
            raise InputError(f"{name!r} cannot name a column of a {suffix} file; choose another name")
    return {name: AsFloats(Slices(array), name)(0, len(array)) for name, array in arrays.items()}


def _write_text(path: Path, arrays: Mapping[str, np.ndarray], fs: float, separator: str, *, compress: bool) -> None:
    names = [name if name.isidentifier() else f'"{name}"' for name in ("time", *arrays)]
    length = len(next(iter(arrays.values())))
    with gzip.open(path, "wb", compresslevel=4) if compress else path.open("wb") as file:
        file.write(f"# fs = {fs:#.17g} Hz\n{separator.join(names)}\n".encode())
        for start in range(0, length, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, length)
            pieces = [np.arange(start, stop) / fs, *(array[start:stop] for array in arrays.values())]
            rows = zip(*(map(repr, piece.tolist()) for piece in pieces), strict=True)
            file.write(("\n".join(map(separator.join, rows)) + "\n").encode())


def _write_binary(path: Path, arrays: Mapping[str, np.ndarray], fs: float, suffix: str) -> None:
    with path.open("w+b") as file:
        if suffix == ".npy":
            values = list(arrays.values())
            np.save(file, values[0] if len(values) == 1 else np.column_stack(values))
        elif suffix == ".npz":
            # numpy.savez would take a column named `file` for its own argument.
            with zipfile.ZipFile(file, "w") as archive:
                for name, array in {**arrays, "fs": np.array(fs)}.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {**arrays, "fs": fs}, oned_as="column", long_field_names=True)
        else:
            import h5py

            with h5py.File(file, "w", track_order=True) as group:
                for name, array in arrays.items():
                    group.create_dataset(name, data=array).attrs["fs"] = fs
