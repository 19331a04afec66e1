"""`test`: does a series follow a model, or the noise of another series? (The paper's section II.)"""

from typing import Any, Unpack

from mcengine.analysis.measurement.opening import MeasurementRequest, measure_two, measure_with_model
from mcengine.analysis.measurement.reference import check_reference, reference_note
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.measurement.series import other_reading
from mcengine.analysis.resampling.blocks import at_resolved_points
from mcengine.analysis.testing.one_series import against_model
from mcengine.analysis.testing.question import Question
from mcengine.analysis.testing.results import Verdict
from mcengine.analysis.testing.rules import MonteCarlo, Resampled, choose_basis
from mcengine.analysis.testing.two_series import against_series
from mcengine.calibration.tolerance import Tolerance
from mcengine.common.checks import alpha_of
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.options.checking import TestOptions
from mcengine.options.shared import DataOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.models import make_model


@spelled_out
def test(data: Any, **options: Unpack[TestOptions]) -> Verdict:
    """Test a series against a model, or against another series, by KS and IR together; and find where it differs.

    Thresholds that the store lacks are calibrated and stored.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.

    Returns
    -------
    Verdict
        `reject` and `p_value` of all the tests together, and each by itself in `tests`. With `locate`, the `regions`
        and the `rest`.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> verdict = mcengine.test(series, model="white:1.5", segment=256)
    >>> verdict.reject, verdict.direction
    (True, 'excess')
    >>> hummed = series.value + 0.5 * np.sin(2 * np.pi * 0.2 * np.arange(4096))
    >>> line = mcengine.test(hummed, fs=1, model="white:2", segment=256, locate=True).regions[0]
    >>> line.kind, round(line.frequency, 2)
    ('line', 0.2)
    """
    model, against, comparison = options.get("model"), options.get("against"), options.get("comparison")
    law, locate, statistic = options.get("law"), options.get("locate"), options.get("statistic")
    request, alpha = MeasurementRequest.of(options), alpha_of(options)
    alternative = options.get("alternative") or "two-sided"
    basis = choose_basis(options.get("thresholds"), options.get("beta"), alpha, alternative, request.run, Notes())
    if measured_model := is_saved(model):
        check_reference(request, against)
        model, against = None, model
    chosen = None if model is None else make_model(model, **request.model_reading)
    if law == "exact" and (against is not None or not isinstance(basis, MonteCarlo)):
        raise InputError(f"{option('law', 'exact')} goes with a test against a model, and Monte Carlo thresholds")
    if locate and not isinstance(basis, MonteCarlo | Resampled):
        raise InputError(f"{option('locate', True)} goes with Monte Carlo or resampled thresholds")
    if (resampled := isinstance(basis, Resampled)) and comparison not in (None, "ratio"):
        raise InputError(f"resampled thresholds judge the ratio of two spectra; leave out {option('comparison')}")
    question = Question(basis, request.preprocessing, Tolerance.of(options.get("tolerance")), bool(locate), statistic)
    if statistic is not None and (question.tolerance.share or not isinstance(basis, MonteCarlo)):
        raise InputError(f"{option('statistic')} goes with Monte Carlo thresholds, and with no {option('tolerance')}")
    if question.tolerance.share:
        basis.notes.append(question.tolerance.note())
    if against is None:
        if chosen is None:
            raise InputError(f"give {option('model')}, or another series as {option('against')}")
        names = ("comparison", "against_column", "against_start", "against_duration")
        if idle := [name for name in names if options.get(name) is not None]:
            raise InputError(f"{option(idle[0])} goes with {option('against')}")
        one, chosen = measure_with_model(data, request, chosen, basis.notes)
        (one,) = at_resolved_points([one], alpha, basis.notes) if resampled else (one,)
        return against_model(question, one, chosen, law)

    if comparison == "normalised" and chosen is None:
        raise InputError(f"{option('comparison', 'normalised')} needs a {option('model')} to normalise by")
    part: DataOptions = {
        **other_reading(request.reading, options.get("against_column")),
        "start": options.get("against_start"),
        "duration": options.get("against_duration"),
    }
    one, two, chosen = measure_two(data, against, part, request, chosen, basis.notes)
    basis.notes.extend([reference_note(two)] * measured_model)
    one, two = at_resolved_points([one, two], alpha, basis.notes) if resampled else (one, two)
    usual = "ratio" if chosen is None or resampled or not one.setup.uniform else "normalised"
    return against_series(question, one, two, chosen, comparison or usual)


test.__test__ = False  # type: ignore[attr-defined]  # pytest must not collect it from a module that imports it
