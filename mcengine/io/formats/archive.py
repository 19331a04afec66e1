"""Zip archives: one of data files, or the wrapping of a .npz file or a workbook."""

import functools
import posixpath
import zipfile

from mcengine.common.errors import InputError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats import excel, npz
from mcengine.io.formats.catalogue import read_source
from mcengine.io.formats.limits import check_unpacked, unpack
from mcengine.io.formats.paths import data_members
from mcengine.io.formats.source import InputFile, listed

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_ZARR_PARTS = {"zarr.json", ".zarray", ".zgroup"}


def read(source: InputFile) -> ColumnTable:
    with zipfile.ZipFile(source.file()) as archive:
        everything = archive.namelist()
        if _WORKBOOK_PARTS & set(everything):
            size = sum(item.file_size for item in archive.infolist())
            check_unpacked(source.label, size, "save the table as CSV", excel.MAX_UNPACKED)
            return excel.read(source)
        if _ZARR_PARTS & set(map(posixpath.basename, everything)):
            raise InputError(f"{source.label} holds a Zarr store; unpack it")
        names, inner = _named(source, everything) if source.member else (data_members(archive), "")
        if not names:
            raise InputError(f"{source.label} holds no data file, only: {listed(everything) or 'nothing'}")
        items = [archive.getinfo(name) for name in names]
        if any(item.flag_bits & 1 for item in items):
            raise InputError(f"{source.label} is encrypted; unpack it")
        check_unpacked(source.label, sum(item.file_size for item in items if item.compress_type != zipfile.ZIP_STORED))
        if not source.member and any(name.endswith(".npy") for name in names):
            return npz.read_archive(archive, [name for name in names if name.endswith(".npy")], source)

        def open_member(name: str) -> ColumnTable:
            is_stored = archive.getinfo(name).compress_type == zipfile.ZIP_STORED
            content = archive.read(name) if is_stored else unpack(source.label, lambda: archive.open(name))
            return read_source(InputFile(f"{source.label}/{name}", content, inner, source.column, source.depth + 1))

        advice = f", or join those that follow one another with '{source.label}/*'"
        return source.choose({name: functools.partial(open_member, name) for name in names}, advice)


def _named(source: InputFile, names: list[str]) -> tuple[list[str], str]:
    """The file that the source's member names, and what it names within that file."""
    for name in names:
        if f"{source.member}/".startswith(f"{name}/"):
            return [name], source.member[len(name) + 1 :]
    raise InputError(f"{source.label} holds no {source.member!r}, only: {listed(names)}")
