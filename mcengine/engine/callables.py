"""Calling a user's function on many realizations, and saying where it has failed."""

import contextlib
import functools
import sys
import traceback
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import InputError

_UNCOMPILED: "weakref.WeakSet[Any]" = weakref.WeakSet()  # Numba functions whose answers a compiled loop cannot take


class FunctionError(InputError):
    """A user's function has failed, on the input number `row` of those that it was given."""

    def __init__(self, name: str, fault: str, row: int = 0, place: str = "in a realization of a far tail") -> None:
        super().__init__(name, fault, row, place)
        self.name, self.fault, self.row, self.place = name, fault, row, place

    def __str__(self) -> str:
        return f"the function {self.name} failed {self.place}: it {self.fault}"

    def at(self, place: str) -> "FunctionError":
        """The same error, with where its input came from."""
        placed = FunctionError(self.name, self.fault, self.row, place)
        placed.__cause__ = self.__cause__
        return placed


def _raised(error: Exception) -> str:
    words = next(iter(str(error).strip().splitlines()), "")[:200]
    frames = traceback.extract_tb(error.__traceback__)[1:]
    where = f" (line {frames[0].lineno} of {frames[0].filename})" if frames else ""
    return f"raised {type(error).__name__}{': ' * bool(words)}{words}{where}"


def _numbers_loop(function: Any, leading: Any, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        out[i, 0] = function(*(leading + (rows[i],)))  # noqa: RUF005  # Numba takes no other form


def _arrays_loop(function: Any, leading: Any, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        answer = np.asarray(function(*(leading + (rows[i],)))).ravel()  # noqa: RUF005
        for j in range(out.shape[1]):
            out[i, j] = answer[j] if answer.size == out.shape[1] else np.nan


@functools.cache
def _compiled(loop: Callable[..., None]) -> Callable[..., None]:
    import numba

    return numba.njit(nogil=True)(loop)


def _is_compiled(function: Any) -> bool:
    numba = sys.modules.get("numba")
    return bool(numba and numba.extending.is_jitted(function) and function not in _UNCOMPILED)


@dataclass(frozen=True, eq=False)
class Caller:
    """A function of the `leading` arrays and one row, or if `batched` of all rows at once.

    Its answers must have this `shape`, or with None that of the first. Of each, the first `finite` numbers must be
    finite, or with None all.
    """

    function: Callable[..., Any]
    name: str
    leading: tuple[np.ndarray, ...] = ()
    batched: bool = False
    shape: tuple[int, ...] | None = None
    finite: int | None = None

    def __call__(self, rows: Callable[[], np.ndarray]) -> np.ndarray:
        """The answers, as float64 (rows, *shape). `rows` makes the inputs, which the function may write to."""
        if self.shape is not None:
            # Any fault is looked for again row by row, which finds its place and its cause.
            with contextlib.suppress(Exception):
                answers = self._at_once(given := rows(), self.shape)
                if answers.shape == (len(given), *self.shape) and self._sound(answers).all():
                    return answers
        answers = self._one_by_one(given := rows())
        if self.batched and self.shape is not None:
            raise FunctionError(self.name, f"takes one realization as a batch, but not {len(given)}")
        return answers

    def _sound(self, answers: np.ndarray) -> np.ndarray:
        return np.isfinite(answers.reshape(len(answers), -1)[:, : self.finite])

    def _at_once(self, rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        leading = tuple(array.copy() for array in self.leading)
        if self.batched:
            return _real(self.function(*leading, rows))
        if _is_compiled(self.function):
            from numba.core.errors import NumbaError

            out = np.empty((len(rows), int(np.prod(shape))))
            try:
                _compiled(_arrays_loop if shape else _numbers_loop)(self.function, leading, rows, out)
                return out.reshape(-1, *shape)
            except NumbaError:
                _UNCOMPILED.add(self.function)
        if leading:
            return _real([self.function(*(array.copy() for array in leading), row) for row in rows])
        return _real([self.function(row) for row in rows])

    def _one_by_one(self, rows: np.ndarray) -> np.ndarray:
        answers, shape = [], self.shape
        for number, row in enumerate(rows):
            try:
                answer = self.function(*(array.copy() for array in self.leading), row[None] if self.batched else row)
            except Exception as error:
                raise FunctionError(self.name, _raised(error), number) from error
            try:
                values = _real(answer)
            except (TypeError, ValueError):
                kind = "complex numbers" if isinstance(answer, complex | np.ndarray) else type(answer).__name__
                raise FunctionError(self.name, f"returned {kind}, and not real numbers", number) from None
            if self.batched:
                if values.shape[:1] != (1,):
                    raise FunctionError(self.name, "is batched, but returned no row for each realization", number)
                values = values[0]
            if values.shape != (shape := values.shape if shape is None else shape):
                raise FunctionError(self.name, f"returned the shape {values.shape}, after {shape} before", number)
            if not values.size:
                raise FunctionError(self.name, "returned an empty array", number)
            if not (sound := self._sound(values[None])[0]).all():
                entry = f" as entry {sound.argmin()}" if values.size > 1 else ""
                fault = f"returned {values.flat[sound.argmin()]}{entry}, and not a finite number"
                raise FunctionError(self.name, fault, number)
            answers.append(values)
        return np.array(answers)


def _real(answer: Any) -> np.ndarray:
    values = np.asarray(answer)
    if answer is None or values.dtype.kind not in "biufO":
        raise TypeError
    return values.astype(float)
