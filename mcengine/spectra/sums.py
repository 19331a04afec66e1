"""Models as sums of named terms, such as `white:2e-22 + flicker=powerlaw:-1,1e-23`."""

import collections
import functools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from mcengine.common.errors import InputError
from mcengine.spectra.peterson import PETERSON

MAX_TERMS = 256
_NAMED = re.compile(r"([A-Za-z][\w-]*)\s*=\s*(.+)", re.DOTALL)


class Summand(Protocol):
    """What a sum needs of a model."""

    @property
    def name(self) -> str: ...
    @property
    def tabulated(self) -> bool: ...
    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def function(self) -> Callable[..., Any]: ...


M = TypeVar("M", bound=Summand)


def split_terms(text: str, folder: str | os.PathLike[str] = "") -> list[tuple[str | None, str]]:
    """The name and the text of each term. A plus in an exponent, or in the name of an existing file, is no sum."""

    def is_file(spec: str) -> bool:
        return os.path.exists(os.path.join(folder, spec.partition(":theta=")[0]))

    def named(spec: str) -> tuple[str | None, str]:
        match = None if is_file(spec) else _NAMED.fullmatch(spec)
        return (match[1], match[2]) if match else (None, spec)

    def pieces(spec: str, pattern: str) -> list[str]:
        return [spec] if is_file(named(spec)[1]) else [piece.strip() for piece in re.split(pattern, spec)]

    terms = [named(term) for part in pieces(text, r"\s\+\s*|\+\s") for term in pieces(part, r"\+(?=[A-Za-z]|$)")]
    if len(terms) > 1 and not all(spec for _, spec in terms):
        raise InputError(f"model {text!r} has an empty term")
    return terms


@dataclass(frozen=True, eq=False)
class Sum(Generic[M]):
    """The function of a sum. Its parameters are those of its terms, each as `term.parameter`."""

    terms: Sequence[tuple[str | None, M]]  # each with the name that the user gave it, if any

    def __post_init__(self) -> None:
        if len(self.terms) > MAX_TERMS:
            raise InputError(f"the model has {len(self.terms)} terms; the limit is {MAX_TERMS}")
        if twice := [name for name, count in collections.Counter(self.names).items() if count > 1]:
            raise InputError(f"two terms of the model are named {twice[0]}")

    @functools.cached_property
    def names(self) -> list[str]:
        """A term without a name of its own goes by its kind, numbered from 1 if there are several."""
        kinds = [
            None
            if name
            else "file"
            if model.tabulated and model.name not in PETERSON
            else re.sub(r"[^\w-]", "", model.name)
            for name, model in self.terms
        ]
        return [
            name or f"{kind}{kinds[: i + 1].count(kind) if kinds.count(kind) > 1 else ''}"
            for i, ((name, _), kind) in enumerate(zip(self.terms, kinds, strict=True))
        ]

    @property
    def parameters(self) -> dict[str, float]:
        pairs = zip(self.names, self.terms, strict=True)
        return {f"{name}.{key}": value for name, (_, model) in pairs for key, value in model.parameters.items()}

    def split(self, parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
        """The parameters of each term, under its own names for them."""
        pairs = zip(self.names, self.terms, strict=True)
        return [{key: parameters[f"{name}.{key}"] for key in model.parameters} for name, (_, model) in pairs]

    def __call__(self, f: np.ndarray, **parameters: Any) -> np.ndarray:
        pairs = zip(self.terms, self.split(parameters), strict=True)
        return sum((model.function(f, **own) for (_, model), own in pairs), np.zeros_like(f))
