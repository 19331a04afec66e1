"""`calibrate_statistic`: thresholds for a statistic of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.calibration.calibrate import TableOptions, read_request
from mcengine.calibration.nulls import FOR_TABLES, Simulation, Spliced, check_alpha, is_far, least_tail, plain_ensemble
from mcengine.calibration.search import SEARCH_STATISTICS, check_searchable
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.checks import known_keys, one_of
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.signatures import spelled_out
from mcengine.engine.callables import call_each, callable_identity, probe_spectra
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.engine.experiment import Experiment, Planned, by_realization
from mcengine.engine.options import alpha_list, alpha_or_sigma
from mcengine.engine.tails import Tails
from mcengine.spectra.models import ModelLike
from mcengine.spectra.source import Source
from mcengine.store.distribution import Quantity
from mcengine.synthesis.streams import Stream

Statistic = Callable[[np.ndarray], float]
_CALL_SECONDS, _BIN_SECONDS = 2e-5, 1e-8  # a guess at a user's function: a few passes of NumPy over the bins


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
class StatisticTable(Result):
    levels: tuple[StatisticLevel, ...]
    mean: float
    std: float
    n_bins: int
    averages: int
    realizations: int
    route: str
    computed: int
    _law: Spliced = field(metadata=NOT_IN_JSON, repr=False)

    def p_value(self, statistic: float, *, tail: str = "upper") -> float:
        """The p-value of a measured value, in the "upper" or the "lower" tail.

        It reaches somewhat past the table's least alpha. A value beyond that gets the least p-value, as an upper bound.
        """
        upper = one_of("tail", tail, ("upper", "lower")) == "upper"
        return float(self._law.p_above(statistic) if upper else self._law.p_below(statistic))


@dataclass(frozen=True, eq=False)
class CustomJob(DrawnJob):
    source: Source
    function: Statistic

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        ratio = by_realization(draws.spectra(self.source, Stream.FIRST))
        values = call_each("the statistic", self.function, ratio, (1,))
        return np.repeat(values.reshape(1, draws.groups, -1), len(names), axis=0)


@dataclass(frozen=True)
class Custom:
    table: Thresholds
    function: Statistic
    statistics = ("value",)

    def identity(self) -> dict[str, Any]:
        answers = call_each("the statistic", self.function, probe_spectra(self.table.bound.setup), (1,))
        return {**self.table.identity(), "kind": "custom", "function": callable_identity(self.function, answers)}

    def labels(self) -> dict[str, Any]:
        return {**self.table.labels(), "statistic": getattr(self.function, "__name__", "callable")}

    def plan(self, route: str) -> CustomJob:
        plan, n = self.table.bound.moments.plan(route), self.table.bound.setup.n_bins
        return CustomJob(
            plan.source,
            self.function,
            statistics=self.statistics,
            rows=n,
            route=plan.source.route,
            seconds=plan.source.seconds + _CALL_SECONDS + _BIN_SECONDS * n,
            facts=plan.facts,
        )


@spelled_out
def calibrate_statistic(
    statistic: Statistic | str,
    *,
    model: ModelLike | None = None,
    alpha: float | Sequence[float] | None = None,
    sigma: float | Sequence[float] | None = None,
    **options: Unpack[TableOptions],
) -> StatisticTable:
    """Thresholds for a statistic of your own. Its ensemble is stored like any other.

    Parameters
    ----------
    statistic : callable or str
        A function from the normalised spectrum R, an array over the bins, to a number; or the name of a built-in
        statistic, such as 'ks_excess'.
    model : str, path, callable, pair of arrays or Model, optional
        The noise's one-sided PSD, as `make_model` takes it; white by default.
    alpha : float or sequence of float, optional
        The significance levels; 0.32, 0.10, 0.05 and 0.01 by default.
    sigma : float or sequence of float, optional
        In place of `alpha`: standard deviations of one Gaussian tail; 5 is 2.87e-7.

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
    alpha = alpha_or_sigma(alpha, sigma)
    known_keys("option", options, TableOptions.__annotations__)
    table, run = read_request(model, None, options)
    alphas = alpha_list(alpha)
    wanted: Experiment
    if isinstance(statistic, str):
        from mcengine.calibration.statistics import STATISTICS

        name = one_of("statistic", statistic, STATISTICS)
        if name in SEARCH_STATISTICS:
            check_searchable(table.bound.setup)
            table = Thresholds.table(table.bound, locate=True)
        wanted = table if name in table.statistics else Thresholds(table.bound, statistics=(name,))
    else:
        name, wanted = "value", Custom(table, statistic)
    check_alpha(min(alphas), run)
    planned = Planned(wanted)
    ensemble = plain_ensemble(planned, run, [min(0.5, 2 * alpha) for alpha in alphas])  # each side takes a whole alpha
    far = [alpha for alpha in alphas if is_far(2 * alpha, ensemble.realizations, run)]
    tails, plain = Tails(planned, ensemble, run), ensemble.distribution(name)
    simulation = Simulation(ensemble, tails, least_tail(min(alphas)), FOR_TABLES if far else None)

    def level(alpha: float) -> StatisticLevel:
        if alpha not in far:
            return StatisticLevel(alpha, plain.lower(alpha), plain.upper(alpha, paired="two_sample" in name))
        lower, upper = (ladders[side].quantity(alpha) for side in (False, True))
        return StatisticLevel(alpha, lower, upper, source="rare-event")

    ladders = {side: simulation.ladder(name, side) for side in (False, True)} if far else {}
    levels, law = tuple(map(level, alphas)), Spliced(plain, ladders.get, simulation.handover)
    setup = table.bound.setup
    return StatisticTable(
        levels,
        *plain.moments(),
        setup.n_bins,
        setup.averages,
        ensemble.realizations,
        ensemble.lineage.route,
        ensemble.computed + tails.computed,
        law,
    )
