"""Fitting the witnesses to the data in every bin, by least squares over the segments.

The errors are those given the witnesses as they were, so they hold whatever these are: tones, bursts or noise. Only the
rest of the data is taken to be steady noise with a smooth spectrum.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.analysis.coherence.segments import PointGroup, Segments, Transforms, squared
from mcengine.streaming.cross_spectra import CrossSpectra

_TINY = 1e-150  # a norm that stands in for 0
_LEAST_SHARE, _MOST_LEVERAGE = 1e-30, 1 - 1e-12
_CACHED_VALUES, _FEWEST_POINTS = 2**13, 32
_LEAST_FREEDOM = 1.0  # a variance rests on at least one average


def _orthogonal(channels: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Modified Gram-Schmidt: unit vectors (segments, points), and triangles (points, channels, channels)."""
    units, triangle = list[np.ndarray](), np.zeros((channels[0].shape[1], len(channels), len(channels)), complex)
    for j, rest in enumerate(channels):
        for i, unit in enumerate(units):
            triangle[:, i, j] = along = np.einsum("sk,sk->k", unit.conj(), rest)
            rest = rest - along * unit
        triangle[:, j, j] = norm = np.maximum(np.sqrt(squared(rest).sum(axis=0)), _TINY)
        units.append(rest * (1 / norm))
    return units, triangle


def cross_spectra(channels: Sequence[Transforms]) -> CrossSpectra:
    triangles = [_orthogonal(blocks)[1] / math.sqrt(len(blocks[0])) for blocks in zip(*channels, strict=True)]
    return CrossSpectra(np.concatenate(triangles))


def _shares(triangle: np.ndarray) -> np.ndarray:
    """The share of each channel's power that the earlier channels leave, as (channels, points)."""
    powers = squared(triangle)
    return np.maximum(np.einsum("kjj->jk", powers) / powers.sum(axis=1).T, _LEAST_SHARE)


class Projection(NamedTuple):
    """What a verdict needs of the fit. The last axis runs over the points.

    `shares` has for each witness what those before it leave of its power, and last what all leave of the target's.
    The others are 1 on average in steady noise, and higher if the channels are loud in the same segments. `by_chance`
    is the factor on the coherence that the sizes of the DFTs would give with random phases. A real coherence C raises
    it too, by 1 + C for one witness, and `together` is without that. `weighed` is the residual's power in the segments
    where the witnesses are loud, over its mean.
    """

    shares: np.ndarray
    by_chance: np.ndarray
    together: np.ndarray
    weighed: np.ndarray


def _project(channels: Sequence[np.ndarray], out: Sequence[np.ndarray]) -> Projection:
    """The fit leaves 1 - h of the power of a segment whose leverage is h, which is made up for."""
    (*units, rest), triangle = _orthogonal(channels)
    count, shares = len(units), _shares(triangle)
    target = channels[-1] * (np.sqrt(shares[-1]) / triangle[:, -1, -1].real)
    for place, unit in zip(out, (*units, target), strict=True):
        place[:] = unit
    leverage = np.minimum(sum(map(squared, units)), _MOST_LEVERAGE)
    by_chance = np.einsum("sk,sk->k", leverage, squared(target)) * (len(rest) / count)
    together = by_chance * (count + count / len(rest)) / (count + 1 - shares[-1])
    weighed = np.einsum("sk,sk->k", leverage / (1 - leverage), squared(rest)) * (len(rest) / count - 1)
    return Projection(shares, by_chance, together, weighed)


def _batches(transforms: np.ndarray) -> Iterator[slice]:
    """Batches of points, few enough for the work on them to stay in the cache."""
    step = max(_FEWEST_POINTS, _CACHED_VALUES // len(transforms))
    return (slice(first, first + step) for first in range(0, transforms.shape[1], step))


def project(channels: Sequence[Transforms]) -> tuple[Projection, list[Transforms]]:
    """The fit of the last channel; and orthonormal vectors that span the others, followed by its own unit vectors."""
    units = [[np.empty(block.shape, np.complex64) for block in channel] for channel in channels]
    parts = (
        _project([channel[i][:, some] for channel in channels], [unit[i][:, some] for unit in units])
        for i, block in enumerate(channels[0])
        for some in _batches(block)
    )
    return Projection(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))), units


class Regression(NamedTuple):
    """The last axis runs over the points, and a first one over the witnesses."""

    psd: np.ndarray
    left: np.ndarray  # 1 - coherence
    residual: np.ndarray  # the PSD that is left, free of bias
    freedom: np.ndarray  # the residual's effective averages
    transfer: np.ndarray
    error: np.ndarray  # the standard error of the transfer function's real part, and of its imaginary part
    missed: np.ndarray  # the part of the residual that the witnesses cause, but that the fit cannot follow

    def residual_interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        shapes, back = np.unique(self.freedom.astype(np.float32), return_inverse=True)
        high, low = (
            inverse(shapes.astype(float), alpha / 2)[back] for inverse in (special.gammainccinv, special.gammaincinv)
        )
        return self.residual * self.freedom / high, self.residual * self.freedom / low

    def transfer_intervals(self, alpha: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lowest and the highest gain, and the reach of the phase in radians.

        Noise adds to a gain in squares. One that the noise alone could have made runs from 0, and has any phase.
        """
        gain, reach = np.abs(self.transfer), -special.stdtrit(2 * self.freedom, alpha / 2) * self.error
        seen = gain > np.sqrt(2 * self.freedom * np.expm1(-math.log(alpha) / self.freedom)) * self.error
        lowest = np.sqrt(np.maximum(np.maximum(gain - reach, 0) ** 2 - self.error**2, 0))
        turn = np.arcsin(reach / np.maximum(np.maximum(gain, reach), _TINY))
        return np.where(seen, lowest, 0.0), gain + reach, np.where(seen, turn, np.pi)


def _fit(block: PointGroup, channels: Sequence[np.ndarray]) -> Regression:
    """The fit. Its errors follow from CU and U*CU: U the witnesses' unit vectors, C the segments' correlation."""
    (*units, _), triangle = _orthogonal(channels)
    turns = block.turns()  # so that C is real
    units = [unit * turns for unit in units]
    seen, reached = np.empty((block.cycles.size, len(units), len(units)), complex), np.zeros(block.cycles.size)
    for j, spread in enumerate(map(block.correlated, units)):
        reached += squared(spread).sum(axis=0)
        for i, unit in enumerate(units):
            seen[:, i, j] = np.einsum("sk,sk->k", unit.conj(), spread)
    count = block.starts.size
    kept = np.maximum(count - np.einsum("kii->k", seen).real, _LEAST_SHARE)
    scatter = np.maximum(block.squares - 2 * reached + squared(seen).sum(axis=(1, 2)), _LEAST_SHARE)
    residual, inverse = squared(triangle[:, -1, -1]) / kept, np.linalg.inv(triangle[:, :-1, :-1])
    variance = np.einsum("kij,kij->ik", inverse @ seen, inverse.conj()).real * residual
    return Regression(
        psd=squared(triangle[:, :, -1]).sum(axis=1) / count,
        left=_shares(triangle)[-1],
        residual=residual,
        freedom=np.clip(kept**2 / scatter, _LEAST_FREEDOM, count - len(units)),
        transfer=np.einsum("kij,kj->ik", inverse, triangle[:, :-1, -1]),
        error=np.sqrt(np.maximum(variance, 0) / 2),
        missed=np.zeros(block.cycles.size),
    )


def regress(segments: Segments, witnesses: Sequence[Transforms], target: Transforms) -> Regression:
    parts = [_fit(block, channels) for block, *channels in zip(segments.blocks, *witnesses, target, strict=True)]
    return Regression(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
