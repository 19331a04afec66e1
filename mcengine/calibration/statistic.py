"""The record of a statistic, built in or a user's."""

import functools
import math
import re
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.common.checks import one_of
from mcengine.common.errors import InputError
from mcengine.options.shared import TAKES
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.observed import Sides
from mcengine.spectra.source import Plan, by_segments
from mcengine.store.ensemble import STATISTIC_NAME
from mcengine.store.tail_estimate import Side
from mcengine.synthesis.series import SeriesNoise

#: From what a job draws, such as a `Batch`, to float64 (groups, LANES). It must be picklable by reference.
Kernel = Callable[[Any], np.ndarray]

#: For each `tail`, the sides that count: whether each is the upper one.
TAILS = {"upper": (True,), "lower": (False,), "both": (False, True)}
_LONGEST = 56  # characters in a name, which leaves room for the number of an entry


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


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """A statistic of your own, for `statistic=`, `calibrate_statistic` and the `extra` of `estimators`.

    Parameters
    ----------
    function : callable
        It returns a number, or an array whose shape never changes. It may be compiled with Numba.
    name : str, optional
        Its name in tables and verdicts, by default that of the function.
    takes : {'ratio', 'spectrum', 'transforms', 'series'}
        What the function is given: R, the spectrum over the model, by default; the frequencies and the PSD; the DFTs,
        (segments, bins), whose mean square is the PSD; or the samples.
    tail : {'both', 'upper', 'lower'}
        Which values speak against the model.
    batched : bool
        Whether the function takes many realizations at once, along a first axis, and answers for each.

    Notes
    -----
    The other fields are set by mcengine, whose built-in statistics are records of this class too.

    Examples
    --------
    >>> loudest = mcengine.Statistic(np.max, name="loudest", tail="upper")
    >>> round(mcengine.calibrate(statistic=loudest, bins=20, alpha=0.05).levels[0].loudest.upper.value)
    3
    """

    #: With takes="batch" it is a `Kernel`, but for what `prepare` adds. Only such a record can be measured.
    function: Callable[..., Any]
    name: str = ""
    _: KW_ONLY
    takes: str = "ratio"
    tail: str = "both"
    batched: bool = False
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

    #: The user's function from which it comes, and the series that this takes, if any.
    applied: Any = None
    noise: SeriesNoise | None = None
    #: If that function returns an array: its entries. The record itself is then their largest score; see `bands`.
    entries: "tuple[Statistic, ...]" = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a statistic must be a function, not {reprlib.repr(self.function)}")
        if self.takes != "batch":
            one_of("takes", self.takes, TAKES)
            object.__setattr__(self, "name", self.name or _name_of(self.function))
            if not (isinstance(self.name, str) and STATISTIC_NAME.fullmatch(self.name) and len(self.name) <= _LONGEST):
                raise InputError(
                    f"a statistic's name must be a letter and then letters, digits or underscores, {_LONGEST} at most, "
                    f"not {self.name!r}"
                )
        one_of("tail", self.tail, TAILS)

    def __repr__(self) -> str:
        return f"Statistic({self.name}, takes={self.takes!r}, tail={self.tail!r})"

    def __call__(self, *arguments: Any) -> Any:
        """The function's own answer."""
        return self.function(*arguments)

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
        return (self, *(self.sides or ()), *self.entries)


def _name_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    name = re.sub(r"\W", "", getattr(function, "__name__", ""), flags=re.ASCII).lstrip("_")[:_LONGEST]
    return name if STATISTIC_NAME.fullmatch(name) else "statistic"


def of_batch(function: Callable[..., np.ndarray], name: str, tail: str = "upper", **fields: Any) -> Statistic:
    """A built-in statistic, whose function takes what its experiment draws."""
    return Statistic(function, name, takes="batch", tail=tail, **fields)


def side_of(side: str, function: Callable[..., Sides], *arguments: Any) -> np.ndarray:
    """One side, or the larger of both, of what a function gives."""
    return getattr(function(*arguments), side)


def sided(function: Callable[..., Sides], name: str, **fields: Any) -> Statistic:
    """The larger of the two `Sides` that a function gives; each of those is `name_excess` or `name_deficit`."""
    excess, deficit = (
        of_batch(functools.partial(side_of, side, function), f"{name}_{side}", **fields) for side in Sides._fields
    )
    return of_batch(functools.partial(side_of, "both", function), name, sides=(excess, deficit), **fields)


def entries_of(
    name: str, count: int, tail: str, function: Callable[[int, Batch], np.ndarray], **fields: Any
) -> tuple[Statistic, ...]:
    """A statistic for each entry of an array, from a function of the entry's number and a batch."""
    return tuple(Statistic(functools.partial(function, i), f"{name}_{i}", tail=tail, **fields) for i in range(count))
