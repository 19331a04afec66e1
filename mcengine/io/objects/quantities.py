"""Arrays that may carry a unit or a mask, and astropy's times and tables."""

from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.instants import Instant, as_instant
from mcengine.io.metadata import unit_of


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


def quantity_dataset(name: str, source: Any) -> Dataset:
    """An array with its unit. Astropy's times count nanoseconds from the first, so leap seconds make no gap."""
    if not hasattr(source, "jd1"):
        return Dataset(name, as_array(source), {"unit": unit_of(source)})
    missing = np.broadcast_to(source.mask, source.shape)
    first = source[int(np.argmin(missing))]
    spans = np.where(missing, 0, np.ma.getdata(as_array((source - first).sec)))
    ticks = np.rint(spans * 1e9).astype("m8[ns]")
    return Dataset(
        name, np.where(missing, np.timedelta64("NaT", "ns"), ticks), zero=as_instant(first) or _elapsed(first)
    )


def _elapsed(time: Any) -> Instant | None:
    """A span of astropy's as an instant on the data's own clock; None for any other time."""
    return Instant(round(Fraction(float(time.sec)), 9), "file") if "sec" in time.FORMATS else None


def astropy_table(source: Any) -> ColumnTable:
    """The columns of an astropy `Table` or `TimeSeries`."""
    datasets = [quantity_dataset(name, source[name]) for name in source.colnames]
    return array_table("the data", datasets, {"": dict(source.meta)})
