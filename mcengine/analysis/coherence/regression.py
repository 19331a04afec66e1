"""Fitting the witnesses to the data in every bin, by least squares over the segments.

The errors are those given the witnesses as they were, so they hold whatever these are: tones, bursts or noise. Only the
rest of the data is taken to be steady noise with a smooth spectrum.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.sums import CrossSums
from mcengine.spectra.fourier import squared
from mcengine.streaming.cross_spectra import CrossSpectra

_TINY = 1e-150  # a gain that stands in for 0
_LEAST_SHARE = 1e-30
_LEAST_FREEDOM = 1.0  # a variance rests on at least one average


def cross_spectra(segments: Segments, sums: Sequence[CrossSums]) -> CrossSpectra:
    return CrossSpectra(np.concatenate([each.triangle for each in sums]) / np.sqrt(segments.counts)[:, None, None])


def shares_left(spectra: CrossSpectra) -> np.ndarray:
    """The share of each channel's power that the earlier channels leave, as (channels, points)."""
    left = squared(np.einsum("kjj->jk", spectra.triangle))
    return np.maximum(left / np.maximum(spectra.psds, np.finfo(float).tiny), _LEAST_SHARE)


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


def project(segments: Segments, sums: Sequence[CrossSums]) -> Projection:
    shares, averages = shares_left(cross_spectra(segments, sums)), segments.counts
    loud, residual = np.einsum("kdii->dk", np.concatenate([each.loudness for each in sums])).real
    count = len(shares) - 1
    by_chance = loud * (averages / count)
    together = by_chance * (count + count / averages) / (count + 1 - shares[-1])
    return Projection(shares, by_chance, together, residual / shares[-1] * (averages / count - 1))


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


def regress(segments: Segments, sums: Sequence[CrossSums]) -> Regression:
    """The fit. Its errors follow from CU and U*CU: U the witnesses' basis, C the segments' correlation."""
    spectra, count = cross_spectra(segments, sums), segments.counts
    triangle, (seen, reached) = spectra.triangle, np.concatenate([each.errors for each in sums]).swapaxes(0, 1)
    kept = np.maximum(count - np.einsum("kii->k", seen).real, _LEAST_SHARE)
    scatter = segments.squares - 2 * np.einsum("kii->k", reached).real + squared(seen).sum(axis=(1, 2))
    residual, inverse = squared(triangle[:, -1, -1]) * (count / kept), np.linalg.inv(triangle[:, :-1, :-1])
    variance = np.einsum("kij,kij->ik", inverse @ seen, inverse.conj()).real * (residual / count)
    return Regression(
        psd=spectra.psds[-1],
        left=shares_left(spectra)[-1],
        residual=residual,
        freedom=np.clip(kept**2 / np.maximum(scatter, _LEAST_SHARE), _LEAST_FREEDOM, count - len(variance)),
        transfer=np.einsum("kij,kj->ik", inverse, triangle[:, :-1, -1]),
        error=np.sqrt(np.maximum(variance, 0) / 2),
        missed=np.zeros(count.size),
    )
