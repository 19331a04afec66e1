"""Turn named arrays, in memory or on disk, into the columns of a table."""

import posixpath
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.units import hertz_per
from mcengine.io.columns import Column, ColumnTable, kind_of
from mcengine.io.instants import Instant
from mcengine.io.marks import marks_among, unpack
from mcengine.io.metadata import as_scalar, as_text, attribute_rates, attribute_start, is_sampling_key
from mcengine.io.rates import Rate
from mcengine.io.series import Slices

_MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Dataset:
    """An array under its path; `array` has `shape` and `dtype`, and takes a tuple of indices."""

    path: str
    array: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str] = ()
    """The names of its axes, where the format has them."""
    is_axis: bool = False
    target: Hashable = None
    """An identity that all links to one dataset share."""
    zero: Instant | None = None
    """For times, the instant that they count from."""
    members: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Further attributes for the fields of records."""


@dataclass(frozen=True, eq=False)
class _ColumnReader:
    """The reader of one column of a dataset."""

    dataset: Dataset
    marks: Mapping[str, Any]
    """Its attributes, and the marks of missing values that it takes from its groups."""
    axis: int
    position: tuple[int, ...]
    member: str | None

    def __call__(self, start: int, stop: int) -> np.ndarray:
        index = (*self.position[: self.axis], slice(start, stop), *self.position[self.axis + 1 :])
        values = np.asanyarray(self.dataset.array[index])
        return unpack(values if self.member is None else values[self.member], self.marks)


def array_table(
    label: str, datasets: Sequence[Dataset], group_attributes: Mapping[str, Mapping[str, Any]] | None = None
) -> ColumnTable:
    """The table of all datasets; single numbers count as attributes of their group."""
    shared = {group: dict(attributes) for group, attributes in (group_attributes or {}).items()}
    series = []
    for dataset in datasets:
        shape = dataset.array.shape
        if int(np.prod(shape)) > 1:
            series.append(dataset)
        elif 0 not in shape and dataset.array.dtype.kind in "iufOSU":
            group, name = posixpath.split(dataset.path)
            if is_sampling_key(name):
                scalar = {name: dataset.array[(0,) * len(shape)], f"{name}_unit": _unit(dataset.attributes)}
                shared.setdefault(group, {}).update(scalar)
    columns = [column for dataset in series for column in _columns(dataset, shared)]
    if not columns:
        shapes = "".join(f"; {d.path or 'its array'} has the shape {d.array.shape}" for d in datasets[:3])
        raise InputError(f"{label} holds no series or table of two rows or more{shapes}")
    default = next((column for column in columns if column.name == "strain/Strain"), None)
    return ColumnTable(label, columns, default=default)


def _unit(attributes: Mapping[str, Any]) -> str:
    return next((as_text(attributes[key]) for key in ("units", "unit", "Yunits") if key in attributes), "")


def _scopes(dataset: Dataset, shared: Mapping[str, Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """The attributes that may describe a dataset, nearest first."""
    yield dataset.attributes
    path = dataset.path or "unnamed"
    while path.strip("/"):
        path = posixpath.dirname(path)
        yield shared.get(path, {})
    yield shared.get("meta", {}) or shared.get("metadata", {})


def _rates(scopes: Iterator[Mapping[str, Any]]) -> tuple[Rate, ...]:
    """The rates of the nearest scope that plainly states any."""
    vague: tuple[Rate, ...] = ()
    for rates in map(attribute_rates, scopes):
        if not all(rate.vague for rate in rates):
            return rates
        vague = vague or rates
    return vague


def _time_axis(dataset: Dataset) -> int:
    """The axis that is named time, else the longest."""
    shape, names = dataset.array.shape, [name.lower() for name in dataset.dimensions]
    is_named = "time" in names and shape[names.index("time")] > 1
    return names.index("time") if is_named else int(np.argmax(shape))


def _columns(dataset: Dataset, shared: Mapping[str, Mapping[str, Any]]) -> Iterator[Column]:
    """One column for each field, and for each position across the axis of time."""
    shape, dtype, attributes = dataset.array.shape, dataset.array.dtype, dataset.attributes
    axis, rates = _time_axis(dataset), _rates(_scopes(dataset, shared))
    marks = next(filter(None, map(marks_among, _scopes(dataset, shared))), {})
    origin = next(filter(None, map(attribute_start, _scopes(dataset, shared))), None)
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
    calendar = as_text(attributes.get("calendar"))
    for member in dtype.names or (None,):
        kind = kind_of(dtype if member is None else dtype[member])
        path = dataset.path if member is None else posixpath.join(dataset.path, member)
        for number, position in enumerate(np.ndindex(*across), 1):
            yield Column(
                f"{path}:{number}" if path and count > 1 else path,
                kind,
                shape[axis],
                _ColumnReader(dataset, {**marks, **attributes}, axis, position, member),
                unit=_unit(dataset.members.get(member, attributes) if member else attributes),
                rates=rates,
                group=group if member is None else dataset.path,
                anonymous=count > 1 or not path,
                is_axis=dataset.is_axis,
                origin=origin,
                zero=dataset.zero,
                calendar=calendar,
                target=None if dataset.target is None else (dataset.target, member, number),
            )
