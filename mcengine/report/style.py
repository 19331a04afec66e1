"""What all figures share. They are drawn without pyplot, so they need no screen and leave no state.

Matplotlib is slow to import, so it is loaded by the first figure, and never for a text.
"""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.layout import printable
from mcengine.io import atomic_path
from mcengine.report.wording import in_doubt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", GREY)  # for several curves of one kind
PICTURE_TYPES = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> Figure:
    from mcengine.report.canvas import PlainFigure

    return PlainFigure(figsize=(width, height), dpi=110, layout="constrained")


def as_text(name: str) -> str:
    """A user's name for a label: short, and never taken for a formula or hidden from a legend."""
    name = printable(name)
    return " " + (name if len(name) <= 50 else "…" + name[-49:]).replace("$", r"\$")


def broken(frequencies: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """The curves with NaN across excluded bands, so that no line bridges them."""
    steps = np.diff(frequencies)
    beside = np.pad(steps, 1, constant_values=np.inf)  # steps may grow, as on logarithmic frequency, but not double
    is_usual = np.isclose(steps, beside[:-2], 0.2, 0) | np.isclose(steps, beside[2:], 0.2, 0)  # where two grids join
    gaps = np.flatnonzero((steps > 1.9 * np.minimum(beside[:-2], beside[2:])) & ~is_usual) + 1
    return [np.insert(curve.astype(float), gaps, np.nan) for curve in (frequencies, *curves)]


def frequency_scale(frequencies: np.ndarray) -> str:
    return "log" if frequencies[-1] > 8 * frequencies[0] else "linear"


def verdict_title(figure: Figure, result: Any, detail: str) -> None:
    outcome = "Rejected" if result.reject else "Compatible"
    figure.suptitle(
        f"{outcome} at α = {result.alpha:g}, p = {result.p_value:.2g}{in_doubt(result)}; {detail}",
        color=RED if result.reject else ORANGE if result.doubts else "black",
    )


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if os.path.splitext(path)[1].lower() not in PICTURE_TYPES:
        raise InputError(f"a plot's file must end in {', '.join(PICTURE_TYPES)}, not {path}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary)
