"""Objects that know their own sampling: those of gwpy, PyCBC and obspy, and any like them."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.units import hertz_per, seconds_per
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import Column
from mcengine.io.instants import EPOCH_SECONDS, Instant, as_instant, exact, from_nanoseconds
from mcengine.io.metadata import as_scalar, as_text, unit_of
from mcengine.io.objects.quantities import as_array
from mcengine.io.pieces import Trace, channel, listed_channel
from mcengine.io.rates import Rate, step_rate
from mcengine.io.series import Slices

_STEPS, _RATES = ("dt", "delta_t"), ("sample_rate", "sampling_rate")


def _has_attribute(source: Any, *names: str) -> bool:
    """Like `hasattr`, but without running a property, which may fail or be costly."""
    return any(hasattr(type(source), name) or name in getattr(source, "__dict__", ()) for name in names)


def is_spectrum(source: Any) -> bool:
    """Whether it is a `FrequencySeries` of gwpy or PyCBC."""
    return _has_attribute(source, "frequencies", "sample_frequencies") and _has_attribute(source, "df", "delta_f")


def is_signal(source: Any) -> bool:
    """Whether it is an array that states its rate or its step."""
    return _has_attribute(source, *_STEPS, *_RATES) and not _has_attribute(source, "iloc", "coords")


def is_trace(source: Any) -> bool:
    """Whether it is an obspy `Trace`."""
    return _has_attribute(source, "stats") and hasattr(source.stats, "sampling_rate")


def signal_columns(source: Any, name: str | None = None) -> list[Column]:
    """The samples with their rate and start; or with their times, if it has no step that fits them."""
    if is_spectrum(source):
        raise InputError("the data is a spectrum; give the series that it came from")
    name = as_text(getattr(source, "name", "")) if name is None else name
    columns = array_table("the data", [Dataset(name, as_array(source), {"unit": unit_of(source)})]).columns
    if (times := _explicit_times(source)) is not None:
        zero = Instant(exact(0), "gps") if times[0] > EPOCH_SECONDS[0] else None
        clock = Column(f"{name}/times".lstrip("/"), "number", len(times), Slices(times), "s", is_axis=True, zero=zero)
        return [dataclasses.replace(column, group=name) for column in (*columns, clock)]
    origin = _start(source)
    rates = tuple(_rates(source, origin))
    return [dataclasses.replace(column, rates=rates, origin=origin, is_signal=True) for column in columns]


def _explicit_times(source: Any) -> np.ndarray | None:
    # gwpy keeps the times here if it was given any; its `times` would make them for every series.
    index = getattr(source, "_xindex", None)
    if index is None or len(index) < 3:
        return None
    times = index.to_value("s")
    is_even = np.ptp(np.diff(times)) <= 4 * np.spacing(np.abs(times).max())
    # gwpy gives a step for some uneven times, and none for some even ones.
    return None if is_even and "_dx" in vars(source) else times


def _start(source: Any) -> Instant | None:
    """The time of the first sample. gwpy and PyCBC count GPS seconds, and start at 0 by default."""
    stated: Any = source.t0 if _has_attribute(source, "t0") else getattr(source, "start_time", None)
    number = as_scalar(stated.to_value("s") if unit_of(stated) else stated)
    start = as_instant(stated) if number is None else Instant(exact(number), "gps")
    if start and start.scale == "gps" and start.seconds < EPOCH_SECONDS[0]:
        return Instant(start.seconds, "file")
    return start


def _rates(source: Any, origin: Instant | None) -> Iterator[Rate]:
    # Cropping takes gwpy's step from the difference of two GPS times, which has few digits.
    error = 2 * float(np.spacing(float(abs(origin.seconds)))) if origin and _has_attribute(source, "t0") else 0.0
    for key in (*_STEPS, *_RATES):
        try:
            quantity = getattr(source, key, None)
        except ValueError as cause:  # gwpy's answer for an irregular index
            raise InputError(f"the data has no regular {key}: {cause}") from None
        if quantity is None:
            continue
        size, default = (seconds_per, "s") if key in _STEPS else (hertz_per, "Hz")
        number = as_scalar(getattr(quantity, "value", getattr(quantity, "magnitude", quantity)))
        scale = size(unit_of(quantity) or default)
        if scale is None or number is None or not 0 < number < np.inf:
            raise InputError(f"the data's {key}, {quantity}, is not a positive number in {default} or the like")
        if key in _STEPS:
            # Such a difference is a whole number of the last bit, and only by rare chance a round one, as 5/16384 s is.
            bits = float(number * scale) / (error / 2) if error else 0.0
            is_difference = bits > 200 and bits.is_integer() and bits % 64 != 0
            yield step_rate(number, f"the data's {key}", scale, error=error / scale if is_difference else 0.0)
            return
        yield Rate(float(number * scale), 1e-15, f"the data's {key}")


def trace_columns(traces: Any) -> list[Column]:
    """A column for each channel among obspy's traces."""
    names = dict.fromkeys(trace.id for trace in traces)
    return [listed_channel(name, functools.partial(_load, traces, name)) for name in names]


def _load(traces: Any, name: str) -> Column:
    pieces = [
        Trace(from_nanoseconds(t.stats.starttime.ns), Rate(t.stats.sampling_rate, 0.0, "the trace's header"), t.data)
        for t in traces
        if t.id == name and t.stats.sampling_rate > 0
    ]
    return channel("the data", name, pieces)
