"""JIT options and the place of the disk cache.

Kernels are serial and release the GIL: Dask brings the parallelism. They use no `fastmath`, so the
order of their sums, and with it every bit of a result, is the same for any vector width.
"""

import functools
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba import extending
from numba.core import cpu, event

from mcengine_kernels import fingerprint

# Without the runtime a kernel cannot allocate, and pays for no reference counts.
_njit: Any = numba.njit
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
#: The first and the last release of Numba on which the tests have passed. pyproject.toml declares the same.
TESTED = (0, 61), (0, 68)


def check_numba(version: str, options: object) -> None:
    """Refuse a Numba whose target `options` lack what the kernels use, and warn of any other untested one."""
    tested = "{}.{} to {}.{}".format(*TESTED[0], *TESTED[1])
    if lacking := [name for name in (*_OPTIONS, "forceinline", "no_cpython_wrapper") if not hasattr(options, name)]:
        raise ImportError(f"mcengine needs Numba {tested}: Numba {version} lacks the option {lacking[0]}")
    if not TESTED[0] <= tuple(map(int, version.split(".")[:2])) <= TESTED[1]:
        logging.getLogger("mcengine").warning(
            "Numba %s is untested; if a kernel fails, install one of %s", version, tested
        )


check_numba(numba.__version__, getattr(cpu, "CPUTargetOptions", None))


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this exact source, or None.

    Numba's own check misses edits to a callee in another file, hence the fingerprint in the name.
    """
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("mcengine")
    folder = Path(base) / f"kernels-{fingerprint()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Notice(event.Listener):
    """Says once why a first run waits."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.given = True
            later = (
                "each is compiled only once"
                if cache_folder()
                else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            )
            logging.getLogger("mcengine").info("compiling kernels for this processor, a few seconds; %s", later)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it where a folder is writable."""
    folder = cache_folder()
    if folder is None:
        return _njit(**_OPTIONS)(function)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def intrinsic(function: Callable[..., Any]) -> Any:
    """Numba's decorator. Its result is left untyped: callers omit the first argument, the typing context."""
    return extending.intrinsic(function)


def part(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; LLVM inlines it."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `part` that is too large to be compiled once more by itself; Numba inlines it."""
    return _njit(inline="always", **_OPTIONS)(function)
