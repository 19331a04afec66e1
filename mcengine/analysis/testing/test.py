"""`test`: does a series follow a model, or the noise of another series? (The paper's section II.)"""

from typing import Any, Unpack

from mcengine.analysis.measurement.opening import MeasurementRequest, SpectralOptions, measure_two, measure_with_model
from mcengine.analysis.measurement.reference import check_reference, reference_note
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.measurement.series import DataOptions, other_reading
from mcengine.analysis.testing.one_series import against_model
from mcengine.analysis.testing.question import Question
from mcengine.analysis.testing.results import Verdict
from mcengine.analysis.testing.rules import MonteCarlo, choose_basis
from mcengine.analysis.testing.two_series import against_series
from mcengine.calibration.pairs import COMPARISONS
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.verdicts import ALTERNATIVES
from mcengine.common.checks import one_of, significance_level
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.signatures import spelled_out
from mcengine.common.units import Amount
from mcengine.spectra.models import ModelLike, make_model
from mcengine.spectra.moments import LAWS


@spelled_out
def test(
    data: Any,
    *,
    model: ModelLike | None = None,
    against: Any = None,
    against_column: int | str | None = None,
    against_start: Any = None,
    against_duration: Amount | None = None,
    alpha: float | None = None,
    sigma: float | None = None,
    alternative: str | None = None,
    comparison: str | None = None,
    thresholds: str | None = None,
    beta: float | None = None,
    law: str | None = None,
    locate: bool = False,
    tolerance: Amount | None = None,
    statistic: Any = None,
    **options: Unpack[SpectralOptions],
) -> Verdict:
    """Test a series against a model, or against another series, by KS and IR together; and find where it differs.

    Thresholds that the store lacks are calibrated and stored.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.
    model : str, path, callable, pair of arrays or Model, optional
        The one-sided PSD that the series should follow. With `against`, the shape of both.
    against : path, array or object, optional
        The series or spectrum to compare with.
    against_column, against_start, against_duration : optional
        Which part of it, as `column`, `start` and `duration` for the data.
    alpha : float, optional
        The significance level, 0.05 by default.
    sigma : float, optional
        In place of `alpha`: so many standard deviations of one Gaussian tail; 5 is 2.87e-7.
    alternative : {'two-sided', 'excess', 'deficit'}, optional
        Which differences count; both by default.
    comparison : {'ratio', 'normalised', 'raw'}, optional
        What KS compares of two spectra: their ratio, or the two as samples, over the model or as they are. By default
        'normalised' with a model on linear frequency, else 'ratio'.
    thresholds : {'monte-carlo', 'beta', 'textbook'}, optional
        Where the thresholds come from; Monte Carlo by default.
    beta : float, optional
        The effective over the true number of bins. By default it is calibrated on white noise.
    law : {'gamma', 'exact'}, optional
        The law of one bin, from which KS is measured. 'exact' suits heavy overlap and the median.
    locate : bool
        Add a search over sub-bands of every width, and a test for a tilt, and list the regions that differ.
    statistic : str, callable or list, optional
        Further statistics, by name or as functions of R.
    tolerance : float or str, optional
        By what share the reference's PSD may be off at any frequency without that counting, such as 0.05 or '5%'.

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
    request, alpha = MeasurementRequest.of(options), significance_level(alpha, sigma)
    alternative = one_of("alternative", alternative or "two-sided", ALTERNATIVES)
    basis = choose_basis(thresholds, beta, alpha, alternative, request.run, Notes())
    one_of("law", law or "gamma", LAWS)
    if measured_model := is_saved(model):
        check_reference(request, against)
        model, against = None, model
    chosen = None if model is None else make_model(model, **request.model_reading)
    if law == "exact" and (against is not None or not isinstance(basis, MonteCarlo)):
        raise InputError("--law exact goes with a test against a model, and Monte Carlo thresholds")
    if locate and not isinstance(basis, MonteCarlo):
        raise InputError("--locate goes with Monte Carlo thresholds")
    question = Question(basis, request.preprocessing, Tolerance.of(tolerance), bool(locate), statistic)
    if statistic is not None and (question.tolerance.share or not isinstance(basis, MonteCarlo)):
        raise InputError("--statistic goes with Monte Carlo thresholds, and with no --tolerance")
    if question.tolerance.share:
        basis.notes.append(question.tolerance.note())
    if against is None:
        if chosen is None:
            raise InputError("give --model, or --against another series")
        if any(word is not None for word in (comparison, against_column, against_start, against_duration)):
            raise InputError("--comparison and the --against-... options need --against")
        return against_model(question, *measure_with_model(data, request, chosen, basis.notes), law)

    one_of("comparison", comparison or "ratio", COMPARISONS)
    if comparison == "normalised" and chosen is None:
        raise InputError("--comparison normalised needs a --model to normalise by")
    part: DataOptions = {
        **other_reading(request.reading, against_column),
        "start": against_start,
        "duration": against_duration,
    }
    one, two, chosen = measure_two(data, against, part, request, chosen, basis.notes)
    basis.notes.extend([reference_note(two)] * measured_model)
    usual = "ratio" if chosen is None or not one.setup.uniform else "normalised"
    return against_series(question, one, two, chosen, comparison or usual)


test.__test__ = False  # type: ignore[attr-defined]  # pytest must not collect it from a module that imports it
