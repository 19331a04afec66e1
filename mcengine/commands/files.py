"""Checks of the files that a command is to write."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError
from mcengine.options.declaration import Option


def _inputs(options: Mapping[str, Option], flags: Mapping[str, Any]) -> Iterator[Path]:
    """The files that the flags may name: as they are, by a pattern, as `FILE::COLUMN`, or as a term of a model."""
    from mcengine.io.formats.paths import expand, split_column, split_member
    from mcengine.spectra.sums import split_terms

    for name in (name for name, option in options.items() if option.file == "input"):
        words = flags[name] if isinstance(flags[name], list) else [flags[name]]
        if name.endswith("model"):
            words = [term.partition(":theta=")[0] for _, term in split_terms(flags[name])]
        yield from (split_member(path)[0] for word in words for path in expand(split_column(word)[0]))


def check_outputs(options: Mapping[str, Option], flags: Mapping[str, Any]) -> None:
    """Refuse an output that has no folder, or that is an input. `options` declares the flags that were given."""
    paths = [flags[name] for name, option in options.items() if option.file == "output"]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("two outputs name the same file; give each its own")
    for path in paths:
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise InputError(f"cannot write {path}: {'it is a folder' if Path(path).is_dir() else 'no such folder'}")
        if os.path.exists(path) and any(file.exists() and file.samefile(path) for file in _inputs(options, flags)):
            raise InputError(f"{path} is an input; choose another name for the output")


def write_text(path: str, text: str) -> None:
    from mcengine.io import atomic_path

    with atomic_path(path) as temporary:
        Path(temporary).write_text(text, "utf-8")
