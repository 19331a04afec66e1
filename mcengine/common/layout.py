"""Plain-text tables."""

from collections.abc import Iterable, Sequence
from typing import Any


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal or a table would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 0) -> str:
    """Aligned columns: the first `left` of them flush left, the others flush right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.ljust(w) if i < left else cell.rjust(w) for i, (cell, w) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def paragraphs(*parts: str | None) -> str:
    return "\n\n".join(part for part in parts if part)


def _sentence(label: str, text: str) -> str:
    return f"{label}: {printable(text)}{'' if text.endswith('?') else '.'}"


def noted(notes: Iterable[str]) -> str:
    return "\n".join(_sentence("Note", note) for note in notes)


def doubted(doubts: Iterable[Any]) -> str:
    return "\n".join(_sentence(f"Doubt ({doubt.code})", doubt.message) for doubt in doubts)


def span_text(low: float, high: float, form: str) -> str:
    """`low to high` in this format, or one number if both read alike."""
    return " to ".join(dict.fromkeys((format(low, form), format(high, form))))


def percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%" if fraction < 0.01 else f"{100 * fraction:.1f}%"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.3g} s"


def averaged(averages: int, segment: int, *, log: bool) -> str:
    if log:
        return f"log spectrum with {counted(averages, 'average')} in the mean, of up to {segment} samples"
    return f"{counted(averages, 'average')} of {segment} samples"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 'es' if noun.endswith(('ch', 'ss')) else 's'}"
