"""Astropy's ECSV: a text table whose units are in a YAML header."""

import re

from mcengine.io.arrays import array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.astropy_files import column_units, needs_astropy, restored_datasets, table_attributes
from mcengine.io.formats.source import InputFile
from mcengine.io.metadata import attribute_rates
from mcengine.io.text.decoding import clean_text
from mcengine.io.text.table import KnownSettings, read_text


def read(source: InputFile) -> ColumnTable:
    data = clean_text(source.read(), source.label)
    comments = re.match(rb"(?:#.*\n|\s*\n)*", data)
    lines = comments[0].decode().splitlines() if comments else []
    header = "\n".join(line[2:] for line in lines[1:])
    if needs_astropy(header):
        datasets = restored_datasets(source.label, data.decode().splitlines(), format="ascii.ecsv")
        return array_table(source.label, datasets, {"": table_attributes(header)})
    described = KnownSettings(column_units(header), attribute_rates(table_attributes(header)))
    return read_text(data, source.label, described=described)
