"""The common form of every source: named columns, and the choice of one of them."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.io.instants import Instant
from mcengine.io.names import split_unit
from mcengine.io.piece_times import Lags
from mcengine.io.rates import Rate
from mcengine.io.series import Reader

Kind = Literal["number", "date", "clock", "complex", "text", "empty"]
PEEK_ROWS = 1000
_MAX_LISTED = 24
_MAX_NAME = 100  # characters of a name in a list


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, or one dataset of a container."""

    name: str
    """The name, which is empty where the source gives none."""
    kind: Kind
    rows: int
    """The number of rows. For text it counts comments too, which `ColumnTable.prepare` does not."""
    read: Reader
    """The reader. It gives numbers of any type, perhaps masked, or datetime64 or timedelta64 for times."""
    unit: str = ""
    """The unit, where it is stated apart from the name."""
    rates: tuple[Rate, ...] = ()
    group: str = ""
    """The path of the container's group that holds it."""
    anonymous: bool = False
    """Whether the name only gives a position, and says nothing of the content."""
    is_axis: bool = False
    """Whether the source marks it as the index of the rows."""
    example: str = ""
    """A cell of its kind, for messages."""
    head: np.ndarray | None = None
    """The first values, where `read` would have to parse the whole file."""
    origin: Instant | None = None
    """The time of the first sample, where the metadata state it."""
    zero: Instant | None = None
    """For a column of times, the instant that it counts from, where the source tells it."""
    calendar: str = ""
    """For times in a unit such as `days since 2000-01-01`, the calendar of that date, if one is stated."""
    is_signal: bool = False
    """Whether the format states that it is evenly sampled data, so that no column of times applies."""
    aliases: tuple[str, ...] = ()
    """Other names that find it."""
    target: Hashable = None
    """An identity that all links to one dataset share."""
    lags: Lags | None = None
    """The lags of its pieces, if some lie off the grid."""
    load: Callable[[], "Column"] | None = None
    """A function that loads the column, where only its name is known so far. It may raise an error instead."""

    def peek(self) -> np.ndarray:
        """The first values."""
        return self.read(0, min(self.rows, PEEK_ROWS)) if self.head is None else self.head


def wrapped_advice() -> str:
    """The advice for a table that may hold one channel, several samples to a row."""
    return f"if each row holds consecutive samples of one channel, give {option('column', 'all')}"


def _row_number(row: int) -> str:
    return f"row {row + 1}"


def _stated_rows(columns: Sequence[Column]) -> int:
    return columns[0].rows


@dataclass(frozen=True, eq=False)
class ColumnTable:
    """The columns of a file or an object, numbered from 1."""

    label: str
    columns: Sequence[Column]
    notes: str = ""
    """The text above the data."""
    default: Column | None = None
    """The column that the format itself marks as the data."""
    prepare: Callable[[Sequence[Column]], int] = _stated_rows
    """A function to call with all the columns that will be read, so that text is parsed once. It counts their rows."""
    locate: Callable[[int], str] = _row_number
    """A function that names a row, counted from 0, for a message: `line 12`."""
    doubts: Sequence[str] = ()
    """Warnings about gaps that matter only without a time column; complete after `prepare`."""
    row_by_row: Callable[[], "ColumnTable"] | None = None
    """A function that gives all cells as one column, if the rows could hold consecutive samples."""

    def title(self, column: Column) -> str:
        """The column's name, or else its number."""
        return column.name or f"column {self.columns.index(column) + 1}"

    def listing(self, columns: Iterable[Column]) -> str:
        """Numbers and names of columns, for a message."""
        numbers = {column: number for number, column in enumerate(self.columns, 1)}
        items = [f"{numbers[column]}{_description(column)}" for column in columns]
        more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
        return ", ".join(items[:_MAX_LISTED]) + more

    def find(self, key: str | int, keyword: str) -> list[Column]:
        """The columns that a name or a number stands for: at least one. `keyword` is the option that gave it."""
        if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
            raise InputError(f"{option(keyword)} takes a name or a number from 1, not {key!r}")
        text = str(key).strip()
        found = self._named(text) if text else []
        if re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= len(self.columns):
            numbered = self.columns[int(text) - 1]
            if found and found != [numbered]:
                raise InputError(
                    f"{self.label}: {option(keyword, key)} is both the number of a column and the name of another; "
                    f"write '#{text}' for {self.title(numbered)!r}, "
                    f"or '#{self.columns.index(found[0]) + 1}' for {found[0].name!r}"
                )
            return [numbered]
        if not found and re.fullmatch(r"#[0-9]{1,9}", text):
            found = [c for number, c in enumerate(self.columns, 1) if number == int(text[1:])]
        if not found:
            raise InputError(
                f"{self.label} has no column {key!r}; {option(keyword)} takes one of: {self.listing(self.columns)}"
            )
        return found

    def has(self, key: str | int) -> bool:
        """Whether a column goes by this name."""
        return bool(self._named(str(key).strip()))

    def only(self, candidates: Sequence[Column], keyword: str, what: str) -> Column:
        """The one candidate, or an error that lists them."""
        if len({column.target or column for column in candidates}) > 1:
            raise InputError(
                f"{self.label} has several {what} columns; choose one with {option(keyword)}: "
                f"{self.listing(candidates)}"
                + f"; {wrapped_advice()}"
                * (
                    self.row_by_row is not None
                    and what == "data"
                    and candidates[0] is self.columns[0]
                    and candidates[0].anonymous
                )
            )
        if not candidates:
            raise InputError(f"{self.label} has no {what} column of numbers, only: {self.listing(self.columns)}")
        return candidates[0]

    def require_real(self, column: Column) -> None:
        """Refuse a column that does not hold real numbers."""
        content = {"complex": "complex numbers", "text": "text", "date": "dates", "clock": "times"}
        if column.kind in content:
            example = f" such as {column.example[:30]!r}" if column.example else ""
            raise InputError(
                f"{self.label}: {self.title(column)} holds {content[column.kind]}{example}; real numbers are needed"
            )

    def _named(self, text: str) -> list[Column]:
        """The columns of this whole name; else of this name without unit, group or position; else in any case."""
        text = text.removeprefix("/")
        if exact := [c for c in self.columns if c.name == text]:
            return exact
        for fold in (str, str.casefold):
            if found := [c for c in self.columns if fold(text) in map(fold, _short_names(c))]:
                return found
        return []


def _description(column: Column) -> str:
    shown = column.name if len(column.name) <= _MAX_NAME else f"{column.name[:_MAX_NAME]}..."
    name = f" {shown!r}" if shown else ""
    if column.kind == "text":
        return f"{name} (text such as {column.example[:30]!r})" if column.example else f"{name} (text)"
    return f"{name} (empty)" if column.kind == "empty" else name


def leaf_name(column: Column) -> str:
    """The name without the path of its group."""
    return column.name.removeprefix(column.group + "/") if column.group else column.name


def _short_names(column: Column) -> set[str]:
    leaf = leaf_name(column)
    names = {column.name, column.group, leaf, split_unit(leaf)[0], *column.aliases}
    if column.anonymous:
        names |= {column.name.rpartition(":")[0], leaf.rpartition(":")[0]}
    return names


def kind_of(dtype: np.dtype) -> Kind:
    """What an array of this type holds."""
    kinds: dict[str, Kind] = {"i": "number", "u": "number", "f": "number", "c": "complex"}
    kinds |= {"M": "date", "m": "clock"}
    return kinds.get(dtype.kind, "text")
