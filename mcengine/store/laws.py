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


def _path(store: Store, identity: dict[str, Any]) -> Path:
    return store.path / "work" / "laws" / f"{table_key(identity)}.json"


def find_law(store: Store, identity: dict[str, Any]) -> dict[str, Any] | None:
    """What `keep_law` was last given for this identity."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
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
