"""Users' own functions in an ensemble: calling them, and telling them apart in the store."""

import functools
import hashlib
import inspect
import types
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.spectra.setup import Setup


def call_each(
    name: str, function: Callable[[np.ndarray], Any], rows: np.ndarray, lengths: Collection[int]
) -> np.ndarray:
    """The function's answers for each row, as (numbers in an answer, rows)."""
    answers = [function(row.copy()) for row in rows]
    try:
        values = np.array(answers, float).reshape(len(rows), -1).T
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if len(values) not in lengths or not np.isfinite(values[0]).all():
        wanted = "a finite number" + (", or (estimate, low, high)" if 3 in lengths else "")
        raise InputError(f"{name} must return {wanted}, for every spectrum")
    return values


def probe_spectra(setup: Setup) -> np.ndarray:
    """A few fixed normalised spectra, on which functions show what they do."""
    random = np.random.RandomState(0)  # the one NumPy generator whose stream is frozen
    return random.gamma(setup.averages, 1 / setup.averages, (8, setup.n_bins))


def _ingredients(value: Any, seen: set[int]) -> str:
    """The code of a function, and the plain values and sibling functions that it can reach."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest() if value.dtype != object else "objects"
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        return repr(value)
    if id(value) in seen:
        return "again"
    seen.add(id(value))
    parts: list[Any] = []
    if isinstance(value, types.CodeType):
        parts = [value.co_code, *value.co_names, *value.co_consts]
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = [*value.keys(), *value.values()]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, types.FunctionType):
        reached = inspect.getclosurevars(value)
        own = [
            v for v in reached.globals.values() if not callable(v) or getattr(v, "__module__", "") == value.__module__
        ]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *reached.nonlocals.values(), *own]
    elif not isinstance(value, types.ModuleType | type):
        parts = list(getattr(value, "__dict__", {}).values()) if len(seen) < 200 else []
    return f"{getattr(value, '__name__', type(value).__name__)}({','.join(_ingredients(part, seen) for part in parts)})"


def callable_identity(function: Callable[..., Any], answers: np.ndarray) -> str:
    """A digest of a function's code and of its `answers` on the probe: an edit to it makes a new table."""
    text = _ingredients(function, set()) + " ".join(f"{x:.9g}" for x in answers.ravel())
    return hashlib.sha256(text.encode()).hexdigest()[:24]
