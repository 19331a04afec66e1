"""Quoted cells that span lines, as spreadsheets save a remark with a line break."""

import re

_OTHER_BYTES = bytes(set(range(256)) - set(b'"\n'))
_MAX_CELL_BYTES = 32_767  # a spreadsheet's own limit
_QUOTED = re.compile(rb'(?:^|(?<=[,;\t| ]))"(?:[^"]|""){0,%d}+"(?=[,;\t| ]|$)' % _MAX_CELL_BYTES, re.MULTILINE)


def join_quoted_lines(data: bytes) -> tuple[bytes, list[int]]:
    """Turn line breaks within quotes into blanks. Also gives the line that each lay in, counted from 1 afterwards."""
    if b'"' not in data or b'"' not in data.translate(None, _OTHER_BYTES).replace(b'""', b""):
        return data, []
    breaks: list[int] = []
    line, position = 1, 0

    def join(match: re.Match[bytes]) -> bytes:
        nonlocal line, position
        if b"\n" not in match[0] or not _is_one_cell(data, *match.span()):
            return match[0]
        line += data.count(b"\n", position, match.start())
        position = match.end()
        breaks.extend([line] * match[0].count(b"\n"))
        return match[0].replace(b"\n", b" ")

    return _QUOTED.sub(join, data), breaks


def _is_one_cell(data: bytes, start: int, stop: int) -> bool:
    """Whether quotes enclose one cell, and are not stray ones in comments or in lines that are each a whole row."""
    first, last = data.rfind(b"\n", 0, start) + 1, data.find(b"\n", stop)
    lines = data[first : len(data) if last < 0 else last].split(b"\n")
    if lines[0].startswith((b"#", b"%")):
        return False
    outside = data[first:start] + data[stop : len(data) if last < 0 else last]
    separator = next((bytes([mark]) for mark in b"\t;,| " if mark in outside), None)
    return separator is None or any(line.count(separator) != outside.count(separator) for line in lines)
