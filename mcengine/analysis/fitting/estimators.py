"""`estimators`: the bias, spread, coverage and cost of estimators over an ensemble."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from mcengine.analysis.fitting.family import make_family
from mcengine.analysis.fitting.objectives import HUBER_CORNER, method_list
from mcengine.analysis.fitting.refit import Refit
from mcengine.analysis.fitting.setups import SetupComparison, compare_setups
from mcengine.analysis.fitting.study import Study, column
from mcengine.calibration.added import record_of, series_length
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.thresholds import unequal_bin_weights
from mcengine.common.checks import positive_number
from mcengine.common.errors import InputError, warn
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.spelling import option
from mcengine.engine.options import alpha_list, alphas_of, split_options
from mcengine.engine.runner import Size, obtain
from mcengine.estimation.registry import make_setup, setup_notes
from mcengine.options.explaining import FIT_METHODS
from mcengine.options.planning import EstimatorsOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model
from mcengine.store.ensemble import Ensemble


@dataclass(frozen=True)
class Performance:
    """One estimator's performance. `coverage` is at the first alpha and `coverages` at each; None without intervals.

    `mean_error` is the standard error of `mean`, and `seconds` the cost of one estimate on one core.
    """

    mean: float
    std: float
    coverage: float | None
    coverages: tuple[float, ...] | None
    bias: float
    mean_error: float
    seconds: float
    values: np.ndarray = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class Comparison(Result):
    """The result of `estimators`: for each one by its name, how well it recovers the `truth` of the `parameter`.

    That is the first free parameter. `parameters` and `truths` have the same for each of them.
    """

    _shown = ("parameter", "truth", "model", "n_bins", "averages", "realizations", "route", "parameters")

    estimators: dict[str, Performance]
    parameter: str
    truth: float
    alphas: tuple[float, ...]
    model: str
    n_bins: int
    averages: int
    realizations: int
    route: str
    parameters: dict[str, dict[str, Performance]] = field(default_factory=dict, kw_only=True)
    truths: dict[str, float] = field(default_factory=dict, kw_only=True)


def _coverages(
    name: str, parameter: int, study: Ensemble, null: NullSimulation | None, alphas: tuple[float, ...]
) -> tuple[float, ...] | None:
    """An interval holds the truth just when the method's test of the truth passes."""
    if (covers := column(f"{name}_covers", parameter)) in study.statistics:
        return (float(study.samples(covers).mean()),)
    if (pivot := column(f"{name}_at_truth", parameter)) not in study.statistics or null is None:
        return None
    law = null.calibrated(f"likelihood_ratio_{parameter + 1}" if name == "whittle" else name)
    seen = study.distribution(pivot)
    if name == "ir":
        return tuple(
            1 - seen.share_outside(law.bound(a / 2, upper=False), law.bound(a / 2, upper=True)) for a in alphas
        )
    return tuple(1 - seen.share_outside(-math.inf, law.bound(a, upper=True)) for a in alphas)


@spelled_out
def estimators(**options: Unpack[EstimatorsOptions]) -> Comparison | SetupComparison:
    """Compare estimators on realizations of a model, whose own parameters are the truth.

    Coverage is judged by thresholds from a second, independent ensemble.

    Returns
    -------
    Comparison, or with `setups` a SetupComparison
        The bias, spread, coverage and cost of each estimator; or the bias, scatter, resolution, power and cost of each
        set-up.

    Examples
    --------
    >>> study = mcengine.estimators(bins=50, method="whittle", realizations=500)
    >>> round(study.estimators["whittle"].mean, 1)
    1.0
    """
    if (grid := options.get("setups")) is not None:
        return compare_setups(grid, options)
    for name in (name for name in ("excess", "excess_band") if options.get(name) is not None):
        raise InputError(f"{option(name)} goes with {option('setups')}")
    model, huber_c = options.get("model"), options.get("huber_c")
    setup_options, reading, run = split_options(options)
    alpha = alphas_of(options)
    chosen = make_model("white" if model is None else model, **reading)
    setup = make_setup(setup_options, model=chosen)
    for note in setup_notes(setup, setup_options, chosen):
        warn(note)
    alphas, extra = alpha_list((0.05, 0.32) if alpha is None else alpha), dict(options.get("extra") or {})
    _ = BoundModel(setup, chosen).psd  # refuses a model that is no PSD in the band
    bin_weights = unequal_bin_weights(BoundModel(setup, make_model("white")))
    family = dataclasses.replace(
        make_family(chosen, setup.frequencies, options.get("free"), options.get("bounds"), None),
        bin_weights=bin_weights,
    )
    several, method = len(family.axes) > 1, options.get("method")
    methods = tuple(sorted(method_list("whittle" if several and method is None else method), key=FIT_METHODS.index))
    if several and "ir" in methods:
        raise InputError(f"IR is one number, which cannot fix {len(family.axes)} parameters; see {option('method')}")
    if taken := set(extra) & set(FIT_METHODS):
        raise InputError(f"the name {taken.pop()} belongs to a built-in estimator")
    if not methods and not extra:
        raise InputError("there is no estimator to run")
    corner = positive_number("huber_c", HUBER_CORNER if huber_c is None else huber_c)
    refit = Refit(setup, family, family.start, lambda bound: dataclasses.replace(bound, unbiased=not setup.uniform))
    records = {name: dataclasses.replace(record_of(each, "spectrum"), name=name) for name, each in extra.items()}
    study, null = obtain(Study(refit, methods, corner, records, series_length(options, setup)), run, Size(0.5)), None
    if any(f"{name}_at_truth" in study.statistics for name in methods):
        unsized = dataclasses.replace(run, realizations=None)
        null = NullSimulation.at(refit, unsized, min(alphas), floor=min(4 * study.realizations, 1_000_000))

    def performance(name: str, parameter: int, truth: float) -> Performance:
        coverages = _coverages(name, parameter, study, null, alphas)
        mean, std = study.distribution(column(name, parameter)).moments()
        return Performance(
            mean=mean,
            std=std,
            coverage=coverages[0] if coverages else None,
            coverages=coverages,
            bias=mean - truth,
            mean_error=std / math.sqrt(study.realizations),
            seconds=study.attributes["facts"]["costs"][name],
            values=study.samples(column(name, parameter)),
        )

    truths = {axis.name: chosen.parameters[axis.name] for axis in family.axes}
    results = {
        parameter: {name: performance(name, i, truth) for name in (*methods, *extra)}
        for i, (parameter, truth) in enumerate(truths.items())
    }
    first = family.axes[0].name
    return Comparison(
        results[first],
        first,
        truths[first],
        alphas,
        chosen.label,
        setup.n_bins,
        setup.averages,
        study.realizations,
        study.lineage.route,
        parameters=results,
        truths=truths,
    )
