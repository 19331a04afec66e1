"""Matplotlib's figure, with plain numbers on short logarithmic axes, and ticks for decibels and times."""

import datetime
import io
from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, LogFormatterSciNotation, LogLocator, MaxNLocator

_SHORT, _PLAIN = 1e3, 1e4  # an axis that spans less than the first, within the second of 1, has plain numbers
_FEW = 300  # the span of an axis with too few powers of ten
_NEARLY_LINEAR = 4  # and that of one with too few whole multiples of them


class ShortLogTicks(LogLocator):
    """A logarithmic axis that is nearly linear gets evenly spaced `major` ticks, and no minor ones."""

    def __init__(self, *, major: bool) -> None:
        super().__init__(subs=(1.0,) if major else "auto")
        self._major = major

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if not 0 < high < _NEARLY_LINEAR * low:
            return super().tick_values(vmin, vmax)
        return [x for x in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if x > 0] if self._major else []


class PlainTicks(LogFormatterSciNotation):
    """A short logarithmic axis near 1 reads 0.6, 1, 2, and not 6 × 10⁻¹. One of a decade or two has 2 and 5 as well."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        label, (low, high) = super().__call__(x, pos), sorted(self.axis.get_view_interval())
        if high < _NEARLY_LINEAR * low:
            return f"{x:g}"
        if low <= 1 / _PLAIN or high >= min(_PLAIN, _SHORT * low):
            return label
        is_labelled = f"{x:e}"[0] in "125" if 10 * low < high < _FEW * low else label
        return f"{x:g}" if is_labelled else ""


class DecibelTicks(Locator):
    """Ticks at round decibels on a logarithmic axis, which has so many decibels to a decade."""

    def __init__(self, decade: float) -> None:
        self._decade = decade

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = self._decade * np.log10(sorted(self.axis.get_view_interval()))
        levels = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
        return (10 ** (levels / self._decade)).tolist()


class UnitTicks(Locator):
    """Ticks at round numbers of a unit, which is so many seconds long."""

    def __init__(self, length: float) -> None:
        self._length = length

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = np.sort(self.axis.get_view_interval()) / self._length
        return (self._length * np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))).tolist()


class DateTicks(Locator):
    """Ticks at round dates, on an axis that counts the seconds from `origin`."""

    def __init__(self, origin: datetime.datetime) -> None:
        self.origin, self.dates = origin, dates.AutoDateLocator(datetime.UTC, minticks=3, maxticks=9)
        self.dates.create_dummy_axis()

    def date(self, seconds: float) -> datetime.datetime:
        return self.origin + datetime.timedelta(seconds=round(seconds, 5))

    def __call__(self) -> list[float]:
        assert self.axis is not None
        days = self.dates.tick_values(*map(self.date, sorted(self.axis.get_view_interval())))  # type: ignore[arg-type]
        return [(date - self.origin).total_seconds() for date in dates.num2date(days, datetime.UTC)]


class DateLabels(Formatter):
    """The labels of those ticks. What they leave out, such as the day, stands once at the end of the axis."""

    def __init__(self, ticks: DateTicks) -> None:
        self._ticks = ticks
        common = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
        self._concise = dates.ConciseDateFormatter(ticks.dates, datetime.UTC, offset_formats=common)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self._ticks.date(x):%Y-%m-%d %H:%M:%S}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return self._concise.format_ticks([dates.date2num(self._ticks.date(x)) for x in values])

    def get_offset(self) -> str:
        """Matplotlib's own is that of the last tick, which for one whole day is the next."""
        assert self.axis is not None
        length, (first, last) = len(self._concise.get_offset()), sorted(self.axis.get_view_interval())
        start, end = (self(seconds)[:length] for seconds in (max(first, 0), last - 0.01 * (last - first)))
        return start if start == end else f"from {start}"


class PlainFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot has been imported."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()

    def draw(self, renderer: RendererBase) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(PlainTicks())
                axis.set_minor_formatter(PlainTicks())
        super().draw(renderer)
