"""The cells of a text table: numbers in their many spellings, and marks of a missing value."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

from mcengine.io.dates import date_kind

CellKind = Literal["number", "date", "clock", "missing", "empty", "text"]

MISSING = (
    *("NA", "N/A", "n/a", "na", "n.a.", "NaN", "nan", "NAN", "-nan", "+nan", "NaT", "<NA>", "\\N"),
    *("null", "NULL", "None", "nil", "missing", "-", "--", "---", "?", ".", "\u2014"),
    *("Inf", "+Inf", "-Inf", "Infinity", "+Infinity", "-Infinity", "\u221e", "-\u221e", "nan(ind)", "-nan(ind)"),
    *("#N/A", "#NA", "#NV", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!", "#WERT!", "#ZAHL!"),
    *("1.#INF", "-1.#INF", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"),
)
_MISSING = frozenset(mark.casefold() for mark in MISSING)
_GROUP_MARKS = " '\u2019\u00a0\u2009\u202f"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+)"
    # Fortran drops the letter from an exponent of three digits.
    exponent = r"(?:[eEdD][+-]?\d+)?"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){exponent}|\d?[{point}]\d+[+-]\d{{3}})", re.ASCII
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {".": str.maketrans("dD", "ee", "," + _GROUP_MARKS), ",": str.maketrans("dD,", "ee.", "." + _GROUP_MARKS)}


def is_missing(cell: str) -> bool:
    """Whether a cell is a mark such as NA, NaN or #N/A."""
    return cell.casefold() in _MISSING


def cell_kind(cell: str) -> CellKind:
    """What a trimmed cell holds."""
    if not cell:
        return "empty"
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return "number"
    return "missing" if is_missing(cell) else date_kind(cell) or "text"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove by majority; None if each reads both ways, as 1,234 does."""
    votes = sum(bool(_NUMBER["."].fullmatch(c)) - bool(_NUMBER[","].fullmatch(c)) for c in cells)
    return None if votes == 0 else "." if votes > 0 else ","


def grouped_by_points(cells: Sequence[str]) -> str | None:
    """A cell such as 1.230 among cells such as 987, which no format with decimal points would print."""
    if not any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
        return None
    return next((cell for cell in cells if re.fullmatch(r"-?\d{1,3}\.\d\d0", cell)), None)


def parse_number(cell: str, mark: str | None) -> float:
    """A cell's value, NaN if it is missing. The ValueError for anything else says what is wrong."""
    cell = cell.strip()
    if _NUMBER[mark or "."].fullmatch(cell):
        if mark is None and "," in cell and _NUMBER[","].fullmatch(cell):
            raise ValueError(
                "is ambiguous: its comma may be a decimal mark or a thousands separator; "
                "save the file with decimal points and no separators"
            )
        return float(re.sub(r"(?<=\d)(?=[+-])", "e", cell.translate(_PLAIN[mark or "."])))
    if not cell or is_missing(cell):
        return math.nan
    if cell_kind(cell) == "number":
        raise ValueError("has another decimal mark than the rest of its column; use one mark throughout")
    raise ValueError("is not a number; correct it, or write NaN for a missing value")


def parse_plain(cells: Sequence[str], mark: str | None) -> list[float] | None:
    """The values of cells that are all plain numbers, much faster than `parse_number`; else None."""
    joined = "\n".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    try:
        return list(map(float, joined.replace(",", ".").split("\n") if mark == "," else cells))
    except ValueError:
        return None
