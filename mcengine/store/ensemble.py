"""A finished ensemble: one Zarr group, written once and never changed.

Each array is a single uncompressed chunk. That is simple enough to write and read directly, which keeps a
command clear of importing `zarr`, and lets a missing chunk be an error where Zarr would give fill values.
"""

import hashlib
import json
import re
import zlib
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


def entries(table: Path) -> list[Entry]:
    """The finished ensembles of a table, the largest first."""
    try:
        names = sorted(child.name for child in table.iterdir())
    except FileNotFoundError:
        return []
    matches = filter(None, map(_FOLDER_NAME.fullmatch, names))
    found = [Entry(table / m[0], Lineage(m[1], int(m[2]), int(m[3])), int(m[4])) for m in matches]
    return sorted(found, key=lambda entry: (-entry.lineage.kernel, -entry.realizations))


def _chunk(folder: Path, name: str) -> Path:
    return folder / name / ("c/0/0" if name in _HISTOGRAM else "c/0")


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
    write_node(folder, {"node_type": "group", "attributes": {**attributes, "digest": _digest(attributes)}})
    for name, array in arrays.items():
        write_node(folder / name, _array_metadata(name, array.shape))
        _chunk(folder, name).parent.mkdir(parents=True)
        _chunk(folder, name).write_bytes(array.data)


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
            self.attributes = read_attributes(entry.folder)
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
            for name in self._names():
                if _chunk(entry.folder, name).stat().st_size != 8 * np.prod(self._shape(name)):
                    raise ValueError(f"the chunk of {name} is truncated")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from None
        for name in _HISTOGRAM if self.realizations > SORTED else self.statistics:
            self._array(name)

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
                data = _chunk(self.entry.folder, name).read_bytes()
                if zlib.crc32(data) != self.attributes["crc32"][name]:
                    raise ValueError(f"the chunk of {name} fails its checksum")
            except (OSError, ValueError) as error:
                raise self._damaged(error) from None
            self._arrays[name] = np.frombuffer(data, _HISTOGRAM.get(name, "<f8")).reshape(self._shape(name))
        return self._arrays[name]

    def samples(self, name: str) -> np.ndarray:
        """One statistic in the first `KEPT` realizations, in their order; read-only."""
        if name not in self.statistics:
            raise KeyError(name)
        if name not in self._arrays and not self.entry.folder.exists():
            # Another process has extended the ensemble since it was opened; its start is unchanged.
            for entry in entries(self.entry.folder.parent):
                if entry.lineage == self.lineage and entry.realizations > self.realizations:
                    return Ensemble(entry).samples(name)[: self.realizations]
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

    def verify(self) -> None:
        """Read everything, and the metadata by which other programs read it."""
        expected = {name: _array_metadata(name, self._shape(name)) for name in self._names()}
        for name in expected:
            self._array(name)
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
