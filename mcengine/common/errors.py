"""The errors and the warning that mcengine raises on purpose."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator
from typing import Any

#: Set while a file is read a second time, whose warnings the user has had, or a command is only rehearsed.
repeating = contextvars.ContextVar("repeating", default=False)


class McengineError(Exception):
    """A failure whose message names its cause; the command line prints it and exits with 2."""


class InputError(McengineError, ValueError):
    """A set-up, model, file or option that cannot be used."""


class ResolutionError(InputError):
    """A significance level that the ensemble is too small to resolve."""


class StoreError(McengineError):
    """A store that cannot be read or written."""


class MissingTableError(StoreError, LookupError):
    """The store has no finished table for the set-up. `command` makes it, and `nearest` are the closest it has."""

    command: str | None = None
    nearest: tuple[Any, ...] = ()


class ShallowTableError(ResolutionError, MissingTableError):
    """A stored table that does not reach the significance level."""


class ClusterError(McengineError):
    """A Dask cluster that cannot do the work."""


class McengineWarning(UserWarning):
    """Something the user should know about a result that is still given."""

    #: The code of the doubt that it tells of, if any.
    doubt: str | None = None


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Within this block, this thread issues no `McengineWarning`. Python's own filters would hold for all threads."""
    token = repeating.set(True)
    try:
        yield
    finally:
        repeating.reset(token)


def warn(message: str, doubt: str | None = None) -> None:
    """Issue a `McengineWarning`; the command line prints it on standard error."""
    if not repeating.get():
        warning = McengineWarning(message)
        warning.doubt = doubt
        warnings.warn(warning, stacklevel=3)
