"""The covariance of Welch bins, in smooth noise and under lines."""

import math
import threading

import cachetools
import numpy as np

from mcengine.distributions.covariance import BinCovariance, by_offset
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.medians import gamma_median_moments, independent_cumulant
from mcengine.spectra.setup import Setup
from mcengine.spectra.single_bin import (
    MOST_MEDIAN,
    exact_bin_distribution,
    lag_shares,
    periodogram_count,
    sampled_lags,
    segment_pairs,
)
from mcengine.spectra.stationary import stationary_noise
from mcengine.spectra.windows import overlap_correlations, taper_count, taper_values
from mcengine.store.ensemble import table_key

_MOST_APART = 32  # bins, beyond which a covariance is left out
_NEGLIGIBLE = 0.002  # a covariance under this share of a bin's variance
_NEGLIGIBLE_AT_A_LINE = 0.05  # the same for the most correlated bin of a model that is not smooth
_SMOOTH = 0.3  # standard deviations of a bin. Where leakage moves no mean by more, bins are correlated as white ones
_WINDOW_POINTS = 4096  # enough for a window's response within `_MOST_APART` bins
_LAW_POINTS = 1025  # over which the law of a median is summed


def _median_excess(setup: Setup) -> float:
    """The fraction by which a median of independent segments varies more than their mean."""
    if setup.identity()["average"] == "mean":
        return 0.0
    if (tapers := taper_count(setup.window)) > 1:
        return setup.averages * tapers * gamma_median_moments(setup.averages, tapers)[1] - 1
    return setup.averages * independent_cumulant(setup.averages, 2) - 1


def _averaged(correlation: np.ndarray, excess: float) -> np.ndarray:
    """What two periodograms with this correlation add to a covariance. A median's excess is shared as the cube."""
    return correlation + excess * correlation**3


def median_mean(setup: Setup) -> float:
    """The mean of a median. SciPy takes out the bias of independent segments; correlated ones keep some."""
    correlations = overlap_correlations(setup.window, setup.segment, setup.step, setup.averages)[1:]
    if periodogram_count(setup) > MOST_MEDIAN or correlations @ correlations < _NEGLIGIBLE:
        return 1.0
    law = exact_bin_distribution(setup)
    x = np.linspace(law.low, law.high, _LAW_POINTS) ** 2
    return float(np.diff(law.cdf(x)) @ (x[1:] + x[:-1]) / 2)


def _white_covariances(setup: Setup, pairs: np.ndarray, excess: float) -> np.ndarray:
    """The covariances of two bins of white noise that are 0, 1, 2, ... apart."""
    tapers, stride = taper_values(setup.window, setup.segment), max(1, setup.segment // _WINDOW_POINTS)
    apart = _MOST_APART + (math.ceil(2 * setup.lobe) if len(tapers) > 1 else 0)
    distances = np.arange(min(apart, setup.segment // 2))
    waves = np.exp(-2j * np.pi * np.outer(distances, np.arange(0, setup.segment, stride)) / setup.segment)
    total = np.zeros(distances.size)
    for shift, share in zip(range(0, setup.segment, setup.step), pairs, strict=False):
        correlation = np.zeros(distances.size)  # of the two segments' powers
        for taper in tapers:
            products = taper[shift::stride] * tapers[:, : setup.segment - shift : stride]
            amplitude = np.abs(waves[:, : products.shape[1]] @ products.T) / np.sum(taper[::stride] ** 2)
            correlation += np.mean(amplitude**2, axis=1)
        total += share * _averaged(correlation, excess) / len(tapers)
    return total[: np.flatnonzero(total > _NEGLIGIBLE * total[0])[-1] + 1]


def bin_covariances(setup: Setup) -> np.ndarray:
    """The covariances of R in bins that lie 0, 1, 2, ... apart, where the noise is smooth."""
    return _white_covariances(setup, segment_pairs(setup)[1], _median_excess(setup))


def white_variances(setup: Setup, widths: np.ndarray) -> np.ndarray:
    """The variance of the mean of so many neighbouring bins, where the noise is smooth."""
    covariances = bin_covariances(setup)
    apart = np.arange(covariances.size)
    return (np.maximum(widths[:, None] - apart, 0) * np.where(apart, 2, 1)) @ covariances / widths**2


def _exact_covariances(noise: Noise, pairs: np.ndarray, excess: float, white: np.ndarray) -> np.ndarray:
    """Each bin's covariance with those 0, 1, 2, ... above it. Under a line they correlate, also across segments."""
    setup, reference, rows = noise.setup, noise.reference, list[np.ndarray]()
    lags, shares = sampled_lags(pairs)
    for distance in range(min(_MOST_APART, setup.n_bins)):
        scale = noise.variance * reference.variance.take(setup.bins + distance, mode="clip")
        tested, row = np.isin(setup.bins + distance, setup.bins), np.zeros(setup.n_bins)
        for i, lag in enumerate(lags):
            product = np.abs(reference.between(setup.bins, distance, lags[i : i + 1])[0]) ** 2
            correlation = np.minimum(np.divide(product, scale, out=np.zeros(row.size), where=tested), 1)
            row += shares[i] * _averaged(correlation, excess)
            if lag and correlation.max() * shares[i + 1 :].sum() < _NEGLIGIBLE_AT_A_LINE * white[0]:
                break
        rows.append(row)
        if distance + 1 >= white.size and np.max(row / rows[0]) < _NEGLIGIBLE_AT_A_LINE:
            break
    return np.array(rows)


@cachetools.cached(cachetools.LRUCache(4), key=lambda bound: table_key(bound.identity()), lock=threading.Lock())
def welch_covariance(bound: BoundModel) -> BinCovariance:
    """The covariance of the bins of R, with all leakage. Bins that move together, as under a line, weigh less."""
    noise, lags = stationary_noise(bound)
    setup = noise.setup
    pairs, excess = lag_shares(setup, lags), _median_excess(setup)
    white = _white_covariances(setup, pairs, excess)
    if np.max(np.abs(noise.mean - 1)) < _SMOOTH * math.sqrt(white[0]) or bound.white:
        covariance = by_offset(np.broadcast_to(white[:, None], (white.size, setup.n_bins)), setup.bins)
        weights = np.ones(setup.n_bins)
    else:
        covariance = by_offset(_exact_covariances(noise, pairs, excess, white), setup.bins)
        below = sum(np.roll(row, d) for d, row in enumerate(covariance) if d)
        weights = np.minimum(1, (2 * white.sum() - white[0]) / (covariance.sum(axis=0) + below))
    mean = noise.mean * (median_mean(setup) if excess else 1)
    return BinCovariance(mean, weights, covariance, setup.level_variance(bound.kurtosis) if bound.kurtosis else 0.0)
