"""What leaks in from far outside the band, as a few Gaussian factors for each segment.

Such power enters through the ends of a segment, so it moves all bins in a few patterns. These are the leading
eigenvectors of its covariance within one segment; their factors get their exact covariance across the segments.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.covariance import Part, window_energy
from mcengine.spectra.exact_ir.operator import CovarianceOperator, lagged_images
from mcengine.synthesis.band_route import NoBandRoute
from mcengine.synthesis.coupling import NEAR_TOLERANCE, Rows, sparse_rows

_PROBES, _MOST_PATTERNS = 12, 120  # at a time, and in all
_MOST_FACTORS = 4096  # of all segments, whose covariance is factorised whole
_JITTER = NEAR_TOLERANCE / 10  # segments that share an end have the same factor for it


@dataclass(frozen=True, eq=False)
class FarField:
    patterns: np.ndarray  # complex (bins, factors): what a factor adds to a segment's DFT
    cholesky: np.ndarray  # of the covariance of the factors, by segment
    variance: np.ndarray  # what it adds to the mean periodogram of each bin
    leak: float  # the share of a bin's power that is left out

    def rows(self) -> Rows:
        """The factors, from as many normals."""
        size = len(self.cholesky)
        kept = np.tril(np.cumsum(self.cholesky**2, axis=1) > _JITTER / 10)
        return sparse_rows(np.arange(size), np.broadcast_to(np.arange(size), kept.shape), self.cholesky, kept)


def _by_bin(squares: np.ndarray) -> np.ndarray:
    return squares[..., ::2] + squares[..., 1::2]


def _patterns(far: Part, windows: Sequence[str], whiten: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Orthonormal rows that hold all but the tolerance, by Nyström's method on random probes."""
    operator = CovarianceOperator(far, dataclasses.replace(far.setup, averages=1, dropped=()), windows)
    random, probes, images = np.random.Generator(np.random.Philox(0)), *np.empty((2, 0, whiten.size))
    while len(probes) < _MOST_PATTERNS:
        probes = np.concatenate([probes, random.standard_normal((_PROBES, whiten.size))])
        images = np.concatenate([images, operator(probes[-_PROBES:] * whiten) * whiten])
        values, turn = np.linalg.eigh(probes @ images.T)
        seen = values > 1e-11 * values[-1]  # the others are rounding
        _, sizes, patterns = np.linalg.svd((turn[:, seen] / np.sqrt(values[seen])).T @ images, full_matrices=False)
        left = np.max(share - np.cumsum(_by_bin((sizes[:, None] * patterns) ** 2), axis=0), axis=1)
        if left[-1] < NEAR_TOLERANCE / 4:
            patterns = patterns[: 1 + int(np.argmax(left < NEAR_TOLERANCE / 2))]
            # Their signs are the library's whim, and would make a seed's numbers differ between machines.
            return patterns * np.sign(patterns @ probes[0])[:, None]
    raise NoBandRoute("power leaks in from afar in too many patterns")


def plan_far_fields(parts: Sequence[Part]) -> list[FarField]:
    """The far field of one noise as each of several windows sees it. They share their factors."""
    far, setup, windows = parts[0], parts[0].setup, [part.setup.window for part in parts]
    share = np.concatenate([part.variance / part.whole.variance for part in parts])
    whiten = np.repeat(np.concatenate([part.whole.mean for part in parts]) ** -0.5, 2)
    if share.max() <= NEAR_TOLERANCE:
        nothing = FarField(np.empty((setup.n_bins, 0)), np.empty((0, 0)), np.zeros(setup.n_bins), float(share.max()))
        return [nothing] * len(parts)
    patterns = _patterns(far, windows, whiten, share)
    rank = len(patterns)
    if rank * setup.averages > _MOST_FACTORS:
        raise NoBandRoute("power leaks in from afar to too many segments")

    images = lagged_images(far, patterns * whiten, windows) * whiten
    lagged = np.einsum("rln,pn->lpr", images, patterns)
    kept = _by_bin(np.sum(lagged[0] @ patterns * patterns, axis=0))
    leak = float(np.max(share + kept - 2 * _by_bin(np.sum(images[:, 0] * patterns, axis=0)))) + _JITTER
    # Only the lower triangle is read.
    covariance = (
        lagged[np.abs(setup.segments[:, None] - setup.segments)].swapaxes(1, 2).reshape(rank * setup.averages, -1)
    )
    try:
        cholesky = np.linalg.cholesky(covariance + _JITTER * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        leak = np.inf
    if leak > NEAR_TOLERANCE:
        raise NoBandRoute("the model spans too many decades for its leakage to be bounded")
    fields, shapes = [], np.split(np.ascontiguousarray(patterns).view(complex), len(parts), axis=1)
    for part, shape, own in zip(parts, shapes, np.split(kept, len(parts)), strict=True):
        unit = np.sqrt(part.whole.variance * window_energy(part.setup.window, setup.segment))
        fields.append(FarField((shape * unit).T, cholesky, own * part.whole.variance, leak))
    return fields
