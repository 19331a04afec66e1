"""A model on the grids of frequency that the points of a log spectrum need: the lower the point, the finer."""

import functools
import math

import numpy as np

from mcengine.options.shared import DETRENDS
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import mirrored
from mcengine.spectra.sampling import finer_grids, reference_period


def power_of_two(least: float) -> int:
    return 1 << max(0, math.ceil(math.log2(least)))


class ModelGrids:
    """The model at the Fourier frequencies of a long period, and averaged for each shorter power of two.

    Of a long record's finest grids only the lowest cells are kept. Any others are sampled when they are asked for.
    """

    def __init__(self, bound: BoundModel) -> None:
        setup, self._bound = bound.setup, bound
        self.period = power_of_two(max(2 * setup.samples, min(8 * setup.samples, 2**20)))
        self._order, self.white = DETRENDS.index(setup.detrend), bound.white
        self._made: dict[int, np.ndarray] = {}
        finer = finer_grids(setup)
        self._kept = {period: cells.stop for period, cells in finer.items()}
        self._whole = reference_period(setup) if finer else self.period

    def _grid(self, period: int) -> np.ndarray:
        if period not in self._made:
            psd = self._averaged(self._grid(2 * period)) if period < self.period else np.empty(0)
            if period > self._whole:
                psd = np.append(psd[:-1], self._bound.cells(period, range(psd[:-1].size, self._kept[period])))
            elif period == self._whole:
                psd = np.append(psd[:-1], self._bound.grid(period)[psd[:-1].size :])
            self._made[period] = psd
        return self._made[period]

    def _averaged(self, finer: np.ndarray) -> np.ndarray:
        between = np.pad(finer[1::2], 1, mode="edge")
        psd = finer[::2] / 2 + (between[:-1] + between[1:]) / 4
        if self._order:  # what is left of a slow drift falls as the square, or the fourth power, of its frequency
            psd[1] -= max(0, finer[1] - finer[2]) * (0.5 - 0.25**self._order) / 2
        return psd

    def at(self, period: int, cells: np.ndarray) -> np.ndarray:
        if self.white:
            return np.ones(cells.size)
        grid, cells = self._grid(period), mirrored(cells, period)
        psd = grid.take(cells, mode="clip")
        if (above := cells[cells >= grid.size]).size:
            psd[cells >= grid.size] = self._bound.cells(period, range(above.min(), above.max() + 1))[
                above - above.min()
            ]
        return psd

    def sharpened(self, period: int, gains: np.ndarray) -> np.ndarray:
        """Weights for the model at this period, which undo what its averaging adds where it is curved."""
        bend = np.diff(np.pad(gains, 1, mode="wrap"), 2)
        return np.maximum(gains - bend * (1 - (period / self.period) ** 2) / 12, 0)

    def _octave(self, start: int, period: int) -> float:
        if 2 * start > (grid := self._grid(period)).size:
            return self._octave(start // 2, period // 2)
        return float(grid[start : 2 * start].sum()) / period

    @functools.cached_property
    def octaves(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each octave of a model that is not white starts, in cycles a sample, and the power in it."""
        starts = 1 << np.arange(self.period.bit_length() - 2)
        return starts / self.period, np.array([self._octave(start, self.period) for start in starts.tolist()])
