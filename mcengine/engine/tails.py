"""The far tails of an experiment: finding them in the store, and climbing what it lacks."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcengine.engine.climbing import Climbs, climb_seconds, climb_work
from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.store.ensemble import KEPT, Ensemble
from mcengine.store.ladder import Depth, Ladder, Side, climb_rows, ladder_identity
from mcengine.store.store import Store

#: The depths to which tails are climbed. They are few, so that one stored tail serves many alphas.
STAGES = range(12, 65, 4)


def depth_for(tail: float) -> Depth:
    """The depth that resolves this probability of one side, with room for its interval."""
    return Depth(next(stages for stages in STAGES if stages >= -math.log2(tail)))


def most_repeats(sides: Sequence[Side], depth: Depth) -> int:
    """Every recorded realization must be kept one by one."""
    return KEPT // (len(sides) * climb_rows(depth.stages))


@dataclass(frozen=True)
class Effort:
    """How often a tail is climbed: `least` to `most` times, as far as `seconds` of one core pay for it."""

    least: int
    most: int
    seconds: float

    def repeats(self, plain_seconds: float, sides: Sequence[Side], depth: Depth) -> int:
        affordable = int(self.seconds / (len(sides) * climb_seconds(plain_seconds, depth)))
        return max(self.least, min(self.most, affordable))


def find_ladder(
    run: Run, identity: dict[str, Any], sides: Sequence[Side], depth: Depth, repeats: int = 1
) -> Ladder | None:
    """Of the stored tails with at least this depth and so many repeats, the one with the most repeats."""
    store, best = Store(run.store), None
    for stages in (stages for stages in STAGES if stages >= depth.stages):
        wanted = ladder_identity(identity, sides, depth._replace(stages=stages))
        found = store.find(wanted, seed=run.seed, route=run.route)
        if found is not None and found.realizations >= repeats * len(sides) * climb_rows(stages):
            best = Ladder(found, sides)
            repeats = best.repeats + 1
    return best


class Tails:
    """The tails of an experiment, with the seed of the plain `ensemble` from which they go on."""

    def __init__(self, experiment: Planned, ensemble: Ensemble, run: Run, seconds: float | None = None) -> None:
        self.experiment = experiment
        self._run = dataclasses.replace(run, seed=ensemble.lineage.seed)
        #: The rough cost of a plain realization, by default that of the ensemble's.
        self.seconds: float = seconds or ensemble.attributes["seconds"]
        #: Realizations that climbing has had to measure so far.
        self.computed = 0

    def ladder(self, sides: Sequence[Side], depth: Depth, repeats: int) -> Ladder:
        """The most extreme of these sides, from the store after climbing what it lacks."""
        if found := find_ladder(self._run, self.experiment.identity(), sides, depth, repeats):
            return found
        run = dataclasses.replace(self._run, realizations=repeats * len(sides) * climb_rows(depth.stages))
        ensemble = obtain(Climbs(self.experiment, tuple(sides), depth), run, Size(0.5))
        self.computed += ensemble.computed // climb_rows(depth.stages) * climb_work(depth)
        return Ladder(ensemble, sides)
