"""A file on disk or in memory, as the readers of formats take it."""

import contextlib
import importlib.util
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from mcengine.common.errors import InputError, McengineError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.limits import holding

_MAX_CAUSE = 160  # characters of a library's message
_MAX_LISTED = 12
_UNSUPPORTED = re.compile("Unknown wave file format|codec not available|Unknown codec")
_BYTES_LITERAL = re.compile(r"""(?:\bb)?(['"])(?=[^'"]*\\x[0-9a-f]{2})(?:\\.|(?!\1)[^\\])*\1?""")


@dataclass(frozen=True)
class InputFile:
    """A file to be read. `content` is its path, or its bytes if they were unpacked or came through a pipe.

    `member` names a file in an archive or a sheet of a workbook. Without it, the `column` asked for may choose one.
    `depth` counts the archives around it.
    """

    label: str
    content: Path | bytes
    member: str = ""
    column: str | int | None = None
    depth: int = 0

    @property
    def size(self) -> int:
        return self.content.stat().st_size if isinstance(self.content, Path) else len(self.content)

    def file(self) -> Path | io.BytesIO:
        """The path or a stream of the bytes, for a library that takes either."""
        return self.content if isinstance(self.content, Path) else io.BytesIO(self.content)

    def open(self) -> BinaryIO:
        return self.content.open("rb") if isinstance(self.content, Path) else io.BytesIO(self.content)

    def read(self) -> bytes:
        """All the bytes."""
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path, for a library that takes nothing else."""
        if isinstance(self.content, Path):
            yield self.content
        else:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "content")).write_bytes(self.content)
                yield path

    def cut_off(self) -> InputError:
        """The error for a file that is shorter than it says."""
        return InputError(f"{self.label} is cut off: it ends before its last samples; copy or export it again")

    def choose(self, members: Mapping[str, Callable[[], ColumnTable]], advice: str = "") -> ColumnTable:
        """The table of the only member, or of the only one that has the column asked for."""
        if len(members) == 1:
            return next(iter(members.values()))()
        if isinstance(self.column, str) and not self.column.lstrip("#").isdigit():
            tables = [table for open_member in members.values() if (table := open_member()).has(self.column)]
            if len(tables) == 1:
                return tables[0]
        raise InputError(
            f"{self.label} holds several tables: {listed(members)}; "
            f"name one, as in '{self.label}/{next(iter(members))}'{advice}"
        )


def require_library(reason: str, library: str, extra: str) -> None:
    """Refuse a file whose optional library is not installed."""
    if importlib.util.find_spec(library) is None:
        raise InputError(f'{reason}, which needs {library}: pip install "mcengine[{extra}]"')


def listed(names: Mapping[str, object] | list[str]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, list(names)[:_MAX_LISTED])) + more


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in whatever a library raises; each has its own errors for a damaged file."""
    try:
        with holding(name):
            yield
    except (McengineError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise InputError(f"cannot read {name}: {os.strerror(error.errno)}") from error
        line = _BYTES_LITERAL.sub("(some bytes)", str(error).strip().partition("\n")[0])
        cause = "".join(filter(str.isprintable, line))[:_MAX_CAUSE]
        if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
            raise InputError(f"{name} has an encoding that cannot be read ({cause}); export it anew") from error
        raise InputError(f"cannot read {name}, which may be damaged or cut off: {cause}") from error
