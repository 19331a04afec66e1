"""Astropy's ECSV: a text table whose units are in a YAML header."""

import re

from mcengine.io.astropy_header import column_units, table_attributes
from mcengine.io.columns import Table
from mcengine.io.formats.source import Source
from mcengine.io.metadata import attribute_rates
from mcengine.io.text.decoding import clean_text
from mcengine.io.text.table import Described, read_text


def read(source: Source) -> Table:
    data = clean_text(source.read(), source.label)
    comments = re.match(rb"(?:#.*\n|\s*\n)*", data)
    lines = comments[0].decode().splitlines() if comments else []
    header = "\n".join(line[2:] for line in lines[1:])
    described = Described(column_units(header), attribute_rates(table_attributes(header)))
    return read_text(data, source.label, described=described)
