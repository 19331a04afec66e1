"""MATLAB's .mat files of version 4 to 7."""

import posixpath
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile


def read(source: InputFile) -> ColumnTable:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque, MatReadWarning

    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", MatReadWarning)  # all objects go by the name None
        variables = dict(_flatten(loadmat(file, simplify_cells=True), ""))
    objects = [path for path, v in variables.items() if isinstance(v, MatlabOpaque | MatlabObject | MatlabFunction)]
    datasets = [
        Dataset(path, np.asarray(value))
        for path, value in variables.items()
        if path not in objects and isinstance(value, np.ndarray | np.generic | int | float | str)
    ]
    if objects:
        require_numbers(source.label, datasets)
    return array_table(source.label, datasets)


def _flatten(variables: Mapping[str, Any], group: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, posixpath.join(group, name))
        elif not name.startswith("__"):
            yield posixpath.join(group, name), value


def require_numbers(label: str, datasets: Sequence[Dataset]) -> None:
    """Refuse a file that has objects, if there is no series beside them."""
    if not any(np.prod(dataset.array.shape) > 1 and dataset.array.dtype.kind in "iufcV" for dataset in datasets):
        raise InputError(
            f"{label} holds only MATLAB objects, such as LTPDA's ao or a timetable, which MATLAB alone can read; "
            "export the numbers there: for an ao named a, y = a.y; fs = a.fs; save('data.mat', 'y', 'fs')"
        )
