"""Results as tables of pandas. They follow from a result's fields, so a new result or field needs no code here."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd

from mcengine.common.checks import one_of
from mcengine.common.notes import Doubt
from mcengine.common.results import ArrayResult, Result
from mcengine.io.instants import Time
from mcengine.io.series import Provenance
from mcengine.report.export import by_entry
from mcengine.store.distribution import Quantity

#: What the keys of a field are, if it is a mapping.
_KEYS = {
    "estimates": ("method", "parameter"),
    "parameters": ("parameter", "estimator"),
    "estimators": ("estimator",),
    **dict.fromkeys(("tests", "non_detection", "detection"), ("test",)),
}
_POINTS = ("spectra", "curves")  # the fields in which a result keeps its spectrum for plots
_WORKINGS = ("frequencies", "sample", "other", "law", "laws", "bin_weights")  # of those, which are no columns

Cells = dict[str, Any]


def _fields(record: Any) -> list[dataclasses.Field]:
    """Those of its JSON, less a table's key in the store."""
    return [each for each in dataclasses.fields(record) if each.metadata.get("json", True) and each.name != "identity"]


def _parts(record: Any) -> Cells:
    return {field.name: getattr(record, field.name) for field in _fields(record)}


def _cells(value: Any, name: str = "") -> Cells:
    """A value as columns, whose names join those of its parts."""
    if isinstance(value, Quantity):
        return {name: value.value, f"{name}_lo": value.lo, f"{name}_hi": value.hi}
    if isinstance(value, Time):
        return {name: pd.Timestamp(value.date) if value.date else value.stamp}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in _fields(value) if _fits_row(field)}
    if isinstance(value, Mapping):
        prefix = "" if name in ("", "tests", "added") else f"{name}_"
        return {column: cell for key, part in value.items() for column, cell in _cells(part, f"{prefix}{key}").items()}
    if name == "doubts":
        return {name: ", ".join(dict.fromkeys(doubt.code for doubt in value))}
    return {name: value}


def _record_type(annotation: Any, is_listed: bool = False) -> Any:
    """The class of the records in a field with this annotation, if it is a tuple or a mapping of them."""
    if dataclasses.is_dataclass(annotation):
        return annotation if is_listed else None
    is_listed |= get_origin(annotation) in (tuple, dict)
    return next(filter(None, (_record_type(part, is_listed) for part in get_args(annotation))), None)


def _fits_row(field: dataclasses.Field) -> bool:
    """A list of records does not, but records by name do, and doubts by their codes."""
    return _record_type(field.type) in (None, Doubt) or "dict[" in str(field.type)


def _rows(value: Any, keys: tuple[str, ...]) -> Iterator[Cells]:
    """A row for each record; for a table of thresholds, one for each of its levels."""
    if isinstance(value, Mapping):
        yield from ({keys[0]: key} | row for key, part in value.items() for row in _rows(part, keys[1:] or ("key",)))
    elif isinstance(value, tuple):
        yield from (row for part in value for row in _rows(part, keys))
    elif value is not None:
        own = _cells(value, "value" if isinstance(value, Quantity) else "")
        for level in getattr(value, "levels", None) or [{}]:
            yield from by_entry(own | _cells(level))


def _records(result: Any, field: dataclasses.Field) -> pd.DataFrame:
    """An empty table has its columns too."""
    keys, value = _KEYS.get(field.name, ("key",)), getattr(result, field.name)
    if rows := list(_rows(value, keys)):
        return pd.DataFrame(rows).set_index(list(keys)) if isinstance(value, Mapping) else pd.DataFrame(rows)
    parts = filter(_fits_row, _fields(_record_type(field.type)))
    ends = ("", "_lo", "_hi")
    return pd.DataFrame(
        columns=[each.name + end for each in parts for end in (ends if each.type is Quantity else ends[:1])]
    )


def _arrays(value: Any, size: int, name: str = "") -> Cells:
    """All the arrays in a value that have so many entries. The records of a list are numbered from 1."""
    if isinstance(value, np.ndarray):
        return {name: value} if value.shape == (size,) else {}
    parts: Any = (
        value.items() if isinstance(value, Mapping) else enumerate(value, 1) if isinstance(value, tuple) else ()
    )
    if dataclasses.is_dataclass(value):
        parts = _parts(value).items()
    return {key: x for each, part in parts for key, x in _arrays(part, size, f"{name}_{each}".lstrip("_")).items()}


def _points(spectrum: Any) -> pd.DataFrame:
    index = pd.Index(spectrum.frequencies, name="frequency")
    if np.ndim(getattr(spectrum, "psd", ())) == 2:  # a curve for each of its levels
        return pd.DataFrame(np.transpose(spectrum.psd), index, list(spectrum.levels))
    columns = _arrays({key: part for key, part in _parts(spectrum).items() if key not in _WORKINGS}, index.size)
    return pd.DataFrame(columns, index)


def _samples(series: Any) -> pd.DataFrame:
    frame = pd.DataFrame(getattr(series, "columns", None) or {"value": series.value})
    return frame.set_index(pd.Index(getattr(series, "start", 0.0) + frame.index / series.fs, name="time"))


def _by_test(sensitivity: Any) -> pd.DataFrame:
    chances = sensitivity.detection or {}
    rows = [
        {"test": name, "detectable": factor} | (_cells(chances[name], "detection") if name in chances else {})
        for name, factor in sensitivity.detectable.items()
    ]
    return pd.DataFrame(rows).set_index("test")


def _summary(result: Any) -> pd.DataFrame:
    return pd.DataFrame([{name: x for name, x in _cells(result).items() if not isinstance(x, np.ndarray)}])


def _tables(result: Any) -> dict[str, Callable[[], pd.DataFrame]]:
    """The tables of a result, the main one first."""
    tables: dict[str, Callable[[], pd.DataFrame]] = {}
    if hasattr(result, "frequencies"):
        tables["points"] = functools.partial(_points, result)
    if isinstance(result, ArrayResult) or hasattr(result, "columns"):
        tables["samples"] = functools.partial(_samples, result)
    if hasattr(result, "detectable"):
        tables["tests"] = functools.partial(_by_test, result)
    for field in _fields(result):
        kind = _record_type(field.type)
        if kind not in (None, Doubt, Provenance) and not ("points" in tables and _has_arrays(kind)):
            tables[field.name] = functools.partial(_records, result, field)
    for name, value in vars(result).items():
        if hasattr(value, "frequencies"):
            tables["points" if name in _POINTS else name] = functools.partial(_points, value)
    return tables | {"summary": functools.partial(_summary, result)}


def _has_arrays(kind: type) -> bool:
    return any(field.type is np.ndarray for field in _fields(kind))


def to_pandas(result: Result, table: str | None = None) -> pd.DataFrame:
    tables = _tables(result)
    if table is not None:
        one_of("table", table, tuple(tables))
    return tables[table or next(iter(tables))]()
