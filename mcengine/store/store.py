"""The store: a Zarr hierarchy of tables, each holding finished ensembles. See docs/store.md."""

import contextlib
import itertools
import logging
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError, StoreError
from mcengine.options.shared import StorePath
from mcengine.store.ensemble import KEY, Ensemble, Entry, Lineage, by_preference, entries, table_key
from mcengine.store.fetching import REMOTE, shown
from mcengine.store.files import (
    SCRATCH,
    BusyError,
    drop_consolidated,
    read_attributes,
    scratch_name,
    write_node,
    writing_to,
)
from mcengine.store.published import INDEX, PublishedEnsemble, PublishedStore, open_published

FORMAT = 1
PUBLISHED = "mcengine_published"  # the attribute that marks the root of a published store

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]|.*://")  # pathlib leaves one slash; one letter is a drive
# How the names begin that desktops, file systems, version control and synchronisers put into an empty folder.
_HARMLESS = (
    *(SCRATCH, ".git", ".keep", ".hg", ".svn", ".ipynb_checkpoints", ".snakemake_timestamp", ".dropbox", ".stfolder"),
    *(".ds_store", "._", ".localized", ".trash", ".spotlight-", ".fseventsd", "icon\r", ".directory", ".nfs"),
    *("desktop.ini", "thumbs.db", "$recycle.bin", "system volume information", "lost+found", "@eadir"),
)
# Zarr readers do not look inside an array's folder, so an empty array can house locks and drafts.
WORK = {
    "node_type": "array",
    "shape": [0],
    "data_type": "uint8",
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1]}},
    "chunk_key_encoding": {"name": "default"},
    "fill_value": 0,
    "codecs": [{"name": "bytes"}],
    "dimension_names": ["nothing"],
}


def local_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or _URL.match(str(path)):
        raise InputError(f"{name} must be the path of a folder or a zip, not {shown(repr(path))}")
    return Path(path).expanduser()


def _place(name: str, given: Any) -> str | Path:
    """The address of a published store, or the folder of another."""
    if isinstance(given, str) and REMOTE.fullmatch(given):
        if given.lower().endswith(".zip"):
            raise InputError(f"download {shown(given)} first, or serve the folder that it holds")
        return given
    if _URL.match(str(given)):
        raise InputError(
            f"{name} must be the path of a folder or a zip, or the http://, https:// or s3:// address of a published "
            f"store with no query, not {shown(repr(given))}"
        )
    path = local_path(name, given)
    if path.suffix.lower() == ".zip" and not path.is_dir():
        return os.path.abspath(path)
    with contextlib.suppress(OSError, ValueError):
        if (path / INDEX).exists() and read_attributes(path).get(PUBLISHED):
            return os.path.abspath(path)
    return path


def _places(given: StorePath | None) -> Iterator[str | Path]:
    """The store that is named, and then the defaults."""
    if given is not None:
        yield _place("store", given)
    if variable := os.environ.get("MCENGINE_STORE"):
        yield _place("MCENGINE_STORE", variable)

    import platformdirs

    yield platformdirs.user_data_path("mcengine") / "tables.zarr"


class Store:
    """A store at a path, which need not exist yet. Reading never writes.

    A `published` store is only read. The default store then stands beside it, at `path`, and takes what is new;
    unless the named store is wanted `alone`.
    """

    def __init__(self, path: StorePath | None = None, *, alone: bool = False) -> None:
        places = _places(path)
        named = next(places)
        self.published: PublishedStore | None = open_published(named) if isinstance(named, str) else None
        self.path = next(place for place in itertools.chain([named], places) if isinstance(place, Path))
        self.name = self.published.name if self.published else str(self.path)
        #: What names it from any working folder.
        self.address = named if isinstance(named, str) else os.path.abspath(named)
        #: Whether the folder at `path` is read.
        self.local = not (alone and self.published)
        self.exists = self._check() if self.local else True

    def _check(self) -> bool:
        version, marker = None, self.path / "zarr.json"
        try:
            # The marker is a new store's first file, so look for it again after seeing any other.
            if not marker.exists() and all(name.lower().startswith(_HARMLESS) for name in os.listdir(self.path)):
                return False
            if marker.exists():
                version = read_attributes(self.path).get("mcengine_format")
        except FileNotFoundError:
            return False
        except OSError as error:
            raise StoreError(f"cannot use {self.path} as a store: {error.strerror}") from None
        except ValueError:
            raise StoreError(f"{self.path} is damaged or no mcengine store: cannot read its zarr.json") from None
        if not isinstance(version, int):
            raise StoreError(f"{self.path} holds something else than an mcengine store; choose a new or empty folder")
        if version > FORMAT:
            raise StoreError(
                f"the store {self.path} has format {version}, newer than this mcengine's {FORMAT}; upgrade mcengine"
            )
        return True

    def entries(self, key: str | None = None) -> list[Entry]:
        """The finished ensembles of one table, or of all."""
        published = self.published.entries(key) if self.published else []
        try:
            if key is not None:
                return by_preference([*(entries(self.path / key) if self.local else ()), *published])
            keys = sorted(filter(KEY.fullmatch, os.listdir(self.path))) if self.local and self.exists else []
            return [*(entry for name in keys for entry in entries(self.path / name)), *published]
        except OSError as error:
            raise StoreError(f"cannot read {error.filename}: {error.strerror}") from None

    def describe(self, entry: Entry) -> dict[str, Any] | None:
        """The `identity` and `labels` of an ensemble, without reading it; None if they are damaged."""
        with contextlib.suppress(OSError, ValueError, KeyError):
            about = (
                self.published.record(entry) if entry.published and self.published else read_attributes(entry.folder)
            )
            if table_key(about["identity"]) == entry.folder.parent.name:
                return {name: about[name] for name in ("identity", "labels")}
        return None

    def find(
        self, identity: dict[str, Any], *, seed: int | None = None, route: str = "auto", kernel: int | None = None
    ) -> Ensemble | None:
        """The largest finished ensemble of exactly this table, of the newest kernels that made one."""
        for entry in self.entries(table_key(identity)):
            lineage = entry.lineage
            if seed in (None, lineage.seed) and route in ("auto", lineage.route) and kernel in (None, lineage.kernel):
                return self.open(entry)
        return None

    def open(self, entry: Entry) -> Ensemble:
        """The entry's ensemble, or the larger one with which another process has just replaced it."""
        if entry.published and self.published:
            return PublishedEnsemble(entry, self.published)
        try:
            return Ensemble(entry)
        except StoreError:
            now = [
                found
                for found in self.entries(entry.folder.parent.name)
                if found.lineage == entry.lineage and not found.published
            ]
            if not now or entry in now:
                raise
            return self.open(now[0])

    def work_folder(self, key: str, lineage: Lineage) -> Path:
        """The folder of a lineage's drafts."""
        return self.path / "work" / f"{key}-{lineage}"

    @contextlib.contextmanager
    def _holding(self, name: str, *, wait: bool) -> Iterator[None]:
        """Hold a lock, in a store that is made if need be. A dead process's lock lapses."""
        import filelock

        lock = filelock.FileLock(self.path / "work" / f"{name}.lock")
        with writing_to(self.path):
            self._check()
            write_node(self.path, {"node_type": "group", "attributes": {"mcengine_format": FORMAT}})
            write_node(self.path / "work", WORK)
            self.exists = True
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                if not wait:
                    raise BusyError(f"another process is writing the table {name}") from None
                logging.getLogger("mcengine").info("waiting for another process that is writing this table")
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def claimed(self, key: str, seed: int) -> contextlib.AbstractContextManager[None]:
        """Be the one process of a grid that plans a table, or raise `BusyError`. Only the plan tells its lineage."""
        return self._holding(f"{key}-seed{seed}", wait=False)

    @contextlib.contextmanager
    def locked(self, key: str, lineage: Lineage, *, wait: bool = True) -> Iterator[Path]:
        """Be the one writer of a lineage; yields the folder of its drafts. Without `wait`, it may raise `BusyError`."""
        work = self.work_folder(key, lineage)
        with self._holding(work.name, wait=wait):
            try:
                with writing_to(self.path):
                    work.mkdir(exist_ok=True)
                _sweep(work)
                yield work
            finally:
                _sweep(work)
                with contextlib.suppress(OSError):
                    work.rmdir()  # only if no draft is left

    def publish(self, group: Path, key: str, lineage: Lineage, realizations: int) -> Ensemble:
        """Move a complete group into its table in one step, then drop the ensembles that it extends."""
        table = self.path / key
        entry = Entry(table / f"{lineage}-n{realizations}", lineage, realizations)
        smaller = [old for old in entries(table) if old.lineage == lineage and old.realizations < realizations]
        if smaller and os.name == "posix":  # a power cut must not take both
            for path in group.rglob("*"):
                descriptor = os.open(path, os.O_RDONLY)
                os.fsync(descriptor)
                os.close(descriptor)
        write_node(table, {"node_type": "group"})
        drop_consolidated(self.path)
        drop_consolidated(table)
        group.rename(entry.folder)
        ensemble = Ensemble(entry)
        for old in smaller:
            old.folder.rename(scratch_name(group.parent))
        return ensemble

    def alphas(self, key: str) -> list[float]:
        """The small alphas that a table was calibrated for. Each names an empty file, so writers cannot race."""
        found = set(self.published.alphas(key) if self.published else ())
        for path in (self.path / "work" / "alphas" / key).glob("*") if self.local else ():
            with contextlib.suppress(ValueError):
                found.add(float(path.name))
        return sorted((alpha for alpha in found if 0 < alpha < 1), reverse=True)

    def keep_alphas(self, key: str, alphas: Iterable[float]) -> None:
        """Record them, if the store can be written."""
        folder = self.path / "work" / "alphas" / key
        with contextlib.suppress(OSError):
            for alpha in set(alphas) - set(self.alphas(key)) if self._check() else ():
                folder.mkdir(parents=True, exist_ok=True)
                (folder / repr(float(alpha))).touch()

    def drafts(self) -> list[str]:
        """The names of unfinished runs, which the same command would resume."""
        return sorted({path.parent.name for path in self.path.glob("work/*/[!.]*.npz")}) if self.local else []


def _sweep(work: Path) -> None:
    for path in work.glob(f"{SCRATCH}*"):
        shutil.rmtree(path, ignore_errors=True)
        with contextlib.suppress(OSError):
            path.unlink()
