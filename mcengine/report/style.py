"""What all pictures share. They are drawn without pyplot, so they need no screen and leave no state."""

import os
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from mcengine.errors import InputError
from mcengine.io import atomic_path
from mcengine.layout import printable

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#555555"
PICTURE_TYPES = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def as_text(name: str) -> str:
    """A user's name for a label: short, and never taken for a formula or hidden from a legend."""
    name = printable(name)
    return " " + (name if len(name) <= 50 else "…" + name[-49:]).replace("$", r"\$")


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in PICTURE_TYPES:
        raise InputError(f"a plot's file must end in {', '.join(PICTURE_TYPES)}, not {path}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary)
