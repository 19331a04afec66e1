"""The segments of a linear or a log spectrum in one form: their DFTs, correlations and effective averages."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mcengine.distributions.quadratic import circulant_eigenvalues
from mcengine.distributions.roots import bisection
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import window_values

#: For each block of points, an array (segments, points). The mean of its squares is the PSD.
Transforms = list[np.ndarray]

_NEGLIGIBLE = 1e-4  # a correlation of two segments
_MOST_SOLVED = 128  # segments, up to which their eigenvalues are computed one by one
_REACH, _HALVINGS = 40.0, 50  # of the search for a logarithm


@functools.lru_cache(maxsize=4)
def _autocorrelation(window: str, length: int) -> np.ndarray:
    power = np.abs(np.fft.rfft(window_values(window, length), 2 * length)) ** 2
    lagged = np.fft.irfft(power)[: length + 1]
    return lagged / lagged[0]


def overlap_at(setup: Estimator, shares: np.ndarray) -> np.ndarray:
    """The correlation of two segments that lie apart by these shares of their length."""
    length = setup.window_length
    return np.interp(shares * length, np.arange(length + 1), _autocorrelation(setup.window, length), right=0.0)


@dataclass(frozen=True, eq=False)
class PointGroup:
    """Points that share their segments: all of a linear spectrum, or one of a log spectrum.

    `diagonals[d - 1]` holds the correlation of each segment with the one d further on, for a smooth spectrum.
    """

    starts: np.ndarray
    cycles: np.ndarray
    diagonals: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, setup: Estimator, starts: np.ndarray, length: int, cycles: np.ndarray) -> "PointGroup":
        diagonals = []
        for lag in range(1, starts.size):
            correlations = overlap_at(setup, (starts[lag:] - starts[:-lag]) / length)
            if np.abs(correlations).max() < _NEGLIGIBLE:
                break
            diagonals.append(correlations)
        return cls(starts, cycles, tuple(diagonals))

    def correlated(self, values: np.ndarray) -> np.ndarray:
        """The matrix of the segments' correlations, times (segments, points)."""
        out = values.copy()
        for lag, correlations in enumerate(self.diagonals, 1):
            out[lag:] += correlations[:, None] * values[:-lag]
            out[:-lag] += correlations[:, None] * values[lag:]
        return out

    def turns(self, points: slice = slice(None)) -> np.ndarray:
        """The factors, (segments, points), that bring the DFTs to one origin of time."""
        return np.exp(-2j * np.pi * (np.outer(self.starts, self.cycles[points]) % 1))

    @property
    def squares(self) -> float:
        """The sum of that matrix's squares."""
        return self.starts.size + 2 * sum(float(correlations @ correlations) for correlations in self.diagonals)

    @property
    def tonal(self) -> float:
        """How many times more a steady tone seems coherent with smooth noise than other smooth noise does."""
        return (self.starts.size + 2 * sum(float(np.abs(d).sum()) for d in self.diagonals)) / self.squares

    def effective_averages(self, witnesses: int) -> float:
        """The number of independent averages of which so many unrelated witnesses would explain the same share.

        The witnesses take a share λ / (λ + μ) of each eigenvector of the correlations, and these shares add up to their
        number. What they leave of the power is then μ times that number.
        """
        if (count := self.starts.size) <= witnesses:
            return float(count)
        if count <= _MOST_SOLVED:
            scales = np.maximum(np.linalg.eigvalsh(self.correlated(np.eye(count))), 0)
        else:
            typical = [math.sqrt(np.mean(correlations**2)) for correlations in self.diagonals]
            scales = circulant_eigenvalues(np.array([1.0, *typical]), count)
        low, _ = bisection(
            lambda x: count * np.mean(scales / (scales + math.exp(x))) > witnesses, -_REACH, _REACH, _HALVINGS
        )
        return witnesses / float(np.sum(scales**2 / (scales + math.exp(low))) / scales.sum())


class Segments:
    """The segments of a set-up. Arrays run over its points."""

    def __init__(self, setup: Estimator) -> None:
        self.setup = setup
        self.blocks = [PointGroup.of(setup, *group) for group in setup.segment_groups()]
        self.cycles, self.counts = setup.cycles, setup.counts
        self.tonal = self._each([block.tonal for block in self.blocks])
        self.effective_averages = functools.cache(
            lambda witnesses: self._each([block.effective_averages(witnesses) for block in self.blocks])
        )

    def _each(self, values: list[float]) -> np.ndarray:
        return np.repeat(values, [block.cycles.size for block in self.blocks])


#: Made once for a loop over like data.
segments_of = functools.lru_cache(maxsize=4)(Segments)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def psd_of(transforms: Transforms) -> np.ndarray:
    parts = (np.einsum("sk,sk->k", pairs, pairs) / len(pairs) for pairs in (block.view(float) for block in transforms))
    return np.concatenate(list(parts)).reshape(-1, 2).sum(axis=1)
