"""The table that `spectrum` writes: a first line that marks it, one of JSON with its set-up, and named columns."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.writing import SEPARATORS, atomic_path

FORMAT = 1
RESIDUAL = "residual"  # the column that marks a self-noise, whose values may be negative
_MARK = "# mcengine spectrum"
_BYTE_ORDER_MARK = "\ufeff".encode()


@dataclass(frozen=True, eq=False)
class SpectrumFile:
    label: str
    header: dict[str, Any]
    frequencies: np.ndarray
    psd: np.ndarray
    columns: dict[str, np.ndarray]


def is_spectrum_file(source: object) -> bool:
    """Whether a source is the path of a saved spectrum. A pipe is not looked into, as it can be read only once."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(path := os.path.expanduser(source)):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(64).removeprefix(_BYTE_ORDER_MARK).lstrip(b'"').startswith(_MARK.encode())
    except OSError:
        return False  # the usual reader names the cause


def separator_of(path: str | os.PathLike[str]) -> str:
    if (separator := SEPARATORS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"a spectrum's file must end in {', '.join(SEPARATORS)}, not {os.fspath(path)}")
    return separator


def write_spectrum_file(
    path: str | os.PathLike[str], header: Mapping[str, Any], columns: Mapping[str, np.ndarray]
) -> None:
    separator = separator_of(path)
    rows = zip(*(map(repr, column.tolist()) for column in columns.values()), strict=True)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"{_MARK}: one-sided, with frequencies in Hz. Keep the next line, which is its set-up.\n")
        file.write(f"# {_without_formulas(json.dumps({'format': FORMAT, **header}))}\n{separator.join(columns)}\n")
        file.writelines(separator.join(row) + "\n" for row in rows)


def _without_formulas(text: str) -> str:
    """The same JSON, with no cell that a spreadsheet would take for a formula, whichever way it splits the line."""

    def escaped(string: re.Match[str]) -> str:
        return re.sub(r"""(?<=[\s,;|"'])[-+=@]""", lambda sign: f"\\u{ord(sign[0]):04x}", string[0])

    return re.sub(r'"(?:[^"\\]|\\.)*"', escaped, text)


def read_spectrum_file(path: str | os.PathLike[str]) -> SpectrumFile:
    """The contents of a saved spectrum. Rows may have been deleted from it, and comments added."""
    label = Path(path).name
    lines = Path(path).expanduser().read_text("utf-8-sig", errors="replace").splitlines()
    try:
        header = json.loads(lines[1].removeprefix("#"))
        version = header["format"]
    except (IndexError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{label}: the set-up in its second line is damaged; write the spectrum again") from None
    if version != FORMAT:
        raise InputError(f"{label} has format {version!r}, and this version of mcengine reads format {FORMAT}")
    cells = [re.split(r"[,\s]+", text) for line in lines if (text := line.strip()) and not text.startswith("#")]
    try:
        columns = dict(zip(cells[0], np.array(cells[1:], float).T, strict=True))
        frequencies, values = columns["frequency"], columns["asd" if "asd" in columns else "psd"]
    except (IndexError, KeyError, ValueError):
        raise InputError(f"{label} must have whole rows of numbers, under 'frequency', and 'psd' or 'asd'") from None
    sign_fits = RESIDUAL in columns or values.min() >= 0
    if not (np.isfinite([frequencies, values]).all() and np.all(np.diff(frequencies, prepend=0) > 0) and sign_fits):
        raise InputError(f"{label}: the frequencies must ascend, and the values be finite and not negative")
    return SpectrumFile(label, header, frequencies, values**2 if "asd" in columns else values, columns)
