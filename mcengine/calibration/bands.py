"""Bands for a statistic that is an array.

A pilot ensemble puts all entries on one scale, on which each is nearly a standard normal. The largest of these scores
is then a statistic like any other, and its threshold, taken back to each entry, is the simultaneous band. The coverage
comes from that statistic's own ensemble, so a rough scale only shares the risk less evenly among the entries.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.store.distribution import Quantity

_MATCHED = 2.0  # the normal score at which the scale is fitted, on either side
_POWERS = np.array([1, 2 / 3, 1 / 2, 1 / 3, 1 / 5, 1 / 10])  # Tukey's ladder; a cube root makes a gamma variable normal


class Quantities(Quantity):
    """A `Quantity` whose three fields are arrays."""

    @classmethod
    def of(cls, entries: Sequence[Quantity], shape: tuple[int, ...]) -> "Quantities":
        parts: Any = np.array([[each.value, each.lo, each.hi] for each in entries]).T.reshape(3, *shape)
        return cls(*parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantities) and np.array_equal([*vars(self).values()], [*vars(other).values()])

    def __hash__(self) -> int:
        return hash(np.asarray(self.value).tobytes())


def _raised(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(values) ** power, values)


@dataclass(frozen=True, eq=False)
class Scale:
    """For each entry: a `power` that makes it symmetric, and after that its median and its spread on either side."""

    power: np.ndarray
    centre: np.ndarray
    below: np.ndarray
    above: np.ndarray

    @classmethod
    def fitted(cls, pilot: np.ndarray) -> "Scale":
        """The scale of a pilot ensemble, (realizations, entries)."""
        marks = np.quantile(pilot, special.ndtr([-_MATCHED, 0, _MATCHED]), axis=0)
        low, middle, high = _raised(marks[:, None], _POWERS[:, None])
        skew = np.abs(high + low - 2 * middle) / np.where(high > low, high - low, 1)
        power = np.where(pilot.min(axis=0) > 0, _POWERS[skew.argmin(axis=0)], 1.0)
        low, centre, high = _raised(marks, power)
        # An entry with few values may have no spread on a side, or none at all.
        spread = np.maximum(_raised(pilot, power).std(axis=0), 1e-6 * np.abs(centre))
        spread = np.where(spread > 0, spread, 1.0)
        below, above = (np.where(reach > 0, reach / _MATCHED, spread) for reach in (centre - low, high - centre))
        return cls(power, centre, below, above)

    @classmethod
    def from_facts(cls, facts: dict[str, Any], name: str) -> "Scale":
        """The scale with which an ensemble was made."""
        return cls(*map(np.array, facts["scales"][name]))

    def as_facts(self) -> list[list[float]]:
        return [array.tolist() for array in vars(self).values()]

    def scores(self, values: np.ndarray, tail: str) -> np.ndarray:
        """How far out each entry, along the last axis, lies in the tails that count."""
        off = _raised(values, self.power) - self.centre
        high, low = off / self.above, -off / self.below
        return high if tail == "upper" else low if tail == "lower" else np.maximum(high, low)

    def edge(self, score: float, *, upper: bool) -> np.ndarray:
        """The value of each entry that has this score in one tail."""
        reach = score if upper else -score
        return _raised(self.centre + reach * (self.above if upper else self.below), 1 / self.power)

    def band(self, score: Quantity, tail: str, shape: tuple[int, ...]) -> tuple[Quantities | None, Quantities | None]:
        """The lower and the upper edge of the band within which the largest score is at most this one."""

        def side(upper: bool, *scores: float) -> Quantities:
            parts: Any = (self.edge(each, upper=upper).reshape(shape) for each in scores)
            return Quantities(*parts)

        return (
            None if tail == "upper" else side(False, score.value, score.hi, score.lo),
            None if tail == "lower" else side(True, score.value, score.lo, score.hi),
        )
