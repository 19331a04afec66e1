"""The names of columns: their words, and the unit in brackets."""

import re

_BRACKETED = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def split_unit(name: str) -> tuple[str, str]:
    """Part `Time (ms)` into its name and the unit in brackets, which may be empty."""
    match = _BRACKETED.fullmatch(name.strip())
    return (match[1], match[2].strip()) if match else (name.strip(), "")


def words(name: str) -> list[str]:
    """The words of `time_ms`, `GPS time` or `elapsedTime`, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
