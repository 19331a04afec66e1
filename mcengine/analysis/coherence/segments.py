"""The segments of any estimator in one form: their places, their correlations and their effective averages."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mcengine.distributions.quadratic import circulant_eigenvalues
from mcengine.distributions.roots import bisection
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.single_bin import segment_pairs
from mcengine.spectra.windows import window_values
from mcengine.streaming.welch import MOST_WINDOWED

_NEGLIGIBLE = 1e-4  # a correlation of two segments
_MOST_SOLVED = 128  # segments, up to which their eigenvalues are computed one by one
_REACH, _HALVINGS = 40.0, 50  # of the search for a logarithm
_BLOCK_SAMPLES = 2**21  # in all the segments of a block of a long record,
_BLOCK_SEGMENTS = 16  # unless it would then be shorter than so many of them end to end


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
class Block:
    """Segments in a row, and the points that share them: all of a linear spectrum, or one of a log spectrum.

    They lie in `slots` of a regular grid, of which a gap leaves some empty; if they are `on_grid`, to the sample.
    `diagonals[d - 1]` holds the correlation of each segment with the one d further on, for a smooth spectrum.
    """

    starts: np.ndarray
    slots: np.ndarray
    on_grid: bool
    cycles: np.ndarray
    diagonals: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, setup: Estimator, starts: np.ndarray, length: int, cycles: np.ndarray) -> "Block":
        diagonals = []
        for lag in range(1, starts.size):
            correlations = overlap_at(setup, (starts[lag:] - starts[:-lag]) / length)
            if np.abs(correlations).max() < _NEGLIGIBLE:
                break
            diagonals.append(correlations)
        steps = np.maximum(np.diff(starts), 1)
        spacing = setup.segment_step if setup.uniform or not steps.size else steps[steps <= steps.min() + 1].mean()
        slots = np.append(0, np.cumsum(np.maximum(np.round(steps / spacing), 1))).astype(int)
        return cls(starts, slots, setup.uniform, cycles, tuple(diagonals))

    def correlated(self, values: np.ndarray) -> np.ndarray:
        """The matrix of the segments' correlations, applied along the last axis."""
        out = values.copy()
        for lag, correlations in enumerate(self.diagonals, 1):
            out[..., lag:] += correlations * values[..., :-lag]
            out[..., :-lag] += correlations * values[..., lag:]
        return out

    @functools.cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(np.diff(self.starts, prepend=self.starts[0]), return_inverse=True)

    def turns(self, points: slice) -> np.ndarray:
        """The factors, (points, segments), that bring the DFTs to one origin of time."""
        steps, which = self._steps
        return np.cumprod(np.exp(-2j * np.pi * np.outer(self.cycles[points], steps)).take(which, axis=1), axis=1)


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

    @classmethod
    def of(cls, block: Block) -> "Overlap":
        """That of segments which form one block."""
        count, diagonals = block.starts.size, block.diagonals
        if count <= _MOST_SOLVED:
            scales = np.maximum(np.linalg.eigvalsh(block.correlated(np.eye(count))), 0)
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


def block_segments(setup: Estimator) -> int:
    """The segments in a block of a long record, with those that are dropped."""
    return max(_BLOCK_SAMPLES // setup.segment, -(-_BLOCK_SEGMENTS * setup.segment // setup.segment_step))


def is_long(setup: Estimator) -> bool:
    """Whether a record is taken block by block, and never held."""
    if not setup.uniform:
        return False
    span = setup.as_welch().span
    return bool(span * setup.segment > MOST_WINDOWED and span > block_segments(setup))


def blocks_of(setup: Estimator) -> list[Block]:
    """All the segments of a set-up that is not long, as one block for each group of points."""
    return [Block.of(setup, *group) for group in setup.segment_groups()]


def _long_overlaps(setup: Estimator) -> list[Overlap]:
    correlations, shares = segment_pairs(setup.as_welch())
    pairs = shares[1:] * setup.averages**2 / 2
    return [Overlap.regular(setup.n_bins, setup.averages, block_segments(setup), correlations[1:], pairs)]


class Segments:
    """The segments of a set-up. Arrays run over its points. A long record has no `blocks` that are kept."""

    def __init__(self, setup: Estimator) -> None:
        self.setup, self.cycles, self.counts = setup, setup.cycles, setup.counts
        self.blocks = [] if is_long(setup) else blocks_of(setup)
        self.overlaps = [Overlap.of(block) for block in self.blocks] or _long_overlaps(setup)
        self.tonal = self._each([overlap.tonal for overlap in self.overlaps])
        self.squares = self._each([overlap.squares for overlap in self.overlaps])
        self.effective_averages = functools.cache(
            lambda witnesses: self._each([overlap.effective_averages(witnesses) for overlap in self.overlaps])
        )

    def _each(self, values: list[float]) -> np.ndarray:
        return np.repeat(values, [overlap.points for overlap in self.overlaps])


#: Made once for a loop over like data.
segments_of = functools.lru_cache(maxsize=4)(Segments)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
