"""Thresholds from formulas: the textbook's, and the paper's correction of them by β."""

import functools

import numpy as np

from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.table_kind import bin_count
from mcengine.calibration.thresholds import Thresholds
from mcengine.calibration.verdicts import Kolmogorov, Rule
from mcengine.common.notes import Notes
from mcengine.distributions import textbook
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model

THRESHOLDS = ("monte-carlo", "beta", "textbook", "resampled")
_BETA_BINS = 1000  # where β has a meaning, more bins do not change it


def textbook_ks_rule(size: float, alternative: str, beta: float | None = None) -> Rule:
    law = Kolmogorov(max(1.0, size * (beta or 1)), alternative == "two-sided")
    return Rule(law, "excess", "textbook" if beta is None else "beta")


@functools.lru_cache(maxsize=8)
def textbook_ir_rule(setup: Estimator, alternative: str) -> Rule:
    """Gamma(K n, 1/K), which is a scaled chi-squared law."""
    degrees = 2.0 * setup.averages * setup.n_bins
    return Rule(QuadraticForm(np.array([1 / (2 * setup.averages)]), np.array([degrees])), alternative, "textbook")


def beta_table(setup: Estimator, alpha: float, run: Run, notes: Notes) -> NullSimulation:
    """The table of white noise under the same Welch set-up, from which the paper takes β."""
    (first, last), white = setup.runs[0], make_model("white")
    few = setup.replace(runs=((first, first + _BETA_BINS - 1),)) if last - first >= _BETA_BINS else setup
    table = NullSimulation.at(Thresholds(BoundModel(few, white)), run, alpha)
    if caveat := table.ensemble.attributes["facts"]["beta_caveat"]:
        notes.warn(f"β is a poor guide here, as {caveat}: prefer Monte Carlo thresholds")
        return NullSimulation.at(Thresholds(BoundModel(setup, white)), run, alpha)
    return table


def beta_for(setup: Estimator, alpha: float, alternative: str, run: Run, notes: Notes) -> float:
    level = alpha if alternative == "two-sided" else min(2 * alpha, 0.9)  # one tail of a test at twice alpha
    table = beta_table(setup, alpha, run, notes)
    critical = min(1.0, table.calibrated("ks").bound(level, upper=True))
    return textbook.effective_size(critical, level) / bin_count(table.ensemble.identity["setup"])
