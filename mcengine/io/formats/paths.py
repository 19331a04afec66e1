"""What a path may stand for: standard input, a pattern, or a member of an archive or a workbook."""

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
