"""The true law of one bin of R, where the model is smooth: overlap and the median both bend the gamma law."""

import numpy as np
from scipy import special

from mcengine.errors import InputError
from mcengine.laws.chebyshev import Law, fit_law, series_law
from mcengine.laws.quadratic import QuadraticForm
from mcengine.spectra.setup import Setup
from mcengine.spectra.welch import median_bias
from mcengine.spectra.windows import overlap_correlations

MOST_MEAN, MOST_MEDIAN = 4000, 256  # averages
_DRAWN_VALUES, _LEAST_DRAWS = 2**24, 2**18


def _segment_correlation(setup: Setup) -> np.ndarray:
    lags = np.abs(setup.segments[:, None] - setup.segments)
    correlations = np.append(overlap_correlations(setup.window, setup.segment, setup.step, lags.max() + 1), 0)
    return correlations[np.minimum(lags, correlations.size - 1)]


def _mean_law(setup: Setup) -> Law:
    """A weighted sum of exponentials, whose weights are the eigenvalues of the segments' correlation."""
    scales = np.linalg.eigvalsh(_segment_correlation(setup)) / (2 * setup.averages)
    form = QuadraticForm(scales, np.full(scales.size, 2.0))

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.array([form.tails(value)[0] for value in x])

    return fit_law(cdf, form.bound(1e-8, upper=False), form.bound(1e-8, upper=True))


def _median_law(setup: Setup) -> Law:
    """A median of correlated exponentials has no closed law: it is drawn once, and smoothed, to about 5e-4."""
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
    scores = np.linspace(-4, 4, 161)
    roots = np.cbrt(np.quantile(np.concatenate(medians).astype(float), special.ndtr(scores)))
    score = np.polynomial.Polynomial.fit(roots, scores, 5, w=np.exp(-(scores**2) / 4))
    bend = (roots[-1] - roots[0]) / 8

    def cdf(x: np.ndarray) -> np.ndarray:
        inside = np.clip(np.cbrt(x), roots[0], roots[-1])
        return special.ndtr(score(inside) + (np.cbrt(x) - inside) * score.deriv()(inside))

    return fit_law(cdf, max(0, roots[0] - bend) ** 3, (roots[-1] + bend) ** 3, tolerance=2e-5)


def exact_bin_law(setup: Setup) -> Law:
    median = setup.identity()["average"] == "median"
    if setup.averages > (most := MOST_MEDIAN if median else MOST_MEAN):
        raise InputError(f"--law exact takes at most {most} averages of the {setup.average}")
    law = _median_law(setup) if median else _mean_law(setup)
    return series_law(law.series.tolist(), law.low, law.high)
