"""`calibrate_statistic`: thresholds for a statistic of the user's own."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcengine.calibration.added import applied_to, record_of, series_length
from mcengine.calibration.bands import Scale
from mcengine.calibration.calibrate import Order, read_noise
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.levels import sampled_tail, with_bands
from mcengine.calibration.nulls import (
    FAR_ALPHA,
    FOR_TABLES,
    NullSimulation,
    Spliced,
    check_alpha,
    is_far,
    least_tail,
    plain_ensemble,
)
from mcengine.calibration.search import check_searchable
from mcengine.calibration.statistic import TAILS, Setting, Statistic
from mcengine.calibration.statistics import LOCATING, OPTIONAL, built_in, with_sides
from mcengine.calibration.table_kind import DescribedTable, Limits, setup_fields
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.checks import one_of
from mcengine.common.errors import InputError, ResolutionError
from mcengine.common.results import NOT_IN_JSON
from mcengine.common.spelling import option
from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run, alpha_list, alphas_of
from mcengine.engine.tails import TailSampler
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import StatisticOptions
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity, realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.tail_estimate import TailEstimate


@dataclass(frozen=True)
class StatisticLevel:
    """One-sided thresholds: a fraction alpha lies below `lower`, and as much above `upper`.

    `source` is "monte-carlo" for plain realizations, or "rare-event" for climbs into the tails.

    For an array, the thresholds hold arrays, and the simultaneous ones together hold all its entries with the
    probability 1 - alpha. A tail that does not count has none of those; and in a far tail there are only those.
    """

    alpha: float
    lower: Quantity
    upper: Quantity
    source: str = field(default="monte-carlo", kw_only=True)
    simultaneous_lower: Quantity | None = field(default=None, kw_only=True)
    simultaneous_upper: Quantity | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class StatisticTable(DescribedTable):
    """The thresholds of one `statistic`, and its mean and standard deviation, which are arrays if it is one."""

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
    mean: float | np.ndarray
    std: float | np.ndarray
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

    _scale: Scale | None = field(default=None, kw_only=True, metadata=NOT_IN_JSON, repr=False)
    tail: str = field(default="both", kw_only=True)

    def p_value(self, statistic: ArrayLike, *, tail: str | None = None) -> float:
        """The p-value of a measured value, in the "upper" or the "lower" tail, or in "both".

        For a number that is the upper one by default, unless only the lower one counts. An array gets one p-value for
        all its entries, in the statistic's own tails: it is alpha or less just when the simultaneous band is left.

        It reaches somewhat past the table's least alpha. A value beyond that gets the least p-value, as an upper bound.
        """
        values, shape = np.asarray(statistic, float), np.shape(self.mean)
        if values.shape != shape and (shape or values.size != 1):
            raise InputError(f"{self.statistic} has the shape {shape}, not {values.shape}")
        if np.isnan(values).any():
            raise InputError(f"a measured {self.statistic} of NaN has no p-value")
        if self._scale is not None:
            if tail not in (None, self.tail):
                raise InputError(f"the tails of an array are fixed when it is calibrated: give Statistic tail={tail!r}")
            return float(self._law.p_above(self._scale.scores(values.ravel(), self.tail).max()))
        sides = TAILS[one_of("the tail", tail or ("lower" if self.tail == "lower" else "upper"), TAILS)]
        each = [(self._law.p_above if upper else self._law.p_below)(values.item()) for upper in sides]
        return min(1.0, len(sides) * float(min(each)))


@dataclass(frozen=True, eq=False)
class Custom(SpectralExperiment):
    """A user's function alone."""

    bound: BoundModel
    statistic: Statistic
    name: str
    kind = "custom"

    @property
    def measured(self) -> tuple[Statistic, ...]:
        return self.statistic.with_sides()

    def details(self) -> dict[str, Any]:
        return {"law": self.bound.moments.law_name(None)}

    def facts(self, setting: Setting) -> dict[str, Any]:
        return {} if self.statistic.noise else super().facts(setting)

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


def _plain_ensemble(
    planned: Planned, wanted: SpectralExperiment, run: Run, alphas: Sequence[float], precision: float | None
) -> tuple[Ensemble, Run, list[float]]:
    """The plain ensemble, the run that made it, and the alphas that it leaves to rare-event sampling.

    A table splits its alpha between two tails, and here each takes a whole one. So half as many realizations will do.
    """
    if precision is not None:
        order = Order.of(wanted, run, alphas, precision)
        return (ensemble := plain_ensemble(planned, order.run, alphas)), order.run, order.far(ensemble.realizations)
    check_alpha(min(alphas), run)
    near = list(alphas)
    if run.realizations is not None:
        near = [alpha for alpha in alphas if realizations_needed(2 * alpha) <= run.realizations]
        if short := [alpha for alpha in alphas if alpha not in near and alpha >= FAR_ALPHA]:
            needed = realizations_needed(2 * min(short))
            raise ResolutionError(
                f"alpha = {min(short):g} needs at least {needed} realizations, not {run.realizations}; calibrate with "
                f"{option('realizations', needed)} or more"
            )
    ensemble = plain_ensemble(planned, run, [min(0.5, 2 * alpha) for alpha in near] or [0.5])
    return ensemble, run, [alpha for alpha in alphas if is_far(2 * alpha, ensemble.realizations, run)]


def _level(
    statistic: Statistic, ensemble: Ensemble, alpha: float, far: Callable[[bool], TailEstimate] | None
) -> StatisticLevel:
    def limits(each: Statistic) -> Limits:
        plain = ensemble.distribution(each.name)
        return Limits(plain.lower(alpha), plain.upper(alpha, paired=each.paired), "monte-carlo")

    if far is None:
        found = with_bands(limits(statistic), statistic, ensemble, [*map(limits, statistic.entries)])
    else:
        lower = None if statistic.entries else far(False).quantity(alpha)
        found = with_bands(Limits(lower, far(True).quantity(alpha), "rare-event"), statistic, ensemble)
    return StatisticLevel(alpha, **vars(found))


@spelled_out
def calibrate_statistic(statistic: Callable[..., Any] | str, **options: Unpack[StatisticOptions]) -> StatisticTable:
    """Thresholds for a statistic of your own. Its ensemble is stored like any other.

    Parameters
    ----------
    statistic : callable, Statistic or str
        A function that returns a number or an array, also as 'module:function'; or the name of a built-in statistic,
        such as 'ks_excess'.

    Returns
    -------
    StatisticTable
        One-sided thresholds at each alpha, for an array also a simultaneous band, and the method `p_value`.

    Examples
    --------
    >>> loudest = mcengine.calibrate_statistic(max, bins=20, alpha=0.05, realizations=1000)
    >>> loudest.p_value(5.0) < 0.05
    True
    """
    alphas, precision = alpha_list(alphas_of(options)), options.get("precision")
    (bound, run), named = read_noise(options), {key: value for key in ("name", "takes") if (value := options.get(key))}
    wanted: SpectralExperiment
    if isinstance(statistic, str) and ":" not in statistic:
        if named:
            raise InputError(f"{option(next(iter(named)))} goes with a function of your own")
        label, record, tail = statistic, built_in()[one_of("statistic", statistic, built_in())], "both"
        wanted = _holding(bound, record)
    else:
        own = dataclasses.replace(record_of(statistic), **named)  # type: ignore[arg-type]
        record, label, tail = applied_to(own, bound, run, series_length(options, bound.setup)), own.name, own.tail
        entries = tuple(dataclasses.replace(each, name=f"value_{i}") for i, each in enumerate(record.entries))
        wanted = Custom(bound, record := dataclasses.replace(record, name="value", entries=entries), label)
    planned = Planned(wanted)
    ensemble, run, far = _plain_ensemble(planned, wanted, run, alphas, precision)
    tails, plain = TailSampler(planned, ensemble, run), ensemble.distribution(record.name)
    sides = () if not far else (True,) if record.entries else (False, True)
    estimates = {upper: sampled_tail(tails, min(alphas), precision, record, upper) for upper in sides}
    handover = NullSimulation(ensemble, tails, least_tail(min(alphas)), FOR_TABLES if far else None).handover
    moments = np.array([ensemble.distribution(each.name).moments() for each in record.entries or [record]])
    mean, std = moments.T.reshape(2, *record.version["array"]) if record.entries else moments[0].tolist()
    setup = ensemble.identity["setup"]
    return StatisticTable(
        tuple(_level(record, ensemble, alpha, estimates.__getitem__ if alpha in far else None) for alpha in alphas),
        mean,
        std,
        realizations=ensemble.realizations,
        route=ensemble.lineage.route,
        computed=ensemble.computed + tails.computed,
        _law=Spliced(plain, estimates.get, handover),
        _scale=Scale.from_facts(ensemble.attributes["facts"], record.name) if record.entries else None,
        statistic=label,
        tail=tail,
        model=wanted.labels()["model"],
        seed=ensemble.lineage.seed,
        key=ensemble.key,
        log=setup.get("log"),
        **setup_fields(setup),
    )
