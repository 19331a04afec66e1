"""The eigenvectors that narrow lines give the covariance, from the few bins around each.

A line outlasts the segments, so all of them see each other in its bins, and no comb is sparse enough there. These
vectors take the place of those bins as teeth. Any orthonormal set would give the right trace; a good one gives it soon.
"""

from dataclasses import dataclass

import numpy as np

from mcengine.spectra.covariance import Noise
from mcengine.spectra.windows import main_lobe

_BENT = 0.03  # a bin whose mean is off by this share lies on a line
_MOST_BENT = 0.25  # of the bins; more than that see far leakage, which is no matter of a few bins
_UNSEEN = 3e-3  # a correlation between bins, past which further ones are left out
_MOST_BLOCK = 768  # complex values that are diagonalised together
_SECONDS_A_CUBE, _MOST_SECONDS = 7e-10, 2.0  # for a block of some size, and for all


@dataclass(frozen=True, eq=False)
class Block:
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


def line_blocks(noise: Noise, pieces: list[slice]) -> list[Block]:
    setup = noise.setup
    last, reach = int(setup.segments[-1]), max(int(setup.bins[p][-1] - setup.bins[p][0]) for p in pieces)
    which, lags = np.r_[tuple(pieces)], np.arange(-last, last + 1)
    by_offset = np.zeros((reach + 2, lags.size, which.size), complex)  # the last stands for all that are further
    for offset in range(reach + 1):
        by_offset[offset] = noise.reference.between(setup.bins[which], offset, lags)
        if offset and np.all(np.abs(by_offset[offset - 1 : offset + 1]) < _UNSEEN * noise.variance[which]):
            break
    lag, blocks = setup.segments[:, None] - setup.segments + last, []
    for piece in pieces:
        bins, spread = setup.bins[piece], np.sqrt(noise.shape[piece])
        offsets, rows = (
            np.clip(bins - bins[:, None], -1, reach + 1),
            np.searchsorted(which, piece.start) + np.arange(bins.size),
        )
        table = by_offset[offsets, :, rows[:, None]] / np.outer(spread, spread)[..., None]
        matrix = table[..., lag].transpose(0, 2, 1, 3).reshape(bins.size * setup.averages, -1)
        blocks.append(Block(piece, np.linalg.eigh(matrix.astype(np.complex64), "U")[1]))
    return blocks


def line_combs(blocks: list[Block], count: int, random: np.random.Generator) -> list[np.ndarray]:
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
