"""Tables of text."""

from mcengine.io.columns import Table
from mcengine.io.formats.source import Source
from mcengine.io.text.table import read_text


def read(source: Source) -> Table:
    return read_text(source.read(), source.label)
