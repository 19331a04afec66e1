"""Tell what kind of object a source is, and make its table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mcengine.common.errors import InputError
from mcengine.io.arrays import array_table
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.objects.frames import pandas_table, xarray_table
from mcengine.io.objects.quantities import astropy_table, quantity_dataset
from mcengine.io.objects.signals import is_signal, is_spectrum, is_trace, signal_columns, trace_columns

_LABEL = "the data"


def object_table(source: Any) -> ColumnTable:
    """The table of an object in memory."""
    if hasattr(source, "colnames"):
        return astropy_table(source)
    if hasattr(source, "iloc"):
        return pandas_table(source, _LABEL, {})
    if hasattr(source, "coords") and hasattr(source, "dims"):
        return xarray_table(source)
    if isinstance(source, Mapping):
        return _mapping_table(source)
    if is_trace(source) or hasattr(source, "traces"):
        if not (traces := list(getattr(source, "traces", [source]))):
            raise InputError("the stream holds no trace")
        return ColumnTable(_LABEL, trace_columns(traces))
    if is_signal(source) or is_spectrum(source):
        return ColumnTable(_LABEL, signal_columns(source))
    return array_table(_LABEL, [quantity_dataset("", source)])


def states_start(source: Any) -> bool:
    """Whether a list of such objects is one series in pieces, and not the rows of an array."""
    return is_trace(source) or (is_signal(source) and any(hasattr(source, name) for name in ("t0", "start_time")))


def _mapping_table(source: Mapping[Any, Any]) -> ColumnTable:
    plain = [quantity_dataset(str(key), value) for key, value in source.items() if not states_start(value)]
    columns: list[Column] = []
    for key, value in source.items():
        if is_trace(value):
            columns.append(dataclasses.replace(trace_columns([value])[0], name=str(key)))
        elif states_start(value):
            columns += signal_columns(value, str(key))
    if not columns or any(dataset.array.size > 1 for dataset in plain):
        columns += array_table(_LABEL, plain).columns
    return ColumnTable(_LABEL, columns)
