"""FITS: the columns of tables, and images of one or two dimensions."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table as AstropyTable
from astropy.utils.exceptions import AstropyWarning

from mcengine.common.units import seconds_per
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.fits_times import (
    Header,
    is_good_times,
    is_time_axis,
    outside_good_times,
    stated_start,
    time_zero,
)
from mcengine.io.formats.source import InputFile
from mcengine.io.instants import Instant, exact
from mcengine.io.marks import FILL
from mcengine.io.objects.quantities import quantity_dataset

_BLOCK_BYTES = 2880


def read(source: InputFile) -> ColumnTable:
    if source.size % _BLOCK_BYTES:
        raise source.cut_off()
    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # of cards and units outside the standard
        with fits.open(file, memmap=False, lazy_load_hdus=False) as units:
            last = units[-1].fileinfo()
            if last["datLoc"] + last["datSpan"] != source.size:
                raise source.cut_off()
            return _table(source.label, units)


def _table(label: str, units: Any) -> ColumnTable:
    """The table of all units. If several hold data, each is a group, under its name or else its number."""
    filled = {number: unit for number, unit in enumerate(units) if unit.size}
    names = [unit.name for unit in filled.values()]
    groups = {"": dict(units[0].header)}
    datasets: list[Dataset] = []
    good_times = [unit for unit in filled.values() if is_good_times(unit)]
    for number, unit in filled.items():
        if is_good_times(unit):
            continue
        group = "" if len(filled) == 1 else unit.name if unit.name and names.count(unit.name) == 1 else str(number)
        header = {**units[0].header, **unit.header}
        groups[group] = _with_start(stated_start(header), groups.get(group, {}) | dict(unit.header))
        datasets += [_image(unit, group, header)] if unit.is_image else _columns(label, unit, group, header, good_times)
    return array_table(label, datasets, groups)


def _with_start(start: Instant | None, attributes: dict[str, Any]) -> dict[str, Any]:
    """The attributes, with a start that comes before any among them."""
    return {"start_time": start, **attributes} if start else attributes


def _image(unit: Any, name: str, inherited: Header) -> Dataset:
    header, data = unit.header, unit.data
    axis = data.ndim - int(np.argmax(data.shape))  # FITS numbers the axes from the last
    attributes, start = {**header, "unit": header.get("BUNIT", "")}, stated_start(inherited)
    if data.dtype.kind in "iu" and "BLANK" in header:  # astropy leaves it in unsigned integers
        attributes[FILL] = header["BLANK"] + int(header.get("BZERO", 0))
    step, axis_type = _step(header, axis), str(header.get(f"CTYPE{axis}", ""))
    if step is not None and (f"CUNIT{axis}" in header or is_time_axis(axis_type)):
        axis_unit = header.get(f"CUNIT{axis}") or inherited.get("TIMEUNIT", "s")
        first = header.get(f"CRVAL{axis}", 0) + (1 - header.get(f"CRPIX{axis}", 1)) * step
        attributes |= {"dx": step, "xunit": axis_unit}
        if "Hz" in axis_unit:
            attributes["x0"] = first
        elif (size := seconds_per(axis_unit)) and (zero := time_zero(inherited, axis_unit, first, axis_type)):
            start = zero.after(exact(first) * size)
        elif size and first:
            start = (start or Instant(exact(0), "file")).after(exact(first) * size)
    return Dataset(name, data, _with_start(start, attributes))


def _step(header: Any, axis: int) -> float | None:
    """The step along an axis, in any of the forms of world coordinates."""
    factor = header.get(f"PC{axis}_{axis}")
    if factor is None and f"CD{axis}_{axis}" in header:
        return header[f"CD{axis}_{axis}"]
    return header.get(f"CDELT{axis}") if factor is None else factor * header.get(f"CDELT{axis}", 1)


def _columns(label: str, unit: Any, group: str, header: Header, good_times: Sequence[Any]) -> list[Dataset]:
    # Astropy writes its times as pairs of Julian Dates, which only it puts together again.
    has_pairs = any(column.coord_type and column.format == "2D" for column in unit.columns)
    # Astropy would look for the null value of a scaled column among the scaled numbers, and not the stored ones.
    scaled = {}
    for column in unit.columns if isinstance(unit, fits.BinTableHDU) else ():
        if column.null is not None and (column.bscale or column.bzero):
            is_null = np.asarray(unit.data)[column.name] == column.null
            scaled[column.name], column.null = np.ma.array(unit.data[column.name], mask=is_null), None
    table = AstropyTable.read(unit, astropy_native=has_pairs)
    datasets = {name: quantity_dataset(f"{group}/{name}".lstrip("/"), table[name]) for name in table.colnames}
    datasets |= {name: dataclasses.replace(datasets[name], array=values) for name, values in scaled.items()}
    name = next((name for name in datasets if name.upper() == "TIME" and not has_pairs), None)
    if name is None or (times := datasets[name].array).ndim != 1 or times.dtype.kind not in "iuf":
        return list(datasets.values())

    stated, column = datasets[name].attributes.get("unit", ""), unit.columns[name]
    stated = stated if seconds_per(stated) else column.coord_unit or header.get("TIMEUNIT") or stated
    first = next(iter(np.ma.masked_invalid(times).compressed()), 0)
    zero = time_zero(header, stated, first, column.coord_type or "")
    if good_times:
        is_bad = outside_good_times(label, times, stated, header, good_times)
        datasets = {key: _masked(dataset, is_bad) for key, dataset in datasets.items()}
    return list((datasets | {name: Dataset(datasets[name].path, times, {"unit": stated}, zero=zero)}).values())


def _masked(dataset: Dataset, rows: np.ndarray) -> Dataset:
    """A column with these rows masked."""
    mask = np.ma.getmaskarray(dataset.array) | rows.reshape(-1, *[1] * (dataset.array.ndim - 1))
    return dataclasses.replace(dataset, array=np.ma.array(np.ma.getdata(dataset.array), mask=mask))
