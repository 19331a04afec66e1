"""Reading TOML files as editors save them, and as they are pasted from documents."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError, warn

# What word processors and web pages put in place of blanks, quotes and minus signs.
_RESPELLINGS = str.maketrans(
    "\u00a0\u2009\u202f\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '   """\'\'--', "\ufeff\u200b"
)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_LIST_OF_NUMBERS = re.compile(r"\[[^\]#\"']*\]")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a TOML file. A number in quotes is that number."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    # Outside comments a settings file is ASCII but for paths, so a legacy code page may be passed over.
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        content = _parse_pasted(path, _FENCE.sub("", text.translate(_RESPELLINGS)))
    _warn_of_decimal_commas(path, text)
    return _with_numbers(content)


def _parse_pasted(path: str | os.PathLike[str], text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; write decimal points, not commas" if re.search(r"=\s*-?\d+,\d", line) else ""
        hint = "; write a path with / or within single quotes" if "\\" in line else hint
        hint = hint or "; put words within quotes" * bool(re.search(r"=\s*\[?\s*[\d.]*[A-Za-z%]", line))
        raise InputError(f"{path} is not valid TOML: {error}{f': {line[:60]!r}' if line else ''}{hint}") from None


def _warn_of_decimal_commas(path: str | os.PathLike[str], text: str) -> None:
    """`[12, 0,2]` is valid, and holds three numbers."""
    for match in _LIST_OF_NUMBERS.finditer(re.sub(r"#.*", "", text)):
        if re.search(r"\d,\d", match[0]) and re.search(r"\d, ", match[0]):
            warn(f"{path}: every comma in {match[0][:60]} separates two numbers; a decimal mark must be a point")


def _with_numbers(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _with_numbers(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item, key) for item in value]
    # A file or a column may well be named by a number.
    is_number = (
        isinstance(value, str) and _NUMBER.fullmatch(value.strip()) and not re.search("model|force|readout", key)
    )
    return (int(value) if value.strip().isdigit() else float(value)) if is_number else value
