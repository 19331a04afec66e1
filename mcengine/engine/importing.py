"""Importing the function that a user names as `module:function` or `file.py:function`.

Only the user's own options come here. A name in a store, a grid file or a data file never does.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError
from mcengine.engine.code_digest import is_installed


@contextlib.contextmanager
def _searching(folder: str) -> Iterator[None]:
    """Look for modules in this folder too. It comes last, so that no file in it can stand in for a library."""
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(folder)


@functools.cache  # so that a grid runs a file once, and Numba compiles its functions once
def _run_file(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"statistic_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    with _searching(str(path.parent)):
        exec(compile(source, path, "exec"), vars(module))
    return module


def imported(name: str) -> Any:
    """The object of this name. A module is looked for as Python does, and then in the current folder."""
    import cloudpickle

    where, _, attribute = name.rpartition(":")
    if not (where and attribute):
        raise InputError(f"name a function as module:function or file.py:function, not as {name!r}")
    if where.endswith(".py") and not os.path.isfile(where):
        raise InputError(f"no such file: {where}")
    try:
        if where.endswith(".py"):
            module = _run_file(Path(where).resolve(), Path(where).read_bytes())
        else:
            with _searching(os.getcwd()):
                module = importlib.import_module(where)
    except (Exception, SystemExit) as error:  # a script's own exit status must not pass for a verdict
        raise InputError(f"cannot import {where}: {type(error).__name__}: {error}") from error
    if not is_installed(module):
        cloudpickle.register_pickle_by_value(module)  # a cluster's workers do not have the file
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{where} has no function {attribute}") from None
