"""The true law of one bin of R, where the model is smooth: overlap and the median both bend the gamma law."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.chebyshev import BinDistribution, fit_distribution, series_distribution
from mcengine.distributions.points import SCORES, PointDistributions, beta_odds, form_distributions
from mcengine.distributions.quadratic import QuadraticForm, circulant_eigenvalues, matched
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.medians import sign_correlation, tapered_median_bias
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import overlap_correlations, taper_correlations, taper_count
from mcengine.spectra.wosa import median_bias

MOST_MEAN, MOST_MEDIAN = 4000, 256  # averages
_DRAWN_VALUES, _LEAST_DRAWS = 2**24, 2**18
_DRAWN_SCORE = 4  # as far as so many draws see
_MOST_SOLVED = 512  # segments, up to which their eigenvalues are computed one by one
_EVERY_LAG, _LAG_RATIO = 3, 1.6  # a line's correlation is computed at the first lags, then at ever fewer


def periodogram_count(setup: Setup) -> int:
    return setup.averages * taper_count(setup.window)


def _segment_correlation(setup: Setup) -> np.ndarray:
    """The correlation of a bin's DFTs: of every segment, through every taper."""
    lags, tapers = np.abs(setup.segments[:, None] - setup.segments), taper_count(setup.window)
    if tapers == 1:
        correlations = np.append(overlap_correlations(setup.window, setup.segment, setup.step, lags.max() + 1), 0)
        return correlations[np.minimum(lags, correlations.size - 1)]
    near = taper_correlations(setup.window, setup.segment, setup.step, int(lags.max()) + 1)
    blocks = np.concatenate([near, np.zeros((1, tapers, tapers))])[np.minimum(lags, len(near))]
    upper = np.triu(blocks.swapaxes(1, 2).reshape(periodogram_count(setup), -1))
    return upper + np.triu(upper, 1).T


def mean_form(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Scales and degrees of a weighted sum of exponentials. The weights are the eigenvalues of their correlation."""
    scales = np.linalg.eigvalsh(_segment_correlation(setup)) / (2 * periodogram_count(setup))
    return scales, np.full(scales.size, 2.0)


def form_distribution(scales: np.ndarray, degrees: np.ndarray) -> BinDistribution:
    """The law of a bin that is a weighted sum of chi-squares."""
    form = QuadraticForm(scales, degrees)

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.array([form.tails(value)[0] for value in x])

    return fit_distribution(cdf, form.bound(1e-8, upper=False), form.bound(1e-8, upper=True))


def _median_score(setup: Setup) -> tuple[Callable[[np.ndarray], np.ndarray], float, float]:
    """The normal score as a function of the median's cube root, and the range of those roots.

    A median of correlated exponentials has no closed law: it is drawn once, and smoothed, to about 5e-4.
    """
    from mcengine_kernels.normals import fill_normals

    count, tapers = setup.averages, taper_count(setup.window)
    values, vectors = np.linalg.eigh(_segment_correlation(setup))
    root = ((vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.T).astype(np.float32)
    normals, medians = np.empty((1, 2**15 * count * tapers), np.float32), []
    for block in range(max(_LEAST_DRAWS, _DRAWN_VALUES // (count * tapers)) >> 14):
        fill_normals(normals, 0, 0, block)
        powers = np.square(normals.reshape(2, -1, count * tapers) @ root).sum(axis=0)
        powers = np.sort(powers.reshape(-1, count, tapers).mean(axis=2))
        medians.append((powers[:, (count - 1) // 2] + powers[:, count // 2]) / (2 * tapered_median_bias(count, tapers)))
    # The cube root of such a variable is nearly normal: its normal score is a low polynomial in it.
    scores = np.linspace(-_DRAWN_SCORE, _DRAWN_SCORE, 161)
    roots = np.cbrt(np.quantile(np.concatenate(medians).astype(float), special.ndtr(scores)))
    score = np.polynomial.Polynomial.fit(roots, scores, 5, w=np.exp(-(scores**2) / 4))
    bend = (roots[-1] - roots[0]) / 8

    def extended(root: np.ndarray) -> np.ndarray:
        inside = np.clip(root, roots[0], roots[-1])
        return score(inside) + (root - inside) * score.deriv()(inside)

    return extended, max(0, roots[0] - bend), roots[-1] + bend


def _median_distribution(setup: Setup) -> BinDistribution:
    score, low, high = _median_score(setup)
    return fit_distribution(lambda x: special.ndtr(score(np.cbrt(x))), low**3, high**3, tolerance=2e-5)


def median_quantiles(setup: Setup, scores: np.ndarray) -> np.ndarray:
    """The R at these normal scores. Below the lowest draws, the chance of R falls as a power of it."""
    score, low, high = _median_score(setup)
    roots = np.linspace(low, 2 * high, 4097)[1:]
    found = np.interp(np.maximum(scores, -_DRAWN_SCORE), score(roots), roots) ** 3
    depth = np.minimum(0, special.log_ndtr(scores) - special.log_ndtr(-_DRAWN_SCORE))
    ends = 3 * np.log(np.interp([-_DRAWN_SCORE, 1 - _DRAWN_SCORE], score(roots), roots))
    return found * np.exp(depth * np.diff(ends) / np.diff(special.log_ndtr([-_DRAWN_SCORE, 1 - _DRAWN_SCORE])))


def exact_bin_distribution(setup: Setup) -> BinDistribution:
    median = setup.identity()["average"] == "median"
    if periodogram_count(setup) > (most := MOST_MEDIAN if median else MOST_MEAN):
        raise InputError(f"{option('law', 'exact')} takes at most {most} averages of the {setup.average}")
    law = _median_distribution(setup) if median else form_distribution(*mean_form(setup))
    return series_distribution(law.series.tolist(), law.low, law.high)


def lag_shares(setup: Setup, most: int) -> np.ndarray:
    """The share of all ordered pairs of segments that lie 0, 1, 2, ... steps apart, for `most` lags at most."""
    lags, lost = np.arange(min(most, setup.span)), np.array(setup.dropped, int)
    # All pairs, less those whose earlier or later segment is lost; those with both lost have then gone twice.
    counts = setup.span - lags - lost.searchsorted(setup.span - lags) - (lost.size - lost.searchsorted(lags))
    if lost.size:
        marked = np.bincount(np.append(0, np.cumsum(np.minimum(np.diff(lost), lags.size))))
        size = fast_length(marked.size + lags.size)
        counts += np.rint(np.fft.irfft(np.abs(np.fft.rfft(marked, size)) ** 2, size)[: lags.size]).astype(int)
    return np.append(counts[0], 2 * counts[1:]) / setup.averages**2


def sampled_lags(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few lags, and the share of the pairs that each stands for when the rest are interpolated."""
    far = _EVERY_LAG * _LAG_RATIO ** np.arange(math.log(pairs.size, _LAG_RATIO) + 1)
    lags = np.unique(np.minimum(np.append(np.arange(_EVERY_LAG), far.astype(int)), pairs.size - 1))
    return lags, np.array([pairs @ np.interp(np.arange(pairs.size), lags, one) for one in np.eye(lags.size)])


def segment_pairs(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of a bin in segments 0, 1, 2, ... steps apart, and the share of all pairs that lie so."""
    shares = lag_shares(setup, -(-setup.segment // setup.step))
    correlations = overlap_correlations(setup.window, setup.segment, setup.step, shares.size)
    return correlations, shares[: correlations.size]


def _many_median_logs(setup: Setup) -> np.ndarray:
    """The middle one of as many independent values as would put as varying a share of them below the median."""
    correlations, pairs = segment_pairs(setup)
    if (tapers := taper_count(setup.window)) > 1:  # their mean is nearly Gaussian, whose signs follow the arcsine law
        half = (np.pi / 2 / (np.arcsin(np.minimum(tapers * correlations**2, 1)) @ pairs) + 1) / 2
        odds = beta_odds(half, half, SCORES)
        below, above = special.gammaincinv(tapers, odds / (1 + odds)), special.gammainccinv(tapers, 1 / (1 + odds))
        return np.log(np.where(odds < 1, below, above) / tapers / tapered_median_bias(setup.averages, tapers))
    half = (1 / (sign_correlation(correlations**2) @ pairs) + 1) / 2
    return np.log(np.log1p(beta_odds(half, half, SCORES)) / median_bias(setup.averages))


def bin_distributions(setup: Setup) -> PointDistributions:
    """The one law of all Welch bins where the spectrum is smooth, with overlap, gaps and the median."""
    if setup.identity()["average"] == "median":
        many = periodogram_count(setup) > MOST_MEDIAN
        return PointDistributions((_many_median_logs(setup) if many else np.log(median_quantiles(setup, SCORES)))[None])
    if setup.averages <= _MOST_SOLVED:
        return form_distributions([mean_form(setup)])
    correlations, pairs = segment_pairs(setup)
    return form_distributions(
        [matched(circulant_eigenvalues(correlations, setup.averages), 1.0, correlations**2 @ pairs)]
    )
