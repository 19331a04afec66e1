"""Summaries of any number of realizations that merge exactly, in any order."""

from dataclasses import dataclass

import numpy as np

CELLS = 8192
PILOT = 4096  # the first realizations of an ensemble fix its cells
_REACH = float(np.arcsinh(500.0))


@dataclass(frozen=True, eq=False)
class Binning:
    """Cells for each statistic: 1/300 of its spread wide near its centre, and wider out to 1000 spreads."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> "Binning":
        """The cells of the ensemble that starts with these (statistics, realizations)."""
        low, centre, high = np.quantile(samples[:, :PILOT], [0.16, 0.5, 0.84], axis=1)
        spread = np.where(high > low, (high - low) / 2, np.std(samples[:, :PILOT], axis=1))
        return cls(centre, np.where(spread > 0, spread, 1.0))

    def cells(self, values: np.ndarray) -> np.ndarray:
        """The cell of each value, numbered on through the statistics."""
        z = (values - self.centre[:, None]) / (2 * self.spread[:, None])
        place = np.clip((np.arcsinh(z) / _REACH + 1) * (CELLS / 2), 0, CELLS - 1)
        return place.astype(np.intp) + CELLS * np.arange(len(values))[:, None]


@dataclass(frozen=True, eq=False)
class Histogram:
    """The count, least and greatest value of every cell, each (statistics, CELLS).

    The extremes make it exact for a statistic with few distinct values, and in the far tails.
    """

    count: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def empty(cls, statistics: int) -> "Histogram":
        shape = (statistics, CELLS)
        return cls(np.zeros(shape, np.int64), np.full(shape, np.inf), np.full(shape, -np.inf))

    def add(self, binning: Binning, values: np.ndarray) -> "Histogram":
        """Count (statistics, realizations) more."""
        for start in range(0, values.shape[1], 2**14):  # pieces that stay in the cache
            piece = np.ascontiguousarray(values[:, start : start + 2**14])
            cells = binning.cells(piece).ravel()
            np.add.at(self.count.ravel(), cells, 1)
            np.minimum.at(self.low.ravel(), cells, piece.ravel())
            np.maximum.at(self.high.ravel(), cells, piece.ravel())
        return self

    def occupied(self) -> "OccupiedCells":
        index = np.flatnonzero(self.count).astype(np.int32)
        return OccupiedCells(index, self.count.take(index), self.low.take(index), self.high.take(index))

    def merge(self, cells: "OccupiedCells") -> None:
        self.count.ravel()[cells.index] += cells.count
        self.low.put(cells.index, np.minimum(self.low.take(cells.index), cells.low))
        self.high.put(cells.index, np.maximum(self.high.take(cells.index), cells.high))


@dataclass(frozen=True, eq=False)
class OccupiedCells:
    """The occupied cells of a histogram: the form in which a worker sends it."""

    index: np.ndarray
    count: np.ndarray
    low: np.ndarray
    high: np.ndarray
