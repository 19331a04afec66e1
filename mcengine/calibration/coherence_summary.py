"""A table of thresholds for coherence, read from an ensemble and its far tails."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcengine.calibration.coherence import is_coherence
from mcengine.calibration.summary import Calibration, bin_count, leakage_note, resolved, summarise, table_fields
from mcengine.common.results import Result
from mcengine.distributions.textbook import coherence_critical
from mcengine.store.distribution import Quantity, check_resolved
from mcengine.store.ensemble import Ensemble
from mcengine.store.ladder import Ladder, Side


@dataclass(frozen=True)
class CoherenceTextbook:
    """The thresholds for independent segments and bins, and the false-alarm rates that they really give."""

    coherence: float
    coherence_false_alarm_rate: float
    coherence_max: float
    coherence_max_false_alarm_rate: float


@dataclass(frozen=True)
class CoherenceLevel:
    """The thresholds at one alpha, of one bin and of the band's largest, each with its 95% Monte Carlo interval.

    `source` is "monte-carlo" for plain realizations, or "rare-event" for a climb into the tail.
    """

    alpha: float
    coherence: Quantity
    coherence_max: Quantity
    textbook: CoherenceTextbook
    source: str


@dataclass(frozen=True)
class CoherenceTable(Result):
    """Thresholds for the magnitude-squared coherence of one channel with so many `witnesses` together.

    The other fields are those of a `Calibration`.
    """

    _shown = ("witnesses", "n_bins", "averages", "segment", "window", "model", "realizations", "levels", "notes")

    witnesses: int
    n_bins: int
    averages: int
    segment: int
    realizations: int
    route: str
    levels: tuple[CoherenceLevel, ...]
    bins: tuple[tuple[int, int], ...]
    window: str
    overlap: float
    detrend: str
    average: str
    model: str
    seed: int
    key: str
    computed: int
    climbed: int
    errors: dict[str, float]
    notes: tuple[str, ...]


def _textbook(identity: Mapping[str, Any], alpha: float) -> tuple[float, float]:
    averages, witnesses = identity["setup"]["averages"], identity["witnesses"]
    one, largest = (coherence_critical(alpha, averages, witnesses, n) for n in (1, bin_count(identity["setup"])))
    return one, largest


def _level(ensemble: Ensemble, alpha: float) -> CoherenceLevel:
    check_resolved(alpha, ensemble.realizations)
    (one, largest), (a, b) = map(ensemble.distribution, ensemble.statistics), _textbook(ensemble.identity, alpha)
    textbook = CoherenceTextbook(a, one.share_outside(-math.inf, a), b, largest.share_outside(-math.inf, b))
    return CoherenceLevel(alpha, one.upper(alpha), largest.upper(alpha), textbook, "monte-carlo")


def far_coherence_levels(
    ensemble: Ensemble, alphas: Sequence[float], ladders: Callable[[Sequence[Side]], Ladder]
) -> dict[float, CoherenceLevel]:
    one, largest = (ladders([Side(name)]) for name in ensemble.statistics)

    def level(alpha: float) -> CoherenceLevel:
        a, b = _textbook(ensemble.identity, alpha)
        textbook = CoherenceTextbook(a, one.share_beyond(a), b, largest.share_beyond(b))
        found = (ladder.quantity(alpha).at_most(1.0) for ladder in (one, largest))
        return CoherenceLevel(alpha, next(found), next(found), textbook, "rare-event")

    return {alpha: level(alpha) for alpha in alphas}


def summarise_any(
    ensemble: Ensemble,
    alphas: tuple[float, ...],
    far: Mapping[float, Any],
    *,
    model: str | None = None,
    strict: bool = True,
    climbed: int = 0,
) -> Calibration | CoherenceTable:
    """As `summarise`, for a table of either kind."""
    if not is_coherence(ensemble):
        return summarise(ensemble, alphas, far, model=model, strict=strict, climbed=climbed)
    alphas, notes = (alphas, []) if strict else resolved(ensemble, alphas, far)
    if leakage_note(ensemble):
        notes.append("leakage makes the bins unlike: the threshold of one bin is that of the band's middle one")
    return CoherenceTable(
        witnesses=ensemble.identity["witnesses"],
        levels=tuple(far.get(alpha) or _level(ensemble, alpha) for alpha in alphas),
        notes=tuple(notes),
        **table_fields(ensemble, model, climbed),
    )
