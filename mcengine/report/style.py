"""What all pictures share. They are drawn without pyplot, so they need no screen and leave no state."""

import os
import warnings
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from mcengine.common.errors import InputError
from mcengine.common.layout import printable
from mcengine.io import atomic_path

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", GREY)  # for several curves of one kind
PICTURE_TYPES = (".png", ".svg", ".pdf")
_SHORT, _PLAIN = 1e3, 1e4  # an axis that spans less than the first, within the second of 1, has plain numbers


class _PlainTicks(LogFormatterSciNotation):
    """A short logarithmic axis near 1 reads 0.6, 1, 2, and not 6 × 10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        label, (low, high) = super().__call__(x, pos), sorted(self.axis.get_view_interval())
        is_plain = low > 1 / _PLAIN and high < min(_PLAIN, _SHORT * low)
        return f"{x:g}" if label and is_plain else label


class _Figure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(_PlainTicks())
                axis.set_minor_formatter(_PlainTicks())
        super().draw(renderer)


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), dpi=110, layout="constrained")


def as_text(name: str) -> str:
    """A user's name for a label: short, and never taken for a formula or hidden from a legend."""
    name = printable(name)
    return " " + (name if len(name) <= 50 else "…" + name[-49:]).replace("$", r"\$")


def broken(frequencies: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """The curves with NaN across excluded bands, so that no line bridges them."""
    steps = np.diff(frequencies)
    beside = np.pad(steps, 1, constant_values=np.inf)  # steps may grow, as on logarithmic frequency, but not double
    gaps = np.flatnonzero(steps > 1.9 * np.minimum(beside[:-2], beside[2:])) + 1
    return [np.insert(curve.astype(float), gaps, np.nan) for curve in (frequencies, *curves)]


def frequency_scale(frequencies: np.ndarray) -> str:
    return "log" if frequencies[-1] > 8 * frequencies[0] else "linear"


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in PICTURE_TYPES:
        raise InputError(f"a plot's file must end in {', '.join(PICTURE_TYPES)}, not {path}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary)
