"""Options in messages, spelled as the reader gave them: as flags at the command line, and as keywords in Python."""

import contextlib
from collections.abc import Iterator

_as_flags = False  # not a context variable, since the threads of one command must all see it


@contextlib.contextmanager
def spelling_flags(as_flags: bool = True) -> Iterator[None]:
    """Within this block, messages are for the command line; or, with False, they name keywords even there."""
    global _as_flags
    before, _as_flags = _as_flags, as_flags
    try:
        yield
    finally:
        _as_flags = before


def flag(name: str) -> str:
    """The flag of a keyword. One that Python reserves ends in an underscore, as `for_` does."""
    return f"--{name.rstrip('_').replace('_', '-')}"


def option(name: str, value: object = None) -> str:
    """`--time-unit` and `--time-unit ms` at the command line; `time_unit=` and `time_unit='ms'` in Python.

    A switch has the value True: `--log`, or `log=True`.
    """
    if not _as_flags:
        return f"{name}=" if value is None else f"{name}={value!r}"
    if value is None or value is True:
        return flag(name)
    return f"{flag(name)} {value:.15g}" if isinstance(value, float) else f"{flag(name)} {value}"


def named(name: str) -> str:
    """The subject of a message: a keyword becomes its flag at the command line, and a phrase stays as it is."""
    return flag(name) if _as_flags and name.isidentifier() else name
