"""`fit`: estimate the parameters of a model, with intervals that hold on correlated bins."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.fitting.absent import Feature, find_features, look_for, visible
from mcengine.analysis.fitting.examined import examined_for_fit, positive
from mcengine.analysis.fitting.family import Family, free_names, make_family
from mcengine.analysis.fitting.intervals import Estimate, Fitter, calibration_point
from mcengine.analysis.fitting.misfit import FitRatio, Misfit
from mcengine.analysis.fitting.objectives import HUBER_CORNER, method_list, score
from mcengine.analysis.fitting.refit import Refit
from mcengine.analysis.fitting.resampled import ResampledFit
from mcengine.analysis.fitting.unseen import estimates_at_any_shape
from mcengine.analysis.measurement.converting import shown
from mcengine.analysis.measurement.opening import MeasurementRequest, measure_with_model
from mcengine.analysis.measurement.reference import over_reference
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.resampling.blocks import cut_blocks
from mcengine.calibration.nulls import NullSimulation, Spliced
from mcengine.calibration.search_bound import SearchBound
from mcengine.calibration.table_kind import LEAKY
from mcengine.calibration.thresholds import unequal_bin_weights
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.uncalibrated import beta_for, textbook_ks_rule
from mcengine.common.checks import alpha_of, positive_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.notes import Doubt, MinorNote, Notes
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.spelling import option
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.shaping import Shaping
from mcengine.distributions.bin_weights import BinWeights
from mcengine.io.series import Provenance
from mcengine.options.explaining import Bounds, FitOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, make_model
from mcengine.store.distribution import Distribution

_BINS_A_PARAMETER = 3  # with fewer, a fit can follow any spectrum


@dataclass(frozen=True)
class GoodnessOfFit:
    """KS after Whittle's fit, against realizations that were each fitted too.

    With resampled thresholds the `test` is "sub_bands": the highest score of the residual in any broad sub-band. So it
    is with a tolerance, for the parameters that come nearest to meeting that. With `p_is_bound`, the true p-value is
    smaller.
    """

    statistic: float
    critical_value: float
    p_value: float
    reject: bool
    test: str = field(default="ks", kw_only=True)
    p_is_bound: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class FittedSpectra:
    """For plots: the spectrum, and Whittle's fit to it with each of its terms."""

    name: str
    frequencies: np.ndarray
    psd: np.ndarray
    components: dict[str, np.ndarray]
    bin_weights: BinWeights


@dataclass(frozen=True)
class Fit(Result):
    """The result of `fit`: each parameter with its interval, and whether the fitted model is compatible with the data.

    A parameter is found as `estimates[method][parameter]`. Quote the first method, which is Whittle's likelihood unless
    others were chosen. `misfit` tells how far the data are off that fit, and where.
    """

    estimates: dict[str, dict[str, Estimate]]
    goodness_of_fit: GoodnessOfFit
    misfit: Misfit | None = field(default=None, kw_only=True)
    band: tuple[float, float] = field(default=(0.0, 0.0), kw_only=True)
    tolerance: float = field(default=0.0, kw_only=True)
    tolerated: tuple[float, float] = field(default=(1.0, 1.0), kw_only=True)
    alpha: float
    model: str
    n_bins: int
    averages: int
    fs: float
    realizations: int
    notes: tuple[str, ...]
    data: Provenance | None = field(default=None, kw_only=True)
    doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)
    spectra: FittedSpectra | None = field(default=None, kw_only=True, metadata=NOT_IN_JSON, repr=False, compare=False)


def _limits(method: str, simulation: NullSimulation, alpha: float) -> tuple[float, ...] | None:
    law = simulation.calibrated
    if method == "whittle":
        return tuple(law(name).bound(alpha, upper=True) for name in simulation.ensemble.statistics[3:])
    if method == "ir":
        return tuple(law("ir").bound(alpha / 2, upper=side) for side in (False, True))
    return (law("ks").bound(alpha, upper=True),) if method == "ks" else None


def _family(
    model: Model,
    setup: Estimator,
    bin_weights: BinWeights | None,
    names: Sequence[str],
    held: Sequence[Feature],
    bounds: Bounds,
    psd: np.ndarray | None,
) -> Family:
    """The family of those parameters that do not shape the `held` features."""
    free = [name for name in names if not any(name in feature.shape for feature in held)]
    family = make_family(model, setup.frequencies, free, {name: bounds[name] for name in free if name in bounds}, psd)
    return dataclasses.replace(family, bin_weights=bin_weights)


def _calibrated(
    family: Family, setup: Estimator, psd: np.ndarray, corner: float, shaping: Shaping
) -> tuple[Fitter, Refit]:
    """Raises `InputError` where the best fit has a parameter without effect."""
    fitter = Fitter(family, setup, psd, corner)
    refit = Refit(setup, family, calibration_point(family, fitter.best, fitter.errors), shaping)
    refit.identity()
    return fitter, refit


def _goodness(distance: float, null: Distribution | Spliced | SearchBound, alpha: float, test: str) -> GoodnessOfFit:
    critical, p_value = null.bound(alpha, upper=True), float(null.p_above(distance))
    is_bound = p_value < 1 if isinstance(null, SearchBound) else bool(null.out_of_reach(distance, upper=True))
    return GoodnessOfFit(distance, critical, p_value, distance > critical, test=test, p_is_bound=is_bound)


@spelled_out
def fit(data: Any, **options: Unpack[FitOptions]) -> Fit:
    """Fit the parameters of a model to a series, with intervals that hold on correlated bins.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.

    Returns
    -------
    Fit
        `estimates[method][parameter]`, and the goodness of fit.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> level = mcengine.fit(series, model="white", segment=256, method="whittle").estimates["whittle"]["level"]
    >>> level.lo < 2 < level.hi
    True
    """
    model, bounds, method = options["model"], options.get("bounds"), options.get("method")
    huber_c, thresholds = options.get("huber_c"), options.get("thresholds")
    request = MeasurementRequest.of(options)
    preprocessing, run = request.preprocessing, request.run
    alpha = alpha_of(options)
    if (tolerance := Tolerance.of(options.get("tolerance"))).share and preprocessing.resampled:
        raise InputError(f"{option('tolerance')} does not go with {option('thresholds', 'resampled')} in a fit")
    corner = positive_number("huber_c", HUBER_CORNER if huber_c is None else huber_c)
    methods, notes, reference = method_list(method), Notes(), None
    if is_saved(model):
        measured, chosen, reference = over_reference(data, model, request, notes)
    else:
        chosen = make_model(model, **request.model_reading)
        measured, chosen = measure_with_model(data, request, chosen, notes, at_any_level=True)
    white = BoundModel(measured.setup, make_model("white"))
    bin_weights = unequal_bin_weights(reference.whitening.shaping(white) if reference else white)
    if thresholds == "beta" and bin_weights is not None:
        raise InputError(f"{option('thresholds', 'beta')} is for Welch bins against an exact model; leave it out")
    setup, bounds, names = measured.setup, bounds or {}, free_names(chosen, options.get("free"), bounds)
    given = BoundModel(setup, chosen)
    confused = suspicions.confused_kind(measured.psd, given)
    notes.doubt("model-kind", confused if chosen.tabulated else None)  # a formula's level may start anywhere
    if len(names) > 1 and "ir" in methods:
        message = f"IR is one equation, and cannot fix {len(names)} parameters"
        if method is not None:
            raise InputError(f"{message}; use whittle or ks")
        methods.remove("ir")
        notes.append(MinorNote(message))
    features = find_features(chosen, setup.frequencies, names, bounds)

    def held_family(psd: np.ndarray) -> Family:
        return visible(_family(chosen, setup, bin_weights, names, features, bounds, psd), features)

    def first_fit(psd: np.ndarray) -> Model:
        family = held_family(psd)
        return family.at(score(family, psd[None], family.start, setup.averages)[0][0])

    shaping: Shaping
    if reference:
        psd, shaping, diagnosis = positive(measured.psd), reference.calibration, reference
    else:
        psd, shaping, diagnosis = examined_for_fit(measured, first_fit, preprocessing, notes)
        notes.doubt("estimated-model", suspicions.estimated_model(psd, given))
    blocks = cut_blocks(diagnosis, alpha, notes)[0] if preprocessing.resampled else None
    if setup.n_bins < _BINS_A_PARAMETER * len(names):
        notes.doubt(
            "few-bins",
            f"{counted(setup.n_bins, 'bin')} cannot show whether a fit of {counted(len(names), 'parameter')} is good; "
            f"widen {option('band')}, or lengthen {option('segment')}",
        )

    family = held_family(psd)
    sightings = [look_for(feature, family, bounds, setup, psd, shaping, alpha, run) for feature in features]
    unseen = [sighting for sighting in sightings if not sighting.seen]
    start = family.model.with_parameters(**{name: x for s in sightings if s.seen for name, x in s.best.items()})
    try:
        freed = (
            _family(start, setup, bin_weights, names, [s.feature for s in unseen], bounds, None) if features else family
        )
        fitter, refit = _calibrated(freed, setup, psd, corner, shaping)
    except InputError:
        if len(unseen) == len(sightings):
            raise
        unseen = sightings  # a feature is there, but too faint for its shape to be fitted
        fitter, refit = _calibrated(family.with_model(start), setup, psd, corner, shaping)
    for sighting in unseen:
        shape = " and ".join(sighting.feature.shape)
        verdict = "is too faint" if sighting.seen else f"is not seen (p-value {sighting.p_value:.2g})"
        notes.append(
            f"the feature of {sighting.feature.height} {verdict}, so {shape} cannot be fitted; the intervals hold "
            "wherever it would show at least half as clearly as at the start"
        )

    simulation = NullSimulation.at(refit, run, alpha)
    ensemble = simulation.ensemble
    mean, spread = ensemble.distribution("ir").moments()
    if abs(mean - setup.n_bins) > spread / 2 or ensemble.attributes["facts"]["mean_range"][1] > LEAKY:
        notes.warn(
            f"in this set-up the spectrum averages {mean / setup.n_bins:.3f} times its model, through leakage or the "
            "median: the estimates are biased, and may lie outside their intervals, which allow for it"
        )
    resampled = blocks and ResampledFit.of(fitter, blocks, refit.bound.moments.covariance, alpha, run)
    estimates = {}
    for name in methods:
        limits = _limits(name, simulation, alpha)
        if name == "ks" and thresholds == "beta":
            rule = textbook_ks_rule(setup.n_bins, "two-sided", beta_for(setup, alpha, "two-sided", run, notes))
            limits = (rule.null.bound(alpha, upper=True),)
        if name == "whittle" and limits is not None:
            least = {word: s.least_limit for s in sightings for word in (s.feature.height, *s.feature.shape)}
            limits = tuple(max(x, least.get(axis.name, 0)) for x, axis in zip(limits, fitter.family.axes, strict=True))
        if resampled and limits is not None:
            limits = resampled.widened(name, limits)
        found = estimates_at_any_shape(fitter, unseen, bounds, name, limits)
        estimates[name] = {parameter: found[parameter] for parameter in names}

    residual = FitRatio(fitter, psd, setup, refit.bound.moments.covariance, tolerance)
    if resampled:
        goodness = _goodness(resampled.misfit, resampled.null, alpha, "sub_bands")
    elif tolerance.share:
        goodness = _goodness(residual.least_score(), residual.null, alpha, "sub_bands")
        notes.append(f"the model may be off by {tolerance} at any frequency, which the intervals do not allow for")
    else:
        distance = float(fitter.objective("ks")(fitter.best[None])[0])
        goodness = _goodness(distance, simulation.calibrated("ks_fitted"), alpha, "ks")
    if goodness.reject:
        notes.append("the fitted model is rejected, and the intervals hold only if the model is right")
    misfit = residual.misfit(alpha, located=goodness.reject or not resampled)
    fitted, f = fitter.family.at(fitter.best), setup.frequencies
    components = {name: term(f) for name, term in fitted.components.items()}
    spectra = FittedSpectra(measured.name, f, psd, components, family.weighed(setup.averages))
    return Fit(
        estimates,
        goodness,
        alpha,
        fitted.label,
        setup.n_bins,
        setup.averages,
        setup.fs,
        ensemble.realizations,
        tuple(notes),
        misfit=misfit,
        band=setup.band,
        tolerance=tolerance.share,
        tolerated=tolerance.factors,
        data=measured.provenance,
        doubts=tuple(notes.doubts),
        spectra=shown(spectra, f, measured.provenance, "psd", "components"),
    )
