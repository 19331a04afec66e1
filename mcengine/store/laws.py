"""Exact laws that have been solved, and those that proved too costly, as one small JSON file each.

They can always be solved again. So a file that cannot be read or trusted counts as absent, one that cannot be
written is done without, and no store is made for their sake.
"""

import contextlib
import json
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


def find_law(store: Store, identity: dict[str, Any]) -> dict[str, Any] | None:
    """What `keep_law` was last given for this identity."""
    with contextlib.suppress(*_UNREADABLE):
        kept = json.loads(_path(store, identity).read_bytes())
        if kept["digest"] == table_key({"identity": identity, "law": kept["law"]}):
            return dict(kept["law"])
    return None


def keep_law(store: Store, identity: dict[str, Any], law: dict[str, Any]) -> None:
    path, content = _path(store, identity), {"identity": identity, "law": law}
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_text(json.dumps({**content, "digest": table_key(content)}), "utf-8")


def copy_laws(source: Store, target: Store) -> None:
    """The sound ones that the target lacks."""
    for path in _folder(source).glob("*.json"):
        with contextlib.suppress(*_UNREADABLE):
            identity = json.loads(path.read_bytes())["identity"]
            if (law := find_law(source, identity)) and not find_law(target, identity):
                keep_law(target, identity, law)
