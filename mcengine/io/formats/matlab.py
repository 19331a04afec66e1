"""MATLAB's .mat files of version 5 to 7."""

import posixpath
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcengine.io.columns import Table
from mcengine.io.formats.arrays import Dataset, array_table
from mcengine.io.formats.source import Source


def read(source: Source) -> Table:
    from scipy.io import loadmat

    def flatten(variables: Mapping[str, Any], group: str) -> Iterator[Dataset]:
        for name, value in variables.items():
            if isinstance(value, dict):
                yield from flatten(value, posixpath.join(group, name))
            elif not name.startswith("__") and isinstance(value, np.ndarray | np.generic | int | float):
                yield Dataset(posixpath.join(group, name), np.asarray(value))

    return array_table(source.label, list(flatten(loadmat(source.file(), simplify_cells=True), "")))
