"""The identity of a table as named columns: for exports, for choosing tables, and for naming the nearest to a miss."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mcengine.calibration.table_kind import setup_fields
from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.common.layout import printable
from mcengine.store.ensemble import Entry, table_key
from mcengine.store.store import Store

_NEAREST = 3
_OVERLAP_SLACK = 0.005  # a stored overlap is a whole number of samples
#: Columns that follow from others.
_DERIVED = ("step", "n_bins")
#: The column that holds a digest of the added statistics: of their code, their tails and what they take.
_CODE = "statistic_code"


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _cells(key if name in ("", "setup") else f"{name}_{key}", item)
    elif name == "added" and isinstance(value, list):
        yield "statistic", " and ".join(entry["name"] for entry in value)
        yield _CODE, table_key({"added": value})[:8]
    elif name.endswith("bins") and isinstance(value, list):
        yield f"{name[:-1]}_ranges", " ".join(f"{first} to {last}," for first, last in value).rstrip(",")
    elif name.endswith("dropped") and isinstance(value, list):
        yield name, " ".join(str(segment + 1) for segment in value)  # as `drop` counts them
    else:
        yield name, json.dumps(value) if isinstance(value, list) else value


def identity_columns(identity: Mapping[str, Any]) -> dict[str, Any]:
    """All of an identity as single values, with the overlap and the number of bins."""
    columns = dict(_cells("", identity))
    if "setup" in identity:
        columns |= {name: setup_fields(identity["setup"])[name] for name in ("overlap", "n_bins")}
    return columns


def _matches(name: str, cell: Any, wanted: Any) -> bool:
    """Whether a cell is the wanted value, one of a list, or in a range 'LO..HI'. A key may be given by its start."""
    if isinstance(wanted, list | tuple):
        return any(_matches(name, cell, each) for each in wanted)
    if not isinstance(cell, int | float):
        return str(cell).startswith(str(wanted)) if name == "key" else cell is not None and str(cell) == str(wanted)
    low, ranged, high = str(wanted).partition("..")
    try:
        ends = float(low or "-inf"), float((high or "inf") if ranged else low)
    except ValueError:
        raise InputError(f"{name} is a number; give one, or a range such as 100..1000, not {wanted!r}") from None
    slack = _OVERLAP_SLACK if name == "overlap" else 0
    return ends[0] - slack <= cell <= ends[1] + slack


def chosen_entries(store: Store, where: Mapping[str, Any] | None) -> list[Entry]:
    """The ensembles whose columns have the wanted values. No other is read."""
    if not where:
        return store.entries()
    if not isinstance(where, Mapping):
        raise InputError(f"where must map columns to values, such as {{'window': 'hann'}}, not {where!r}")
    rows = {}
    for entry in store.entries():
        about = store.describe(entry) or store.open(entry).attributes  # which says what is damaged
        made = {"key": entry.folder.parent.name, "realizations": entry.realizations, **vars(entry.lineage)}
        rows[entry] = identity_columns(about["identity"]) | made | {"model": about["labels"].get("model")}
    if rows:
        known_keys("column", where, list(dict.fromkeys(name for row in rows.values() for name in row)))
    return [entry for entry, row in rows.items() if all(_matches(name, row.get(name), where[name]) for name in where)]


@dataclass(frozen=True)
class Difference:
    stored: Any
    wanted: Any


@dataclass(frozen=True)
class NearTable:
    """A stored table, and the columns in which its set-up differs from the one that was wanted."""

    key: str
    model: str
    realizations: int
    differences: dict[str, Difference]

    def __str__(self) -> str:
        def text(value: Any) -> str:
            return "none" if value in (None, "") else f"{value:.6g}" if isinstance(value, float) else str(value)[:60]

        parts = (
            "its statistic has the same name, but other code or tails"
            if name == _CODE
            else f"{name} is {text(each.stored)}, not {text(each.wanted)}"
            for name, each in self.differences.items()
        )
        return printable(f"{self.key[:8]} ({self.model[:60]}): {'; '.join(parts)}")


def _distance(stored: Mapping[str, Any], wanted: Mapping[str, Any], names: list[str]) -> tuple[int, float]:
    """In how many columns they differ, and by how much in those that are numbers."""
    pairs = [(stored.get(name), wanted.get(name)) for name in (*names, "n_bins")]
    numbers: list[Any] = [pair for pair in pairs if all(isinstance(each, int | float) for each in pair)]
    return len(names), sum(abs(math.asinh(a) - math.asinh(b)) for a, b in numbers)


def nearest(store: Store, identity: Mapping[str, Any], seed: int | None, route: str) -> tuple[NearTable, ...]:
    """The stored tables of its kind that differ least from the wanted one, the nearest first."""
    chosen: dict[str, Any] = {
        name: value for name, value in (("seed", seed), ("route", route)) if value not in (None, "auto")
    }
    wanted, found = identity_columns(identity) | chosen, {}
    for entry in store.entries():
        if (key := entry.folder.parent.name) in found or (about := store.describe(entry)) is None:
            continue
        stored: dict[str, Any] = identity_columns(about["identity"]) | {
            name: getattr(entry.lineage, name) for name in chosen
        }
        names = [name for name in wanted | stored if stored.get(name) != wanted.get(name) and name not in _DERIVED]
        if (
            "segment" in names
            and "overlap" in names
            and abs(stored["overlap"] - wanted["overlap"]) < 1 / min(stored["segment"], wanted["segment"])
        ):
            names.remove("overlap")  # the same one, rounded to whole samples
        if "statistic" in names:
            names.remove(_CODE)
        if names and "kind" not in names:
            differences = {name: Difference(stored.get(name), wanted.get(name)) for name in names}
            near = NearTable(key, str(about["labels"].get("model", "")), entry.realizations, differences)
            found[key] = _distance(stored, wanted, names), near
    return tuple(near for _, near in sorted(found.values(), key=lambda pair: pair[0])[:_NEAREST])
