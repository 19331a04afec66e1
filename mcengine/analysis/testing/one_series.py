"""The test of one spectrum against a model."""

import numpy as np

from mcengine.analysis.testing.question import Question, added_results, ir_result, ks_result, verdict_of
from mcengine.analysis.testing.results import Spectra, Verdict
from mcengine.calibration.search import search_of
from mcengine.calibration.statistics import added_statistics
from mcengine.calibration.thresholds import Thresholds, stored_law, unlike_weighing
from mcengine.common.spelling import option
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.measurement import Measurement
from mcengine.distributions.chebyshev import gamma_law
from mcengine.distributions.weighing import Weighing
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model
from mcengine.spectra.observed import Sides, ks_against


def against_model(question: Question, data: Measurement, model: Model, law_name: str | None) -> Verdict:
    basis, tolerance = question.basis, question.tolerance
    setup, bound, notes = data.setup, BoundModel(data.setup, model), basis.notes
    law_name = bound.moments.law_name(law_name)
    (data,), allowance = question.examine([data], bound)
    suspicions.doubt_model(data.psd, bound, notes)
    if law_name == "gamma" and setup.identity()["average"] == "median":
        notes.append(
            f"a median does not follow the gamma law, so KS needs {option('law', 'exact')} to see anything but a "
            "gross change"
        )
    ratio, calibrated = data.psd / bound.psd, allowance.calibration(bound)
    own = unlike_weighing(calibrated)
    ir = float(own.total(ratio) if own else ratio.sum())
    table = Thresholds(calibrated, law_name, locate=question.locate, added=added_statistics(question.statistic, setup))
    rules = basis.against_model(
        table, np.array([tolerance.nearest(lambda factor: ir / factor, setup.n_bins, basis.alternative)])
    )
    assert rules.ir is not None
    weighing = own or Weighing(stored_law(rules.ensemble) if rules.ensemble else gamma_law(setup.averages))
    law, size = weighing.law, np.array([np.median(ratio / weighing.quantile(0.5))])
    search = search_of(calibrated) if question.locate else None
    averages: np.ndarray | None
    if weighing.laws is not None:
        mean, averages = weighing.laws.mean, weighing.laws.shape
    else:
        mean = search.scatter.mean if search else allowance.shaping(bound).moments.mean
        averages = 1 / search.scatter.covariance[0] if search else None
    expected = bound.psd * mean
    spectra = Spectra(
        data.name,
        model.label,
        setup.frequencies,
        data.psd,
        bound.psd,
        weighing.values(ratio),
        None,
        law,
        None,
        expected=expected,
        averages=averages,
        laws=weighing.laws,
    )

    def ks_of(factor: float, points: np.ndarray) -> Sides:
        return ks_against(weighing.values(ratio / factor if own else ratio / mean / factor)[points], law.cdf)

    locator = question.locator(search, data, expected, rules, ks_of) if search else None
    located = locator.tests() if locator else {}  # first, as the time for climbing into tails may run short
    sides = tolerance.sides(lambda factor: ks_against(weighing.values(ratio / factor), law.cdf))
    tests = {
        "ks": ks_result(basis, rules, sides, size),
        "ir": ir_result(question, rules.ir, lambda factor: ir / factor, ir / setup.n_bins),
        **located,
        **added_results(basis, table, rules, lambda: table.batch(ratio)),
    }
    return verdict_of(question, data, "model", tests, rules, spectra, locator)
