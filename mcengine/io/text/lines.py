"""The lines of a text table: comments, and cells between separators."""

import csv
import re

from mcengine.io.text.cells import is_missing

_COMMENT = re.compile(r"""\s*"?(?:[#%!]+|//+|[;*@]+(?=\s*[^\W\d_]|\s+\d)|--(?=\s*[^\W\d_]))""")
_REMARK = re.compile(r"\s(?:#|//)(?:\s|[^\W\d_]).*")
_FIRST_CELL = re.compile(r"""[\s"]*([^\s,;|"]*)""")
_WORD = re.compile(r""""([^"]*)"|([^ \t\f\v]+)""")


def comment_text(line: str, separator: str | None = None) -> str | None:
    """What follows the comment mark; None if the line is no comment."""
    match = _COMMENT.match(line)
    if match is None or (separator == ";" and match[0].endswith(";")):
        return None
    first = _FIRST_CELL.match(line)
    if first and first[1].startswith("#") and is_missing(first[1]):
        return None
    return '"' * ('"' in match[0]) + line[match.end() :]


def split_cells(line: str, separator: str | None) -> list[str]:
    """The trimmed, unquoted cells of a line; None separates at runs of blanks, and "\\n" nowhere."""
    if "#" in line or "//" in line:
        remark = _REMARK.search(line)
        if remark and '"' not in remark[0] and not is_missing(re.split(r"[\s,;|]", remark[0][1:])[0]):
            line = line[: remark.start()]
    if separator is None:
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif separator == "\n":
        cells = [line.strip().strip('"')]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("'") for cell in cells]


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)
