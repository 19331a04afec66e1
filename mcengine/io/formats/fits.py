"""FITS: the columns of tables, and images of one or two dimensions."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table as AstropyTable
from astropy.utils.exceptions import AstropyWarning

from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.instants import MJD_ZERO, Instant, exact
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
    for number, unit in filled.items():
        group = "" if len(filled) == 1 else unit.name if unit.name and names.count(unit.name) == 1 else str(number)
        groups[group] = groups.get(group, {}) | dict(unit.header)
        datasets += [_image(unit, group)] if unit.is_image else _columns(unit, group)
    return array_table(label, datasets, groups)


def _image(unit: Any, name: str) -> Dataset:
    header, data = unit.header, unit.data
    axis = data.ndim - int(np.argmax(data.shape))  # FITS numbers the axes from the last
    attributes = {**header, "unit": header.get("BUNIT", "")}
    if f"CDELT{axis}" in header and (f"CUNIT{axis}" in header or header.get(f"CTYPE{axis}", "").upper() == "TIME"):
        step = header[f"CDELT{axis}"]
        first = header.get(f"CRVAL{axis}", 0) + (1 - header.get(f"CRPIX{axis}", 1)) * step
        attributes |= {"dx": step, "xunit": header.get(f"CUNIT{axis}", "s")}
        attributes |= {"x0": first} if "Hz" in attributes["xunit"] else {}
    return Dataset(name, data, attributes)


def _columns(unit: Any, group: str) -> Iterator[Dataset]:
    # Astropy writes its times as pairs of Julian Dates, which only it puts together again.
    has_pairs = any(column.coord_type and column.format == "2D" for column in unit.columns)
    table, header = AstropyTable.read(unit, astropy_native=has_pairs), unit.header
    for name in table.colnames:
        dataset = quantity_dataset(f"{group}/{name}".lstrip("/"), table[name])
        if name.upper() == "TIME" and not has_pairs:
            stated = dataset.attributes.get("unit") or header.get("TIMEUNIT", "")
            dataset = Dataset(dataset.path, dataset.array, {"unit": stated}, zero=_zero(header))
        yield dataset


def _zero(header: Any) -> Instant | None:
    """The date from which a column of times counts, if it is in UTC."""
    days = header.get("MJDREF", header.get("MJDREFI", 0) + header.get("MJDREFF", 0))
    return MJD_ZERO.after(exact(days) * 86400) if days and header.get("TIMESYS", "UTC") == "UTC" else None
