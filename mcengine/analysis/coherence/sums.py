"""All that a coherence needs of a block of segments, in a form in which blocks add up.

The witnesses' DFTs are made orthonormal over the segments: their *basis* U. Sums are kept in that basis, so they keep
their precision however alike the witnesses are. When two blocks are added, the QR decomposition of their two triangles
gives the triangle of both, and the rotation from each basis to the common one (Demmel's tall and skinny QR).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from mcengine.analysis.coherence.segments import Block, squared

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


def _slid(block: Block, lags: range, basis: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The products of the basis with the target, slid either way, as (points, witnesses, directions, lags)."""
    period = scipy.fft.next_fast_len(int(block.slots[-1]) + lags.stop)
    grid = np.zeros((len(basis) + 1, len(target), period), np.complex64)
    slots = block.slots if block.slots[-1] >= block.slots.size else slice(block.slots.size)
    grid[:-1, :, slots], grid[-1][:, slots] = basis, target
    spectra = scipy.fft.fft(grid, overwrite_x=True)
    products = scipy.fft.ifft(spectra[:-1].conj() * spectra[-1], overwrite_x=True).swapaxes(0, 1)
    forwards, backwards = (
        each[..., lags.start : lags.stop] for each in (products, np.roll(products[..., ::-1], 1, -1))
    )
    return np.stack([forwards, backwards], axis=2)


def _pairs(block: Block, lags: range) -> np.ndarray:
    """The number of segments that have a partner at each of the lags."""
    if block.slots[-1] < block.slots.size:
        return np.maximum(block.slots.size - np.array(lags, float), 0)
    period = scipy.fft.next_fast_len(int(block.slots[-1]) + 1 + lags.stop)
    return np.fft.irfft(squared(np.fft.rfft(np.bincount(block.slots), period)), period).round()[lags.start : lags.stop]


@dataclass(frozen=True, eq=False)
class Sums:
    """Arrays run first over the points. The target y is the last channel, and is scaled to a norm of 1.

    `triangle` is R of the channels' DFTs. With C the segments' correlation, `errors` holds U*CU and U*CCU. `loudness`
    holds U*DU for two diagonal matrices D: the target's power in each segment, and that of its residual. `peaked` is
    each channel's sum of fourth powers over its squared power. `slid` is U*y at each slide, where so many `pairs` meet.
    Those that were not wanted are empty.
    """

    triangle: np.ndarray
    errors: np.ndarray
    loudness: np.ndarray
    peaked: np.ndarray
    slid: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(cls, block: Block, transforms: Sequence[np.ndarray], wanted: Wanted, group: int = 0) -> "Sums":
        """From each channel's DFTs, (segments, points), of a block of this group of points."""
        points, count, lags = block.cycles.size, len(transforms) - 1, wanted.lags and wanted.lags[group]
        judged, slides = wanted.lags is not None, lags or range(0)
        sums = cls(
            np.empty((points, count + 1, count + 1), complex),
            np.empty((points, 2 * wanted.errors, count, count), complex),
            np.empty((points, 2 * judged, count, count), complex),
            np.empty((points, (count + 1) * judged)),
            np.empty((points, count, 2, len(slides)), np.complex64),
            _pairs(block, slides),  # type: ignore[arg-type]
        )
        step = max(_FEWEST_POINTS, _CACHED_VALUES // block.starts.size // count)
        for some in (slice(first, first + step) for first in range(0, points, step)):
            rows = np.array([channel[:, some].T for channel in transforms], order="C")
            sums._fill(block, some, np.sign(rows) if wanted.evened else rows, slides)  # type: ignore[arg-type]
        return sums

    def _fill(self, block: Block, some: slice, rows: np.ndarray, lags: range) -> None:
        if not block.on_grid:
            rows *= block.turns(some)
        if self.loudness.size:
            powers = squared(rows)
            powers *= 1 / (totals := np.maximum(powers.sum(axis=2, keepdims=True), _TINY**2))
            target = rows[-1] * totals[-1] ** -0.5
            self.peaked[some] = np.vecdot(powers, powers).T
        self.triangle[some] = triangle = _orthogonalise(rows)
        basis = rows[:-1]
        if self.loudness.size:
            # The fit leaves 1 - h of the power of a segment whose leverage is h, which is made up for.
            leverage = np.minimum(powers[0] if len(basis) == 1 else squared(basis).sum(axis=0), _MOST_LEVERAGE)
            residual = squared(rows[-1]) / (1 - leverage) * (squared(triangle[:, -1, -1:]) / totals[-1])
            for i, weights in enumerate((powers[-1], residual)):
                self.loudness[some, i] = _products(basis, basis * weights)
            if lags:
                self.slid[some] = _slid(block, lags, basis, target)
        if self.errors.size:
            if block.on_grid and block.diagonals:  # so that C is real
                basis *= block.turns(some)
            spread = block.correlated(basis)
            self.errors[some, 0], self.errors[some, 1] = _products(basis, spread), _products(spread, spread)

    def __add__(self, later: "Sums") -> "Sums":
        rows = np.concatenate([self.triangle, later.triangle], axis=1).transpose(2, 0, 1).copy()
        triangle, size = _orthogonalise(rows), len(rows)
        powers = np.maximum(squared(triangle).sum(axis=1), _TINY**2)
        parts = []
        for own, first in ((self, 0), (later, size)):
            back = rows[:-1, :, first : first + size - 1].transpose(1, 0, 2).conj()  # from its basis to the common one
            left, right = back[:, None], back.conj().swapaxes(1, 2)[:, None]
            shares = squared(own.triangle).sum(axis=1) / powers
            turn = (back * np.sqrt(shares[:, -1:, None])).astype(np.complex64)
            slid = (
                turn[..., None] * own.slid if size == 2 else np.einsum("kij,kjdl->kidl", turn, own.slid, optimize=True)
            )
            parts.append(
                (
                    left @ own.errors @ right,
                    left @ own.loudness @ right * shares[:, -1:, None, None],
                    own.peaked * shares[:, : own.peaked.shape[1]] ** 2,
                    slid,
                    own.pairs,
                )
            )
        return Sums(triangle, *map(np.add, *parts))
