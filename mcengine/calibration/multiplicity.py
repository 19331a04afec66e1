"""One p-value from those of several tests of one realization, also far in their tails."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import cachetools
import numpy as np

from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.verdicts import Rule
from mcengine.store.ensemble import Ensemble
from mcengine.store.tail_estimate import TailEstimate


@cachetools.cached(
    cachetools.LRUCache(8),  # a loop over many series asks for the same law each time
    key=lambda ensemble, rules: (ensemble.digest, *((name, rule.alternative) for name, rule in rules.items())),
    lock=threading.Lock(),
)
def _stored_smallest(ensemble: Ensemble, rules: Mapping[str, Rule]) -> np.ndarray:
    return _smallest_p_values({name: ensemble.samples(name) for name in rules}, rules, ensemble.realizations)


def _smallest_p_values(samples: Mapping[str, np.ndarray], rules: Mapping[str, Rule], size: int) -> np.ndarray:
    # A simulated value finds itself in the ensemble, which a measured one does not.
    own = [
        rule.p_value(samples[name]) - (2 if rule.alternative == "two-sided" else 1) / (size + 1)
        for name, rule in rules.items()
    ]
    return np.sort(np.min(own, axis=0))


class Joint:
    """The law of the smallest p-value of several tests of one realization.

    Judging that smallest p-value by its own law makes the tests together raise false alarms at alpha,
    however they are correlated (Westfall and Young's min-p method).
    """

    def __init__(self, ensemble: Ensemble | Mapping[str, np.ndarray], rules: Mapping[str, Rule]) -> None:
        """The `ensemble` is a stored one, or the values of each statistic."""
        self._tests = len(rules)
        if isinstance(ensemble, Mapping):
            self._smallest = _smallest_p_values(ensemble, rules, ensemble[next(iter(rules))].size)
        else:
            self._smallest = _stored_smallest(ensemble, rules)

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


def _key(rules: Mapping[str, Rule], tail_estimates: Mapping[str, list[TailEstimate]], grid: np.ndarray) -> Any:
    digests = (tail_estimate.ensemble.digest for own in tail_estimates.values() for tail_estimate in own)
    return grid.size, *digests, *((name, rule.alternative, rule.source) for name, rule in rules.items())


def _mass(p_values: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The weight of the p-values up to each point of the grid."""
    return np.bincount(grid.searchsorted(p_values), weights, grid.size + 1).cumsum()[:-1]


@cachetools.cached(cachetools.LRUCache(8), key=_key, lock=threading.Lock())  # for a loop over many series
def _effective_tests(
    rules: Mapping[str, Rule], tail_estimates: Mapping[str, list[TailEstimate]], grid: np.ndarray
) -> np.ndarray:
    """The chance that any test reaches each p-value of the grid, over that p-value.

    Each test adds the share of its own false alarms that no test before it raises too, as its tail estimates show.
    Tests with an exact distribution have none. They come first, and count in full.
    """
    before = [name for name in rules if name not in tail_estimates]
    total = np.full(grid.size, float(len(before)))
    for name, own in tail_estimates.items():
        for tail_estimate in own:
            alone = len(own) * tail_estimate.own_p_values()  # a two-sided test has an estimate for each side
            others = [rules[other].p_value(tail_estimate.column(other)) for other in before]
            both = np.maximum(alone, np.min(others, axis=0) if others else np.inf)
            reached, shared = (_mass(p_values, tail_estimate.weights, grid) for p_values in (alone, both))
            total += (1 - shared / np.maximum(reached, grid / len(own))) / len(own)
        before.append(name)
    return total


class FarJoint:
    """A `Joint` for which alpha lies beyond the plain ensemble. `near` is that ensemble's."""

    def __init__(self, near: Joint, simulation: NullSimulation, rules: Mapping[str, Rule]) -> None:
        tail_estimates = {
            name: [simulation.tail_estimate(name, upper) for upper in rule.sides]
            for name, rule in rules.items()
            if rule.source != "exact"
        }
        self._near, self._handover, self._tests = near, simulation.handover, len(rules)
        self._grid = 0.5 ** np.arange(math.ceil(-math.log2(simulation.least)), -1, -1)
        joint = np.minimum(
            self._grid * _effective_tests(rules, tail_estimates, self._grid), near.p_value([self._handover])
        )
        self._joint = np.maximum.accumulate(joint)

    def p_value(self, p_values: Sequence[Any]) -> Any:
        smallest = np.min(p_values, axis=0)
        far = np.minimum(np.interp(smallest, self._grid, self._joint), bonferroni(p_values, self._tests))
        return np.where(smallest > self._handover, self._near.p_value(p_values), far)[()]

    def critical(self, alpha: float) -> float:
        if alpha >= self._joint[-1]:
            return self._near.critical(alpha)
        return max(alpha / self._tests, float(np.interp(alpha, self._joint, self._grid, left=0.0)))


def joint_of(simulation: NullSimulation, plain: Mapping[str, Rule], exact: Mapping[str, Rule]) -> Joint | FarJoint:
    """The joint test of the ensemble's `plain` rules; those in `exact` use an exact distribution instead."""
    near = Joint(simulation.ensemble, plain)
    if not simulation.far:
        return near
    climbed = {name: Rule(simulation.calibrated(name), rule.alternative, "rare-event") for name, rule in plain.items()}
    return FarJoint(near, simulation, {**climbed, **exact})
