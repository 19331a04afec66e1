"""Telling users' own functions apart in the store."""

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Callable
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MOST_OBJECTS = 2000  # that are looked into for one function: a data frame or a logger leads to half the program


def _names(code: types.CodeType) -> set[str]:
    """The names that code uses, its lambdas and comprehensions included."""
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))


def is_installed(value: Any) -> bool:
    """Whether it is a library's, and so not what the user edits between two runs."""
    module = value if isinstance(value, types.ModuleType) else sys.modules.get(getattr(value, "__module__", ""))
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_LIBRARIES) or module.__name__.partition(".")[0] == "mcengine"


def _reached(function: types.FunctionType) -> list[Any]:
    names = sorted(_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    holders = [value for value in values if isinstance(value, types.ModuleType | type) and not is_installed(value)]
    return values + [getattr(holder, name) for holder in holders for name in names if hasattr(holder, name)]


def _ingredients(value: Any, seen: dict[int, Any]) -> str:
    """The code of a function, and the plain values and user's functions that it can reach."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest() if value.dtype != object else "objects"
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        return repr(value)
    if id(value) in seen:
        return "again"
    seen[id(value)] = value  # kept alive, or its id could come again
    parts: list[Any] = []
    if isinstance(value, types.CodeType):
        parts = [value.co_code, *value.co_names, *value.co_consts]
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, set | frozenset):
        parts = sorted(_ingredients(item, seen) for item in value)
    elif isinstance(value, dict):
        parts = [*value.keys(), *value.values()]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
        parts = [value.__wrapped__]  # the rest is the compiler's state, which differs in every run
    elif isinstance(value, types.FunctionType):
        reached = [] if is_installed(value) and not value.__closure__ else _reached(value)
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *reached]
    elif not isinstance(value, types.ModuleType | type) and len(seen) < _MOST_OBJECTS:
        parts = list(getattr(value, "__dict__", {}).values())
        parts += [] if is_installed(type(value)) else [v for v in vars(type(value)).values() if not isinstance(v, str)]
    return f"{getattr(value, '__name__', type(value).__name__)}({','.join(_ingredients(part, seen) for part in parts)})"


def callable_identity(function: Callable[..., Any], answers: np.ndarray) -> str:
    """A digest of a function's code and of its `answers` on the probe: an edit to it makes a new table."""
    text = _ingredients(function, {}) + " ".join(f"{x:.9g}" for x in answers.ravel())
    return hashlib.sha256(text.encode()).hexdigest()[:24]
