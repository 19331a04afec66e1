"""The dates and GPS times of what a scan finds."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from mcengine.io import Series
from mcengine.io.instants import Time


@dataclass(frozen=True)
class Span:
    """A span from `start` to `end`, in seconds from the first sample scanned, and by the file's clock if it has one."""

    start: float
    end: float
    start_time: Time | None = field(default=None, kw_only=True, repr=False)
    end_time: Time | None = field(default=None, kw_only=True, repr=False)


S = TypeVar("S", bound=Span)


def dated(spans: Iterable[S], series: Series) -> tuple[S, ...]:
    """The same spans with their times, if the series has dates or GPS times."""
    if series.start is None or not series.start.is_absolute:
        return tuple(spans)
    time = functools.cache(series.time)  # one stretch ends where the next starts
    return tuple(dataclasses.replace(span, start_time=time(span.start), end_time=time(span.end)) for span in spans)
