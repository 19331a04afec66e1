"""Confidence limits of a self-noise: at its points, and for weighted means over runs of them."""

import numpy as np
from scipy import special

from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.diagnose import diagnose
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.distributions.differences import reach_below
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model

_SMEARED = 1.5  # times the first-order estimate of what smearing adds, which a limit allows for
_ENDLESS = 1e9  # times the error
_OF_THE_RESIDUAL = 0.1  # of the chance that an upper limit fails, which the residual's own may add


def level_of(noise: SelfNoiseMeasurement, preprocessing: Preprocessing, notes: Notes) -> float:
    """The relative variance that heavy tails add to all points together. The doubts that it carries join the notes."""
    if preprocessing.resampled:
        raise InputError(f"a self-noise has no samples to resample; leave out {option('thresholds', 'resampled')}")
    kurtosis = diagnose([noise.residual], None, preprocessing, notes).kurtosis
    return noise.setup.level_variance(kurtosis) if kurtosis else 0.0


class Means:
    """The means of a self-noise times `weights`, over `runs` of points, which are rows (start, stop); else each point.

    `level` is the relative variance that heavy tails add to all points together.
    """

    def __init__(
        self,
        noise: SelfNoiseMeasurement,
        weights: np.ndarray | float = 1.0,
        runs: np.ndarray | None = None,
        level: float = 0.0,
    ) -> None:
        parts, residual = noise.parts, np.maximum(noise.psd * weights, 1e-300)
        widths, inflation, self._runs = np.ones(1), np.ones(1), runs
        if runs is not None:  # the factor on the variance of a sum, as neighbouring points go together
            moments, points = BoundModel(noise.setup, make_model("white")).moments, np.arange(residual.size)
            averages = moments.run_averages(np.append(points, runs[:, 0]), np.append(points + 1, runs[:, 1]))
            widths, (alone, together) = runs[:, 1] - runs[:, 0], np.split(1 / averages, [points.size])
            inflation = np.maximum(widths**2 * together / self._sums(alone), 1)

        def power(shares: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The mean, and the averages that it is worth."""
            if runs is None:
                return shares * residual, 1 / (1 / freedom + level)
            values = np.maximum(shares * (residual / residual.max()), 1e-150)
            total, squares = self._sums(values), self._sums(values**2 / freedom)
            variance = np.minimum(inflation * squares / total**2, 1 / freedom.min())
            return total / widths * residual.max(), 1 / (variance + level)

        self._plus, self._minus = power(parts.plus, parts.freedom), power(parts.minus, parts.freedom)
        self._residual = power(np.ones(residual.size), np.maximum(parts.freedom - 1, 1))
        self._unseen = self._sums(parts.unseen * residual) / widths
        # If the truth lies lower by x errors, the variance is 1 + 2 `slope` x + `bend` x² times as large.
        scaled = np.maximum(residual / residual.max(), 1e-40)
        variances = np.maximum((parts.plus**2 + parts.minus**2) / parts.freedom, 1e-20) * scaled**2
        total = self._sums(variances)
        self._slope = self._sums(variances * parts.skew * scaled) / total**1.5 * np.sqrt(inflation)
        self._bend = self._sums(variances**2 * parts.divisor) / total**2 * inflation
        self.smeared = self._sums(parts.smeared * residual) / widths
        self.value = self._plus[0] - self._minus[0]
        self.error = np.hypot(*(mean / np.sqrt(averages) for mean, averages in (self._plus, self._minus)))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return values if self._runs is None else np.add.reduceat(np.append(values, 0), self._runs.ravel())[::2]

    def _reach_down(self, tail: float) -> np.ndarray:
        """As in Fieller's interval for a quotient, the error is that which the estimate would have at the limit.

        A skewed estimate also has its median above its mean.
        """
        (plus, its), (minus, other) = self._plus, self._minus
        reach = reach_below(plus, minus, (its, other), tail)
        score = reach / np.maximum(self.error, 1e-300)
        linear, room = self._slope * score, 1 - self._bend * score**2
        factor = 1 / np.maximum(np.where(room > 0, np.sqrt(linear**2 + np.abs(room)) - linear, 0), 1 / _ENDLESS)
        return reach * factor + np.maximum(self._slope, 0) * self.error + _SMEARED * np.maximum(self.smeared, 0)

    def _reach_up(self, tail: float) -> np.ndarray:
        """The error is smaller at the upper limit. A sum does not count on that, as a few wild points would rule it."""
        (plus, its), (minus, other) = self._plus, self._minus
        reach = reach_below(minus, plus, (other, its), tail)
        if self._runs is None:
            reach = reach / (1 + np.maximum(self._slope, 0) * reach / np.maximum(self.error, 1e-300))
        return reach + _SMEARED * np.maximum(-self.smeared, 0)

    def lower(self, tail: float) -> np.ndarray:
        """The limit that the truth is under with the chance `tail`; 0 where nothing more can be said."""
        return np.maximum(np.minimum(self.value, self._residual[0]) - np.hypot(self._reach_down(tail), self._unseen), 0)

    def upper(self, tail: float) -> np.ndarray:
        """The limit that the truth is above with the chance `tail`.

        It is at least half of what an estimate of 0 would give, so that chance sets no limit finer than the data can
        resolve. The residual is an upper limit too, and the closer one if one other sensor is noisy.
        """
        reach = self._reach_up(tail)
        own = np.maximum(self.value + reach, reach / 2)
        mean, averages = self._residual
        shapes, back = np.unique(averages.astype(np.float32), return_inverse=True)
        residual = mean * (shapes / special.gammaincinv(shapes.astype(float), _OF_THE_RESIDUAL * tail))[back]
        return np.maximum(np.minimum(own, residual), self.value)

    def negative(self, tail: float) -> np.ndarray:
        """Whether the estimate is further below zero than chance takes it."""
        return self.value + self._reach_up(tail) < 0
