"""The thresholds of a table of any kind: from its plain ensemble, and beyond that from subset simulation or exactly."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcengine.calibration.bands import Quantities, Scale
from mcengine.calibration.exact_bounds import ir_law, stored_ir_law
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.kinds import KINDS
from mcengine.calibration.nulls import (
    EXACT_SECONDS_IF_NEEDED,
    FOR_TABLES,
    FOR_VERDICTS,
    NEAR_ALPHA,
    SMALLEST_ALPHA,
    least_tail,
)
from mcengine.calibration.statistic import TAILS, Statistic
from mcengine.calibration.statistics import IR, joint_tests
from mcengine.calibration.table_kind import Bands, Limits, setup_fields
from mcengine.common.errors import InputError, MissingTableError
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND
from mcengine.engine.subset_simulation import subset_run_seconds, subset_run_work
from mcengine.engine.tails import TailSampler, depth_for, find_tail_estimate, lacking_subset_runs, most_repeats
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Z95, Quantity, check_resolved, realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.store import Store
from mcengine.store.tail_estimate import Depth, Side, TailEstimate

TailEstimates = Callable[[Statistic, bool], TailEstimate]

_STAGE_VARIANCE = 0.01  # that each stage adds to the logarithm of one subset run's probability, as measured for KS
_SPARE = 1.2  # more repeats than a precision seems to need, so that one extension will do


def _limits(statistic: Statistic, alpha: float, source: str, threshold: Callable[[float, bool], Quantity]) -> Limits:
    sides = TAILS[statistic.tail]
    lower, upper = (threshold(alpha / len(sides), side) if side in sides else None for side in (False, True))
    return Limits(lower, upper, source)


def with_bands(limits: Limits, statistic: Statistic, ensemble: Ensemble, entries: Sequence[Limits] = ()) -> Limits:
    """The limits of a statistic; for an array, the bands from those of its largest score and of its `entries`."""
    if not statistic.entries:
        return limits
    assert limits.upper is not None
    shape, scale = tuple(statistic.version["array"]), Scale.from_facts(ensemble.attributes["facts"], statistic.name)
    sides = [each.lower for each in entries if each.lower], [each.upper for each in entries if each.upper]
    lower, upper = (Quantities.of(side, shape) if side else None for side in sides)
    return Bands(lower, upper, limits.source, *scale.band(limits.upper, statistic.version["band"], shape))


@dataclass(frozen=True)
class PlainReader:
    ensemble: Ensemble

    def limits(self, statistic: Statistic, alpha: float) -> Limits:
        check_resolved(alpha, self.ensemble.realizations)
        law = self.ensemble.distribution(statistic.name)
        limits = _limits(
            statistic,
            alpha,
            "monte-carlo",
            lambda tail, upper: law.upper(tail, paired=statistic.paired) if upper else law.lower(tail),
        )
        return with_bands(limits, statistic, self.ensemble, [self.limits(each, alpha) for each in statistic.entries])

    def share_outside(self, statistic: Statistic, lower: float, upper: float) -> float:
        return self.ensemble.distribution(statistic.name).share_outside(lower, upper)


@dataclass(frozen=True)
class FarReader:
    """A reader of far thresholds. IR is read from its `exact` distribution, if that is given."""

    ensemble: Ensemble
    tail_estimate: TailEstimates
    exact: QuadraticForm | None

    def limits(self, statistic: Statistic, alpha: float) -> Limits:
        if statistic is IR and (law := self.exact):
            return _limits(statistic, alpha, "exact", lambda tail, upper: Quantity(*[law.bound(tail, upper=upper)] * 3))
        limits = _limits(
            statistic,
            alpha,
            "rare-event",
            lambda tail, upper: self.tail_estimate(statistic, upper).quantity(tail).at_most(statistic.most),
        )
        return with_bands(limits, statistic, self.ensemble)

    def share_outside(self, statistic: Statistic, lower: float, upper: float) -> float:
        if statistic is IR and (law := self.exact):
            return float(law.p_below(lower) + law.p_above(upper))
        return min(
            1.0,
            sum(
                self.tail_estimate(statistic, side).share_beyond(upper if side else lower)
                for side in TAILS[statistic.tail]
            ),
        )


def _depth(identity: Mapping[str, Any], alpha: float) -> Depth:
    """The depth that a verdict on the table's statistics reads, so that the table's tail estimates serve it."""
    return depth_for(least_tail(alpha, joint_tests(identity)))


def _repeats(statistic: Statistic, upper: bool, depth: Depth, seconds: float, precision: float | None) -> int:
    sides = statistic.sampled_sides(upper)
    if precision is None:
        # Two-sample distances are multiples of 1/n, which are coarser than the interval that a few repeats leave.
        return (FOR_VERDICTS if statistic.paired else FOR_TABLES).repeats(seconds, sides, depth)
    expected = _STAGE_VARIANCE * depth.stages / len(sides) * (Z95 / math.log1p(precision)) ** 2
    return _within_limit(max(FOR_TABLES.least, expected), sides, depth)


def _within_limit(repeats: float, sides: Sequence[Side], depth: Depth) -> int:
    if repeats > (most := most_repeats(sides, depth)):
        raise InputError(f"that precision needs {math.ceil(repeats):,} climbs into the tail; the limit is {most:,}")
    return math.ceil(repeats)


def _sampled_tails(table: SpectralExperiment) -> list[tuple[Statistic, bool]]:
    """The tails that a table samples, if the exact law of IR does not prove too costly."""
    if table.kind not in KINDS:
        return [(table.measured[0], True)]
    statistics = dict.fromkeys(KINDS[table.kind].columns(table.identity()).values())
    return [
        (each, upper)
        for each in statistics
        if each is not IR or table.bound.moments.exact_ir_refusal
        for upper in TAILS[each.tail]
    ]


def check_precision(table: SpectralExperiment, alpha: float, precision: float | None) -> None:
    """Refuse a precision that is out of reach before any work."""
    for statistic, upper in _sampled_tails(table) if precision else ():
        _repeats(statistic, upper, _depth(table.identity(), alpha), 0.0, precision)


def missing_work(
    table: SpectralExperiment, run: Run, route: str, alpha: float, seconds: float, precision: float | None
) -> tuple[int, float]:
    """The realizations that subset simulation to alpha would measure, and their rough cost."""
    depth, subset_runs = _depth(identity := table.identity(), alpha), 0
    for statistic, upper in _sampled_tails(table):
        sides, repeats = statistic.sampled_sides(upper), _repeats(statistic, upper, depth, seconds, precision)
        subset_runs += lacking_subset_runs(run, identity, route, sides, depth, repeats)
    return subset_runs * subset_run_work(depth), subset_runs * subset_run_seconds(seconds, depth)


def _exact_ir(ensemble: Ensemble, run: Run, bound: BoundModel | None) -> QuadraticForm | None:
    if IR.name not in ensemble.statistics:
        return None
    if bound is None:
        return stored_ir_law(Store(run.store), {name: ensemble.identity[name] for name in ("setup", "shape")})
    try:
        return ir_law(bound, EXACT_SECONDS_IF_NEEDED, run)
    except InputError:
        return None


def _far_levels(
    ensemble: Ensemble, alphas: Sequence[float], tail_estimates: TailEstimates, run: Run, bound: BoundModel | None
) -> dict[float, Any]:
    identity, made = ensemble.identity, dict[tuple[str, bool], TailEstimate]()

    def tail_estimate(statistic: Statistic, upper: bool) -> TailEstimate:
        if (statistic.name, upper) not in made:
            made[statistic.name, upper] = tail_estimates(statistic, upper)
        return made[statistic.name, upper]

    kind = KINDS[identity["kind"]]
    tail_estimate(next(iter(kind.columns(identity).values())), True)  # a missing one shows before any law is solved
    reader = FarReader(ensemble, tail_estimate, _exact_ir(ensemble, run, bound))
    return {alpha: kind.level(identity, reader, alpha) for alpha in alphas}


def sampled_tail(
    tails: TailSampler, alpha: float, precision: float | None, statistic: Statistic, upper: bool
) -> TailEstimate:
    """One tail of a table's statistic as far as alpha, after sampling what the store lacks."""
    sides, depth = statistic.sampled_sides(upper), _depth(tails.experiment.identity(), alpha)
    found = tails.tail_estimate(sides, depth, _repeats(statistic, upper, depth, tails.seconds, precision))
    while precision and (excess := found.margin(alpha) / math.log1p(precision)) > 1:
        found = tails.tail_estimate(sides, depth, _within_limit(_SPARE * found.repeats * excess**2, sides, depth))
    return found


def rare_event_levels(
    ensemble: Ensemble,
    tails: TailSampler,
    bound: BoundModel,
    run: Run,
    alphas: Sequence[float],
    precision: float | None,
) -> dict[float, Any]:
    """The levels at these alphas, after sampling the tails that the store lacks."""
    return _far_levels(ensemble, alphas, functools.partial(sampled_tail, tails, min(alphas), precision), run, bound)


def stored_levels(
    ensemble: Ensemble, run: Run, alphas: Sequence[float], bound: BoundModel | None = None
) -> dict[float, Any]:
    """The levels that stored tails give better than the plain ensemble does.

    With the `bound` model, an exact law of IR that was deleted is solved again.
    """
    run, identity = dataclasses.replace(run, seed=ensemble.lineage.seed), ensemble.identity
    far = sorted(a for a in alphas if SMALLEST_ALPHA <= a < min(NEAR_ALPHA, WANTED_BEYOND / ensemble.realizations))

    def tail_estimate(statistic: Statistic, upper: bool) -> TailEstimate:
        found = find_tail_estimate(
            run, identity, statistic.sampled_sides(upper), _depth(identity, far[0]), FOR_TABLES.least
        )
        if found is None:
            raise MissingTableError
        return found

    while far:
        try:
            return _far_levels(ensemble, far, tail_estimate, run, bound)
        except MissingTableError:
            far.pop(0)
    return {}


def summarise(
    ensemble: Ensemble,
    alphas: Sequence[float],
    far: Mapping[float, Any],
    *,
    model: str | None = None,
    strict: bool = True,
    climbed: int = 0,
) -> Any:
    """The table at these alphas. One that is neither `far` nor resolved is an error, or if not `strict` a note."""
    identity, kind = ensemble.identity, KINDS[ensemble.identity["kind"]]
    beyond = [] if strict else [a for a in alphas if a not in far and realizations_needed(a) > ensemble.realizations]
    notes = [
        f"alpha = {a:g} is left out: it needs {realizations_needed(a)} realizations, or its own calibration"
        for a in beyond
    ]
    levels = tuple(far.get(a) or kind.level(identity, PlainReader(ensemble), a) for a in alphas if a not in beyond)
    shared = {
        **setup_fields(identity["setup"]),
        "model": model or ensemble.attributes["labels"]["model"],
        "realizations": ensemble.realizations,
        "route": ensemble.lineage.route,
        "seed": ensemble.lineage.seed,
        "seeds": ensemble.seeds,
        "identity": identity,
        "key": ensemble.key,
        "computed": ensemble.computed + climbed,
        "climbed": climbed,
        "errors": ensemble.attributes["facts"]["errors"],
    }
    return kind.table(ensemble, levels, notes, shared)
