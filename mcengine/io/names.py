"""The names of columns: their words, and the unit in brackets."""

import re

_BRACKETED = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def split_unit(name: str) -> tuple[str, str]:
    """Part `Time (ms)` into its name and the unit in brackets, which may be empty."""
    match = _BRACKETED.fullmatch(name.strip())
    return (match[1], match[2].strip()) if match else (name.strip(), "")


def last_bracket(name: str) -> str:
    """The `dBc/Hz` of `L(f) (dBc/Hz)`: what the bracket holds with which a name ends; else empty."""
    name, depth = name.strip(), 0
    for place in reversed(range(len(name))):
        depth += (name[place] in ")]}") - (name[place] in "([{")
        if depth <= 0:
            return name[place + 1 : -1].strip()
    return ""


def words(name: str) -> list[str]:
    """The words of `time_ms`, `GPS time` or `elapsedTime`, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
