"""A finished ensemble: one Zarr group, written once and never changed.

Each array is a single uncompressed chunk. That is simple enough to write and read directly, which keeps a
command clear of importing `zarr`, and lets a missing chunk be an error where Zarr would give fill values.
"""

import hashlib
import json
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.common.errors import StoreError
from mcengine.store.distribution import Distribution
from mcengine.store.files import read_attributes, read_metadata, write_node
from mcengine.store.histogram import CELLS, Histogram

KEPT = 2**20  # realizations whose statistics are kept one by one
SORTED = 2**16  # larger ensembles answer from their histogram, which needs no sorting

KEY = re.compile(r"[0-9a-f]{24}")
STATISTIC_NAME = re.compile(r"(?!histogram_)[A-Za-z][A-Za-z0-9_]{0,63}")
_FOLDER_NAME = re.compile(r"([a-z]+)-seed(\d+)-kernel(\d+)-n(\d+)")
_HISTOGRAM = {"histogram_count": "<i8", "histogram_low": "<f8", "histogram_high": "<f8"}


def _digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def table_key(identity: dict[str, Any]) -> str:
    """The name of a table, from everything that decides its distribution."""
    return _digest(identity)


@dataclass(frozen=True)
class Lineage:
    """Everything that fixes the random numbers: within one lineage, a larger ensemble extends a smaller."""

    route: str
    seed: int
    kernel: int

    def __str__(self) -> str:
        return f"{self.route}-seed{self.seed}-kernel{self.kernel}"


@dataclass(frozen=True)
class Entry:
    """A finished ensemble as its folder's name tells of it."""

    folder: Path
    lineage: Lineage
    realizations: int
    #: Whether it lies in a published store, to which its folder is then relative.
    published: bool = False


def by_preference(found: Iterable[Entry]) -> list[Entry]:
    """The newest kernels first, and of those the largest."""
    return sorted(found, key=lambda entry: (-entry.lineage.kernel, -entry.realizations))


def entries_named(table: Path, names: Iterable[str], *, published: bool = False) -> list[Entry]:
    """The entries of those names that are an ensemble's."""
    matches = filter(None, map(_FOLDER_NAME.fullmatch, names))
    return [Entry(table / m[0], Lineage(m[1], int(m[2]), int(m[3])), int(m[4]), published) for m in matches]


def entries(table: Path) -> list[Entry]:
    """The finished ensembles of a table, the largest first."""
    try:
        names = sorted(child.name for child in table.iterdir())
    except FileNotFoundError:
        return []
    return by_preference(entries_named(table, names))


def chunk_name(name: str) -> str:
    """The file of an array, within its ensemble."""
    return f"{name}/c/0/0" if name in _HISTOGRAM else f"{name}/c/0"


def _array_metadata(name: str, shape: tuple[int, ...]) -> dict[str, Any]:
    counts = _HISTOGRAM.get(name) == "<i8"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "int64" if counts else "float64",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(shape)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": -1 if counts else "NaN",
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "dimension_names": ["statistic", "cell"] if name in _HISTOGRAM else ["realization"],
    }


def write_ensemble(folder: Path, attributes: dict[str, Any], samples: np.ndarray, histogram: Histogram | None) -> None:
    """Write the group. `attributes["statistics"]` names the rows of `samples`."""
    arrays = dict(zip(attributes["statistics"], samples, strict=True))
    if histogram is not None:
        arrays |= dict(zip(_HISTOGRAM, (histogram.count, histogram.low, histogram.high), strict=True))
    arrays = {name: np.ascontiguousarray(a, _HISTOGRAM.get(name, "<f8")) for name, a in arrays.items()}
    attributes = {**attributes, "crc32": {name: zlib.crc32(array.data) for name, array in arrays.items()}}
    _write_group(folder, attributes, arrays.items())


def _write_group(folder: Path, attributes: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> None:
    write_node(folder, {"node_type": "group", "attributes": {**attributes, "digest": _digest(attributes)}})
    for name, array in arrays:
        write_node(folder / name, _array_metadata(name, array.shape))
        (folder / chunk_name(name)).parent.mkdir(parents=True)
        (folder / chunk_name(name)).write_bytes(array.data)


class Ensemble:
    """The simulated statistics of one table, checked against their checksums as they are read."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.lineage, self.realizations = entry, entry.lineage, entry.realizations
        self.key = entry.folder.parent.name
        self.seeds: tuple[int, ...] = (entry.lineage.seed,)
        #: Realizations that the call which returned this had to compute.
        self.computed = 0
        self._arrays: dict[str, np.ndarray] = {}
        self._distributions: dict[str, Distribution] = {}
        try:
            self.attributes = self._read_attributes()
            self.digest: str = self.attributes.pop("digest")
            if self.digest != _digest(self.attributes):
                raise ValueError("its attributes were changed")
            self.identity: dict[str, Any] = self.attributes["identity"]
            self.statistics: tuple[str, ...] = tuple(self.attributes["statistics"])
            named = "{route}-seed{seed}-kernel{kernel}-n{realizations}".format(**self.attributes)
            if (table_key(self.identity), named) != (self.key, entry.folder.name):
                raise ValueError("it belongs to another table")
            if not all(map(STATISTIC_NAME.fullmatch, self.statistics)):
                raise ValueError("it names its statistics wrongly")
            self._check_arrays()
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise self._damaged(error) from None

    def _read_attributes(self) -> dict[str, Any]:
        return read_attributes(self.entry.folder)

    def _read_chunk(self, name: str) -> bytes:
        data = (self.entry.folder / chunk_name(name)).read_bytes()
        if zlib.crc32(data) != self.attributes["crc32"][name]:
            raise ValueError(f"the chunk of {name} fails its checksum")
        return data

    def _check_arrays(self) -> None:
        """Read at once what thresholds need, since another process may replace the ensemble."""
        for name in self._names():
            if (self.entry.folder / chunk_name(name)).stat().st_size != 8 * np.prod(self._shape(name)):
                raise ValueError(f"the chunk of {name} is truncated")
        for name in _HISTOGRAM if self.realizations > SORTED else self.statistics:
            self._array(name)

    def _successor(self) -> "Ensemble | None":
        """The larger ensemble with which another process has replaced this one since it was opened."""
        for entry in [] if self.entry.folder.exists() else entries(self.entry.folder.parent):
            if entry.lineage == self.lineage and entry.realizations > self.realizations:
                return Ensemble(entry)
        return None

    def _names(self) -> list[str]:
        return [*self.statistics, *(_HISTOGRAM if self.realizations > SORTED else ())]

    def _shape(self, name: str) -> tuple[int, ...]:
        return (len(self.statistics), CELLS) if name in _HISTOGRAM else (min(self.realizations, KEPT),)

    def _damaged(self, error: Exception) -> StoreError:
        if isinstance(error, PermissionError):
            return StoreError(f"cannot read {error.filename}: {error.strerror}")
        cause = str(error)
        if isinstance(error, FileNotFoundError):
            cause = f"the chunk or file {Path(error.filename).relative_to(self.entry.folder)} is missing"
        return StoreError(
            f"the table {self.entry.folder} is damaged: {cause}. "
            "Restore that folder, or move it away and calibrate again"
        )

    def _array(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            try:
                data = self._read_chunk(name)
            except (OSError, ValueError) as error:
                raise self._damaged(error) from None
            self._arrays[name] = np.frombuffer(data, _HISTOGRAM.get(name, "<f8")).reshape(self._shape(name))
        return self._arrays[name]

    def samples(self, name: str) -> np.ndarray:
        """One statistic in the first `KEPT` realizations, in their order; read-only."""
        if name not in self.statistics:
            raise KeyError(name)
        if name not in self._arrays and (larger := self._successor()):
            return larger.samples(name)[: self.realizations]  # its start is unchanged
        return self._array(name)

    def histogram(self) -> Histogram:
        """A copy of the summary of all realizations, which ensembles larger than `SORTED` have."""
        return Histogram(*(self._array(name).copy() for name in _HISTOGRAM))

    def distribution(self, name: str) -> Distribution:
        if name not in self._distributions:
            if self.realizations <= SORTED:
                self._distributions[name] = Distribution(np.sort(self.samples(name)))
            else:
                count, low, high = (self._array(part)[self.statistics.index(name)] for part in _HISTOGRAM)
                self._distributions[name] = Distribution(low[count > 0], high[count > 0], count[count > 0])
        return self._distributions[name]

    def copy_to(self, folder: Path) -> None:
        """Write it anew, from arrays that have passed their checksums."""
        _write_group(folder, self.attributes, ((name, self._array(name)) for name in self._names()))

    def verify(self) -> None:
        """Read everything, and the metadata by which other programs read it."""
        for name in self._names():
            self._array(name)
        self._verify_metadata()

    def _verify_metadata(self) -> None:
        expected = {name: _array_metadata(name, self._shape(name)) for name in self._names()}
        try:
            group = read_metadata(self.entry.folder)
            if (group.get("zarr_format"), group.get("node_type")) != (3, "group"):
                raise ValueError("its metadata were changed")
            for name, metadata in expected.items():
                found = {key: value for key, value in read_metadata(self.entry.folder / name).items() if value}
                if found != metadata:
                    raise ValueError(f"the metadata of {name} were changed")
        except (OSError, ValueError) as error:
            raise self._damaged(error) from None
