"""Values and their units in texts and figures, as they are or in decibels."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from mcengine.common.layout import printable
from mcengine.common.unit_spelling import PHASE_NOISE, bracketed, is_phase_noise
from mcengine.report.style import as_text, plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mcengine.io.series import Provenance

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def in_decibels(data: Provenance | None) -> bool:
    return data is not None and data.conversion.decibels


def decibels(value: float, power: float = 1.0) -> float:
    """The level of a value that goes with this power of a PSD: 1, or 0.5 for an amplitude."""
    return 10 / power * math.log10(value) if value > 0 else -math.inf if value == 0 else math.nan


def level_text(value: float, form: str, db: bool, power: float = 1.0) -> str:
    """A value in this format, or its decibels."""
    return f"{decibels(value, power):.2f}" if db else format(value, form)


def factor_text(value: float, form: str, db: bool) -> str:
    """A ratio of PSDs, as `x2` or as `+3.01 dB`."""
    return f"{decibels(value):+.2f} dB" if db else f"x{value:{form}}"


def size_text(factor: float, db: bool) -> str:
    """A ratio of PSDs for a sentence, before the name of the reference: `24% above`, `12.4 times`, `3 dB below`."""
    side = "above" if factor >= 1 else "below"
    if db:
        return f"{round(abs(decibels(factor)), 2):.3g} dB {side}"
    if 0.5 < factor < 2:
        return f"{100 * abs(factor - 1):.2g}% {side}".replace("1e+02", "100")
    return f"{float(f'{factor:.3g}'):g} times"


def density_kind(data: Provenance | None, asd: bool | None) -> tuple[str, float]:
    """The kind of density to draw, and its power of the PSD. Phase noise has no amplitude."""
    return ("asd", 0.5) if asd and not (data and is_phase_noise(data.unit)) else ("psd", 1.0)


def density_unit(data: Provenance | None, kind: str = "psd") -> str:
    unit = (data and data.unit) or "unit"
    if is_phase_noise(unit):
        return PHASE_NOISE
    unit = bracketed(printable(unit))
    linear = f"{unit}/√Hz" if kind == "asd" else f"{unit}{'²' * (unit != '1')}/Hz"
    return f"dB re {'1 ' * (unit != '1')}{linear}" if in_decibels(data) else linear


def density_name(data: Provenance | None, kind: str = "psd") -> str:
    return "L(f)" if data and is_phase_noise(data.unit) else kind.upper()


def decibel_axis(axis: Any, power: float = 1.0) -> None:
    """Mark a logarithmic axis in decibels."""
    from mcengine.report.canvas import DecibelTicks

    axis.set_major_locator(DecibelTicks(10 / power))
    axis.minorticks_off()
    axis.set_major_formatter(lambda value, _: f"{round(decibels(value, power), 6) + 0:g}".replace("-", "−"))


def _raised(unit: str) -> str:
    """With its whole powers as superscripts."""
    return re.sub(r"\^(-?\d+)(?![\d./]\d)", lambda match: match[1].translate(_SUPERSCRIPTS), unit)


def label_density(axes: Axes, data: Provenance | None, kind: str = "psd") -> None:
    """Label a logarithmic y axis of PSDs or ASDs."""
    axes.set_ylabel(f"{density_name(data, kind)},{as_text(_raised(density_unit(data, kind)))}")
    plain_ticks(axes.yaxis)
    if in_decibels(data):
        decibel_axis(axes.yaxis, 0.5 if kind == "asd" else 1)


def label_ratio(axes: Axes, data: Provenance | None, label: str, power: float = 1.0) -> None:
    """Label a logarithmic y axis of ratios."""
    axes.set_ylabel(label + ", dB" * in_decibels(data))
    plain_ticks(axes.yaxis)
    if in_decibels(data):
        decibel_axis(axes.yaxis, power)
