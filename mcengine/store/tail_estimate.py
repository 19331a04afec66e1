"""Thresholds and p-values far in a tail, from the weighted realizations that rare-event sampling has stored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble
from mcengine_kernels import LANES

WEIGHT = "weight"

# A value that runs could not leave while its probability fell by this factor may be the statistic's end,
# or only a step too high for them. Nothing is then known beyond it.
_STUCK = 2.0**-8
# Runs scatter with a long upper tail, so Student's interval needs this quantile to cover 95%, as measured.
_QUANTILE = 0.98


class Side(NamedTuple):
    """The upper or the lower tail of one statistic."""

    name: str
    upper: bool = True

    def __str__(self) -> str:
        return f"{self.name}{'+' if self.upper else '-'}"


#: For a tail that is not sampled directly, the sides of which it is the most extreme.
Parts = Mapping[Side, tuple[Side, ...]]


class Depth(NamedTuple):
    """The depth of a subset run: each stage halves the probability. A `light` one has a third of the members."""

    stages: int
    light: bool = False


def tail_identity(plain: dict[str, Any], sides: Sequence[Side], depth: Depth) -> dict[str, Any]:
    return {"kind": "tail", "of": plain, "sides": list(map(str, sides)), **depth._asdict()}


def subset_run_rows(stages: int) -> int:
    """The rows that a subset-simulation run records: one group at each stage, and one of the survivors."""
    return (stages + 1) * LANES


def reach_of(stages: int) -> float:
    """The least probability that so many stages resolve: the median of the survivors."""
    return 0.5 ** (stages + 1)


class TailEstimate:
    """An estimate of one tail of a statistic. Several `sides` stand for the most extreme of those statistics.

    Each side then answers for the realizations in which it is the most extreme, so that none is counted twice, and no
    run has to find both an excess and a deficit. As in a `Distribution`, a value lies strictly beyond
    `threshold(a)` exactly when its p-value is a or less.
    """

    def __init__(self, ensemble: Ensemble, sides: Sequence[Side]) -> None:
        self.ensemble, self.upper = ensemble, sides[0].upper
        self._sign = 1.0 if self.upper else -1.0
        stored, stages = ensemble.identity["sides"], ensemble.identity["stages"]
        rounds, turns = np.divmod(np.arange(ensemble.realizations) // subset_run_rows(stages), len(stored))
        scores = self._sign * np.array([ensemble.samples(side.name) for side in sides])
        own = np.array([stored.index(str(side)) for side in sides])
        rows, scores = np.flatnonzero(turns == own[scores.argmax(axis=0)]), scores.max(axis=0)
        self._rows = rows[np.argsort(scores[rows], kind="stable")]
        self._scores, self._rounds = scores[self._rows], rounds[self._rows]
        #: The independent repeats of the whole estimate.
        self.repeats = int(rounds[-1]) + 1
        self.weights = self.column(WEIGHT) / self.repeats
        self._beyond = np.append(np.cumsum(self.weights[::-1])[::-1], 0.0)  # the weight from each row on
        last = float(self._beyond[self._scores.searchsorted(self._scores[-1])])
        self._stuck = last * _STUCK > reach_of(stages)
        #: The least p-value that it gives. Whatever lies further out gets this one, as an upper bound.
        self.reach = last if self._stuck else len(sides) * reach_of(stages)

    def column(self, name: str) -> np.ndarray:
        """Any statistic of the realizations that have the `weights`."""
        return self.ensemble.samples(name)[self._rows]

    def p_value(self, x: Any) -> Any:
        """The chance of a value at or beyond each x."""
        beyond = self._beyond[self._scores.searchsorted(self._sign * np.asarray(x))]
        return np.minimum(np.maximum(beyond, self.reach), 1.0)

    def out_of_reach(self, x: Any) -> Any:
        """Whether the p-value of each x is only an upper bound."""
        return self._beyond[self._scores.searchsorted(self._sign * np.asarray(x))] < self.reach

    def own_p_values(self) -> np.ndarray:
        return self.p_value(self._sign * self._scores)

    def share_beyond(self, x: float) -> float:
        """The chance of a value strictly beyond x: the real false-alarm rate of that threshold."""
        return min(1.0, float(self._beyond[self._scores.searchsorted(self._sign * x, side="right")]))

    def _value(self, tail: float) -> float:
        first_within = int(np.searchsorted(-self._beyond, -tail))
        return self._sign * float(self._scores[max(first_within, 1) - 1])

    def threshold(self, tail: float) -> float:
        """The value beyond which lies the probability `tail` at most; infinite if no p-value is that small."""
        return self._value(tail) if tail >= self.reach else self._sign * math.inf

    def margin(self, tail: float) -> float:
        """The 95% error of the logarithm of the probability at that threshold, from the scatter of the repeats."""
        first = self._scores.searchsorted(self._sign * self._value(tail))
        each = np.bincount(self._rounds[first:], self.weights[first:], self.repeats)
        return float(special.stdtrit(self.repeats - 1, _QUANTILE) * each.std(ddof=1) / each.mean() / self.repeats**0.5)

    def quantity(self, tail: float) -> Quantity:
        """The threshold and its 95% interval, whose far end is infinite if the runs were stuck before it."""
        factor = math.exp(self.margin(tail))
        inner, outer = self._value(tail * factor), self._value(tail / factor)
        if self._stuck and tail / factor < self.reach:
            outer = self._sign * math.inf
        return Quantity(self._value(tail), *sorted((inner, outer)))
