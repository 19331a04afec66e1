"""The layout of every report on data: the finding, what matters most, the verdict, and what to do next.

The default report fits a screen. `--verbose` adds the rows, the tables and the notes that it leaves out.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mcengine.common.layout import counted, doubted, noted, paragraphs, table
from mcengine.common.notes import KeyNote, MinorNote

SCREEN_LINES, SCREEN_COLUMNS = 30, 100
MOST_ROWS = 5


@dataclass(frozen=True)
class Listing:
    """A table whose rows are in the order of their importance. The default report shows the first `most`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    _: KW_ONLY
    #: The columns that are flush left.
    left: int = 0
    most: int = MOST_ROWS

    def text(self, verbose: bool) -> str:
        shown = self.rows if verbose else self.rows[: self.most]
        if not shown:
            return ""
        more = f"and {len(self.rows) - len(shown)} more, which --verbose lists" * (len(shown) < len(self.rows))
        return _lines([self.title, table(self.header, shown, left=self.left), more])


Part = str | Listing | None


def screen_lines(text: str) -> int:
    """The lines that a text takes on a screen, where the long ones wrap."""
    return sum(max(1, -(-len(line) // SCREEN_COLUMNS)) for line in text.split("\n"))


def _lines(lines: Iterable[str | None]) -> str:
    return "\n".join(filter(None, lines))


def report(
    result: Any,
    *,
    finding: str,
    main: Sequence[Part] = (),
    verdict: str | None = None,
    advice: Sequence[str | None] = (),
    source: str,
    details: Sequence[Part] = (),
    verbose: bool,
) -> str:
    """The text of a result that has `doubts` and `notes`. Empty parts are left out.

    The `finding` tells what was found and how large it is, and `main` lists what matters most. The doubts follow the
    `verdict`, and are never left out. `advice` has sentences on what to do next. `source` tells what was read and how
    it was analysed. `details` are only for `verbose`. So is what the screen has no room for: the last notes, and then
    the last parts of `main`.
    """

    def texts(parts: Sequence[Part]) -> list[str]:
        return list(filter(None, (part.text(verbose) if isinstance(part, Listing) else part for part in parts)))

    steps, parts = " ".join(filter(None, advice)), texts(main)
    keys = [note for note in result.notes if isinstance(note, KeyNote)]
    notes = [note for note in result.notes if note not in keys and (verbose or not isinstance(note, MinorNote))]
    conclusion = _lines([verdict, doubted(result.doubts), steps and f"Next: {steps}"])

    def text(n_parts: int, n_notes: int) -> str:
        hidden = {"table": len(parts) - n_parts, "more note" if n_notes or keys else "note": len(notes) - n_notes}
        more = " and ".join(counted(count, noun) for noun, count in hidden.items() if count)
        end = _lines([source, noted([*keys, *notes[:n_notes]]), more and f"--verbose has {more}."])
        return paragraphs(finding, *parts[:n_parts], conclusion, *texts(details if verbose else ()), end)

    sizes = list(itertools.product(range(len(parts), 0, -1) or [0], range(len(notes), -1, -1)))
    return text(*next((size for size in sizes if verbose or screen_lines(text(*size)) <= SCREEN_LINES), sizes[-1]))
