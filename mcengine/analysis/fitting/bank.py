"""One estimator of one parameter for many realizations at once: the best of a bank of models."""

from dataclasses import dataclass

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.analysis.fitting.objectives import minimise, objective
from mcengine.calibration.batch import Batch
from mcengine_kernels import LANES
from mcengine_kernels.norms import bank_sums

_NODES = 81
_REACH = 6.0  # spreads either side, so that nodes are 0.15 spreads apart


@dataclass(frozen=True, eq=False)
class Bank:
    method: str
    family: Family
    averages: int
    corner: float
    truth: np.ndarray  # the true model at the bins
    grid: np.ndarray
    weights: np.ndarray  # float32 (nodes, bins): the truth over each node's model
    offsets: np.ndarray  # what the Whittle objective has besides the sum of R

    @classmethod
    def around(cls, method: str, family: Family, averages: int, corner: float, centre: float, reach: float) -> "Bank":
        low, high = np.clip([centre - reach, centre + reach], *family.box)
        grid = np.linspace(low, high, _NODES)
        truth = family.psd(family.start[None])[0]
        weights = np.clip(np.nan_to_num(truth / family.psd(grid[:, None]), nan=1e15), 1e-15, 1e15).astype(np.float32)
        offsets = -(np.log(weights, dtype=float) * family.weights).sum(axis=1)
        return cls(method, family, averages, corner, truth, grid, weights, offsets)

    @classmethod
    def fitted(cls, method: str, family: Family, averages: int, corner: float, pilot: np.ndarray) -> "Bank":
        """The bank that spans the estimator's own scatter on some `pilot` spectra, bias and all."""
        error = float(np.sqrt(family.covariance(family.start, averages)[0, 0]))
        centre, spread = float(family.start[0]), min(10 * error, 2.0)
        for _ in range(5):
            found = cls.around(method, family, averages, corner, centre, _REACH * spread)._search(pilot)[0]
            centre, spread = float(found.mean()), max(float(found.std()), spread / 4, min(error, 0.5))
        return cls.around(method, family, averages, corner, centre, _REACH * spread)

    def _search(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best coordinate of each realization, between the nodes, and the number of its best node."""
        if self.method == "ks":
            weighing = self.family.weighed(self.averages)
            sides = [Batch(spectra, weighing, weights).ks(raw=True) for weights in self.weights]
            excess, deficit = np.array(sides).reshape(_NODES, 2, -1).swapaxes(0, 1)
            return self._at_crease(np.maximum(excess, deficit), excess - deficit)
        sums = np.empty((_NODES, len(spectra) * LANES))
        corner, counting = {"mse": np.inf, "huber": self.corner}.get(self.method, 0.0), self.family.weights
        bank_sums(spectra, self.weights, np.ones(self.truth.size) * counting, corner, sums)
        if self.method == "ir":
            return self._at_crease(np.abs(sums - self.truth.size), sums - self.truth.size)
        if self.method == "whittle":
            sums += self.offsets[:, None]
        best = sums.argmin(axis=0)
        middle = np.clip(best, 1, _NODES - 2)
        before, here, after = (np.take_along_axis(sums, middle[None] + i, axis=0)[0] for i in (-1, 0, 1))
        bend = before - 2 * here + after
        vertex = np.where(bend > 0, middle + (before - after) / (2 * np.where(bend > 0, bend, 1)), best)
        return np.interp(vertex, np.arange(_NODES), self.grid), best

    def _at_crease(self, values: np.ndarray, balance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """KS and IR are least where two branches cross, and their `balance` changes sign."""
        best = values.argmin(axis=0)
        place, here = best.astype(float), np.take_along_axis(balance, best[None], axis=0)[0]
        for side in (-1, 1):
            there = np.take_along_axis(balance, np.clip(best + side, 0, _NODES - 1)[None], axis=0)[0]
            crossed = here * there < 0
            place = np.where(crossed, best + side * here / np.where(crossed, here - there, 1), place)
        return np.interp(place, np.arange(_NODES), self.grid), best

    def estimate(self, spectra: np.ndarray) -> np.ndarray:
        """The coordinate for each realization. The rare one beyond the bank is searched for by itself."""
        found, best = self._search(spectra)
        family, ends = self.family, np.array([0, _NODES - 1])
        for index in np.flatnonzero(np.isin(best, ends[self.grid[ends] != family.box[:, 0]])):
            psd = spectra[index // LANES, :, index % LANES] * self.truth
            function = objective(self.method, family, psd, self.averages, self.corner)
            found[index] = minimise(function, family, found[[index]], family.covariance(family.start, self.averages))[0]
        return found
