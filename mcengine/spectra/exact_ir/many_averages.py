"""The distribution of IR with many averages, from the cumulants of the bins.

Each bin brings its mean and its covariance with all others, so IR has its exact mean and variance. The eigenvalues
that a bin stands for are taken to be spread as in smooth noise, which gives the higher cumulants.
"""

from typing import cast

import numpy as np

from mcengine.distributions.quadratic import QuadraticForm, matched
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.many_averages import NotManyAverages, band_product, bin_cumulants, smooth_run
from mcengine.spectra.setup import Setup

SHIFT_TOLERANCE = 0.02  # standard deviations, by which a quantile at 6 sigma may be off

_RUN = 32  # bins that show how the eigenvalues are spread
_SMOOTH = 0.05  # by which the variance of a smooth bin may differ from the usual one
_SMOOTH_DOUBT, _LINE_DOUBT = 0.03, 0.5  # of a bin's third cumulant; a Lorentzian line has 1.5 times a gamma's
_FAR_DOUBT = 0.5  # of the variance from distant bins, which is sampled


def many_averages_ir(bound: BoundModel) -> QuadraticForm:
    """Raises `NotManyAverages` where its far quantiles are in doubt."""
    setup, bins = cast(Setup, bound.setup), bin_cumulants(bound)
    variances = bins.std * band_product(bins.correlation, bins.std) + bins.far
    smooth = np.abs(bins.variance / np.median(bins.variance) - 1) < _SMOOTH
    smooth &= (len(setup.runs) == 1) | (setup.n_bins > _RUN * len(setup.runs))
    doubt = np.where(smooth, _SMOOTH_DOUBT, _LINE_DOUBT) @ (2 * variances**2 / bins.mean) / variances.sum() ** 1.5
    if doubt * (6**2 - 1) / 6 + 6 * _FAR_DOUBT * bins.errors["far"] / 2 > SHIFT_TOLERANCE:
        raise NotManyAverages("IR is too skewed")
    by_bin = QuadraticForm(variances / (2 * bins.mean), 2 * bins.mean**2 / variances)
    eigenvalues = np.linalg.eigvalsh(smooth_run(setup, min(_RUN, setup.n_bins))).ravel()
    spread = QuadraticForm(*matched(np.maximum(eigenvalues, 0), 1.0, 2.0))
    return QuadraticForm(
        np.outer(by_bin.scales, spread.scales).ravel(), np.outer(by_bin.degrees, spread.degrees).ravel()
    )
