"""The simulated law of a statistic: the plain ensemble as far as it sees, and rare-event sampling beyond."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.checks import alpha_of_sigma
from mcengine.common.errors import MissingTableError, ResolutionError
from mcengine.engine.experiment import Experiment, Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND, Size, obtain
from mcengine.engine.subset_simulation import subset_run_seconds
from mcengine.engine.tails import STAGES, Effort, TailSampler, depth_for
from mcengine.store.distribution import Distribution, realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.files import UnwritableStoreError
from mcengine.store.store import Store
from mcengine.store.tail_estimate import Depth, Parts, Side, TailEstimate

FAR_ALPHA = 1e-4  # below this, subset simulation is cheaper than plain realizations of the same precision
NEAR_ALPHA = 1e-3  # and below this, it is used where those would take too long
SMALLEST_ALPHA = alpha_of_sigma(6)  # 1e-9 and a little: as far as the exact and the sampled tails are verified

#: For tables. Four repeats are the fewest for an interval; 32 put the paper's KS within 0.5% at 5 sigma.
FOR_TABLES = Effort(least=4, most=32, seconds=8.0)
#: For verdicts. Eight repeats fix a p-value to about 15%, or its significance to 0.03 sigma.
FOR_VERDICTS = Effort(least=4, most=8, seconds=4.0)
#: The exact law of IR is worth this wait where the plain ensemble cannot give the answer.
EXACT_SECONDS_IF_NEEDED = 60.0

_LATEST_HANDOVER = 0.25  # however small the plain ensemble, it gives the middle of the law
_FEW_BEYOND = 10  # a plain p-value from fewer values than these is off by over a third
# For p-values smaller than its alpha needs, a verdict samples so many tails at most. Each may take as long as so many
# plain ensembles, within these bounds in seconds of one core.
_UNASKED_TAILS, _UNASKED_ENSEMBLES, _UNASKED_SECONDS = 3, 4, (0.5, 3.0)
_UNASKED_STAGES = (STAGES[-1], 48, 32, 24)


def check_alpha(alpha: float, run: Run) -> None:
    if alpha < SMALLEST_ALPHA and (run.realizations or 0) < realizations_needed(alpha):
        raise ResolutionError(f"alpha = {alpha:g} is too small: thresholds reach down to 1e-9, or 6 sigma")


def is_far(alpha: float, realizations: int, run: Run) -> bool:
    """Whether so many realizations leave alpha to rare-event sampling. The user's own number need only resolve it."""
    needed = WANTED_BEYOND / alpha - 1e-6 if run.realizations is None else realizations_needed(alpha)
    return alpha < NEAR_ALPHA and realizations < needed


def plain_size(alphas: Sequence[float], run: Run, seconds: Callable[[], float]) -> Size:
    """The plain ensemble for those alphas that need no rare-event sampling, at `seconds` for a realization."""
    check_alpha(min(alphas), run)

    def plain(alpha: float) -> bool:
        if run.realizations is not None:
            return alpha >= FAR_ALPHA or not is_far(alpha, run.realizations, run)
        return alpha >= NEAR_ALPHA or (alpha >= FAR_ALPHA and not is_far(alpha, Size(alpha).enough(seconds()), run))

    return Size(min(filter(plain, alphas), default=0.5))


def plain_ensemble(experiment: Planned, run: Run, alphas: Sequence[float], floor: int | None = None) -> Ensemble:
    def seconds() -> float:
        found = Store(run.store).find(experiment.identity(), seed=run.seed, route=run.route)
        return experiment.plan(run.route).seconds if found is None else found.attributes["seconds"]

    size = plain_size(alphas, run, seconds)
    return obtain(experiment, run, size if floor is None else dataclasses.replace(size, floor=floor))


def sides_of(name: str, *, upper: bool, parts: Parts) -> tuple[Side, ...]:
    """The sides that subset simulation samples for one tail of a statistic."""
    return parts.get(Side(name, upper), (Side(name, upper),))


@dataclass(frozen=True, eq=False)
class Spliced:
    """A distribution that is `near` down to the probability `handover`, and then `tail_estimate(upper)`, if any.

    The tail is estimated only when a value or a threshold lies that far out. Its probabilities count `times`.
    """

    near: "Distribution | Spliced"
    tail_estimate: Callable[[bool], TailEstimate | None]
    handover: float
    times: float = 1.0

    def _p_value(self, x: Any, *, upper: bool) -> tuple[Any, TailEstimate | None]:
        near = self.near.p_above(x) if upper else self.near.p_below(x)
        beyond = near <= self.handover
        if (
            not (beyond.any() if isinstance(beyond, np.ndarray) else beyond)
            or (tail_estimate := self.tail_estimate(upper)) is None
        ):
            return near, None
        far = np.minimum(self.times * tail_estimate.p_value(x), near if self.times > 1 else self.handover)
        return np.where(beyond, far, near)[()], tail_estimate

    def p_above(self, x: Any) -> Any:
        return self._p_value(x, upper=True)[0]

    def p_below(self, x: Any) -> Any:
        return self._p_value(x, upper=False)[0]

    def out_of_reach(self, x: Any, *, upper: bool) -> Any:
        """Whether the p-value of each x is only an upper bound."""
        tail_estimate = self._p_value(x, upper=upper)[1]
        return self.near.out_of_reach(x, upper=upper) if tail_estimate is None else tail_estimate.out_of_reach(x)

    def edge(self, tail: float, *, upper: bool) -> float:
        if tail >= self.handover or (tail_estimate := self.tail_estimate(upper)) is None:
            return self.near.edge(tail, upper=upper)
        return (max if upper else min)(
            tail_estimate.threshold(tail / self.times), self.near.edge(self.handover, upper=upper)
        )

    def bound(self, tail: float, *, upper: bool) -> float:
        return self.near.bound(tail, upper=upper) if tail >= self.handover else self.edge(tail, upper=upper)


class NullSimulation:
    """The laws of an experiment's statistics, for verdicts that read no tail of less than the probability `least`.

    With an `effort`, the plain ensemble does not reach that far, and tails are sampled for it. Whether or not, a value
    beyond them all starts a rough, deeper subset simulation, where that is quick; this one changes no verdict.
    The `tails` may be those of a part of a realization, of which it has `times` as many; or of a whole of several.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        tails: TailSampler,
        least: float,
        effort: Effort | None,
        times: float = 1.0,
    ) -> None:
        self.ensemble, self.realizations, self.tails, self.least = ensemble, ensemble.realizations, tails, least
        self.far, self._effort, self._parts, self._times = effort is not None, effort, tails.experiment.parts, times
        #: Down to this probability, the plain ensemble is read.
        self.handover = min(_LATEST_HANDOVER, WANTED_BEYOND / self.realizations) if self.far else 0.0
        self.tail_estimate, self._rough = (
            functools.cache(self._tail_estimate),
            functools.cache(self._rough_tail_estimate),
        )
        # Tests beyond KS and IR add tails but no waiting: only the first of them may take more than a moment.
        more = tails.experiment.joint_tests - 2
        self._tails_left, self._slow_left = _UNASKED_TAILS + more, 1 if more else _UNASKED_TAILS

    @classmethod
    def at(cls, experiment: Experiment, run: Run, alpha: float, floor: int | None = None) -> "NullSimulation":
        """The simulation for a verdict at alpha by the experiment's tests, on `floor` realizations or more."""
        planned = Planned(experiment)
        ensemble = plain_ensemble(planned, run, [alpha], floor)
        effort = FOR_VERDICTS if is_far(alpha, ensemble.realizations, run) else None
        return cls(ensemble, TailSampler(planned, ensemble, run), least_tail(alpha, planned.joint_tests), effort)

    def of_one_in(self, count: int, ensemble: Ensemble) -> "NullSimulation":
        """The simulation of one of `count` independent parts of a realization, whose plain `ensemble` this is."""
        return NullSimulation(ensemble, self.tails, self.least, self._effort, self._times / count)

    def source(self, tail: float) -> str:
        """Where the threshold of this probability is from."""
        return "rare-event" if tail < self.handover else "monte-carlo"

    def _tail_estimate(self, name: str, upper: bool) -> TailEstimate:
        assert self._effort is not None
        sides, depth = sides_of(name, upper=upper, parts=self._parts), depth_for(self.least)
        return self.tails.tail_estimate(sides, depth, self._effort.repeats(self.tails.seconds, sides, depth))

    def _rough_tail_estimate(self, sides: tuple[Side, ...]) -> TailEstimate | None:
        """One subset-simulation run: a full one if that takes a moment, else the deepest light one that is quick."""
        moment, most = _UNASKED_SECONDS
        plain = self.realizations * self.ensemble.attributes["seconds"]
        quick = most if self.far else min(max(moment, _UNASKED_ENSEMBLES * plain), most)
        quick = quick if self._slow_left else moment
        choices = [(Depth(STAGES[-1]), moment), *((Depth(stages, light=True), quick) for stages in _UNASKED_STAGES)]
        fitting = (d for d, seconds in choices if len(sides) * subset_run_seconds(self.tails.seconds, d) <= seconds)
        depth = next(fitting, None)
        if depth is None or not self._tails_left or (self.far and depth.stages <= depth_for(self.least).stages):
            return None
        self._tails_left -= 1  # stored or not, so that a p-value does not depend on what ran before
        self._slow_left -= len(sides) * subset_run_seconds(self.tails.seconds, depth) > moment
        try:
            return self.tails.tail_estimate(sides, depth, 1)
        except (ResolutionError, UnwritableStoreError, MissingTableError):  # too large, or the store is only read
            return None

    def calibrated(self, name: str) -> Distribution | Spliced:
        """The law as far as the verdict needs it."""
        plain = self.ensemble.distribution(name)
        return (
            Spliced(plain, functools.partial(self.tail_estimate, name), self.handover, self._times)
            if self.far
            else plain
        )

    def distribution(self, name: str) -> Spliced:
        """The law as far as a measured value needs it."""
        handover = 0.5 ** depth_for(self.least).stages if self.far else min(_FEW_BEYOND / self.realizations, self.least)

        def rough(upper: bool) -> TailEstimate | None:
            return self._rough(sides_of(name, upper=upper, parts=self._parts))

        return Spliced(self.calibrated(name), rough, handover, self._times)


def least_tail(alpha: float, tests: int = 2) -> float:
    """The least probability that a verdict at alpha reads: one side of one of its tests."""
    return alpha / (2 * tests)
