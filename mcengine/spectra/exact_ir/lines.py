"""The eigenvectors that narrow lines give the covariance, from the few bins around each.

A line outlasts the segments, so all of them see each other in its bins, and no comb is sparse enough there. These
vectors take the place of those bins as teeth. Any orthonormal set would give the right trace; a good one gives it soon.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.covariance import Noise, mirrored, trend_basis, trend_weights
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.windows import main_lobe, window_values

_BENT = 0.03  # a bin whose mean is off by this share lies on a line
_MOST_BENT = 0.25  # of the bins; more than that see far leakage, which is no matter of a few bins
_NEAR, _PERIODS = 64, 8  # bins past the main lobe whose coefficients count; and their period, in lengths of the series
_MOST_BLOCK = 768  # complex values that are diagonalised together
_SECONDS_A_CUBE, _MOST_SECONDS = 7e-10, 2.0  # for a block of some size, and for all


@dataclass(frozen=True, eq=False)
class EigenBlock:
    """The eigenvectors of neighbouring bins in all segments, as columns; the largest is last."""

    bins: slice
    vectors: np.ndarray


def line_pieces(noise: Noise) -> list[slice]:
    """The runs of bins that lie on lines. There are none if they are too many."""
    setup, longest = noise.setup, _MOST_BLOCK // noise.setup.averages
    lobe = round(main_lobe(setup.window, setup.segment))
    if longest < 2 * lobe:
        return []
    bent = np.convolve(np.abs(noise.mean - 1) > _BENT, np.ones(3))[1:-1] > 0
    if bent.mean() > _MOST_BENT:
        return []
    edges = np.flatnonzero(np.diff(bent, prepend=False, append=False)).reshape(-1, 2)
    runs = [run for a, b in edges for run in np.array_split(np.arange(a, b), -(-(b - a) // longest))]
    pieces = [slice(run[0], run[-1] + 1) for run in runs]
    return pieces if line_seconds(noise, pieces) <= _MOST_SECONDS else []


def line_seconds(noise: Noise, pieces: list[slice]) -> float:
    return _SECONDS_A_CUBE * sum(float((piece.stop - piece.start) * noise.setup.averages) ** 3 for piece in pieces)


def _at(transform: np.ndarray, places: np.ndarray, period: int) -> np.ndarray:
    """A real FFT at any places."""
    values = transform[..., mirrored(places, period)]
    return np.where(2 * (places % period) > period, values.conj(), values)


def line_blocks(noise: Noise, pieces: list[slice]) -> list[EigenBlock]:
    """From the Fourier coefficients near each piece, which hold its line."""
    from scipy.linalg import eigh  # unlike NumPy's, it keeps to single precision

    setup, blocks = noise.setup, []
    fine = fast_length(-(-min(_PERIODS * setup.samples, noise.reference.period) // setup.segment))  # cells to a bin
    period = fine * setup.segment
    psd = noise.reference.psd if period == noise.reference.period else noise.grid(period)
    response = np.fft.rfft(window_values(setup.window, setup.segment), period)
    lags, places = np.unique(np.abs(setup.segments[:, None] - setup.segments), return_inverse=True)
    reach = math.ceil(main_lobe(setup.window, setup.segment)) + _NEAR
    for piece in pieces:
        bins = setup.bins[piece]
        cells = (np.unique(bins[:, None] + np.arange(-reach, reach))[:, None] * fine + np.arange(fine)).ravel()
        seen = _at(response, bins[:, None] * fine - cells, period)
        if (weights := trend_weights(setup, bins)).any():
            seen -= weights.T @ _at(np.fft.rfft(trend_basis(setup), period), -cells, period)
        seen *= np.sqrt(psd[mirrored(cells, period)] / noise.shape[piece, None])
        seen = (seen / np.abs(seen).max()).astype(np.complex64)
        turns = np.exp(2j * np.pi / period * np.outer(lags * setup.step, cells)).astype(np.complex64)
        lagged = np.array([(seen * turn) @ seen.conj().T for turn in turns])[places.reshape(setup.averages, -1)]
        lagged = np.where(np.tri(setup.averages, dtype=bool)[..., None, None], lagged, lagged.conj().swapaxes(2, 3))
        matrix = lagged.transpose(2, 0, 3, 1).reshape(bins.size * setup.averages, -1)
        blocks.append(EigenBlock(piece, eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)[1]))
    return blocks


def line_combs(blocks: list[EigenBlock], count: int, random: np.random.Generator) -> list[np.ndarray]:
    """For each block, complex (count, bins, segments): its vectors and i times them, dealt out with random signs.

    Neighbouring blocks may be halves of one line, and near DC a vector sees i times itself, so neither share a comb.
    `count` is a multiple of 4.
    """
    combs = []
    for number, block in enumerate(blocks):
        colour = 2 * np.arange(len(block.vectors))[::-1] + number
        teeth = sum(
            part * random.choice([-1.0, 1.0], colour.size) * ((colour + shift) % count == np.arange(count)[:, None])
            for part, shift in ((1, 0), (1j, count // 2))
        )
        combs.append((teeth @ block.vectors.T).reshape(count, block.bins.stop - block.bins.start, -1))
    return combs
