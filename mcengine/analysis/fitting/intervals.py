"""Estimates of a family's parameters from one spectrum, and the intervals that given thresholds make."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.analysis.fitting.objectives import minimise, objective, region_edge, score
from mcengine.analysis.fitting.refit import likelihood_ratio
from mcengine.common.errors import InputError
from mcengine.spectra.estimator import Estimator


@dataclass(frozen=True)
class Estimate:
    """A parameter and its interval. `lo` and `hi` are None where the method gives none, or the region is empty.

    `status` is "ok", "at-bound" (the estimate), "interval-at-bound" (an end of the interval, which is
    None if that bound is infinite), "empty" (no value passes the method's test) or "unconstrained" (it shapes a
    feature that the data do not show; the value is where the search started).
    """

    value: float
    lo: float | None
    hi: float | None
    status: str


def calibration_point(family: Family, best: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Near the fit: rounded within its errors, so that like fits share an ensemble, and clear of bounds.

    On a bound the likelihood ratio is zero half of the time, which would make intervals too short.
    """
    low, high = family.box
    margin = np.minimum(2 * np.minimum(errors, 0.5), (high - low) / 2)
    # Correlated parameters are tied more closely than their errors say, so round by the conditional ones.
    slopes = family.slopes(best[None], family.psd(best[None]))[0]
    sizes = np.maximum(np.linalg.norm(slopes * np.sqrt(family.weights), axis=1), 1e-300)
    grain = 2.0 ** np.floor(np.log2(np.minimum(errors, 1 / sizes)))
    return np.clip(np.round(best / grain) * grain, low + margin, high - margin)


class Fitter:
    def __init__(self, family: Family, setup: Estimator, psd: np.ndarray, corner: float) -> None:
        self.family, self.setup, self.psd, self.corner = family, setup, psd, corner
        points, ratios = score(family, psd[None], family.start, setup.averages)
        self.best, self.ratio = points[0], ratios[0]
        try:
            self.covariance = family.covariance(self.best, setup.averages)
        except InputError:  # at a bound, say, a parameter may lose its effect; the start then sets the scales
            self.covariance = family.covariance(family.start, setup.averages)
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
                return float(likelihood_ratio(held, self.ratio, averages, self.family.weights)) - limits[index]
            if method == "ks":
                distance = self.objective("ks")
                return (
                    float(distance(minimise(distance, self.family, point, self.covariance, index)[None])[0]) - limits[0]
                )
            ir = float(np.sum(self.family.weights * self.psd / self.family.psd(point[None])))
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
