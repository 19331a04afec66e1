"""`calibrate_statistic`: thresholds for a statistic of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mcengine.calibration.calibrate import TableOptions, read_request
from mcengine.calibration.thresholds import Thresholds
from mcengine.checks import one_of
from mcengine.engine.callables import call_each, callable_identity, probe_spectra
from mcengine.engine.experiment import Job, by_realization, in_groups
from mcengine.engine.options import alpha_list, alpha_or_sigma
from mcengine.engine.runner import Size, obtain
from mcengine.results import NOT_IN_JSON, Result
from mcengine.signatures import spelled_out
from mcengine.spectra.models import ModelLike
from mcengine.store.distribution import Distribution, Quantity
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

Statistic = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class StatisticLevel:
    """One-sided thresholds: a fraction alpha lies below `lower`, and as much above `upper`."""

    alpha: float
    lower: Quantity
    upper: Quantity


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
    _law: Distribution = field(metadata=NOT_IN_JSON, repr=False)

    def p_value(self, statistic: float, *, tail: str = "upper") -> float:
        """The p-value of a measured value, in the "upper" or the "lower" tail."""
        upper = one_of("tail", tail, ("upper", "lower")) == "upper"
        return float(self._law.p_above(statistic) if upper else self._law.p_below(statistic))


@dataclass(frozen=True, eq=False)
class CustomJob(Job):
    source: "Source"
    function: Statistic
    n_bins: int

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        def measure(first: int, groups: int) -> np.ndarray:
            ratio = by_realization(self.source.spectra(seed, Stream.FIRST, first, groups))
            return call_each("the statistic", self.function, ratio, (1,)).reshape(1, groups, -1)

        return in_groups(start, stop, self.n_bins, measure)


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
        from mcengine.synthesis.planner import plan_spectra

        plan, n = plan_spectra(self.table.bound, route), self.table.bound.setup.n_bins
        return CustomJob(
            plan.source,
            self.function,
            n,
            route=plan.source.route,
            seconds=plan.source.seconds + 2e-5 + 1e-8 * n,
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
    table, run = read_request(model, None, options)
    alphas = alpha_list(alpha)
    if isinstance(statistic, str):
        from mcengine.calibration.statistics import STATISTICS

        name = one_of("statistic", statistic, STATISTICS)
        wanted = table if name in table.statistics else Thresholds(table.bound, statistics=(name,))
        ensemble = obtain(wanted, run, Size(min(0.5, 2 * min(alphas))))
    else:
        name, ensemble = "value", obtain(Custom(table, statistic), run, Size(min(0.5, 2 * min(alphas))))
    law, paired = ensemble.distribution(name), "two_sample" in name
    levels = tuple(StatisticLevel(a, law.lower(a), law.upper(a, paired=paired)) for a in alphas)
    setup = table.bound.setup
    return StatisticTable(
        levels,
        *law.moments(),
        setup.n_bins,
        setup.averages,
        ensemble.realizations,
        ensemble.lineage.route,
        ensemble.computed,
        law,
    )
