"""Exact laws that have been solved, and those that proved too costly, as one small JSON file each.

They can always be solved again. So a file that cannot be read or trusted counts as absent, one that cannot be
written is done without, and no store is made for their sake.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcengine.store.ensemble import table_key
from mcengine.store.files import replacing
from mcengine.store.store import Store

_UNREADABLE = (OSError, ValueError, KeyError, TypeError)


def _folder(store: Store) -> Path:
    return store.path / "work" / "laws"


def _path(store: Store, identity: dict[str, Any]) -> Path:
    return _folder(store) / f"{table_key(identity)}.json"


def _sound(store: Store, key: str) -> dict[str, Any] | None:
    """The content of a law's file, if it is what `keep_law` wrote."""

    def checked(data: bytes | None) -> dict[str, Any] | None:
        kept = json.loads(data or b"")
        digests = table_key({"identity": kept["identity"], "law": dict(kept["law"])}), table_key(kept["identity"])
        return kept if digests == (kept["digest"], key) else None

    with contextlib.suppress(*_UNREADABLE):
        if store.local and (kept := checked((_folder(store) / f"{key}.json").read_bytes())):
            return kept
    with contextlib.suppress(*_UNREADABLE):
        return checked(store.published.law(key)) if store.published else None
    return None


def find_law(store: Store, identity: dict[str, Any]) -> dict[str, Any] | None:
    """What `keep_law` was last given for this identity."""
    kept = _sound(store, table_key(identity))
    return kept and kept["law"]


def sound_laws(store: Store) -> Iterator[tuple[str, dict[str, Any]]]:
    """The key and the content of each."""
    keys = store.published.laws if store.published else sorted(path.stem for path in _folder(store).glob("*.json"))
    return ((key, kept) for key in keys if (kept := _sound(store, key)))


def keep_law(store: Store, identity: dict[str, Any], law: dict[str, Any]) -> None:
    path, content = _path(store, identity), {"identity": identity, "law": law}
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_text(json.dumps({**content, "digest": table_key(content)}), "utf-8")


def copy_laws(source: Store, target: Store) -> None:
    """The sound ones that the target lacks."""
    for _, kept in sound_laws(source):
        if not find_law(target, kept["identity"]):
            keep_law(target, kept["identity"], kept["law"])
