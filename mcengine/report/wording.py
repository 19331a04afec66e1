"""The phrases that the texts and figures of all results share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from mcengine.common.layout import printable

if TYPE_CHECKING:
    from mcengine.io.series import Provenance


def confidence(alpha: float) -> str:
    """With enough digits that 6 sigma is not 100%."""
    return f"{100 * (1 - alpha):.9g}%"


def p_text(p_value: float, *, is_bound: bool) -> str:
    return f"{'<= ' if is_bound else ''}{p_value:.3g}"


def number_text(value: float | None, form: str = ".6g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def sigmas(sigma: float) -> str:
    return f" ({sigma:.1f} sigma)" if sigma else ""


def data_text(data: Provenance | None, against: Provenance | None = None) -> str:
    """What was read: the column, the rate, and where the rate came from."""
    lines = (f"{title}: {printable(str(read))}" for title, read in (("Data", data), ("Against", against)) if read)
    return "\n".join(lines)


def in_doubt(result: Any) -> str:
    """The end of a verdict's line."""
    codes = dict.fromkeys(doubt.code for doubt in result.doubts)
    return f", but IN DOUBT ({', '.join(codes)})" if codes else ""
