"""The layout of every report on data: the finding, what matters most, the verdict, and what to do next.

The default report fits a screen. `--verbose` adds the rows, the tables and the notes that it leaves out.
"""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mcengine.common.layout import counted, doubted, noted, paragraphs, table

SCREEN_LINES, SCREEN_COLUMNS = 30, 100


@dataclass(frozen=True)
class Listing:
    """A table whose rows are in the order of their importance. The default report shows the first `most`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    _: KW_ONLY
    #: The columns that are flush left.
    left: int = 0
    most: int = 5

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
    it was analysed. `details` are only for `verbose`, and so are the last notes, if the screen has no room for them.
    """

    def texts(parts: Sequence[Part]) -> list[str | None]:
        return [part.text(verbose) if isinstance(part, Listing) else part for part in parts]

    steps = " ".join(filter(None, advice))
    conclusion = _lines([verdict, doubted(result.doubts), steps and f"Next: {steps}"])
    body = paragraphs(finding, *texts(main), conclusion, *texts(details if verbose else ()))

    def with_notes(count: int) -> str:
        hidden = len(result.notes) - count
        more = f"--verbose has {counted(hidden, 'more note' if count else 'note')}." * (hidden > 0)
        return paragraphs(body, _lines([source, noted(result.notes[:count]), more]))

    fitting = (text for text in map(with_notes, range(len(result.notes), 0, -1)) if verbose or _fits(text))
    return next(fitting, with_notes(0))


def _fits(text: str) -> bool:
    return screen_lines(text) <= SCREEN_LINES
