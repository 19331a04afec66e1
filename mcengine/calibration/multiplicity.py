"""One p-value from those of several tests of one realization, also far in their tails."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import cachetools
import numpy as np

from mcengine.calibration.nulls import Simulation
from mcengine.calibration.verdicts import Rule
from mcengine.store.ensemble import Ensemble
from mcengine.store.ladder import Ladder


@cachetools.cached(
    cachetools.LRUCache(8),  # a loop over many series asks for the same law each time
    key=lambda ensemble, rules: (ensemble.digest, *((name, rule.alternative) for name, rule in rules.items())),
    lock=threading.Lock(),
)
def _smallest_p_values(ensemble: Ensemble, rules: Mapping[str, Rule]) -> np.ndarray:
    # A simulated value finds itself in the ensemble, which a measured one does not.
    own = [
        rule.p_value(ensemble.samples(name))
        - (2 if rule.alternative == "two-sided" else 1) / (ensemble.realizations + 1)
        for name, rule in rules.items()
    ]
    return np.sort(np.min(own, axis=0))


class Joint:
    """The law of the smallest p-value of several tests of one realization.

    Judging that smallest p-value by its own law makes the tests together raise false alarms at alpha,
    however they are correlated (Westfall and Young's min-p method).
    """

    def __init__(self, ensemble: Ensemble, rules: Mapping[str, Rule]) -> None:
        self._tests, self._smallest = len(rules), _smallest_p_values(ensemble, rules)

    def p_value(self, p_values: Sequence[Any]) -> Any:
        """One p-value from those of the tests. Past the ensemble's reach it is Bonferroni's bound."""
        smallest = np.min(p_values, axis=0)
        count = self._smallest.searchsorted(smallest * (1 + 1e-9), side="right")
        return np.clip((count + 1) / (self._smallest.size + 1), smallest, bonferroni(p_values, self._tests))

    def critical(self, alpha: float) -> float:
        """The smallest p-value of the tests at which the joint one reaches alpha."""
        rank = math.floor(alpha * (self._smallest.size + 1))
        return float(np.clip(self._smallest[rank - 1] if rank else 0.0, alpha / self._tests, alpha))


def bonferroni(p_values: Sequence[Any], tests: int | None = None) -> Any:
    return np.minimum(1.0, (tests or len(p_values)) * np.min(p_values, axis=0))


def _key(rules: Mapping[str, Rule], ladders: Mapping[str, list[Ladder]], grid: np.ndarray) -> Any:
    digests = (ladder.ensemble.digest for own in ladders.values() for ladder in own)
    return grid.size, *digests, *((name, rule.alternative, rule.source) for name, rule in rules.items())


def _mass(p_values: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The weight of the p-values up to each point of the grid."""
    return np.bincount(grid.searchsorted(p_values), weights, grid.size + 1).cumsum()[:-1]


@cachetools.cached(cachetools.LRUCache(8), key=_key, lock=threading.Lock())  # for a loop over many series
def _effective_tests(rules: Mapping[str, Rule], ladders: Mapping[str, list[Ladder]], grid: np.ndarray) -> np.ndarray:
    """The chance that any test reaches each p-value of the grid, over that p-value.

    Each test adds the share of its own false alarms that no test before it raises too, which its climbs show. Tests
    with an exact law have no climbs. They come first, and count in full.
    """
    before = [name for name in rules if name not in ladders]
    total = np.full(grid.size, float(len(before)))
    for name, own in ladders.items():
        for ladder in own:
            alone = len(own) * ladder.own_p_values()  # a two-sided test has a ladder for each side
            others = [rules[other].p_value(ladder.column(other)) for other in before]
            both = np.maximum(alone, np.min(others, axis=0) if others else np.inf)
            reached, shared = (_mass(p_values, ladder.weights, grid) for p_values in (alone, both))
            total += (1 - shared / np.maximum(reached, grid / len(own))) / len(own)
        before.append(name)
    return total


class FarJoint:
    """The same as a `Joint`, where alpha lies beyond the plain ensemble. `near` is that ensemble's."""

    def __init__(self, near: Joint, simulation: Simulation, rules: Mapping[str, Rule]) -> None:
        ladders = {
            name: [simulation.ladder(name, upper) for upper in rule.sides]
            for name, rule in rules.items()
            if rule.source != "exact"
        }
        self._near, self._handover, self._tests = near, simulation.handover, len(rules)
        self._grid = 0.5 ** np.arange(math.ceil(-math.log2(simulation.least)), -1, -1)
        joint = np.minimum(self._grid * _effective_tests(rules, ladders, self._grid), near.p_value([self._handover]))
        self._joint = np.maximum.accumulate(joint)

    def p_value(self, p_values: Sequence[Any]) -> Any:
        smallest = np.min(p_values, axis=0)
        far = np.minimum(np.interp(smallest, self._grid, self._joint), bonferroni(p_values, self._tests))
        return np.where(smallest > self._handover, self._near.p_value(p_values), far)[()]

    def critical(self, alpha: float) -> float:
        if alpha >= self._joint[-1]:
            return self._near.critical(alpha)
        return max(alpha / self._tests, float(np.interp(alpha, self._joint, self._grid, left=0.0)))


def joint_of(simulation: Simulation, plain: Mapping[str, Rule], exact: Mapping[str, Rule]) -> Joint | FarJoint:
    """For the ensemble's own `plain` rules, of which those in `exact` are judged by an exact law instead."""
    near = Joint(simulation.ensemble, plain)
    if not simulation.far:
        return near
    climbed = {name: Rule(simulation.calibrated(name), rule.alternative, "rare-event") for name, rule in plain.items()}
    return FarJoint(near, simulation, {**climbed, **exact})
