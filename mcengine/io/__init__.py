"""Read measurements and model spectra as people have them, and write series."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcengine.io.model_table import read_model_table
    from mcengine.io.reading import read_series
    from mcengine.io.series import Series
    from mcengine.io.writing import atomic_path, write_series

__all__ = ["Series", "atomic_path", "read_model_table", "read_series", "write_series"]

# Each name is loaded on first use, so that a command which reads no file does not load the readers.
_MODULES = {
    "Series": "series",
    "atomic_path": "writing",
    "read_model_table": "model_table",
    "read_series": "reading",
    "write_series": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
