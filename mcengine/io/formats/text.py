"""Tables of text."""

from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.text.table import read_text


def read(source: InputFile) -> ColumnTable:
    return read_text(source.read(), source.label)
