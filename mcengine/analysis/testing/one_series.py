"""The test of one spectrum against a model."""

import numpy as np

from mcengine.analysis.testing.added import added_for_model, added_results
from mcengine.analysis.testing.question import Question, ir_result, ks_result, verdict_of
from mcengine.analysis.testing.resampled import resampled_tests
from mcengine.analysis.testing.results import Spectra, Verdict
from mcengine.analysis.testing.rules import Resampled
from mcengine.calibration.search import search_of
from mcengine.calibration.thresholds import Thresholds, stored_law, unequal_bin_weights
from mcengine.common.spelling import option
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.measurement import Measurement
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model
from mcengine.spectra.observed import Sides, ks_against


def against_model(question: Question, data: Measurement, model: Model, law_name: str | None) -> Verdict:
    basis, tolerance = question.basis, question.tolerance
    setup, bound, notes = data.setup, BoundModel(data.setup, model), basis.notes
    law_name = bound.moments.law_name(law_name)
    series, diagnosis = data.values if isinstance(data.values, np.ndarray) else None, question.examine([data], bound)
    (data,) = diagnosis.measurements
    suspicions.doubt_model(data.psd, bound, notes)
    if law_name == "gamma" and setup.identity()["average"] == "median":
        notes.append(
            f"a median does not follow the gamma law, so KS needs {option('law', 'exact')} to see anything but a "
            "gross change"
        )
    ratio, calibrated = data.psd / bound.psd, diagnosis.calibration(bound)
    own = unequal_bin_weights(calibrated)
    ir = float(own.total(ratio) if own else ratio.sum())
    added = added_for_model(question.statistic, data, bound, calibrated, basis.run, notes)
    table = Thresholds(calibrated, law_name, locate=question.locate, added=added)
    nearest = np.array([tolerance.nearest(lambda factor: ir / factor, setup.n_bins, basis.alternative)])
    rules = None if isinstance(basis, Resampled) else basis.against_model(table, nearest)
    bin_weights = own or BinWeights(
        stored_law(rules.ensemble) if rules and rules.ensemble else gamma_distribution(setup.averages)
    )
    law, size = bin_weights.law, np.array([np.median(ratio / bin_weights.quantile(0.5))])
    search = search_of(calibrated) if question.locate or rules is None else None
    averages: np.ndarray | None
    if bin_weights.laws is not None:
        mean, averages = bin_weights.laws.mean, bin_weights.laws.shape
    else:
        mean = search.bin_covariance.mean if search else diagnosis.whitening.shaping(bound).moments.mean
        averages = 1 / search.bin_covariance.covariance[0] if search else None
    expected = bound.psd * mean
    smearing = {"ir": own.total(mean) / setup.n_bins} if own else {"ir": np.mean(mean), "ks": np.median(mean)}
    spectra = Spectra(
        data.name,
        model.label,
        setup.frequencies,
        data.psd,
        bound.psd,
        bin_weights.values(ratio),
        None,
        law,
        None,
        expected=expected,
        averages=averages,
        laws=bin_weights.laws,
        smearing={name: float(factor) for name, factor in smearing.items()} if rules else {},
    )
    if rules is None:
        assert search is not None
        return verdict_of(
            question, diagnosis, "model", spectra, *resampled_tests(question, diagnosis, search, expected)
        )
    assert rules.ir is not None

    def ks_of(factor: float, points: np.ndarray) -> Sides:
        return ks_against(bin_weights.values(ratio / factor if own else ratio / mean / factor)[points], law.cdf)

    locator = question.locator(search, data, expected, rules, ks_of) if search else None
    located = locator.tests() if locator else {}  # first, as the time for sampling tails may run short
    sides = tolerance.sides(lambda factor: ks_against(bin_weights.values(ratio / factor), law.cdf))
    tests = {
        "ks": ks_result(basis, rules, sides, size),
        "ir": ir_result(question, rules.ir, lambda factor: ir / factor, ir / setup.n_bins),
        **located,
        **added_results(table, rules, basis.alpha, basis.alternative, lambda: table.batch(ratio), ratio, series),
    }
    return verdict_of(question, diagnosis, "model", spectra, tests, rules, locator)
