"""The objects of pandas and xarray."""

import datetime
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.units import seconds_per
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import Column, ColumnTable, kind_of
from mcengine.io.dates import NOT_A_TIME, date_kind, parse_stamp, stated_zone
from mcengine.io.instants import Instant
from mcengine.io.marks import unpacked_limits
from mcengine.io.metadata import attribute_rates, attribute_start
from mcengine.io.names import split_unit, words
from mcengine.io.objects.quantities import as_array
from mcengine.io.series import Slices


def _pandas_values(values: Any) -> np.ndarray:
    if hasattr(values.dtype, "freq"):  # periods
        return np.asarray(values.array.to_timestamp())
    if getattr(values.dtype, "tz", None) is not None:
        return np.asarray(values.array.tz_convert(None))
    if hasattr(values.dtype, "numpy_dtype") and values.dtype.kind in "iuf":  # nullable types
        return np.ma.array(values.to_numpy(values.dtype.numpy_dtype, na_value=0), mask=np.asarray(values.isna()))
    if values.dtype.kind == "O":
        return as_array(np.where(np.asarray(values.isna()), None, values.to_numpy(dtype=object)))  # type: ignore[call-overload]
    return values.to_numpy()


def _with_times(array: np.ndarray) -> np.ndarray:
    """Dates and clock times left as text or as Python objects, as datetime64 or timedelta64: they show the gaps."""
    first = next((item for item in array[:100] if item is not None), None) if array.dtype.kind == "O" else None
    kind = date_kind(first) if isinstance(first, str) else None
    if isinstance(first, datetime.time | datetime.timedelta) or kind == "clock":
        return _clock_times(array)
    if not isinstance(first, datetime.date) and kind != "date":
        return array
    import pandas as pd

    try:
        return np.asarray(pd.to_datetime(array, format="ISO8601", utc=True).tz_convert(None))
    except ValueError:
        raise InputError(f"dates such as {first!r} are not ISO 8601; convert them with pandas.to_datetime") from None


def _clock_times(array: np.ndarray) -> np.ndarray:
    """Times of day and spans as timedelta64; the array as it is if an item is neither."""
    try:
        return np.array([NOT_A_TIME if item is None else parse_stamp(str(item))[0] for item in array]).view("m8[ns]")
    except ValueError:
        return array


def _zero(values: Any) -> Instant | None:
    """The zero of dates that have a time zone. It is that of the first, should the clocks change."""
    first = next(iter(values[~np.asarray(values.isna())].array[:1]), None)
    offset = first.utcoffset() if isinstance(first, datetime.datetime) else None
    zone = stated_zone(first) if isinstance(first, str) else None if offset is None else int(offset.total_seconds())
    return None if zone is None else Instant(Fraction(0), "unix", zone)


def _states_unit(name: str) -> bool:
    return bool(split_unit(name)[1]) or any(map(seconds_per, words(name)))


def pandas_table(source: Any, label: str, units: Mapping[str, str]) -> ColumnTable:
    """The columns of a frame or a series, with the `units` that are known for them."""
    if len(source) < 2:
        raise InputError(f"{label} holds no series of two rows or more")
    rates, origin = attribute_rates(source.attrs), attribute_start(source.attrs)
    items = [(source.name, source)] if source.ndim == 1 else list(source.items())
    # The index comes last, so that the columns keep their numbers.
    items.append((source.index.name, source.index))
    columns = []
    for name, values in items:
        array = _with_times(_pandas_values(values))
        is_axis = values is source.index
        kind = kind_of(array.dtype)
        if is_axis and kind == "text":
            continue
        if is_axis and name is None:
            name = "index" if array.dtype.kind in "iu" else "time"
        text = "" if name is None else str(name)
        unit = units.get(text) or ("s" if is_axis and array.dtype.kind == "f" and not _states_unit(text) else "")
        facts: dict[str, Any] = {"anonymous": not is_axis and not isinstance(name, str), "is_axis": is_axis}
        zero = _zero(values) if kind == "date" else None
        columns.append(Column(text, kind, len(array), Slices(array), unit, rates, origin=origin, zero=zero, **facts))
    return ColumnTable(label, columns)


def _coordinate(name: str, item: Any) -> Dataset:
    """A coordinate of xarray. Dates of cftime become numbers again, with their unit and calendar."""
    values = np.asarray(item)
    if values.ndim != 1 or not values.size or not (calendar := getattr(values[0], "calendar", "")):
        return Dataset(name, values, item.attrs, is_axis=True)
    import cftime

    unit = f"microseconds since {values[0].isoformat()}"
    return Dataset(name, cftime.date2num(values, unit, calendar), {"units": unit, "calendar": calendar}, is_axis=True)


def xarray_table(source: Any) -> ColumnTable:
    """The variables of a dataset or an array, and the coordinates along their time."""
    variables = source.data_vars if hasattr(source, "data_vars") else {source.name or "": source}
    datasets = [
        Dataset(str(name), item.variable, unpacked_limits(item.attrs, item.encoding), list(map(str, item.dims)))
        for name, item in variables.items()
    ]
    for name, item in source.coords.items():
        is_longest = any(item.size == max(variable.shape, default=0) for variable in variables.values())
        if item.ndim == 0 or (item.ndim == 1 and (is_longest or item.dims == ("time",))):
            datasets.append(_coordinate(str(name), item))
    return array_table("the data", datasets, {"": source.attrs})
