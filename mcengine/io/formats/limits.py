"""The limit on what a file may unpack to in memory."""

import contextlib
from collections.abc import Callable, Iterator
from typing import IO

from mcengine.common.errors import InputError

MAX_UNPACKED = 2 << 30
"""The limit in bytes, on the unpacked content and on its numbers."""
NUMBER_BYTES = 8
_BLOCK = 1 << 24
_KEPT_BLOCKS = 16
_BULK_ADVICE = "save the series as HDF5 or .npy, which are read a piece at a time"


def check_unpacked(label: str, size: int, advice: str = "unpack it first", limit: int | None = None) -> None:
    """Refuse a file that unpacks to more than the limit."""
    if size > (limit := limit or MAX_UNPACKED):
        raise InputError(f"{label} unpacks to more than {limit / 2**30:g} GiB, which is the limit; {advice}")


def check_numbers(label: str, size: int) -> None:
    """Refuse a file whose numbers take more bytes than the limit."""
    check_unpacked(label, size, _BULK_ADVICE)


def unpack(label: str, open_stream: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]) -> bytes:
    """The bytes of a packed stream. A large one is first measured without being kept."""
    kept: list[bytes] = []
    size = lines = 0
    for block in _blocks(open_stream):
        size += len(block)
        lines += block.count(b"\n") or block.count(b"\r")
        check_unpacked(label, size)
        check_numbers(label, lines * NUMBER_BYTES)  # a short line of text takes more room as a number
        if len(kept) < _KEPT_BLOCKS:
            kept.append(block)
    return b"".join(kept if size == sum(map(len, kept)) else _blocks(open_stream))


def _blocks(open_stream: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]) -> Iterator[bytes]:
    with open_stream() as file:
        yield from iter(lambda: file.read(_BLOCK), b"")


@contextlib.contextmanager
def holding(label: str) -> Iterator[None]:
    """Name the file that is being loaded, should the memory run out."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{label} is too large for the memory; {_BULK_ADVICE}") from None
