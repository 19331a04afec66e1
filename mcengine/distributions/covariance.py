"""The means of the points of a normalised spectrum, and the covariances of near ones.

These put runs of points on one scale. Thresholds are simulated on that same scale, so an approximation here costs a
little power, and never moves the rate of false alarms.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np


def by_offset(by_distance: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Covariances [d, i] of points i and i + d, from those [distance, i] of point i and the place so far above it."""
    out, n = np.zeros((len(by_distance), places.size)), places.size
    for d in range(min(len(out), n)):
        distance = places[d:] - places[: n - d]
        near = np.flatnonzero(distance < len(by_distance))
        out[d, near] = by_distance[distance[near], near]
    return out


@dataclass(frozen=True, eq=False)
class Scatter:
    """Points that are divided by their `mean`, and enter the mean of a run with their `weights`.

    `covariance[d, i]` is that of points i and i + d. A variance `common` to all of them comes on top.
    With a `share`, a point is one spectrum's part in the sum of two, over this expected part.
    """

    mean: np.ndarray
    weights: np.ndarray
    covariance: np.ndarray
    common: float = 0.0
    share: float | None = None

    @functools.cached_property
    def _total_weights(self) -> np.ndarray:
        return np.append(0.0, np.cumsum(self.weights))

    def weight(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The total weight of each run of points."""
        return self._total_weights[stops] - self._total_weights[starts]

    def variances(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The variance of the mean of each run."""
        w, total = self.weights, np.zeros(starts.shape)
        for d, row in enumerate(self.covariance[: w.size]):
            sums = np.append(0.0, np.cumsum(row[: w.size - d] * w[: w.size - d] * w[d:]))
            first = np.minimum(starts, w.size - d)
            total += (2 if d else 1) * (sums[np.maximum(stops - d, first)] - sums[first])
        return total / self.weight(starts, stops) ** 2 + self.common

    def variance_of(self, factors: np.ndarray) -> float:
        """The variance of the sum of all points times these factors."""
        n = factors.size
        terms = (factors[: n - d] * factors[d:] @ row[: n - d] for d, row in enumerate(self.covariance[:n]))
        return float(next(terms) + 2 * sum(terms) + self.common * factors.sum() ** 2)

    def of(self, points: np.ndarray) -> "Scatter":
        """That of some points, given by their ascending numbers."""
        covariance = by_offset(self.covariance[:, points], points)
        return dataclasses.replace(self, mean=self.mean[points], weights=self.weights[points], covariance=covariance)

    def pooled(self, count: int) -> "Scatter":
        """That of the mean of so many independent spectra."""
        return dataclasses.replace(self, covariance=self.covariance / count, common=self.common / count)

    def against(self, other: "Scatter") -> "Scatter":
        """That of this spectrum's share in the sum of itself and an independent one, each weighted by its averages."""
        mine, theirs = 1 / self.covariance[0], 1 / other.covariance[0]
        share = float(np.median(mine / (mine + theirs)))
        both = np.zeros((max(len(self.covariance), len(other.covariance)), mine.size))
        for covariance in (self.covariance, other.covariance):
            both[: len(covariance)] += covariance
        # This part of a share's variance is linear in the spectra. The rest is correlated as a square is.
        linear, spread = (mine + theirs) / (mine + theirs + 1), np.sqrt(both[0])
        deviation = (1 - share) * np.sqrt(linear) * spread
        for d, row in enumerate(both):
            correlation = row / (spread * np.roll(spread, -d))
            row[:] = deviation * np.roll(deviation, -d) * correlation * (linear + (1 - linear) * correlation)
        common = ((1 - share) * float(np.median(linear))) ** 2 * (self.common + other.common)
        return Scatter(self.mean / other.mean, np.minimum(self.weights, other.weights), both, common, share)
