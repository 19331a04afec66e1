"""`fit`: estimate the parameters of a model, with intervals that hold on correlated bins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.fitting.family import Bounds, Family, make_family
from mcengine.analysis.fitting.objectives import HUBER_CORNER, METHODS, minimise, objective, region_edge, score
from mcengine.analysis.fitting.refit import Refit, likelihood_ratio
from mcengine.analysis.measurement import (
    MeasuredOptions,
    Notes,
    in_unit_of,
    kind_suspicion,
    measure,
    open_series,
    setup_for,
    split_data,
)
from mcengine.analysis.uncalibrated import beta_for, textbook_ks_rule
from mcengine.calibration.summary import LEAKY
from mcengine.checks import one_of, positive_number, probability
from mcengine.engine.options import split_options
from mcengine.engine.runner import Size, obtain
from mcengine.errors import InputError
from mcengine.io.series import Provenance
from mcengine.results import Result
from mcengine.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import ModelLike, make_model
from mcengine.spectra.setup import Setup
from mcengine.store.ensemble import Ensemble


@dataclass(frozen=True)
class Estimate:
    """A parameter and its interval. `lo` and `hi` are None where the method gives none, or the region is empty.

    `status` is "ok", "at-bound" (the estimate), "interval-at-bound" (an end of the interval, which is
    None if that bound is infinite) or "empty" (no value passes the method's test).
    """

    value: float
    lo: float | None
    hi: float | None
    status: str


@dataclass(frozen=True)
class GoodnessOfFit:
    """KS after Whittle's fit, against realizations that were each fitted too."""

    statistic: float
    critical_value: float
    p_value: float
    reject: bool


@dataclass(frozen=True)
class Fit(Result):
    """`estimates[method][parameter]`; the first method, Whittle's unless others were chosen, is the one to quote."""

    estimates: dict[str, dict[str, Estimate]]
    goodness_of_fit: GoodnessOfFit
    alpha: float
    model: str
    n_bins: int
    averages: int
    fs: float
    realizations: int
    notes: tuple[str, ...]
    data: Provenance | None = None


def calibration_point(family: Family, best: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Near the fit: rounded within its errors, so that like fits share an ensemble, and clear of bounds.

    On a bound the likelihood ratio is zero half of the time, which would make intervals too short.
    """
    low, high = family.box
    margin = np.minimum(2 * np.minimum(errors, 0.5), (high - low) / 2)
    # Correlated parameters are tied more closely than their errors say, so round by the conditional ones.
    slopes = family.slopes(best[None], family.psd(best[None]))[0]
    grain = 2.0 ** np.floor(np.log2(np.minimum(errors, 1 / np.linalg.norm(slopes, axis=1))))
    return np.clip(np.round(best / grain) * grain, low + margin, high - margin)


class _Fitter:
    def __init__(self, family: Family, setup: Setup, psd: np.ndarray, corner: float) -> None:
        self.family, self.setup, self.psd, self.corner = family, setup, psd, corner
        points, ratios = score(family, psd[None], family.start, setup.averages)
        self.best, self.ratio = points[0], ratios[0]
        self.covariance = family.covariance(self.best, setup.averages)
        self.errors = np.sqrt(np.diag(self.covariance))

    def objective(self, method: str) -> Callable[[np.ndarray], np.ndarray]:
        return objective(method, self.family, self.psd, self.setup.averages, self.corner)

    def _moved(self, start: np.ndarray, index: int, u: float) -> np.ndarray:
        """`start` with one parameter at u, and the others where they would follow it to first order."""
        shift = np.clip(u - start[index], -5 * self.errors[index], 5 * self.errors[index])
        point = start + self.covariance[index] / self.covariance[index, index] * shift
        point[index] = u
        return np.clip(point, *self.family.box)

    def excess(self, method: str, found: np.ndarray, index: int, limits: tuple[float, ...]) -> Callable[[float], float]:
        """By how much the method's test rejects one parameter's value, the others doing their best."""

        def of_value(u: float) -> float:
            point, averages = self._moved(found, index, u), self.setup.averages
            if not np.isfinite(self.family.psd(point[None])).all():
                return math.inf
            if method == "whittle":
                held = score(self.family, self.psd[None], point, averages, index)[1][0]
                return float(likelihood_ratio(held, self.ratio, averages)) - limits[index]
            if method == "ks":
                distance = self.objective("ks")
                return (
                    float(distance(minimise(distance, self.family, point, self.covariance, index)[None])[0]) - limits[0]
                )
            ir = float(np.sum(self.psd / self.family.psd(point[None])))
            return max(limits[0] - ir, ir - limits[1])

        return of_value

    def estimates(self, method: str, limits: tuple[float, ...] | None) -> dict[str, Estimate]:
        found = (
            self.best
            if method == "whittle"
            else minimise(self.objective(method), self.family, self.best, self.covariance)
        )
        results = {}
        for index, (axis, box) in enumerate(zip(self.family.axes, self.family.box.T, strict=True)):
            u, error = float(found[index]), float(self.errors[index])
            status, ends = "at-bound" if np.min(np.abs(box - u)) < 1e-3 * error else "ok", [math.nan] * 2
            if limits is not None:
                excess = self.excess(method, found, index, limits)
                inside = self._inside(excess, u, error, box) if method == "ir" else u
                if excess(inside) > 0:
                    status = "empty"
                else:
                    edges = [
                        region_edge(excess, inside, sign * min(error, 1.0), b)
                        for sign, b in zip((-1, 1), box, strict=True)
                    ]
                    ends = [float(np.clip(axis.value(edge), axis.low, axis.high)) for edge in edges]
                    status = "interval-at-bound" if status == "ok" and set(edges) & set(box) else status
            lo, hi = (end if math.isfinite(end) else None for end in ends)
            results[axis.name] = Estimate(float(np.clip(axis.value(u), axis.low, axis.high)), lo, hi, status)
        return results

    @staticmethod
    def _inside(excess: Callable[[float], float], u: float, error: float, box: np.ndarray) -> float:
        """Where leakage biases IR, its region does not hold the paper's estimate; look for it nearby."""
        return (
            u if excess(u) <= 0 else float(min(np.clip(u + error * np.sinh(np.linspace(-7, 7, 281)), *box), key=excess))
        )


def _limits(method: str, ensemble: Ensemble, alpha: float) -> tuple[float, ...] | None:
    if method == "whittle":
        return tuple(ensemble.distribution(name).bound(alpha, upper=True) for name in ensemble.statistics[3:])
    if method == "ir":
        return tuple(ensemble.distribution("ir").bound(alpha / 2, upper=side) for side in (False, True))
    return (ensemble.distribution("ks").bound(alpha, upper=True),) if method == "ks" else None


def method_list(method: str | Sequence[str] | None) -> list[str]:
    chosen = [method] if isinstance(method, str) else METHODS if method is None else method
    return [one_of("method", name, METHODS) for name in dict.fromkeys(chosen)]


@spelled_out
def fit(
    data: Any,
    *,
    model: ModelLike,
    free: str | Sequence[str] | None = None,
    bounds: Bounds | None = None,
    method: str | Sequence[str] | None = None,
    alpha: float | None = None,
    thresholds: str | None = None,
    huber_c: float | None = None,
    **options: Unpack[MeasuredOptions],
) -> Fit:
    """Fit the parameters of a model to a series, with intervals that hold on correlated bins.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it.
    model : str, path, callable or Model
        The one-sided PSD. The keyword defaults of a function are its parameters, and the start of the search.
    free : str or sequence of str, optional
        The parameters to fit: by default theta, else the level, else all.
    bounds : mapping, optional
        (low, high) for a parameter. One that starts positive otherwise stays so.
    method : str or sequence of str, optional
        Of 'whittle', 'ks', 'ir', 'mse' and 'huber'; all that apply by default.
    alpha : float, optional
        Intervals have the confidence 1 - alpha; 95% by default.
    thresholds : {'monte-carlo', 'beta'}, optional
        Where the threshold of the KS region comes from.
    huber_c : float, optional
        The corner of Huber's norm, 0.05 by default.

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
    reading, shared = split_data(options)
    words, model_reading, run = split_options(shared)
    alpha = probability("alpha", 0.05 if alpha is None else alpha)
    thresholds = one_of("thresholds", thresholds or "monte-carlo", ("monte-carlo", "beta"))
    corner = positive_number("huber_c", HUBER_CORNER if huber_c is None else huber_c)
    methods, notes, chosen = method_list(method), Notes(), make_model(model, **model_reading)
    series, samples = open_series(data, reading, words)
    chosen = in_unit_of(series, chosen, notes)
    measured = measure(series, setup_for(series, samples, words, chosen, notes), notes)
    setup, psd = measured.setup, np.maximum(measured.psd, measured.psd.max() * 1e-100)
    expected = BoundModel(setup, chosen).psd
    if chosen.tabulated:
        notes.warn(kind_suspicion(psd, expected))
    family = make_family(chosen, setup.frequencies, free, bounds, psd)
    if len(family.axes) > 1 and "ir" in methods:
        message = f"IR is one equation, and cannot fix {len(family.axes)} parameters"
        if method is not None:
            raise InputError(f"{message}; use whittle or ks")
        methods.remove("ir")
        notes.append(message)

    fitter = _Fitter(family, setup, psd, corner)
    ensemble = obtain(Refit(setup, family, calibration_point(family, fitter.best, fitter.errors)), run, Size(alpha))
    mean, spread = ensemble.distribution("ir").moments()
    if abs(mean - setup.n_bins) > spread / 2 or ensemble.attributes["facts"]["mean_range"][1] > LEAKY:
        notes.warn(
            f"in this set-up the spectrum averages {mean / setup.n_bins:.3f} times its model, through leakage or the "
            "median: the estimates are biased, and may lie outside their intervals, which allow for it"
        )
    estimates = {}
    for name in methods:
        limits = _limits(name, ensemble, alpha)
        if name == "ks" and thresholds == "beta":
            rule = textbook_ks_rule(setup.n_bins, "two-sided", beta_for(setup, alpha, "two-sided", run, notes))
            limits = (rule.null.bound(alpha, upper=True),)
        estimates[name] = fitter.estimates(name, limits)

    distance, null = float(fitter.objective("ks")(fitter.best[None])[0]), ensemble.distribution("ks_fitted")
    critical = null.bound(alpha, upper=True)
    if distance > critical:
        notes.append("the fitted model is rejected, and the intervals hold only if the model is right")
    goodness = GoodnessOfFit(distance, critical, float(null.p_above(distance)), distance > critical)
    label = family.at(fitter.best).label
    sizes = setup.n_bins, setup.averages, setup.fs, ensemble.realizations
    return Fit(estimates, goodness, alpha, label, *sizes, tuple(notes), series.provenance)
