"""The table of formats: tell a file's format by its content, and open it."""

import importlib
import os
import re
from dataclasses import dataclass

from mcengine.common.errors import InputError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.paths import STANDARD_INPUT, split_member, standard_input
from mcengine.io.formats.source import InputFile, reading, require_library

_HEAD_BYTES = 4104
_MAX_DEPTH = 3  # of archives within archives
SEED_RECORD = rb"MS\x03|[\d \0]{6}[DRQM][ \0][ -\xff\0]{12}.{4}[\0-\x17]"
"""The start of a miniSEED record. Version 2 has a sequence number, a letter, and at byte 24 an hour."""


@dataclass(frozen=True)
class Format:
    """A format, the pattern of its first bytes, and the module that reads it; with none, it is refused by name.

    `extra` is the optional part of mcengine that brings the `library`. Only a format `with_members` holds
    several tables.
    """

    name: str
    pattern: bytes
    module: str | None = None
    extra: str | None = None
    library: str = ""
    with_members: bool = False


FORMATS = (
    Format("a compressed file", rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ\0", "compressed", with_members=True),
    Format("a zip archive", rb"PK\x03\x04|PK\x05\x06", "archive", with_members=True),  # also .npz, .xlsx and .ods
    Format("an Excel workbook", rb"\xd0\xcf\x11\xe0", "excel", with_members=True),
    Format("a NumPy file", rb"\x93NUMPY", "npy"),
    # HDF5 may follow a block of the writer's own, as in MATLAB 7.3.
    Format("an HDF5 file", rb"(?:|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n", "hdf5"),
    Format("a MATLAB file", rb"MATLAB.{120}(?:IM|MI)", "matlab"),
    # Version 4, which oscilloscopes still write, begins with a matrix's type, its size, and the length of its name.
    Format("a MATLAB file", rb"[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]", "matlab"),
    Format("a netCDF 3 file", rb"CDF[\x01\x02]", "netcdf"),
    Format("a TDMS file", rb"TDSm", "tdms"),
    Format("a WAV file", rb"(?:RIFF|RIFX|RF64).{4}WAVE", "wav"),
    Format("a Parquet file", rb"PAR1[^ -~\t\r\n]", "parquet", "parquet", "pyarrow"),
    Format("a FITS file", rb"SIMPLE  = ", "fits", "fits", "astropy"),
    Format("a GWF frame file", rb"IGWD\0", "gwf", "gwf", "gwframe"),
    # A full SEED volume has a V after its sequence number, and a file may begin with a blank record.
    Format("a miniSEED file", SEED_RECORD + rb"|\d{6}V 0(?:05|08|1[012])|\d{6} {122}", "miniseed"),
    # The header's version is all that marks it: 6 or 7 in either byte order, or as text.
    Format(
        "a SAC file", rb".{304}(?:[\x06\x07]\0{3}|\0{3}[\x06\x07])|(?:[-+.\deE ]{75}\r?\n){14}[-\d ]{50}\r?\n", "sac"
    ),
    # With other blanks or marks between its numbers, it is left to the reader of text.
    Format("an SLIST file", rb"TIMESERIES [ -~]*, SLIST, [ -~]*\r?\n[-+.\deE \t]*\r?\n", "slist"),
    Format("a LabVIEW measurement file", rb"(?:\xef\xbb\xbf)?LabVIEW Measurement", "labview"),
    Format("an ECSV table", rb"(?:\xef\xbb\xbf)?# %ECSV", "ecsv"),
    Format("a netCDF file with 64-bit data (CDF-5)", rb"CDF\x05"),
    Format("a NASA CDF file", rb"\xcd\xf3\0\x01|\xcd\xf2\x60\x02"),
    Format("an HDF4 file", rb"\x0e\x03\x13\x01"),
    Format("the index of a TDMS file", rb"TDSh"),
    Format("an Arrow or Feather file", rb"ARROW1\0|FEA1"),
    Format("a ROOT file", rb"root\0"),
    Format("an SQLite database", rb"SQLite format 3\0"),
    Format("a pickle", rb"\x80[\x02-\x05][\x95c}\]]"),
    Format("a tar archive", rb".{257}ustar[ \0]"),
    Format("a 7z, RAR or Zstandard archive", rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd"),
    Format("a FLAC, Ogg, MP3 or AIFF recording", rb"fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]|FORM.{4}AIF"),
    Format("a picture or a PDF document", rb"\x89PNG|\xff\xd8\xff|%PDF-\d"),
    Format("an XML document", rb"(?:\xef\xbb\xbf)?<\?xml"),
    Format("a text table", rb"", "text"),
)


def open_table(path: str | os.PathLike[str], column: str | int | None = None) -> ColumnTable:
    """The table in a file, a Zarr folder or standard input. Large binary datasets stay on disk.

    `column` chooses among the members of an archive or the sheets of a workbook, if the path names none.
    """
    if path == STANDARD_INPUT:
        return read_source(InputFile("standard input", standard_input(), column=column))
    with reading(os.fspath(path)):
        file, member = split_member(path)
        if file.is_dir():
            return importlib.import_module(f"{__package__}.zarr").read(InputFile(file.name, file))
        # A pipe can be read only once.
        return read_source(InputFile(file.name, file if file.is_file() else file.read_bytes(), member, column))


def read_source(source: InputFile) -> ColumnTable:
    """The table in a source of any format."""
    with reading(source.label):
        with source.open() as file:
            head = file.read(_HEAD_BYTES)
        found = next(entry for entry in FORMATS if re.match(entry.pattern, head, re.DOTALL))
        if found.module is None:
            advice = "unpack it" if "archive" in found.name else "export it as CSV or HDF5"
            raise InputError(f"{source.label} is {found.name}, which cannot be read; {advice}")
        if source.member and not found.with_members:
            raise InputError(f"{source.label} is {found.name}, and holds no {source.member!r}")
        if source.depth > _MAX_DEPTH:
            raise InputError(f"{source.label} lies within more than {_MAX_DEPTH} archives; unpack it")
        if found.extra:
            require_library(f"{source.label} is {found.name}", found.library, found.extra)
        return importlib.import_module(f"{__package__}.{found.module}").read(source)
