"""A table's thresholds at alphas beyond its plain ensemble: KS by rare-event sampling, and IR by its exact law."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mcengine.calibration.coherence import CoherenceThresholds, is_coherence
from mcengine.calibration.coherence_summary import far_coherence_levels
from mcengine.calibration.exact_bounds import ir_law, stored_ir_law
from mcengine.calibration.nulls import (
    EXACT_SECONDS_IF_NEEDED,
    FOR_TABLES,
    FOR_VERDICTS,
    NEAR_ALPHA,
    SMALLEST_ALPHA,
    least_tail,
    sides_of,
)
from mcengine.calibration.search import SEARCH_IDENTITY, searches
from mcengine.calibration.summary import Level, Textbook, beta_of, bin_count, textbook_thresholds
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.errors import InputError, MissingTableError
from mcengine.engine.climbing import climb_seconds, climb_work
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND
from mcengine.engine.tails import Tails, depth_for, find_ladder, most_repeats
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Z95, Quantity
from mcengine.store.ensemble import Ensemble
from mcengine.store.ladder import Depth, Ladder, Side
from mcengine.store.store import Store

if TYPE_CHECKING:
    from mcengine.distributions.quadratic import QuadraticForm

Ladders = Callable[[Sequence[Side]], Ladder]
AnyThresholds = Thresholds | CoherenceThresholds

_STAGE_VARIANCE = 0.01  # that each stage adds to the logarithm of one climb's probability, as measured for KS
_SPARE = 1.2  # more repeats than a precision seems to need, so that one extension will do


def _ks_sides(shape: str) -> list[tuple[Side, ...]]:
    """Of KS, and of two spectra normalised and raw. For white noise those two are the same."""
    names = "ks", "ks_two_sample", "ks_two_sample" if shape == "white" else "ks_two_sample_raw"
    return [sides_of(name, upper=True) for name in names]


_IR_SIDES = [sides_of("ir", upper=False), sides_of("ir", upper=True)]
#: For each threshold of `--locate`: what is climbed, and its share of alpha.
_LOCATING = {
    "sub_bands": (sides_of("sub_bands", upper=True), 1.0),
    "tilt_lower": (sides_of("tilt", upper=False), 0.5),
    "tilt_upper": (sides_of("tilt", upper=True), 0.5),
}


def _depth(statistics: Sequence[str], alpha: float) -> Depth:
    """As far as the verdict on these statistics reads, so that it is served by the table's climbs."""
    return depth_for(least_tail(alpha, statistics))


def _repeats(sides: Sequence[Side], depth: Depth, seconds: float, precision: float | None) -> int:
    if precision is None:
        # Two-sample distances are multiples of 1/n, which are coarser than the interval that a few repeats leave.
        return (FOR_VERDICTS if "two_sample" in sides[0].name else FOR_TABLES).repeats(seconds, sides, depth)
    expected = _STAGE_VARIANCE * depth.stages / len(sides) * (Z95 / math.log1p(precision)) ** 2
    return _within_limit(max(FOR_TABLES.least, expected), sides, depth)


def _within_limit(repeats: float, sides: Sequence[Side], depth: Depth) -> int:
    if repeats > (most := most_repeats(sides, depth)):
        raise InputError(f"that precision needs {math.ceil(repeats):,} climbs into the tail; the limit is {most:,}")
    return math.ceil(repeats)


def _all_sides(table: AnyThresholds) -> list[tuple[Side, ...]]:
    """What a table climbs, if the exact law of IR does not prove too costly."""
    if isinstance(table, CoherenceThresholds):
        return [(Side(name),) for name in table.statistics]
    bound = table.bound
    return [
        *dict.fromkeys(_ks_sides(bound.key)),
        *(_IR_SIDES if bound.moments.exact_ir_refusal else ()),
        *(sides for sides, _ in _LOCATING.values() if searches(table.statistics)),
    ]


def check_precision(table: AnyThresholds, alpha: float, precision: float | None) -> None:
    """Refuse one that is out of reach before any work."""
    for sides in _all_sides(table) if precision else ():
        _repeats(sides, _depth(table.statistics, alpha), 0.0, precision)


def missing_work(
    table: AnyThresholds, run: Run, alpha: float, seconds: float, precision: float | None
) -> tuple[int, float]:
    """The realizations that climbing to alpha would measure, and their rough cost."""
    depth, climbs = _depth(table.statistics, alpha), 0
    for sides in _all_sides(table):
        repeats = _repeats(sides, depth, seconds, precision)
        climbs += 0 if find_ladder(run, table.identity(), sides, depth, repeats) else repeats * len(sides)
    return climbs * climb_work(depth), climbs * climb_seconds(seconds, depth)


def _levels(
    ensemble: Ensemble, alphas: Sequence[float], ladders: Ladders, run: Run, bound: BoundModel | None
) -> dict[float, Any]:
    if is_coherence(ensemble):
        return far_coherence_levels(ensemble, alphas, ladders)
    setup, law = ensemble.identity["setup"], _law(ensemble, run, bound)
    n_bins = bin_count(setup)
    ks, pair, raw = map(ladders, _ks_sides(ensemble.identity["shape"]))
    low, high = (None, None) if law else map(ladders, _IR_SIDES)
    located = {
        name: (ladders(sides), share) for name, (sides, share) in _LOCATING.items() if searches(ensemble.statistics)
    }

    def level(alpha: float) -> Level:
        one, two, lower, upper = textbook_thresholds(alpha, n_bins, setup["averages"])
        if law is not None:
            ir = [Quantity(*[law.bound(alpha / 2, upper=side)] * 3) for side in (False, True)]
            ir_rate = float(law.p_below(lower) + law.p_above(upper))
        else:
            assert low is not None and high is not None
            ir = [low.quantity(alpha / 2), high.quantity(alpha / 2)]
            ir_rate = min(1.0, low.share_beyond(lower) + high.share_beyond(upper))
        critical = ks.quantity(alpha).at_most(1.0)
        return Level(
            alpha,
            critical,
            beta_of(critical, alpha, n_bins),
            ir_lower=ir[0],
            ir_upper=ir[1],
            ks_two_sample=pair.quantity(alpha).at_most(1.0),
            ks_two_sample_raw=raw.quantity(alpha).at_most(1.0),
            textbook=Textbook(
                one, ks.share_beyond(one), lower, upper, ir_rate, two, pair.share_beyond(two), raw.share_beyond(two)
            ),
            ks_source="rare-event",
            ir_source="exact" if law else "rare-event",
            **{name: ladder.quantity(share * alpha) for name, (ladder, share) in located.items()},
        )

    return {alpha: level(alpha) for alpha in alphas}


def climbed_levels(
    ensemble: Ensemble, tails: Tails, bound: BoundModel, run: Run, alphas: Sequence[float], precision: float | None
) -> dict[float, Any]:
    """The levels at these alphas, after climbing what the store lacks."""
    alpha = min(alphas)
    depth = _depth(ensemble.statistics, alpha)

    def ladder(sides: Sequence[Side]) -> Ladder:
        found = tails.ladder(sides, depth, _repeats(sides, depth, tails.seconds, precision))
        while precision and (excess := found.margin(alpha) / math.log1p(precision)) > 1:
            found = tails.ladder(sides, depth, _within_limit(_SPARE * found.repeats * excess**2, sides, depth))
        return found

    return _levels(ensemble, alphas, ladder, run, bound)


def stored_levels(
    ensemble: Ensemble, run: Run, alphas: Sequence[float], bound: BoundModel | None = None
) -> dict[float, Any]:
    """Those of the levels that stored tails give better than the plain ensemble does.

    With the `bound` model, an exact law of IR that was deleted is solved again.
    """
    run = dataclasses.replace(run, seed=ensemble.lineage.seed)
    far = sorted(a for a in alphas if SMALLEST_ALPHA <= a < min(NEAR_ALPHA, WANTED_BEYOND / ensemble.realizations))

    def ladder(sides: Sequence[Side]) -> Ladder:
        found = find_ladder(run, ensemble.identity, sides, _depth(ensemble.statistics, far[0]), FOR_TABLES.least)
        if found is None:
            raise MissingTableError
        return found

    while far:
        try:
            ladder(sides_of(ensemble.statistics[0], upper=True))  # before any law is solved
            return _levels(ensemble, far, ladder, run, bound)
        except MissingTableError:
            far.pop(0)
    return {}


def _law(ensemble: Ensemble, run: Run, bound: BoundModel | None) -> "QuadraticForm | None":
    if bound is None:
        identity = {
            name: value for name, value in ensemble.identity.items() if name not in ("kind", "law", *SEARCH_IDENTITY)
        }
        return stored_ir_law(Store(run.store), identity)
    try:
        return ir_law(bound, EXACT_SECONDS_IF_NEEDED, run)
    except InputError:
        return None
