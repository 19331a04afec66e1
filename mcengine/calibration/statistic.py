"""The record of a statistic, built in or a user's."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.engine.callables import call_each, callable_identity, probe_spectra
from mcengine.engine.experiment import by_realization
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.observed import Sides
from mcengine.spectra.source import Plan, by_segments
from mcengine.store.tail_estimate import Side

#: From what a job draws, such as a `Batch`, to float64 (groups, LANES). It must be picklable by reference.
Kernel = Callable[[Any], np.ndarray]

#: For each `tail`, the sides that count: whether each is the upper one.
TAILS = {"upper": (True,), "lower": (False,), "both": (False, True)}
_CALL_SECONDS, _BIN_SECONDS = 2e-5, 1e-8  # a guess at a user's function: a few passes of NumPy over the bins


def statistics_seconds(n_bins: int) -> float:
    """A rough cost of sorting and the table's statistics for one realization."""
    return 1e-9 * (100 + n_bins * (1.5 + 0.04 * float(np.log2(n_bins)) ** 2))


class Setting:
    """What statistics are prepared for: spectra of the noise `bound`, compared with its model or with a `second`."""

    def __init__(self, bound: BoundModel, second: BoundModel | None = None, route: str = "auto") -> None:
        self.bound, self.second, self.route = bound, second, route
        self._plans: dict[BoundModel, Plan] = {}
        #: The result of a statistic's `prepare`, made once.
        self.prepared: Callable[[Callable[[Setting], Any]], Any] = functools.cache(lambda prepare: prepare(self))

    def plan(self, noise: BoundModel, *, segments: bool = False) -> Plan:
        """The one plan of a noise. The drawing asks first, and says whether it needs the `segments` themselves."""
        if noise not in self._plans:
            self._plans[noise] = noise.moments.plan(by_segments(self.route) if segments else self.route)
        return self._plans[noise]


@dataclass(frozen=True, eq=False)
class Statistic:
    """A number for each realization, and how to read it. `function` is a `Kernel`, but for what `prepare` adds."""

    function: Callable[..., np.ndarray]
    name: str
    #: The tail that speaks against the null: "upper", "lower" or "both".
    tail: str = "upper"
    #: What it adds to a store's keys. Raise its number whenever its values change.
    version: Mapping[str, Any] = field(default_factory=dict)
    #: Makes the function's first argument, once for all statistics that name it.
    prepare: Callable[[Setting], Any] | None = None
    #: The statistics of an excess and of a deficit, if it is the larger of two. No subset run crosses between them.
    sides: "tuple[Statistic, Statistic] | None" = None
    #: Whether it compares two realizations, which share their spectra with their neighbours.
    paired: bool = False
    #: Its largest possible value.
    most: float = math.inf
    #: Its rough cost for so many bins, which counts once for all statistics that name it.
    seconds: Callable[[int], float] = statistics_seconds
    #: Its lower and upper threshold for independent bins, from alpha, the bins and the averages.
    textbook: Callable[[float, int, int], tuple[float, float]] | None = None

    def kernel(self, setting: Setting) -> Kernel:
        return (
            self.function if self.prepare is None else functools.partial(self.function, setting.prepared(self.prepare))
        )

    def observed(self, batch: Batch, setting: Setting) -> float:
        """The statistic of a measurement, which fills every lane of the batch."""
        return float(self.kernel(setting)(batch)[0, 0])

    def of(self, alternative: str) -> "Statistic":
        """The side that an alternative asks for, if it has sides."""
        return self if self.sides is None or alternative == "two-sided" else self.sides[alternative == "deficit"]

    def sampled_sides(self, upper: bool) -> tuple[Side, ...]:
        """The sides that subset simulation samples for one of its tails."""
        return tuple(Side(each.name, upper) for each in (self.sides if self.sides and upper else (self,)))

    def with_sides(self) -> "tuple[Statistic, ...]":
        return (self, *(self.sides or ()))


def side_of(side: str, function: Callable[..., Sides], *arguments: Any) -> np.ndarray:
    """One side, or the larger of both, of what a function gives."""
    return getattr(function(*arguments), side)


def sided(function: Callable[..., Sides], name: str, **fields: Any) -> Statistic:
    """The larger of the two `Sides` that a function gives; each of those is `name_excess` or `name_deficit`."""
    excess, deficit = (
        Statistic(functools.partial(side_of, side, function), f"{name}_{side}", **fields) for side in Sides._fields
    )
    return Statistic(functools.partial(side_of, "both", function), name, sides=(excess, deficit), **fields)


def _on_each(function: Callable[[np.ndarray], float], batch: Batch) -> np.ndarray:
    return call_each("the statistic", function, by_realization(batch.ratio), (1,)).reshape(batch.groups, -1)


def _users_seconds(n_bins: int) -> float:
    return _CALL_SECONDS + _BIN_SECONDS * n_bins


def users_statistic(function: Callable[[np.ndarray], float], name: str, setup: Estimator) -> Statistic:
    """A function of R as a statistic. Its version is a digest of its code, and of its answers for this set-up."""
    digest = callable_identity(function, call_each("the statistic", function, probe_spectra(setup), (1,)))
    return Statistic(functools.partial(_on_each, function), name, "both", {"function": digest}, seconds=_users_seconds)
