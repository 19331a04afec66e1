"""Matplotlib's figure, with plain numbers on short logarithmic axes."""

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogFormatterSciNotation, MaxNLocator

_SHORT, _PLAIN = 1e3, 1e4  # an axis that spans less than the first, within the second of 1, has plain numbers


class _PlainTicks(LogFormatterSciNotation):
    """A short logarithmic axis near 1 reads 0.6, 1, 2, and not 6 × 10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        label, (low, high) = super().__call__(x, pos), sorted(self.axis.get_view_interval())
        is_plain = low > 1 / _PLAIN and high < min(_PLAIN, _SHORT * low)
        return f"{x:g}" if label and is_plain else label


class DecibelTicks(Locator):
    """Ticks at round decibels on a logarithmic axis, which has so many decibels to a decade."""

    def __init__(self, decade: float) -> None:
        self._decade = decade

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = self._decade * np.log10(sorted(self.axis.get_view_interval()))
        levels = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
        return (10 ** (levels / self._decade)).tolist()


class PlainFigure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(_PlainTicks())
                axis.set_minor_formatter(_PlainTicks())
        super().draw(renderer)
