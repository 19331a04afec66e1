"""The errors and the warning that mcengine raises on purpose."""

import contextvars
import warnings

#: Set while a file is read a second time, whose warnings the user has had.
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
    """The store has no finished table for the set-up."""


class ClusterError(McengineError):
    """A Dask cluster that cannot do the work."""


class McengineWarning(UserWarning):
    """Something the user should know about a result that is still given."""


def warn(message: str) -> None:
    """Issue a `McengineWarning`; the command line prints it on standard error."""
    if not repeating.get():
        warnings.warn(message, McengineWarning, stacklevel=3)
