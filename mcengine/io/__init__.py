"""Read measurements and model spectra as people have them, and write series."""

from mcengine.io.model_table import read_model_table
from mcengine.io.reading import read_series
from mcengine.io.series import Series
from mcengine.io.writing import atomic_path, write_series

__all__ = ["Series", "atomic_path", "read_model_table", "read_series", "write_series"]
