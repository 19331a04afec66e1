"""A published store: its index, and ensembles that are fetched file by file, checked and cached. See docs/store.md.

Nothing in it is trusted. Every path is built from names that match a pattern, and every size is known beforehand.
"""

import contextlib
import hashlib
import json
import math
import os
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cachetools

from mcengine.common.errors import StoreError, warn
from mcengine.store.ensemble import KEY, Ensemble, Entry, chunk_name, entries_named, table_key
from mcengine.store.fetching import Origin, UnreachableError
from mcengine.store.files import replacing

INDEX, INDEX_FORMAT = "index.json", 1
MAX_INDEX_BYTES, MAX_JSON_BYTES, MAX_ENSEMBLE_BYTES = 2**27, 2**24, 2**31
_FRESH_SECONDS = 60.0  # for which a process goes by the index that it has read
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _cache_folder(address: str) -> Path:
    import platformdirs

    return platformdirs.user_cache_path("mcengine") / "stores" / sha256(address.rstrip("/").encode())[:24]


class PublishedStore:
    """The store at an address. Only what comes from a server is cached, and only once it has been checked."""

    def __init__(self, address: str, *, cached: bool = True) -> None:
        self._address, self._origin = address, Origin(address)
        self.name = self._origin.name
        self._cache = _cache_folder(address) if cached and self._origin.is_remote else None
        try:
            self._read_index(data := self._origin.fetch(INDEX, MAX_INDEX_BYTES))
        except UnreachableError as error:
            if (data := self._cached(INDEX)) is None:  # type: ignore[assignment]
                raise
            self._read_index(data)
            warn(f"{error}; going by the index and the tables that were fetched before")
        self._keep(INDEX, data)

    def uncached(self) -> "PublishedStore":
        """The same store, as its server has it now."""
        return PublishedStore(self._address, cached=False)

    def _read_index(self, data: bytes) -> None:
        try:
            index = json.loads(data)
            if index["mcengine_index"] > INDEX_FORMAT:
                raise StoreError(f"the store {self.name} was published by a newer mcengine; upgrade mcengine")
            if index.pop("digest") != table_key(index):
                raise ValueError
            self._laws: dict[str, str] = dict(index["laws"])
            self._alphas = {key: list(map(float, values)) for key, values in index["alphas"].items()}
            self._records: dict[Entry, dict[str, Any]] = {}
            self._tables: dict[str, list[Entry]] = {}
            for record in index["ensembles"]:
                key, name = record["path"].split("/")
                (entry,) = entries_named(Path(key), [name], published=True)
                if key != table_key(record["identity"]) or not isinstance(record["labels"], dict):
                    raise ValueError
                self._records[entry] = record
                self._tables.setdefault(key, []).append(entry)
            digests = [*self._laws.values(), *(record["sha256"] for record in self._records.values())]
            if not all(map(KEY.fullmatch, self._laws)) or any(len(bytes.fromhex(each)) != 32 for each in digests):
                raise ValueError
        except _MALFORMED:
            raise StoreError(f"the {INDEX} of {self.name} is cut short, altered, or not mcengine's") from None

    def _cached(self, name: str) -> bytes | None:
        with contextlib.suppress(OSError):
            return (self._cache / name).read_bytes() if self._cache else None
        return None

    def _keep(self, name: str, data: bytes) -> None:
        with contextlib.suppress(OSError):  # a full or read-only cache costs only time
            if self._cache:
                self._cache.mkdir(parents=True, exist_ok=True)
                with replacing(self._cache / name) as temporary:
                    temporary.write_bytes(data)

    def read(self, path: str, limit: int, version: str, sound: Callable[[bytes], bool] | None = None) -> bytes:
        """A file that is `sound`, or else whose SHA-256 is `version`. A damaged copy in the cache is fetched again."""
        sound, name = sound or (lambda data: sha256(data) == version), sha256(f"{version} {path}".encode())[:32]
        if (data := self._cached(name)) is None or not sound(data):
            if not sound(data := self._origin.fetch(path, limit)):
                raise StoreError(f"{path} in the store {self.name} is cut short or altered: it fails its checksum")
            self._keep(name, data)
        return data

    def entries(self, key: str | None) -> list[Entry]:
        return list(self._records if key is None else self._tables.get(key, ()))

    def record(self, entry: Entry) -> dict[str, Any]:
        """What the index says of an ensemble."""
        return self._records[entry]

    def alphas(self, key: str) -> list[float]:
        return self._alphas.get(key, [])

    @property
    def laws(self) -> list[str]:
        """The keys of its exact distributions."""
        return list(self._laws)

    def law(self, key: str) -> bytes | None:
        return self.read(f"work/laws/{key}.json", MAX_JSON_BYTES, self._laws[key]) if key in self._laws else None


class PublishedEnsemble(Ensemble):
    """An ensemble whose arrays are fetched when they are first read."""

    def __init__(self, entry: Entry, store: PublishedStore) -> None:
        self._store, self._version, self._path = store, store.record(entry)["sha256"], entry.folder.as_posix()
        super().__init__(entry)

    def _read_attributes(self) -> dict[str, Any]:
        found = json.loads(self._store.read(f"{self._path}/zarr.json", MAX_JSON_BYTES, self._version))["attributes"]
        kinds = {"labels": dict, "facts": dict, "versions": list, "seconds": float, "crc32": dict, "identity": dict}
        if not all(isinstance(found[name], kind) for name, kind in kinds.items()) or not found["seconds"] > 0:
            raise ValueError("its attributes are not mcengine's")
        return found

    def _check_arrays(self) -> None:
        if not 0 < sum(8 * math.prod(self._shape(name)) for name in self._names()) <= MAX_ENSEMBLE_BYTES:
            raise ValueError(f"it is empty, or larger than {MAX_ENSEMBLE_BYTES:,} bytes")
        if set(self._names()) - self.attributes["crc32"].keys():
            raise ValueError("it lacks a checksum")

    def _read_chunk(self, name: str) -> bytes:
        size, crc = 8 * math.prod(self._shape(name)), self.attributes["crc32"][name]
        path = f"{self._path}/{chunk_name(name)}"
        return self._store.read(path, size, self._version, lambda data: (len(data), zlib.crc32(data)) == (size, crc))

    def _successor(self) -> None:
        return None

    def _damaged(self, error: Exception) -> StoreError:
        return StoreError(f"the table {self._path} in the store {self._store.name} is damaged: {error}")

    def _verify_metadata(self) -> None:
        """Publishing writes it anew for each array, and mcengine never reads it."""


@cachetools.cached(cachetools.TTLCache(8, _FRESH_SECONDS), lock=threading.Lock())
def _opened(address: str, stamp: object) -> PublishedStore:
    return PublishedStore(address)


def open_published(address: str) -> PublishedStore:
    """The store at an address, as this process has lately read it, unless it is a file that has changed."""
    stamp = None
    with contextlib.suppress(OSError, ValueError):
        found = os.stat(Path(address, INDEX) if os.path.isdir(address) else address)
        stamp = found.st_ino, found.st_mtime_ns
    return _opened(address, stamp)
