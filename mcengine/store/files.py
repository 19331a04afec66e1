"""Small file operations that leave either the old state or the new one."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcengine.common.errors import StoreError
from mcengine.common.spelling import option

SCRATCH = ".mcengine-"  # the start of every temporary name
_SCRATCH_DIGITS = 8  # few, since Windows ends a path at 260 characters


class UnwritableStoreError(StoreError):
    """A store that is full or only for reading. What need not be stored can do without it."""


class BusyError(StoreError):
    """Another process is making the ensemble, and this one has other work to do first."""


def scratch_name(folder: Path) -> Path:
    return folder / f"{SCRATCH}{uuid.uuid4().hex[:_SCRATCH_DIGITS]}"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the body succeeds."""
    temporary = scratch_name(path.parent)
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def writing_to(store: Path) -> Iterator[None]:
    """Report a full disk, a read-only folder and the like as the store's trouble."""
    try:
        yield
    except OSError as error:
        raise UnwritableStoreError(
            f"cannot write to the store {store}: {error.strerror or error}. What it holds is intact; make room or "
            f"choose another {option('store')}"
        ) from None


def _write_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    with replacing(folder / "zarr.json") as temporary:
        temporary.write_text(json.dumps(metadata, indent=2, allow_nan=False), "utf-8")


def write_node(folder: Path, metadata: dict[str, Any]) -> None:
    """Make `folder` a Zarr node, unless it is one. Writers that race write the same bytes."""
    if not (folder / "zarr.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        _write_metadata(folder, {"zarr_format": 3, **metadata})


def read_metadata(folder: Path) -> dict[str, Any]:
    """The metadata of a Zarr node. Raises OSError or ValueError."""
    metadata = json.loads((folder / "zarr.json").read_bytes())
    if not isinstance(metadata, dict) or not isinstance(metadata.get("attributes", {}), dict):
        raise ValueError("not Zarr metadata")
    return metadata


def read_attributes(folder: Path) -> dict[str, Any]:
    """The attributes of a Zarr node. Raises OSError or ValueError."""
    return read_metadata(folder).get("attributes", {})


def drop_consolidated(folder: Path) -> None:
    """Remove a group's copy of its members' metadata, before they change.

    Other programs may have made one. Their readers trust it, and give fill values for arrays that have gone.
    """
    with contextlib.suppress(ValueError):  # what cannot be read misleads no one
        metadata = read_metadata(folder)
        if metadata.pop("consolidated_metadata", None) is not None:
            _write_metadata(folder, metadata)
