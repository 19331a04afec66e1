"""Turn named arrays, in memory or on disk, into the columns of a table."""

import base64
import posixpath
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.io.columns import Column, Table, kind_of
from mcengine.io.rates import Rate, as_scalar, as_text, attribute_rates
from mcengine.io.series import Slices, as_float
from mcengine.io.units import hertz_per

_MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Dataset:
    """An array under its path; `array` has `shape` and `dtype`, and takes a tuple of indices."""

    path: str
    array: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Strip:
    """The reader of one column of a dataset."""

    dataset: Dataset
    axis: int
    position: tuple[int, ...]
    member: str | None

    def __call__(self, start: int, stop: int) -> np.ndarray:
        index = (*self.position[: self.axis], slice(start, stop), *self.position[self.axis + 1 :])
        values = np.asanyarray(self.dataset.array[index])
        return _unpack(values if self.member is None else values[self.member], self.dataset.attributes)


def _unpack(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Apply the marks for missing values and the packing of the netCDF conventions."""
    if values.dtype.kind not in "iuf":
        return values
    for key in ("_FillValue", "missing_value"):
        mark = attributes.get(key)
        if isinstance(mark, str) and len(mark) == 12 and mark.endswith("="):
            mark = struct.unpack("<d", base64.b64decode(mark))[0]  # as xarray writes floats to Zarr
        if (mark := as_scalar(mark)) is not None:
            values = np.ma.masked_where(values == mark, values)
    scale, offset = (as_scalar(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    if scale is None and offset is None:
        return values
    return as_float(values) * float(1 if scale is None else scale) + float(offset or 0)


def array_table(
    label: str, datasets: Sequence[Dataset], group_attributes: Mapping[str, Mapping[str, Any]] | None = None
) -> Table:
    """The table of all datasets; single numbers count as attributes of their group."""
    shared = {group: dict(attributes) for group, attributes in (group_attributes or {}).items()}
    series = []
    for dataset in datasets:
        shape = dataset.array.shape
        if int(np.prod(shape)) > 1:
            series.append(dataset)
        elif 0 not in shape and dataset.array.dtype.kind in "iuf":
            group, name = posixpath.split(dataset.path)
            if attribute_rates({name: 1}):
                scalar = {name: dataset.array[(0,) * len(shape)], f"{name}_unit": _unit(dataset.attributes)}
                shared.setdefault(group, {}).update(scalar)
    columns = [c for dataset in series for c in _columns(dataset, _rates(dataset, shared))]
    if not columns:
        shapes = "".join(f"; {d.path or 'its array'} has the shape {d.array.shape}" for d in datasets[:3])
        raise InputError(f"{label} holds no series or table of two rows or more{shapes}")
    default = next((column for column in columns if column.name == "strain/Strain"), None)
    return Table(label, columns, default=default)


def _unit(attributes: Mapping[str, Any]) -> str:
    return next((as_text(attributes[key]) for key in ("units", "unit", "Yunits") if key in attributes), "")


def _rates(dataset: Dataset, shared: Mapping[str, Mapping[str, Any]]) -> tuple[Rate, ...]:
    """The rates that the dataset states, else those of the nearest group that states any."""
    rates, path = attribute_rates(dataset.attributes), dataset.path
    while not rates and path:
        path = posixpath.dirname(path)
        rates = attribute_rates(shared.get(path, {}))
    return rates or attribute_rates(shared.get("meta", {}) or shared.get("metadata", {}))


def _columns(dataset: Dataset, rates: tuple[Rate, ...]) -> Iterator[Column]:
    """One column for each field, and for each position across the longest axis."""
    shape, dtype, attributes = dataset.array.shape, dataset.array.dtype, dataset.attributes
    axis = int(np.argmax(shape))
    across = (*shape[:axis], 1, *shape[axis + 1 :])
    count = int(np.prod(across))
    if sum(size > 1 for size in shape) > 2 or count > _MAX_COLUMNS:
        return
    group = posixpath.dirname(dataset.path)
    step, scale = as_scalar(attributes.get("dx")), hertz_per(as_text(attributes.get("xunit")))
    if step is not None and scale:  # a gwpy FrequencySeries
        frequencies = (float(as_scalar(attributes.get("x0")) or 0) + step * np.arange(shape[axis])) * float(scale)
        yield Column("frequency", "number", shape[axis], Slices(frequencies), is_axis=True)
    if dtype.names == ("real", "imag"):  # MATLAB's complex type
        dtype = np.dtype(complex)
    for member in dtype.names or (None,):
        kind = kind_of(dtype if member is None else dtype[member])
        path = dataset.path if member is None else posixpath.join(dataset.path, member)
        for number, position in enumerate(np.ndindex(*across), 1):
            yield Column(
                f"{path}:{number}" if path and count > 1 else path,
                kind,
                shape[axis],
                _Strip(dataset, axis, position, member),
                unit=_unit(attributes),
                rates=rates,
                group=group if member is None else dataset.path,
                anonymous=count > 1 or not path,
            )
