"""The far tails of an experiment: finding them in the store, and sampling what it lacks."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, lacking, obtain
from mcengine.engine.subset_simulation import SubsetSimulation, subset_run_seconds, subset_run_work
from mcengine.store.ensemble import KEPT, Ensemble
from mcengine.store.store import Store
from mcengine.store.tail_estimate import Depth, Side, TailEstimate, subset_run_rows, tail_identity

#: The depths to which tails are sampled. They are few, so that one stored tail serves many alphas.
STAGES = range(12, 65, 4)


def depth_for(tail: float) -> Depth:
    """The depth that resolves this probability of one side, with room for its interval."""
    return Depth(next(stages for stages in STAGES if stages >= -math.log2(tail)))


def most_repeats(sides: Sequence[Side], depth: Depth) -> int:
    """The most runs that a tail may have, as every recorded realization must be kept one by one."""
    return KEPT // (len(sides) * subset_run_rows(depth.stages))


@dataclass(frozen=True)
class Effort:
    """The number of subset runs for a tail: `least` to `most`, as far as `seconds` of one core pay for it."""

    least: int
    most: int
    seconds: float

    def repeats(self, plain_seconds: float, sides: Sequence[Side], depth: Depth) -> int:
        affordable = int(self.seconds / (len(sides) * subset_run_seconds(plain_seconds, depth)))
        return max(self.least, min(self.most, affordable))


def find_tail_estimate(
    run: Run, identity: dict[str, Any], sides: Sequence[Side], depth: Depth, repeats: int = 1
) -> TailEstimate | None:
    """Of the stored tails with at least this depth and so many repeats, the one with the most repeats."""
    store, best = Store(run.store), None
    for stages in (stages for stages in STAGES if stages >= depth.stages):
        wanted = tail_identity(identity, sides, depth._replace(stages=stages))
        found = store.find(wanted, seed=run.seed, route=run.route)
        if found is not None and found.realizations >= repeats * len(sides) * subset_run_rows(stages):
            best = TailEstimate(found, sides)
            repeats = best.repeats + 1
    return best


def lacking_subset_runs(
    run: Run, identity: dict[str, Any], route: str, sides: Sequence[Side], depth: Depth, repeats: int
) -> int:
    """The subset-simulation runs that a tail of so many repeats still needs."""
    if find_tail_estimate(run, identity, sides, depth, repeats):
        return 0
    rows = subset_run_rows(depth.stages)
    return lacking(tail_identity(identity, sides, depth), run, route, repeats * len(sides) * rows) // rows


class TailSampler:
    """The tails of an experiment, with the seed of the plain `ensemble` from which they go on."""

    def __init__(self, experiment: Planned, ensemble: Ensemble, run: Run, seconds: float | None = None) -> None:
        self.experiment = experiment
        self._run = dataclasses.replace(run, seed=ensemble.lineage.seed)
        #: The rough cost of a plain realization, by default that of the ensemble's.
        self.seconds: float = seconds or ensemble.attributes["seconds"]
        #: Realizations that subset simulation has measured so far.
        self.computed = 0

    def tail_estimate(self, sides: Sequence[Side], depth: Depth, repeats: int) -> TailEstimate:
        """The most extreme of these sides, from the store after sampling what it lacks."""
        if found := find_tail_estimate(self._run, self.experiment.identity(), sides, depth, repeats):
            return found
        run = dataclasses.replace(self._run, realizations=repeats * len(sides) * subset_run_rows(depth.stages))
        ensemble = obtain(SubsetSimulation(self.experiment, tuple(sides), depth), run, Size(0.5))
        self.computed += ensemble.computed // subset_run_rows(depth.stages) * subset_run_work(depth)
        return TailEstimate(ensemble, sides)
