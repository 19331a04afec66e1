"""The true law of one bin of R, where the model is smooth: overlap and the median both bend the gamma law."""

from collections.abc import Callable

import numpy as np
from scipy import special

from mcengine.common.errors import InputError
from mcengine.distributions.chebyshev import Law, fit_law, series_law
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.spectra.setup import Setup
from mcengine.spectra.welch import median_bias
from mcengine.spectra.windows import overlap_correlations

MOST_MEAN, MOST_MEDIAN = 4000, 256  # averages
_DRAWN_VALUES, _LEAST_DRAWS = 2**24, 2**18
_DRAWN_SCORE = 4  # as far as so many draws see


def _segment_correlation(setup: Setup) -> np.ndarray:
    lags = np.abs(setup.segments[:, None] - setup.segments)
    correlations = np.append(overlap_correlations(setup.window, setup.segment, setup.step, lags.max() + 1), 0)
    return correlations[np.minimum(lags, correlations.size - 1)]


def mean_form(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Scales and degrees of a weighted sum of exponentials. The weights are the eigenvalues of their correlation."""
    scales = np.linalg.eigvalsh(_segment_correlation(setup)) / (2 * setup.averages)
    return scales, np.full(scales.size, 2.0)


def _mean_law(setup: Setup) -> Law:
    form = QuadraticForm(*mean_form(setup))

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.array([form.tails(value)[0] for value in x])

    return fit_law(cdf, form.bound(1e-8, upper=False), form.bound(1e-8, upper=True))


def _median_score(setup: Setup) -> tuple[Callable[[np.ndarray], np.ndarray], float, float]:
    """The normal score as a function of the median's cube root, and the range of those roots.

    A median of correlated exponentials has no closed law: it is drawn once, and smoothed, to about 5e-4.
    """
    from mcengine_kernels.normals import fill_normals

    count = setup.averages
    values, vectors = np.linalg.eigh(_segment_correlation(setup))
    root = ((vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.T).astype(np.float32)
    normals, medians = np.empty((1, 2**15 * count), np.float32), []
    for block in range(max(_LEAST_DRAWS, _DRAWN_VALUES // count) >> 14):
        fill_normals(normals, 0, 0, block)
        powers = np.sort(np.square(normals.reshape(2, -1, count) @ root).sum(axis=0))
        medians.append((powers[:, (count - 1) // 2] + powers[:, count // 2]) / (2 * median_bias(count)))
    # The cube root of such a variable is nearly normal: its normal score is a low polynomial in it.
    scores = np.linspace(-_DRAWN_SCORE, _DRAWN_SCORE, 161)
    roots = np.cbrt(np.quantile(np.concatenate(medians).astype(float), special.ndtr(scores)))
    score = np.polynomial.Polynomial.fit(roots, scores, 5, w=np.exp(-(scores**2) / 4))
    bend = (roots[-1] - roots[0]) / 8

    def extended(root: np.ndarray) -> np.ndarray:
        inside = np.clip(root, roots[0], roots[-1])
        return score(inside) + (root - inside) * score.deriv()(inside)

    return extended, max(0, roots[0] - bend), roots[-1] + bend


def _median_law(setup: Setup) -> Law:
    score, low, high = _median_score(setup)
    return fit_law(lambda x: special.ndtr(score(np.cbrt(x))), low**3, high**3, tolerance=2e-5)


def median_quantiles(setup: Setup, scores: np.ndarray) -> np.ndarray:
    """The R at these normal scores. Below the lowest draws, the chance of R falls as a power of it."""
    score, low, high = _median_score(setup)
    roots = np.linspace(low, 2 * high, 4097)[1:]
    found = np.interp(np.maximum(scores, -_DRAWN_SCORE), score(roots), roots) ** 3
    depth = np.minimum(0, special.log_ndtr(scores) - special.log_ndtr(-_DRAWN_SCORE))
    ends = 3 * np.log(np.interp([-_DRAWN_SCORE, 1 - _DRAWN_SCORE], score(roots), roots))
    return found * np.exp(depth * np.diff(ends) / np.diff(special.log_ndtr([-_DRAWN_SCORE, 1 - _DRAWN_SCORE])))


def exact_bin_law(setup: Setup) -> Law:
    median = setup.identity()["average"] == "median"
    if setup.averages > (most := MOST_MEDIAN if median else MOST_MEAN):
        raise InputError(f"--law exact takes at most {most} averages of the {setup.average}")
    law = _median_law(setup) if median else _mean_law(setup)
    return series_law(law.series.tolist(), law.low, law.high)
