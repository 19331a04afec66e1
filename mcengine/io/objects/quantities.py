"""Arrays that may carry a unit or a mask, and astropy's times and tables."""

from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.instants import as_instant


def as_array(source: Any) -> np.ndarray:
    """The numbers of anything like an array, with its mask."""
    if hasattr(source, "unmasked"):  # astropy's Masked
        return np.ma.array(as_array(source.unmasked), mask=source.mask)
    if not hasattr(source, "iloc") and not isinstance(source, np.recarray):  # their fields are attributes too
        source = getattr(source, "magnitude", getattr(source, "value", source))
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


def unit_of(source: Any) -> str:
    """The unit of an astropy or pint quantity; empty for anything else."""
    unit = source.units if hasattr(source, "magnitude") else getattr(source, "unit", None)
    return "" if unit is None or hasattr(source, "iloc") else str(unit)


def quantity_dataset(name: str, source: Any) -> Dataset:
    """An array with its unit. Astropy's times count nanoseconds from the first, so leap seconds make no gap."""
    if not hasattr(source, "jd1"):
        return Dataset(name, as_array(source), {"unit": unit_of(source)})
    missing = np.broadcast_to(source.mask, source.shape)
    first = source[int(np.argmin(missing))]
    spans = np.where(missing, 0, np.ma.getdata(as_array((source - first).sec)))
    ticks = np.rint(spans * 1e9).astype("m8[ns]")
    return Dataset(name, np.where(missing, np.timedelta64("NaT", "ns"), ticks), zero=as_instant(first))


def astropy_table(source: Any) -> ColumnTable:
    """The columns of an astropy `Table` or `TimeSeries`."""
    datasets = [quantity_dataset(name, source[name]) for name in source.colnames]
    attributes = {key: _with_unit(value) for key, value in source.meta.items()}
    return array_table("the data", datasets, {"": attributes})


def _with_unit(value: Any) -> Any:
    return str(value) if unit_of(value) and value.isscalar else value
