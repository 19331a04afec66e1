"""`calibrate_statistic`: thresholds for a statistic of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.calibration.calibrate import read_noise
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.nulls import FOR_TABLES, Simulation, Spliced, check_alpha, is_far, least_tail, plain_ensemble
from mcengine.calibration.search import check_searchable
from mcengine.calibration.statistic import Statistic, users_statistic
from mcengine.calibration.statistics import LOCATING, OPTIONAL, built_in, with_sides
from mcengine.calibration.table_kind import DescribedTable, setup_fields
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.checks import one_of
from mcengine.common.results import NOT_IN_JSON
from mcengine.engine.experiment import Planned
from mcengine.engine.options import alpha_list, alphas_of
from mcengine.engine.tails import Tails
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import TableOptions
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity


@dataclass(frozen=True)
class StatisticLevel:
    """One-sided thresholds: a fraction alpha lies below `lower`, and as much above `upper`.

    `source` is "monte-carlo" for plain realizations, or "rare-event" for climbs into the tails.
    """

    alpha: float
    lower: Quantity
    upper: Quantity
    source: str = field(default="monte-carlo", kw_only=True)


@dataclass(frozen=True, eq=False)
class StatisticTable(DescribedTable):
    """The thresholds of one `statistic`, and its mean and standard deviation."""

    _shown = ("statistic", "levels", "mean", "std", "n_bins", "averages", "realizations", "route", "computed")
    _described_by = (
        "statistic",
        "model",
        "window",
        "overlap",
        "detrend",
        "average",
        "averages",
        "segment",
        "n_bins",
        "realizations",
    )

    levels: tuple[StatisticLevel, ...]
    mean: float
    std: float
    n_bins: int
    averages: int
    realizations: int
    route: str
    computed: int
    _law: Spliced = field(metadata=NOT_IN_JSON, repr=False)
    statistic: str = field(default="", kw_only=True)
    segment: int = field(default=0, kw_only=True)
    seed: int = field(default=0, kw_only=True)
    key: str = field(default="", kw_only=True)

    def p_value(self, statistic: float, *, tail: str = "upper") -> float:
        """The p-value of a measured value, in the "upper" or the "lower" tail.

        It reaches somewhat past the table's least alpha. A value beyond that gets the least p-value, as an upper bound.
        """
        upper = one_of("the tail", tail, ("upper", "lower")) == "upper"
        return float(self._law.p_above(statistic) if upper else self._law.p_below(statistic))


@dataclass(frozen=True, eq=False)
class Custom(SpectralExperiment):
    """A user's function alone."""

    bound: BoundModel
    statistic: Statistic
    name: str
    kind = "custom"

    @property
    def measured(self) -> tuple[Statistic]:
        return (self.statistic,)

    def details(self) -> dict[str, Any]:
        return {"law": self.bound.moments.law_name(None)}

    def labels(self) -> dict[str, Any]:
        return {**super().labels(), "statistic": self.name}


def _holding(bound: BoundModel, statistic: Statistic) -> Thresholds:
    """The table that has a built-in statistic."""
    locate, added = (
        statistic in with_sides(LOCATING),
        tuple(each for each in OPTIONAL if statistic in each.with_sides()),
    )
    if locate:
        check_searchable(bound.setup)
    return Thresholds(bound, locate=locate, added=added)


@spelled_out
def calibrate_statistic(
    statistic: Callable[[np.ndarray], float] | str, **options: Unpack[TableOptions]
) -> StatisticTable:
    """Thresholds for a statistic of your own. Its ensemble is stored like any other.

    Parameters
    ----------
    statistic : callable or str
        A function from the normalised spectrum R, an array over the bins, to a number; or the name of a built-in
        statistic, such as 'ks_excess'.

    Returns
    -------
    StatisticTable
        One-sided thresholds at each alpha, and the method `p_value`.

    Examples
    --------
    >>> loudest = mcengine.calibrate_statistic(max, bins=20, alpha=0.05, realizations=1000)
    >>> loudest.p_value(5.0) < 0.05
    True
    """
    alpha = alphas_of(options)
    (bound, run), alphas = read_noise(options), alpha_list(alpha)
    wanted: SpectralExperiment
    if isinstance(statistic, str):
        label, record = statistic, built_in()[one_of("statistic", statistic, built_in())]
        wanted = _holding(bound, record)
    else:
        label, record = getattr(statistic, "__name__", "callable"), users_statistic(statistic, "value", bound.setup)
        wanted = Custom(bound, record, label)
    name = record.name
    check_alpha(min(alphas), run)
    planned = Planned(wanted)
    ensemble = plain_ensemble(planned, run, [min(0.5, 2 * alpha) for alpha in alphas])  # each side takes a whole alpha
    far = [alpha for alpha in alphas if is_far(2 * alpha, ensemble.realizations, run)]
    tails, plain = Tails(planned, ensemble, run), ensemble.distribution(name)
    simulation = Simulation(ensemble, tails, least_tail(min(alphas)), FOR_TABLES if far else None)

    def level(alpha: float) -> StatisticLevel:
        if alpha not in far:
            return StatisticLevel(alpha, plain.lower(alpha), plain.upper(alpha, paired=record.paired))
        lower, upper = (ladders[side].quantity(alpha) for side in (False, True))
        return StatisticLevel(alpha, lower, upper, source="rare-event")

    ladders = {side: simulation.ladder(name, side) for side in (False, True)} if far else {}
    levels, law = tuple(map(level, alphas)), Spliced(plain, ladders.get, simulation.handover)
    (mean, std), setup = plain.moments(), ensemble.identity["setup"]
    return StatisticTable(
        levels,
        mean,
        std,
        realizations=ensemble.realizations,
        route=ensemble.lineage.route,
        computed=ensemble.computed + tails.computed,
        _law=law,
        statistic=label,
        model=wanted.labels()["model"],
        seed=ensemble.lineage.seed,
        key=ensemble.key,
        log=setup.get("log"),
        **setup_fields(setup),
    )
