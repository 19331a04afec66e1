"""The transfer functions with as few parameters as the data need, so that subtracting them takes little noise along.

A fit in every point takes the share (witnesses / averages) of the data's own noise with it. Here the band is halved
again and again, and each part gets no coupling at all, a polynomial in frequency, or a value for each point: whichever
has the least sum of its misfit and a penalty on its parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mcengine.diagnostics.leakage import inflation
from mcengine.spectra.estimator import Estimator

_TERMS = 4  # of a polynomial
_PENALTY = 4.0  # twice that of Mallows' Cp: chance then pays for a parameter in 2% of the places, and not in 14%
_AROUND = 5  # points, whose median keeps a residual that is low by chance from weighing too much
_ROUNDING = 1e-15
_AT_ONCE = 2**21  # entries of the matrices


class SmoothTransfer(NamedTuple):
    """The `values`, (points, witnesses), and the share of each point's residual that they have `taken` by chance."""

    values: np.ndarray
    taken: np.ndarray


def _polynomials(rows: np.ndarray, f: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each part of this width, the powers of frequency at its points, and the triangle of its least squares."""
    count, lacking = rows.shape[1], -len(f) % width
    f = np.pad(f, (0, lacking), mode="edge").reshape(-1, width)
    rows = np.pad(rows, ((0, lacking), (0, 0), (0, 0))).reshape(-1, width, count, count + 1)
    places = (f - f.mean(axis=1, keepdims=True)) / np.maximum(np.ptp(f, axis=1, keepdims=True), 1e-300)
    powers = np.polynomial.polynomial.polyvander(places, min(_TERMS, width // 2) - 1)
    design = (powers[:, :, None, :, None] * rows[:, :, :, None, :-1]).reshape(*rows.shape[:-1], -1)
    design = np.concatenate([design, rows[..., -1:]], axis=-1)
    return powers, np.asarray(np.linalg.qr(design.reshape(len(f), width * count, -1), mode="r"))


def _partition(rows: np.ndarray, f: np.ndarray, correlated: float) -> tuple[np.ndarray, np.ndarray]:
    """The best values, and the parameters spent on each point. So many points are `correlated` with each other.

    The misfit of values H at a point is the square of `rows` @ (H, -1), which is 1 for each witness at the truth.
    """
    size, count = rows.shape[:2]
    values, spent = np.linalg.solve(rows[..., :-1], rows[..., -1:])[..., 0], np.full(size, float(count))
    costs = np.sum(np.abs(rows[..., -1]) ** 2, axis=1)
    values[none := costs < _PENALTY * count], spent[none] = 0, 0
    costs = np.minimum(costs, _PENALTY * count)
    for width in 2 ** np.arange(1, (size - 1).bit_length() + 1):
        costs, (powers, triangle) = np.add.reduceat(costs, np.arange(0, costs.size, 2)), _polynomials(rows, f, width)
        points, terms = np.minimum(size - width * np.arange(costs.size), width)[:, None], np.arange(powers.shape[2] + 1)
        misfits = np.cumsum(np.abs(triangle[:, ::-1, -1]) ** 2, axis=1)[:, ::-1][:, terms * count]
        parameters = count * np.minimum(terms * correlated, points)
        offers = np.where(2 * terms <= points, misfits + _PENALTY * parameters, np.inf)
        chosen = np.where(offers.min(axis=1) <= costs, offers.argmin(axis=1), -1)
        costs = np.minimum(costs, offers.min(axis=1))
        for n in np.unique(chosen[chosen >= 0]).tolist():
            parts, used = chosen == n, n * count
            found = np.linalg.solve(triangle[parts, :used, :used], triangle[parts, :used, -1:])
            fitted = (powers[parts, :, :n] @ found.reshape(parts.sum(), n, count)).reshape(-1, count)
            within = np.repeat(parts, width)[:size]
            values[within] = fitted[: within.sum()]
            spent[within] = np.repeat(parameters[parts, n] / points[parts, 0], width)[: within.sum()]
    return values, spent


def smooth_transfer(triangle: np.ndarray, averages: np.ndarray, setup: Estimator) -> SmoothTransfer:
    """From the triangular factor of the cross-spectral matrix, whose last channel is the data."""
    count = triangle.shape[1] - 1
    noise = np.abs(triangle[:, -1, -1]) / np.sqrt(1 - count / averages)
    noise = np.maximum(noise, ndimage.median_filter(noise, _AROUND, mode="nearest"))
    noise = np.maximum(noise, _ROUNDING * np.abs(triangle[:, :, -1]).max(axis=1))
    rows = triangle[:, :-1] * (np.sqrt(averages) / noise)[:, None, None]
    each = max(2**4, 2 ** (_AT_ONCE // (_TERMS * count**2)).bit_length() // 2)
    parts = [
        _partition(rows[i : i + each], setup.cycles[i : i + each], inflation(setup)) for i in range(0, len(rows), each)
    ]
    values, spent = map(np.concatenate, zip(*parts, strict=True))
    return SmoothTransfer(values, spent / averages)
