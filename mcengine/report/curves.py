"""Spectra in figures: the axis of frequency, gaps in the band, and curves with more points than a picture resolves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.report.style import broken, frequency_scale, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 400  # into which the points of a dense curve are pooled
_DOTTED = 30  # fewer points are marked


def frequency_axis(axes: Axes, frequencies: np.ndarray, side: str = "x") -> None:
    """Label the axis, which is logarithmic if these frequencies span about a decade or more."""
    axes.set(**{f"{side}scale": frequency_scale(frequencies), f"{side}label": "frequency, Hz", f"{side}margin": 0.01})
    plain_ticks(getattr(axes, f"{side}axis"))


class PixelColumns:
    """Neighbouring points, pooled where several fall into one of the picture's columns.

    A column never spans a gap in the band. Its mean, lowest and highest values have NaN in the gaps.
    """

    def __init__(self, frequencies: np.ndarray, scale: str | None = None, count: int = _COLUMNS) -> None:
        f = np.asarray(frequencies, float)
        gaps = np.flatnonzero(np.isnan(broken(f)[0]))
        gaps -= np.arange(gaps.size)
        spacing = np.geomspace if (scale or frequency_scale(f)) == "log" else np.linspace
        edges = f.searchsorted(spacing(f[0], f[-1], count, endpoint=False)).clip(max=f.size - 1)
        self._starts = np.union1d(edges, np.append(gaps, 0)) if f.size > 2 * count else np.arange(f.size)
        self._breaks = self._starts.searchsorted(gaps)
        self._counts = np.diff(self._starts, append=f.size)
        self.is_pooled = self._starts.size < f.size
        self.frequencies = self.mean(f)

    def _with_gaps(self, values: np.ndarray) -> np.ndarray:
        return np.insert(values.astype(float), self._breaks, np.nan)

    def one_each(self, among: np.ndarray) -> np.ndarray:
        """The index of one point from each column, `among` those that are marked."""
        points = np.flatnonzero(among)
        return points[np.diff(self._starts.searchsorted(points, side="right"), prepend=-1) > 0]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self._with_gaps(np.add.reduceat(np.asarray(values, float), self._starts) / self._counts)

    def lowest(self, values: np.ndarray) -> np.ndarray:
        return self._with_gaps(np.fmin.reduceat(values, self._starts))

    def highest(self, values: np.ndarray) -> np.ndarray:
        return self._with_gaps(np.fmax.reduceat(values, self._starts))


def draw_curve(
    axes: Axes, columns: PixelColumns, values: np.ndarray, colour: str, label: str | None = None, power: float = 1.0
) -> None:
    """A measured curve, to this `power`: 0.5 makes an ASD of a PSD.

    Where points are pooled, the line is their mean and a pale shade their range. A narrow line thus keeps its height,
    and whatever else is drawn shows through.
    """
    f, marker = columns.frequencies, "." if values.size < _DOTTED else ""
    if columns.is_pooled:
        ends = columns.lowest(values) ** power, columns.highest(values) ** power
        shade: dict[str, Any] = {"facecolor": (colour, 0.17), "edgecolor": (colour, 0.35), "lw": 0.4, "zorder": 1.5}
        axes.fill_between(f, *ends, label=label and "range of pooled points", **shade)
    axes.plot(f, columns.mean(values) ** power, color=colour, lw=0.8, marker=marker, label=label)


def draw_band(axes: Axes, columns: PixelColumns, low: np.ndarray, high: np.ndarray, colour: str, **style: Any) -> None:
    """A shade between two curves."""
    ends = columns.mean(low), columns.mean(high)
    axes.fill_between(columns.frequencies, *ends, **{"color": colour, "alpha": 0.25, "lw": 0, **style})
