"""The bins route: with many averages, draw one normal score for each bin, and no segment at all.

The scores get the correlations that give the bins theirs, and each is mapped to its bin's quantile by the
Cornish-Fisher expansion about a gamma distribution. Every bin then has its first five cumulants, and every sum of bins
its first two. The third cumulant of a run of bins would be off by up to a sixth, so each score is first multiplied by
a factor near 1 that is independent of it. That leaves single bins as they are, and skews their sums.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.many_averages import BinCumulants, NotManyAverages, band_product, bin_cumulants, smooth_run
from mcengine.spectra.setup import Setup
from mcengine.synthesis.streams import drawn_normals, given_normals

CORRELATION_TOLERANCE = 5e-3  # of the variance of IR, that is lost in making the scores' correlation positive
SKEWNESS_TOLERANCE = 0.01  # of the mean of any run of bins, in smooth noise

_WIDTHS = (2, 3, 4, 6, 8, 16, 32)  # of the runs whose skewness is matched
_LEAST_RIDGE, _RIDGE_GROWTH = 1e-5, 1.5
_NEGLIGIBLE = 1e-4  # an entry of the factor, whose rows have unit length
_LOWEST = 1e-3  # of its mean, below which no bin falls: the polynomial might, far past any score that is drawn


@dataclass(frozen=True, eq=False)
class BinSource:
    """`factor` and `terms` are those of the kernels `correlate` and `quantiles`."""

    factor: np.ndarray
    terms: np.ndarray
    errors: dict[str, float]
    route = "bins"

    @property
    def seconds(self) -> float:
        return 1e-9 * (len(self.factor) + 0.05 * self.factor.size)

    @property
    def dimension(self) -> int:
        return len(self.factor)

    def _mapped(self, normals: np.ndarray) -> np.ndarray:
        from mcengine_kernels.bins import correlate, quantiles

        correlate(self.factor, normals)
        quantiles(self.terms, normals)
        return normals

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._mapped(given_normals(self.dimension, None, normals).copy())

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        return self._mapped(drawn_normals(self.dimension, None, seed, stream, first, groups))


def _polynomials(bins: BinCumulants) -> np.ndarray:
    """The coefficients (6, bins) of each bin's quantile in its normal score, from the constant up."""
    g, fourth, fifth = bins.higher
    excess = (fourth - 1.5 * g**2) / 24
    expansion = (
        (np.ones_like(g), (0, 1, 0, 0, 0, 0)),
        (g / 6, (-1, 0, 1, 0, 0, 0)),
        (g**2 / 144, (0, -7, 0, 1, 0, 0)),
        (g**3 / 6480, (16, 0, -7, 0, -3, 0)),
        (g**4 / 622080, (0, -433, 0, 256, 0, 9)),
        (excess, (0, -3, 0, 1, 0, 0)),
        (g * excess, (-2, 0, 5, 0, -1, 0)),
        ((fifth - 3 * g**3) / 120, (3, 0, -6, 0, 1, 0)),
    )
    terms = sum(np.outer(powers, size) for size, powers in expansion) * bins.std
    terms[0] += bins.mean
    return terms


def _score_correlation(bins: BinCumulants) -> np.ndarray:
    """Skewed values correlate less than their scores; this undoes the first term of Mehler's series."""
    g, out = bins.skewness, bins.correlation.copy()
    for d, row in enumerate(out[1:], 1):
        other = np.roll(g, -d)
        row *= 1 + (g**2 + other**2) / 36 - g * other / 18 * row
    return out


def _cholesky(band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor of a correlation, in LAPACK's lower band form, and the correlation that it has.

    Neighbours leave a bin next to no freedom of its own. Wherever they leave none, it is given a little.
    """
    from scipy.linalg.lapack import dpbtrf

    lifted, start, reach = np.array(band, order="F"), 0, 4 * len(band)
    lifted[0] = 1 + _LEAST_RIDGE
    while True:
        stop = start + 64 * reach if start else None
        factor, failed = dpbtrf(lifted[:, start:stop], lower=1)
        if failed:
            at = start + failed - 1
            around = lifted[0, max(0, at - reach) : at + reach]
            np.maximum(around, 1 + _RIDGE_GROWTH * (lifted[0, at] - 1), out=around)
            start = max(0, at - 4 * reach)
        elif start:
            start = start + 32 * reach if start + 64 * reach < band.shape[1] else 0
        else:
            scale = 1 / np.sqrt(lifted[0])
            after = np.array([np.roll(scale, -d) for d in range(len(band))])
            return factor * after, lifted * scale * after


def _run_skewing(setup: Setup) -> tuple[float, float]:
    """The strength of the factor on the scores, over a bin's skewness; and the share of that skewness left wrong."""
    widths = [width for width in _WIDTHS if width <= max(2, setup.n_bins)]
    run = smooth_run(setup, widths[-1] + 2)
    covariance = np.mean(np.abs(run) ** 2, axis=0)
    rho, unit = covariance / covariance[0, 0], np.mean(run[:, 0, 0].real ** 3)
    wrong, effect = np.empty((2, len(widths)))
    for i, width in enumerate(widths):
        inner = slice(1, width + 1)
        block, padded = run[:, inner, inner], rho[: width + 2, inner].sum(axis=1)
        true = np.einsum("pkl,plk", block @ block, block).real / len(run) / unit
        # The covariance with the run's sum, of each score and of its factor.
        sums = padded[1:-1]
        factor = rho[0, 1] * (padded[:-2] + padded[2:] - 2 * rho[0, 1] * sums)
        wrong[i], effect[i] = np.array([true - sums @ sums, 6 * sums @ factor]) / sums.sum() ** 1.5
    strength = wrong @ effect / (effect @ effect + 1e-3)
    return float(strength), float(np.abs(wrong - strength * effect).max())


def _skewing_terms(scores: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The weights of the score before, the bin's own and the one after, in a sum that is independent of its own."""
    after = scores[1] if len(scores) > 1 else np.zeros(strengths.size)
    before = np.roll(after, 1)
    return strengths * np.array([before, -(before**2) - after**2, after])


def plan_bins(bound: BoundModel) -> BinSource:
    """The source, if it meets its bounds; or else `NotManyAverages`."""
    setup, bins = cast(Setup, bound.setup), bin_cumulants(bound)
    wanted = _score_correlation(bins)
    lower, scores = _cholesky(wanted)
    lost = float(
        bins.std @ band_product(np.abs(wanted - scores), bins.std) / (bins.std @ band_product(wanted, bins.std))
    )
    if lost > CORRELATION_TOLERANCE:
        raise NotManyAverages("the window ties neighbouring bins too closely for so few averages")
    strength, left = _run_skewing(setup) if setup.average == "mean" else (0.0, 0.0)
    if (skewness := left * float(np.median(bins.skewness)) + bins.errors.get("skewness", 0)) > SKEWNESS_TOLERANCE:
        raise NotManyAverages("the bins are too skewed with so few averages")
    width = np.flatnonzero(np.abs(lower).max(axis=1) > _NEGLIGIBLE)[-1] + 1
    factor = np.column_stack([np.roll(row, d) for d, row in enumerate(lower[:width])])
    terms = np.vstack([_skewing_terms(scores, strength * bins.skewness), _polynomials(bins), _LOWEST * bins.mean])
    errors = {**bins.errors, "correlation": lost, "skewness": skewness}
    return BinSource(factor.astype(np.float32), terms.T.astype(np.float32, order="C"), errors)
