"""The cross-spectral matrix of several channels, kept as its triangular factor.

A product of two DFTs rounds away all that lies 16 decades below the channels' power. The factor of a QR decomposition
keeps 32, and those of two parts of a record still combine into that of the whole.
"""

from dataclasses import dataclass

import numpy as np

from mcengine.spectra.fourier import squared


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """`triangle` is R, (points, channels, channels), upper triangular with a real diagonal, where R*R is the matrix."""

    triangle: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        """Entry [k, i, j] is `scipy.signal.csd` of the channels i and j at point k: the mean of conj(X_i) X_j."""
        return np.asarray(self.triangle.conj().swapaxes(1, 2) @ self.triangle)

    @property
    def psds(self) -> np.ndarray:
        """The matrix's diagonal, as (channels, points)."""
        return np.asarray(squared(self.triangle).sum(axis=1).T)
