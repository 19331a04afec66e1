"""The examination of a spectrum point by point: for `spectrum`, for log spectra, and beside spectra that are data."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.examine import SHORTEST_SEGMENT, Care, doubt_tails, examine_levels, tails_of, whitening_note
from mcengine.diagnostics.lines import Line, find_lines
from mcengine.diagnostics.measurement import Findings, Measurement, allowed_for, filtered, sample_of
from mcengine.diagnostics.sample import Sample
from mcengine.diagnostics.tails import Tails
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LOG_WINDOW
from mcengine.spectra.models import Model
from mcengine.spectra.prefilter import Prefilter

_SHORTEST_OVER_ORDER = 4  # a longer filter has features that the shortest segments cannot resolve
_WORTH_A_FILTER = 0.25  # of a point's standard deviation: such a bias takes a 95% interval down to 94.3%
_CURED = 0.5  # the share of the points that are biased by their slope which may stay so after whitening


def _is_tight(setup: Estimator, prefilter: Prefilter) -> bool:
    """Whether nothing reaches a point but through its main lobe. No window keeps out a drift that needs differences."""
    return setup.window == LOG_WINDOW and not setup.near_ends.any() and not prefilter.differences


def _log_whitened(
    plain: Sequence[Measurement], prefilter: Prefilter, model: Model | None, care: Care, notes: Notes
) -> tuple[Sequence[Measurement], Prefilter, np.ndarray]:
    """The spectra to go on with, their filter, and the points that would have needed one.

    A model accounts for the bias that its own shape causes.
    """
    setup, nothing = plain[0].setup, np.zeros(plain[0].psd.size, bool)
    if not prefilter.order or (model is not None and _is_tight(setup, prefilter) and care.whiten != "always"):
        return plain, Prefilter(), nothing
    gain = prefilter.gain_at(setup.cycles)
    white = [filtered(m, prefilter, 1 / gain) for m in plain]
    shapes, (before, after) = (
        setup.effective_averages,
        (np.mean([m.psd for m in some], axis=0) for some in (plain, white)),
    )
    least = _WORTH_A_FILTER if model is None and care.whiten == "auto" else points.HARMFUL
    raised = points.raised(before, after, shapes)
    biased = raised > least
    if model is not None and biased.any():
        means = [BoundModel(setup, model, prefilter=each).moments.mean for each in (Prefilter(), prefilter)]
        biased = points.raised(before / means[0], after / means[1], shapes) > points.HARMFUL
    if care.whiten != "always" and _is_tight(setup, prefilter):  # nothing leaks, so a filter must earn its place
        bent, still = (points.bent(psd, shapes, setup).sum() for psd in (before, after * gain))
        if still > _CURED * bent:
            return plain, Prefilter(), raised > points.HARMFUL
    if biased.any() and care.whiten == "never":
        notes.doubt(
            "leakage",
            f"the spectrum is so steep that the window raises part of it; leave out {option('whiten', 'never')}",
        )
    if care.whiten == "never" or not (biased.any() or care.whiten == "always"):
        return plain, Prefilter(), biased
    notes.append(
        whitening_note(prefilter, "the window would have raised part of the spectrum" if biased.any() else None)
    )
    return white, prefilter, nothing


def _log_leaks(measured: Measurement, prefilter: Prefilter, notes: Notes) -> np.ndarray:
    setup = measured.setup
    if setup.window == LOG_WINDOW:
        return np.zeros(setup.n_bins, bool)
    tight = setup.replace(window=LOG_WINDOW).psd(measured.samples[None])[0]
    leaks = points.swamped(measured.psd, tight / prefilter.gain_at(setup.cycles), setup.effective_averages)
    leaks &= setup.cycles * setup.lengths >= setup.lobe
    if leaks.any():
        notes.doubt("leakage", f"leakage through the window dominates part of the band; leave out {option('window')}")
    return leaks


def _marked(measured: Measurement, found: Findings) -> Measurement:
    """With these findings, and the marks that the spectrum's own shape adds to them."""
    setup, shapes = measured.setup, measured.setup.effective_averages
    flat = measured.psd * setup.gain(found.prefilter)
    lines = found.lines | points.peaks(flat, shapes, setup)
    biased = found.biased | lines | setup.near_ends | points.bent(flat, shapes, setup)
    return dataclasses.replace(measured, findings=dataclasses.replace(found, biased=biased, lines=lines))


def _octaves(setup: Estimator) -> list[tuple[int, int]]:
    return [(2**n, 2 ** (n + 1) - 1) for n in np.unique(np.log2(setup.bins).astype(int)).tolist()]


def _own_lines(sample: Sample, lines: Sequence[Line], group: int) -> list[Line]:
    """Those of the lines of several series that this one has, each at its height there."""
    peaks = sample.clean.powers[group][:, [line.bin for line in lines]].mean(axis=0).tolist()
    own = (dataclasses.replace(line, peak=peak) for line, peak in zip(lines, peaks, strict=True))
    return [mine for mine, line in zip(own, lines, strict=True) if mine.peak > math.sqrt(line.peak * line.floor)]


def _series(plain: Sequence[Measurement], model: Model | None, care: Care, notes: Notes) -> list[Measurement]:
    setup, own, shapes = plain[0].setup, Notes(quiet=True), plain[0].setup.effective_averages
    sample = sample_of(plain)
    tails, prefilter, nothing = Tails(), Prefilter(), np.zeros(setup.n_bins, bool)
    spectra, leaks = plain, [nothing] * len(plain)
    lines = find_lines(sample) if sample and sample.setup.segment >= SHORTEST_SEGMENT else []
    if sample is None:
        own.append("the pieces between the gaps are too short to be examined for leakage, lines or heavy tails")
    elif not setup.uniform:
        tails = tails_of(sample, sample.setup.bins)
        whitening = leakage.whitening(sample, lines, most=int(setup.lengths.min()) // _SHORTEST_OVER_ORDER)
        spectra, prefilter, steep = _log_whitened(plain, whitening, model, care, own)
        leaks = [steep | _log_leaks(m, prefilter, own) for m in spectra]
    else:
        allowance = examine_levels(sample, care, own, _octaves(setup))
        spectra, prefilter, tails = [allowed_for(m, allowance) for m in plain], allowance.prefilter, allowance.tails
        if own.doubts and setup.segment >= SHORTEST_SEGMENT:
            tight = 2 / setup.fs * sample.clean.spectra[:, setup.bins]
            leaks = [points.swamped(m.psd, row, shapes) for m, row in zip(spectra, tight, strict=True)]
    doubt_tails(tails, own)
    notes.extend(own)
    found = []
    for group, (measured, leak) in enumerate(zip(spectra, leaks, strict=True)):
        under = nothing
        if sample and lines:
            under = points.under_lines(_own_lines(sample, lines, group), sample.setup, shapes, setup)
        found.append(_marked(measured, Findings(leak, under, prefilter, tails.rounded_kurtosis(), tuple(own.doubts))))
    return found


def inspected(measurements: Sequence[Measurement], model: Model | None, care: Care, notes: Notes) -> list[Measurement]:
    """Each with its `findings`. Series are whitened if they need it, all by one filter.

    Their doubts join the notes, and so do those that a saved spectrum has brought along.
    """
    series = [m for m in measurements if m.findings is None]
    if not series and care.whiten != "auto":
        raise InputError(f"a spectrum has no samples to filter, so {option('whiten', care.whiten)} does not apply")
    if care.whiten == "auto" and any(m.findings and m.findings.prefilter.order for m in measurements):
        care = dataclasses.replace(care, whiten="always")
    done, found = iter(_series(series, model, care, notes) if series else ()), []
    for measured in measurements:
        saved = measured.findings
        if saved and not saved.examined:
            if care.tails == "measured":
                raise InputError(f"{measured.name} is another tool's spectrum, which does not tell the noise's tails")
            notes.append(f"{measured.name} has no samples, so it was not examined for leakage or heavy tails")
            measured = _marked(measured, saved)
        found.append(measured if saved else next(done))
        for doubt in found[-1].found.doubts:
            if doubt.code != "heavy-tails" or care.tails == "gaussian":
                notes.doubt(doubt.code, f"when {measured.name} was made: {doubt.message}" if saved else doubt.message)
    return found


def kurtosis_of(measurements: Sequence[Measurement], care: Care, notes: Notes) -> float:
    """That of the noise to calibrate on."""
    if care.tails == "gaussian":
        return 0.0
    kurtosis = max(m.found.kurtosis for m in measurements)
    notes.append(f"the measured tails are allowed for: an excess kurtosis of {kurtosis:g}")
    return kurtosis
