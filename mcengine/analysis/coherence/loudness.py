"""Channels that grow loud at the same times. Fewer segments then count, so they seem coherent though they are not."""

import numpy as np

_PIECES, _FEWEST_POINTS = 8, 16  # of the band, which are looked at one by one, and then together
_ALONE, _TOGETHER = 4.5, 2.5  # standard errors of a piece, and of all the others; steady noise rarely passes either
_MARGIN = 1.35  # the fit absorbs part of the loud segments, so the surplus reads low by about that much
_NEIGHBOURS = 3.0  # points that count as one, under the widest of the usual windows
_HARMLESS = 0.005  # a surplus that only a band of over 100,000 bins could show


def common_loudness(weighed: np.ndarray, effective: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The factor on each point's null mean of coherence, relative to steady noise.

    `weighed` is as in a `Projection`, and scatters as for each point's `effective` averages. Only `clear`
    points tell.
    """
    factor, weights = np.ones(effective.size), effective * clear

    def surplus(points: np.ndarray, errors: float) -> float:
        total = max(float(weights[points].sum()), 1e-100)
        mean = float((weighed[points] - 1) @ weights[points]) / total
        variance = max(1 / total, float(np.sum(((weighed[points] - 1 - mean) * weights[points] / total) ** 2)))
        return _MARGIN * mean if mean > max(_HARMLESS, errors * (_NEIGHBOURS * variance) ** 0.5) else 0.0

    for piece in np.array_split(np.arange(effective.size), min(_PIECES, max(1, effective.size // _FEWEST_POINTS))):
        factor[piece] += surplus(piece, _ALONE)
    others = np.flatnonzero(factor == 1)
    factor[others] += surplus(others, _TOGETHER)
    return factor
