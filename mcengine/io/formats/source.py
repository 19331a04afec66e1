"""A file on disk or in memory, as the readers of formats take it."""

import contextlib
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcengine.errors import InputError, McengineError


@dataclass(frozen=True)
class Source:
    """`content` is a path, or the bytes themselves where they came unpacked or through a pipe."""

    label: str
    content: Path | bytes

    def file(self) -> Path | io.BytesIO:
        """What libraries take as a file."""
        return self.content if isinstance(self.content, Path) else io.BytesIO(self.content)

    def read(self) -> bytes:
        """All the bytes."""
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in whatever a library raises; each has its own errors for a damaged file."""
    try:
        yield
    except (McengineError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise InputError(f"cannot read {name}: {os.strerror(error.errno)}") from error
        raise InputError(f"cannot read {name}, which may be damaged or cut off: {error}") from error
