"""Segments in a row: their places, and the correlation that their overlap gives them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mcengine.distributions.quadratic import circulant_eigenvalues
from mcengine.distributions.roots import bisection
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import taper_values

NEGLIGIBLE = 1e-4  # a correlation of two segments
_MOST_SOLVED = 128  # segments, up to which their eigenvalues are computed one by one
_REACH, _HALVINGS = 40.0, 50  # of the search for a logarithm


@functools.lru_cache(maxsize=4)
def _autocorrelation(window: str, length: int) -> np.ndarray:
    power = sum(np.abs(np.fft.rfft(taper, 2 * length)) ** 2 for taper in taper_values(window, length))
    lagged = np.fft.irfft(power)[: length + 1]
    return lagged / lagged[0]


def overlap_at(setup: Estimator, shares: np.ndarray) -> np.ndarray:
    """The correlation of two segments that lie apart by these shares of their length."""
    length = setup.window_length
    return np.interp(shares * length, np.arange(length + 1), _autocorrelation(setup.window, length), right=0.0)


@dataclass(frozen=True, eq=False)
class SegmentBlock:
    """Segments in a row, and the points that share them: all of a linear spectrum, or one of a log spectrum.

    They lie in `slots` of a regular grid, of which a gap leaves some empty; if they are `on_grid`, to the sample.
    `diagonals[d - 1]` holds the correlation of each segment with the one d further on, for a smooth spectrum.
    `energies` are those of their windows, if these differ.
    """

    starts: np.ndarray
    slots: np.ndarray
    on_grid: bool
    cycles: np.ndarray
    diagonals: tuple[np.ndarray, ...]
    energies: np.ndarray | None = None

    @classmethod
    def of(cls, setup: Estimator, starts: np.ndarray, length: int, cycles: np.ndarray) -> "SegmentBlock":
        diagonals = []
        for lag in range(1, starts.size):
            correlations = overlap_at(setup, (starts[lag:] - starts[:-lag]) / length)
            if np.abs(correlations).max() < NEGLIGIBLE:
                break
            diagonals.append(correlations)
        steps = np.maximum(np.diff(starts), 1)
        spacing = setup.segment_step if setup.uniform or not steps.size else steps[steps <= steps.min() + 1].mean()
        slots = np.append(0, np.cumsum(np.maximum(np.round(steps / spacing), 1))).astype(int)
        return cls(starts, slots, setup.uniform, cycles, tuple(diagonals))

    def shared(self, values: np.ndarray) -> np.ndarray:
        """The matrix of the segments' correlations less the identity, applied along the last axis."""
        out, real = np.zeros_like(values), values.real.dtype
        if self.energies is not None:
            out += (self.energies - 1).astype(real) * values
        for lag, correlations in enumerate((each.astype(real) for each in self.diagonals), 1):
            out[..., lag:] += correlations * values[..., :-lag]
            out[..., :-lag] += correlations * values[..., lag:]
        return out

    def eigenvalues(self) -> np.ndarray:
        """Those of the segments' correlations."""
        return np.maximum(1 + np.linalg.eigvalsh(self.shared(np.eye(self.starts.size))), 0)

    @functools.cached_property
    def pairs(self) -> np.ndarray:
        """The segments that meet another in a slide by 0, 1, 2, ... slots.

        Each pair counts as far as their correlations with their neighbours agree, as it does in the chance coherence.
        """
        count, size = self.slots.size, int(self.slots[-1]) + 1
        if count == size and self.energies is None:
            return np.arange(count, 0.0, -1)
        places = [
            (self.slots[lag:] - self.slots[:-lag], self.slots[:-lag]) for lag in range(1, len(self.diagonals) + 1)
        ]
        distances = np.unique(np.concatenate([[0], *(apart for apart, _ in places)]))
        entries = np.zeros((distances.size, size))
        entries[0, self.slots] = 1 if self.energies is None else self.energies
        for (apart, slots), correlations in zip(places, self.diagonals, strict=True):
            entries[distances.searchsorted(apart), slots] = math.sqrt(2) * correlations
        agreement = np.fft.irfft((np.abs(np.fft.rfft(entries, 2 * size)) ** 2).sum(axis=0))[:size]
        return np.where(agreement > NEGLIGIBLE, agreement * (count / agreement[0]), 0)

    @functools.cached_property
    def turns(self) -> np.ndarray:
        """The factors, (points, segments), that bring the DFTs to one origin of time."""
        angles = (np.outer(self.cycles, self.starts[0] - self.starts) % 1 * (2 * np.pi)).astype(np.float32)
        return np.asarray(np.cos(angles) + 1j * np.sin(angles))


@dataclass(frozen=True, eq=False)
class Overlap:
    """The matrix of the correlations of all `count` segments of some `points`, in a few numbers.

    `largest` has the largest entry of each diagonal, `sizes` and `squares` are the sums of its entries' sizes and
    squares, and `scales` are spread like its eigenvalues. A block of these segments has so many `slots` at most.
    """

    points: int
    count: int
    slots: int
    largest: np.ndarray
    sizes: float
    squares: float
    scales: np.ndarray
    #: The slots from one segment to the next, which has several if it has tapers.
    period: int = 1

    @classmethod
    def of(cls, block: SegmentBlock) -> "Overlap":
        """That of segments which form one block."""
        count, diagonals = block.starts.size, block.diagonals
        if count <= _MOST_SOLVED:
            scales = block.eigenvalues()
        else:
            scales = circulant_eigenvalues(np.sqrt([1.0, *(np.mean(d**2) for d in diagonals)]), count)
        return cls(
            block.cycles.size,
            count,
            int(block.slots[-1]) + 1,
            np.array([np.abs(d).max() for d in diagonals]),
            count + 2 * sum(float(np.abs(d).sum()) for d in diagonals),
            count + 2 * sum(float(d @ d) for d in diagonals),
            scales,
        )

    @classmethod
    def regular(cls, points: int, count: int, slots: int, correlations: np.ndarray, pairs: np.ndarray) -> "Overlap":
        """That of segments on a grid, of which so many `pairs` lie 1, 2, ... steps apart and correlate so."""
        typical = correlations * np.sqrt(pairs / np.maximum(count - np.arange(1, pairs.size + 1), 1))
        sizes, squares = (count + 2 * float(pairs @ each) for each in (np.abs(correlations), correlations**2))
        scales = circulant_eigenvalues(np.append(1.0, typical), count)
        return cls(points, count, slots, np.abs(correlations), sizes, squares, scales)

    @property
    def tonal(self) -> float:
        """How many times more a steady tone seems coherent with smooth noise than other smooth noise does."""
        return self.sizes / self.squares

    def effective_averages(self, witnesses: int) -> float:
        """The number of independent averages of which so many unrelated witnesses would explain the same share.

        The witnesses take a share λ / (λ + μ) of each eigenvector of the correlations, and these shares add up to their
        number. What they leave of the power is then μ times that number.
        """
        count, scales = self.count, self.scales
        if count <= witnesses:
            return float(count)
        low, _ = bisection(
            lambda x: count * np.mean(scales / (scales + math.exp(x))) > witnesses, -_REACH, _REACH, _HALVINGS
        )
        return witnesses / float(np.sum(scales**2 / (scales + math.exp(low))) / scales.sum())
