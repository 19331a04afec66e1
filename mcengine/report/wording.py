"""The phrases that the texts and figures of all results share."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from mcengine.common.layout import printable

if TYPE_CHECKING:
    from mcengine.io.series import Provenance

_LEAST_P = 1e-300
# The folders before a file's name, at the start of a model's term. A unit, or a dataset of HDF5, has no extension.
_FOLDERS = re.compile(r"(^|\+ ?|=)(?:[A-Za-z]:)?[^+=:]*[/\\](?=[^/\\:]+\.[A-Za-z]\w*(?:$|[:, +]))")


def confidence(alpha: float) -> str:
    """With enough digits that 6 sigma is not 100%."""
    return f"{100 * (1 - alpha):.9g}%"


def p_text(p_value: float, *, is_bound: bool) -> str:
    """For a table. A p-value that has underflowed is a bound too."""
    return f"{'<= ' * (is_bound or p_value < _LEAST_P)}{max(p_value, _LEAST_P):.3g}"


def significance(p_value: float, sigma: float = 0.0, *, is_bound: bool) -> str:
    """For a sentence: `p-value 0.003 (2.7 sigma)`, or `p-value at most 0.003 (at least 2.7 sigma)`."""
    is_bound = is_bound or p_value < _LEAST_P
    score = f" ({'at least ' * is_bound}{sigma:.1f} sigma)" if 0 < sigma < math.inf else ""
    return f"p-value {'at most ' * is_bound}{max(p_value, _LEAST_P):.3g}{score}"


def verdict_line(result: Any, outcome: str, *, is_bound: bool, scope: str = "", joint: bool = False) -> str:
    """The `outcome` of a result that has `alpha`, `p_value` and `sigma`; `scope` tells what alpha holds for."""
    strength = "joint " * joint + significance(result.p_value, result.sigma, is_bound=is_bound)
    return f"{outcome} at alpha = {result.alpha:g}{scope and ' '}{scope}: {strength}{in_doubt(result)}."


def number_text(value: float | None, form: str = ".6g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def sigmas(sigma: float) -> str:
    return f" ({sigma:.1f} sigma)" if sigma else ""


def short_name(name: str) -> str:
    """The name of a series or a model, without the folders of its files."""
    return printable(_FOLDERS.sub(r"\1", name))


def data_text(data: Provenance | None, against: Provenance | None = None) -> str:
    """What was read: the column, the rate, and where the rate came from."""
    lines = (f"{title}: {printable(str(read))}" for title, read in (("Data", data), ("Against", against)) if read)
    return "\n".join(lines)


def doubt_codes(*results: Any) -> str:
    return printable(", ".join(dict.fromkeys(doubt.code for result in results for doubt in result.doubts)))


def in_doubt(result: Any) -> str:
    """The end of a verdict's line."""
    return f", but IN DOUBT ({doubt_codes(result)})" if result.doubts else ""
