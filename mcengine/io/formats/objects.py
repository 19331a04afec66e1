"""Python objects as tables: arrays, pandas, xarray and gwpy's series, known by what they offer."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.io.columns import Column, Table, kind_of
from mcengine.io.formats.arrays import Dataset, array_table
from mcengine.io.rates import Rate, as_scalar, as_text, attribute_rates, step_rate
from mcengine.io.series import Slices
from mcengine.io.text.dates import date_kind
from mcengine.io.units import hertz_per, seconds_per, split_unit, words


def object_table(source: Any) -> Table:
    """The table of an object in memory."""
    if hasattr(source, "iloc"):
        return _pandas_table(source)
    if hasattr(source, "coords") and hasattr(source, "dims"):
        return _xarray_table(source)
    if isinstance(source, Mapping):
        return array_table("the data", [Dataset(str(k), _as_array(v)) for k, v in source.items()])
    if not hasattr(source, "value"):
        return array_table("the data", [Dataset("", _as_array(source))])
    table = array_table(as_text(getattr(source, "name", "")) or "the data", [Dataset("", _as_array(source.value))])
    rates = _quantity_rates(source)
    return dataclasses.replace(table, columns=[dataclasses.replace(c, rates=rates) for c in table.columns])


def _as_array(source: Any) -> np.ndarray:
    try:
        array = source if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data is no array of numbers: {error}") from None
    if array.dtype.kind != "O":
        return array
    if array.ndim == 0:
        raise InputError(f"cannot read a series from a {type(source).__name__}; give a path or an array")
    try:
        return array.astype(np.float64)  # None becomes NaN
    except (TypeError, ValueError):
        return array


def _quantity_rates(source: Any) -> tuple[Rate, ...]:
    """The rates in `sample_rate` and `dt`, each a number or a quantity with `value` and `unit`."""
    rates = []
    for key, size, default in (("sample_rate", hertz_per, "Hz"), ("dt", seconds_per, "s")):
        try:
            quantity = getattr(source, key, None)
        except ValueError as error:  # gwpy's answer for an irregular index
            raise InputError(f"the data has no regular {key}: {error}") from None
        if quantity is None:
            continue
        unit = str(getattr(quantity, "unit", getattr(quantity, "units", ""))).replace(" ", "") or default
        number = as_scalar(getattr(quantity, "value", getattr(quantity, "magnitude", quantity)))
        scale = size(unit)
        if scale is None or number is None or not 0 < number < np.inf:
            raise InputError(f"the data's {key}, {quantity}, is not a positive number in {default} or the like")
        rates.append(step_rate(number, key, scale) if key == "dt" else Rate(float(number * scale), 1e-15, key))
    return tuple(sorted(rates, key=lambda rate: rate.tolerance))


def _pandas_values(values: Any) -> np.ndarray:
    if hasattr(values.dtype, "freq"):  # periods
        return np.asarray(values.array.to_timestamp())
    if getattr(values.dtype, "tz", None) is not None:
        return np.asarray(values.array.tz_convert(None))
    if hasattr(values.dtype, "numpy_dtype") and values.dtype.kind in "iuf":  # nullable types
        return np.ma.array(values.to_numpy(values.dtype.numpy_dtype, na_value=0), mask=np.asarray(values.isna()))
    if values.dtype.kind == "O":
        return _as_array(np.where(np.asarray(values.isna()), None, values.to_numpy(dtype=object)))  # type: ignore[call-overload]
    return values.to_numpy()


def _with_dates(array: np.ndarray) -> np.ndarray:
    """Dates left as ISO text or as Python objects, as datetime64: they show the gaps."""
    first = next((item for item in array[:100] if item is not None), None) if array.dtype.kind == "O" else None
    if not isinstance(first, datetime.date) and not (isinstance(first, str) and date_kind(first) == "date"):
        return array
    import pandas as pd

    try:
        return np.asarray(pd.to_datetime(array, format="ISO8601", utc=True).tz_convert(None))
    except ValueError:
        raise InputError(f"dates such as {first!r} are not ISO 8601; convert them with pandas.to_datetime") from None


def _states_unit(name: str) -> bool:
    return bool(split_unit(name)[1]) or any(map(seconds_per, words(name)))


def _pandas_table(source: Any) -> Table:
    if len(source) < 2:
        raise InputError("the data holds no series of two rows or more")
    rates = attribute_rates(source.attrs)
    items = [(source.name, source)] if source.ndim == 1 else list(source.items())
    # The index comes last, so that the columns keep their numbers.
    items.append((source.index.name, source.index))
    columns = []
    for name, values in items:
        array = _with_dates(_pandas_values(values))
        is_axis = values is source.index
        kind = kind_of(array.dtype)
        if is_axis and kind == "text":
            continue
        if is_axis and name is None:
            name = "index" if array.dtype.kind in "iu" else "time"
        text = "" if name is None else str(name)
        unit = "s" if is_axis and array.dtype.kind == "f" and not _states_unit(text) else ""
        anonymous = not is_axis and not isinstance(name, str)
        columns.append(Column(text, kind, len(array), Slices(array), unit, rates, anonymous=anonymous, is_axis=is_axis))
    return Table("the data", columns)


def _xarray_table(source: Any) -> Table:
    variables = source.data_vars if hasattr(source, "data_vars") else {source.name or "": source}
    datasets = [Dataset(str(name), item.variable, item.attrs) for name, item in variables.items()]
    axes = set()
    for name, item in source.coords.items():
        is_longest = item.ndim == 1 and any(item.size == max(v.shape, default=0) for v in variables.values())
        if item.ndim == 0 or is_longest:
            datasets.append(Dataset(str(name), np.asarray(item), item.attrs))
            axes.add(str(name))
    table = array_table("the data", datasets, {"": source.attrs})
    columns = [dataclasses.replace(column, is_axis=column.name in axes) for column in table.columns]
    return dataclasses.replace(table, columns=columns)
