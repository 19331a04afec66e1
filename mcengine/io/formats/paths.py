"""What a path may stand for: standard input, a pattern, a member of an archive or a workbook, or a column."""

import fnmatch
import functools
import glob
import os
import re
import sys
import zipfile
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError
from mcengine.io.formats.source import reading

STANDARD_INPUT = "-"
SEPARATOR = "::"  # in FILE::COLUMN
_ASIDE = re.compile(
    r"(?:.*/)?(?:__MACOSX/.*|\..*|thumbs\.db|desktop\.ini|(?:read_?me|licen[cs]e|copying)[^/]*"
    r"|.*\.(?:md|rst|pdf|html?|docx?|png|jpe?g|svg|json|xml|ya?ml|md5|sha\d*|py|m|tdms_index))",
    re.IGNORECASE,
)


def standard_input() -> bytes:
    """All of standard input. It is kept, so that several columns can be read from it."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe a file in, or name one in place of -")
    return _read_once(sys.stdin)


@functools.lru_cache(maxsize=1)
def _read_once(stream: Any) -> bytes:
    return stream.buffer.read() if hasattr(stream, "buffer") else stream.read().encode()


def split_member(path: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file in `runs.zip/day1.csv` or `book.xlsx/Sheet2`, and the member, which is empty for a plain path."""
    whole = Path(path).expanduser().absolute()
    if not os.path.exists(whole) and (file := next(filter(os.path.isfile, whole.parents), None)):
        return file, whole.relative_to(file).as_posix()
    return whole, ""


def names_files(text: str) -> bool:
    """Whether a text is the path of a file, of a member of one, or a pattern."""
    return os.path.exists(split_member(text)[0]) or any(mark in text for mark in "*?")


def split_column(source: Any) -> tuple[Any, str | None]:
    """The file and the column of `FILE::COLUMN`, or of a list of such; any other source as it is, with None."""
    if isinstance(source, list | tuple) and source and all(isinstance(item, str | os.PathLike) for item in source):
        files, columns = zip(*map(split_column, source), strict=True)
        if len(named := set(columns) - {None}) > 1:
            raise InputError(
                f"several files are parts of one series, but these name the columns {' and '.join(sorted(named))}"
            )
        return (list(files), named.pop()) if named else (source, None)
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if SEPARATOR not in text or os.path.exists(os.path.expanduser(text)):
        return source, None
    places = [found.start() for found in re.finditer(SEPARATOR, text)]
    place = next((place for place in places if os.path.exists(split_member(text[:place])[0])), places[-1])
    return text[:place], text[place + len(SEPARATOR) :] or None


def with_column(source: Any, column: str | int | None) -> tuple[Any, str | int | None]:
    """The source without a column of its own, and the column that is chosen in either way."""
    source, own = split_column(source)
    if own is not None and column is not None and str(column) != own:
        raise InputError(f"the column is chosen twice, as FILE{SEPARATOR}{own} and as {column!r}; leave one out")
    return source, column if own is None else own


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _files_in(folder: Path) -> list[str | os.PathLike[str]]:
    with reading(os.fspath(folder)):
        paths = [path for path in folder.iterdir() if not _ASIDE.fullmatch(path.name)]
        found = [os.fspath(path) for path in paths if not path.is_dir() or is_zarr(path)]
    if not found:
        raise InputError(f"{folder} is a folder, and neither a Zarr store nor one with files of data; name a file")
    return [*sorted(found, key=_natural_sort_key)]


def expand(path: str | os.PathLike[str]) -> list[str | os.PathLike[str]]:
    """The files in a folder, or those that a pattern matches, also within a zip archive; anything else as it is."""
    if os.path.isdir(folder := os.path.expanduser(path)) and path != STANDARD_INPUT and not is_zarr(Path(folder)):
        return _files_in(Path(folder))
    if not re.search(r"[*?]", os.fspath(path)) or os.path.exists(path):
        return [path]
    file, member = split_member(path)
    if member and zipfile.is_zipfile(file):
        with reading(file.name), zipfile.ZipFile(file) as archive:
            found = [f"{file}/{name}" for name in fnmatch.filter(data_members(archive), member)]
    else:
        found = glob.glob(os.fspath(file / member))
    if not found:
        raise InputError(f"no file matches {os.fspath(path)}")
    return [*sorted(found, key=_natural_sort_key)]


def _natural_sort_key(name: str) -> list[str]:
    """The key that puts run2 before run10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def data_members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive, without what operating systems add, and without documents and pictures."""
    return [item.filename for item in archive.infolist() if not item.is_dir() and not _ASIDE.fullmatch(item.filename)]
