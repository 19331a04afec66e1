"""All that a coherence needs of a block of segments, in a form in which blocks add up.

The witnesses' DFTs are made orthonormal over the segments: their *basis* U. Sums are kept in that basis, so they keep
their precision however alike the witnesses are. When two blocks are added, the QR decomposition of their two triangles
gives the triangle of both, and the rotation from each basis to the common one (Demmel's tall and skinny QR).
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from mcengine.analysis.coherence.blocks import SegmentBlock
from mcengine.spectra.fourier import squared

_TINY = 1e-150  # a norm that stands in for 0
_MOST_LEVERAGE = 1 - 1e-12
_CACHED_VALUES, _FEWEST_POINTS = 2**15, 8  # of a batch of points, whose work stays in the cache


class Wanted(NamedTuple):
    """The sums that are taken beside the triangle: for the `errors` of a fit, and for the coherence by chance.

    The latter are taken if there are `lags`, which hold for each group of points the slides in one direction. If the
    DFTs are `evened`, each counts with its phase alone.
    """

    errors: bool = False
    lags: Sequence[range] | None = None
    evened: bool = False


def _orthogonalise(rows: np.ndarray) -> np.ndarray:
    """Modified Gram-Schmidt: (channels, points, segments) become unit vectors in place. Returns the triangles."""
    triangle = np.zeros((rows.shape[1], len(rows), len(rows)), complex)
    for j, rest in enumerate(rows):
        for i, unit in enumerate(rows[:j]):
            triangle[:, i, j] = along = np.vecdot(unit, rest)
            rest -= along[:, None] * unit
        parts = rest.view(float)
        triangle[:, j, j] = norm = np.maximum(np.sqrt(np.vecdot(parts, parts)), _TINY)
        parts *= (1 / norm)[:, None]
    return triangle


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrices left* right, (points, witnesses, witnesses), of arrays (witnesses, points, segments)."""
    return np.asarray(np.vecdot(left[:, None], right[None]).transpose(2, 0, 1))


def _slid(block: SegmentBlock, lags: range, units: np.ndarray, out: np.ndarray) -> None:
    """The products of the basis with the target, which is last, slid either way."""
    period = scipy.fft.next_fast_len(int(block.slots[-1]) + lags.stop)
    grid = np.zeros((*units.shape[:2], period), np.complex64)
    grid[..., block.slots if block.slots[-1] >= block.slots.size else slice(block.slots.size)] = units
    spectra = scipy.fft.fft(grid, overwrite_x=True)
    np.multiply(np.conjugate(spectra[:-1], out=spectra[:-1]), spectra[-1], out=spectra[:-1])
    products = scipy.fft.ifft(spectra[:-1], overwrite_x=True).swapaxes(0, 1)
    out[:, 0], out[:, 1] = (products[..., way * lags.start : way * lags.stop : way * lags.step] for way in (1, -1))


@dataclass(frozen=True, eq=False)
class CrossSums:
    """Arrays run first over the points. The target y is the last channel, and is scaled to a norm of 1.

    `triangle` is R of the channels' DFTs. With C the segments' correlation, `errors` holds U*CU and U*CCU. `loudness`
    holds U*DU for two diagonal matrices D: the target's power in each segment, and that of its residual. `peaked` is
    each channel's sum of fourth powers over its squared power. `slid` is U*y in each direction and at each lag, where
    so many `pairs` meet. Those that were not wanted are empty.
    """

    triangle: np.ndarray
    errors: np.ndarray
    loudness: np.ndarray
    peaked: np.ndarray
    slid: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(cls, block: SegmentBlock, transforms: Sequence[np.ndarray], wanted: Wanted, group: int = 0) -> "CrossSums":
        """From each channel's DFTs, (segments, points), of a block of this group of points."""
        points, count, judged = block.cycles.size, len(transforms) - 1, wanted.lags is not None
        lags = wanted.lags[group] if wanted.lags else range(0)
        sums = cls(
            np.empty((points, count + 1, count + 1), complex),
            np.empty((points, 2 * wanted.errors, count, count), complex),
            np.empty((points, 2 * judged, count, count), complex),
            np.empty((points, (count + 1) * judged)),
            np.empty((points, 2, count, len(lags)), np.complex64),
            np.pad(block.pairs, (0, lags.stop))[lags.start : lags.stop : lags.step],
        )
        step = max(_FEWEST_POINTS, _CACHED_VALUES // block.starts.size // count)
        for some in (slice(first, first + step) for first in range(0, points, step)):
            rows = np.array([channel[:, some].T for channel in transforms], order="C")
            sums._fill(block, some, np.sign(rows) if wanted.evened else rows, lags)
        return sums

    def _fill(self, block: SegmentBlock, some: slice, rows: np.ndarray, lags: range) -> None:
        """Only the triangle needs double precision: all else is made of unit vectors."""
        if self.loudness.size:
            units, parts = np.empty(rows.shape, np.complex64), rows.view(float)
            scales = np.maximum(np.vecdot(parts, parts), _TINY**2)[..., None] ** -0.5
            powers = squared(np.multiply(parts, scales, out=units.view(np.float32)).view(np.complex64))
            self.peaked[some] = np.vecdot(powers, powers).T
        self.triangle[some] = triangle = _orthogonalise(rows)
        if self.loudness.size:
            units[1:-1], basis = rows[1:-1], units[:-1]
            # The fit leaves 1 - h of the power of a segment whose leverage is h, which is made up for.
            fitted = squared(rows)
            residual = fitted[-1] / np.maximum(1 - fitted[:-1].sum(axis=0), 1 - _MOST_LEVERAGE)
            for i, weights in enumerate((powers[-1], residual.astype(np.float32))):
                self.loudness[some, i] = _products(basis, basis * weights)
            self.loudness[some, 1] *= squared(triangle[:, -1:, -1:] * scales[-1, ..., None])
            if lags:
                _slid(block, lags, units if block.on_grid else units * block.turns[some], self.slid[some])
        elif self.errors.size:
            basis = rows[:-1].astype(np.complex64)
        if self.errors.size:
            basis = basis * block.turns[some]  # so that C is real
            shared = block.shared(basis)
            once, twice = (_products(each, shared).astype(complex) for each in (basis, shared))
            self.errors[some, 0], self.errors[some, 1] = np.eye(len(basis)) + np.array([once, 2 * once + twice])

    def _within(self, rotation: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields but the triangle, as parts of a whole whose channels have these powers, and in its basis."""
        shares = squared(self.triangle).sum(axis=1) / powers
        left, right = rotation[:, None], rotation.conj().swapaxes(1, 2)[:, None]
        scaled = (left * np.sqrt(shares[:, -1, None, None, None])).astype(np.complex64)
        times = np.multiply if left.shape[-1] == 1 else np.matmul  # which is slow on matrices of one entry
        return (
            times(times(left, self.errors), right),
            times(times(left, self.loudness), right) * shares[:, -1, None, None, None],
            self.peaked * shares[:, : self.peaked.shape[1]] ** 2,
            times(scaled, self.slid),
            self.pairs.copy(),
        )

    def __add__(self, later: "CrossSums") -> "CrossSums":
        rows = np.concatenate([self.triangle, later.triangle], axis=1).transpose(2, 0, 1).copy()
        triangle, count = _orthogonalise(rows), len(rows) - 1
        powers, rotations = np.maximum(squared(triangle).sum(axis=1), _TINY**2), rows[:-1].swapaxes(0, 1).conj()
        first, second = (
            self._within(rotations[..., :count], powers),
            later._within(rotations[..., count + 1 : -1], powers),
        )
        return CrossSums(triangle, *map(operator.iadd, first, second))
