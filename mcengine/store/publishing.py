"""Writing a store so that a server with no listings can serve it: with an index, and Zarr's consolidated metadata."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError, StoreError
from mcengine.store.ensemble import table_key
from mcengine.store.files import read_metadata, scratch_name, write_node
from mcengine.store.laws import sound_laws
from mcengine.store.published import INDEX, INDEX_FORMAT, MAX_INDEX_BYTES, sha256
from mcengine.store.store import FORMAT, PUBLISHED, WORK, Store


def _write(source: Store, folder: Path, extras: Mapping[str, str]) -> int:
    records, laws = list[dict[str, Any]](), {}
    for ensemble in map(source.open, source.entries()):
        path = f"{ensemble.key}/{ensemble.entry.folder.name}"
        write_node(folder / ensemble.key, {"node_type": "group"})
        ensemble.copy_to(folder / path)
        records.append(
            {
                "path": path,
                "sha256": sha256((folder / path / "zarr.json").read_bytes()),
                **{name: ensemble.attributes[name] for name in ("identity", "labels", "realizations", "statistics")},
            }
        )
    write_node(folder / "work", WORK)
    for key, content in sound_laws(source):
        (folder / "work" / "laws").mkdir(exist_ok=True)
        (folder / "work" / "laws" / f"{key}.json").write_bytes(data := json.dumps(content).encode())
        laws[key] = sha256(data)
    nodes = {
        path.parent.relative_to(folder).as_posix(): read_metadata(path.parent) for path in folder.rglob("zarr.json")
    }
    consolidated = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(nodes.items()))}
    attributes = {"mcengine_format": FORMAT, PUBLISHED: True}
    write_node(folder, {"node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated})
    keys = (entry.folder.parent.name for entry in source.entries())
    alphas = {key: found for key in keys if (found := source.alphas(key))}
    index = {"mcengine_index": INDEX_FORMAT, "ensembles": records, "alphas": alphas, "laws": laws}
    if len(text := json.dumps({**index, "digest": table_key(index)})) > MAX_INDEX_BYTES:
        raise InputError(f"the index would have over {MAX_INDEX_BYTES:,} bytes; publish several smaller stores")
    for name, extra in {**extras, INDEX: text}.items():
        (folder / name).write_text(extra, "utf-8", newline="")
    return len(records)


def _check_replaceable(target: Path, extras: Mapping[str, str]) -> None:
    """Only an earlier publication is replaced, and only if it holds nothing else."""
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    try:
        published = Store(target, alone=True).published
    except StoreError:
        published = None
    if published is None:
        raise InputError(f"{target} exists, and is no published store; choose a new name")
    own = {INDEX, "zarr.json", "work", *extras, *(entry.folder.parent.name for entry in published.entries(None))}
    if target.is_dir() and (others := sorted({path.name for path in target.iterdir()} - own)):
        raise InputError(f"{target} also holds {others[0]}, which publishing would remove; move it away")


def publish(source: Store, target: Path, extras: Mapping[str, str]) -> int:
    """Write a folder, or a zip, with these further text files; returns the number of ensembles."""
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: no such folder")
    if source.published is None and source.path.resolve() in target.parents:
        raise InputError(f"{target} lies within the store; choose a place outside it")
    _check_replaceable(target, extras)
    scratch = scratch_name(target.parent)
    new, old = scratch / "new", scratch / "old"
    try:
        count = _write(source, new, extras)
        if target.suffix.lower() == ".zip" and not target.is_dir():
            with zipfile.ZipFile(scratch / "new.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for path in sorted(filter(Path.is_file, new.rglob("*"))):
                    archive.write(path, path.relative_to(new))
            (scratch / "new.zip").replace(target)
            return count
        if target.exists():
            target.rename(old)
        new.rename(target)
        return count
    except OSError as error:
        raise StoreError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)
