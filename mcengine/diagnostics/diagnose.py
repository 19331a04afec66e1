"""The one diagnosis of data, which every command makes: lines, leakage and tails, and what is done about each."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeGuard

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import points
from mcengine.diagnostics.line_changes import ChangedLine, compare_lines, read_lines
from mcengine.diagnostics.lines import Line, find_lines, in_band, listed_hertz, peaks, under_lines
from mcengine.diagnostics.measurement import Findings, Measurement, filtered, sample_of
from mcengine.diagnostics.notches import notching
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.refiltering import leaves_out_unsure, through_one_filter
from mcengine.diagnostics.resolution import Unsmeared, ripple
from mcengine.diagnostics.sample import MOST_SAMPLES, SHORTEST_SEGMENT, Sample, periodograms
from mcengine.diagnostics.saved_lines import compare_saved_lines
from mcengine.diagnostics.shaping import as_given, common_noise, for_spectrum
from mcengine.diagnostics.tail_policy import allowed_kurtosis, doubt_tails, judge_tails, tails_of
from mcengine.diagnostics.tails import HeavyTails
from mcengine.diagnostics.whitening import Whitening, choose_whitening
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter

_STEEP = 50.0  # the range of a spectrum of a few bins, beyond which the side lobes of Hann's window matter
_OF_A_CHANNEL = 2**17  # samples that are examined, unless a few segments hold more

Bands = Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The findings, and the `measurements` as a verdict takes them: whitened, and on the points of `setup`.

    `lines` are in the bins of the `sample`. Of series that are compared with no model, the `steady` ones were left out,
    and the `changed` ones were not. `tails` are as measured, and `kurtosis` is that to calibrate on.
    """

    setup: Estimator
    measurements: Sequence[Measurement] = ()
    whitening: Whitening = field(default_factory=Whitening)
    sample: Sample | None = None
    lines: Sequence[Line] = ()
    steady: Sequence[Line] = ()
    changed: Sequence[ChangedLine] = ()
    measure_tails: Callable[[], HeavyTails] = HeavyTails
    kurtosis: float = 0.0

    @property
    def tails(self) -> HeavyTails:
        return self.measure_tails()

    @property
    def prefilter(self) -> Prefilter:
        return self.whitening.prefilter

    def calibration(self, bound: BoundModel) -> BoundModel:
        """The noise to calibrate on, for the model on the set-up as the user gave it; white for no model."""
        if (
            self.steady and bound.setup.uniform
        ):  # white bins are alike wherever they lie, so that like data share a table
            first = bound.setup.runs[0][0]
            bound = bound.on(bound.setup.replace(runs=((first, first + self.setup.n_bins - 1),)))
        return self.whitening.shaping(bound).with_kurtosis(self.kurtosis)


def diagnose(
    data: Sequence[Measurement] | Sample,
    bound: BoundModel | None,
    preprocessing: Preprocessing,
    notes: Notes,
    bands: Bands = (),
    *,
    notched: bool = False,
) -> Diagnosis:
    """Examine one or two measurements, or a sample of the stretches of a scan; its notes and doubts join the `notes`.

    With a model, lines stay, as each is either in the model or a finding. With none, two series or some stretches are
    compared with each other, and do without their steady lines; one series is measured for its own level, and gets
    `findings` for its points. `bands` are ranges of bins that are also judged by themselves. A scan has its own
    remedy for heavy tails, so they raise no doubt here. One that cannot leave out bins has its steady lines `notched`
    by the filter. Tails raise none either in a channel of a coherence, which may be one of hundreds: it is examined
    on fewer samples, and gets no `findings`.
    """
    if isinstance(data, Sample):
        return _of_sample(data, (), bound, preprocessing, notes, bands, notched)
    if data[0].is_channel:
        sample = sample_of(data, _OF_A_CHANNEL if data[0].setup.uniform else MOST_SAMPLES)
        return _of_sample(sample, data, None, preprocessing, notes, _octaves(data[0].setup))
    if any(each.findings for each in data):
        return _of_spectra(data, bound, preprocessing, notes)
    alone, sample, own = bound is None and len(data) == 1, sample_of(data), Notes(quiet=True)
    found = _of_sample(sample, data, bound, preprocessing, own, bands or (_octaves(data[0].setup) if alone else ()))
    if alone:
        found = dataclasses.replace(found, measurements=[_with_findings(found, own)])
    notes.add(own)
    if bound is None and not alone and not found.setup.uniform:
        found = _on_common_noise(found, [found.prefilter] * len(data), notes)
    return dataclasses.replace(found, kurtosis=judge_tails(found.tails, preprocessing, notes))


def _is_examinable(sample: Sample | None, notes: Notes) -> TypeGuard[Sample]:
    if sample is None:
        notes.append("the pieces between the gaps are too short to be examined for leakage, lines or heavy tails")
    elif sample.setup.segment < SHORTEST_SEGMENT:
        notes.append(f"segments under {SHORTEST_SEGMENT} samples cannot be examined for leakage, lines or heavy tails")
        level = periodograms(sample.rows, "hann", "constant").mean(axis=(0, 1))[1:]
        if level.max() > _STEEP * level.min():
            notes.doubt("leakage", f"the spectrum is too steep for such short segments; lengthen {option('segment')}")
    return sample is not None and sample.setup.segment >= SHORTEST_SEGMENT


def _of_sample(
    sample: Sample | None,
    series: Sequence[Measurement],
    bound: BoundModel | None,
    preprocessing: Preprocessing,
    notes: Notes,
    bands: Bands,
    notched: bool = False,
) -> Diagnosis:
    setup = series[0].setup if series or sample is None else sample.estimator or sample.setup
    if not _is_examinable(sample, notes):
        return Diagnosis(setup, series)
    lines, steady, changed = in_band(find_lines(sample), sample.setup), list[Line](), list[ChangedLine]()
    notch = Prefilter()
    if bound is None and len(series) != 1:
        steady, changed = compare_lines(sample, lines)
        under = under_lines(steady, sample.setup, setup.effective_averages, setup)
        if preprocessing.whiten != "never" and preprocessing.lines != "keep":
            notch, under = notching(sample, steady, setup, under)
        places = [line.centre / sample.setup.segment for line in steady]
        if _leaves_out(setup, under, places, changed, preprocessing, notes):
            setup, series = setup.with_bins(setup.bins[~under]), [each.at(~under) for each in series]
        else:
            steady = []
    examined = (setup if setup.uniform else sample.setup).bins, [each.record for each in series]
    tails = functools.cache(lambda: tails_of(sample, *examined, lines))
    spared = [line for line in lines if not (notched and line in steady)]
    rest = sample
    if notch.order:
        notes.append("the steady lines were filtered out, as the window's side lobes would carry them over the band")
        rest, series = sample.filtered(notch), [filtered(each, notch) for each in series]
    whitening, series = choose_whitening(rest, series, setup, bound, spared, bands, preprocessing, notes)
    if notch.order:
        both = Prefilter(whitening.prefilter.differences, np.convolve(whitening.prefilter.taps, notch.taps))
        whitening = dataclasses.replace(whitening, prefilter=both, colour=whitening.colour / setup.gain(notch))
        series = [each.times(1 / setup.gain(notch)) for each in series]
    return Diagnosis(setup, series, whitening, sample, lines, steady, changed, tails)


def _leaves_out(
    setup: Estimator,
    under: np.ndarray,
    steady: Sequence[float],
    changed: Sequence[ChangedLine],
    preprocessing: Preprocessing,
    notes: Notes,
) -> bool:
    """Whether the points `under` the steady lines, which lie at these frequencies over the rate, are left out."""
    if changed:
        where = listed_hertz([line.cycles * setup.fs for line in changed])
        cause = (
            f"the line at {where} changes by a factor of {changed[0].ratio:.3g}, so it was not left out, but its"
            if len(changed) == 1
            else f"the lines at {where} change, so they were not left out, but their"
        )
        notes.doubt(
            "lines",
            f"{cause} bins move together and the p-values are rough; use {option('exclude')} to judge the rest "
            "by itself",
        )
    if not under.any():
        return False
    where = listed_hertz([cycles * setup.fs for cycles in steady])
    if preprocessing.lines == "keep" or under.all():
        remedy = (
            f"leave out {option('lines', 'keep')}"
            if preprocessing.lines == "keep"
            else f"widen {option('band')}, lengthen {option('segment')}, try {option('window', 'kaiser:20')}"
        )
        notes.doubt(
            "lines",
            f"the bins of the steady lines at {where} move together, which the thresholds do not allow for; {remedy}, "
            f"or give a {option('model')} that has them",
        )
        return False
    notes.append(
        f"left out {counted(int(under.sum()), 'bin' if setup.uniform else 'point')} for the steady lines at {where}; "
        "a slow change of those is not tested"
    )
    return True


def _marked(measured: Measurement, found: Findings, unsmeared: Unsmeared | None = None) -> Measurement:
    """With these findings, and the marks that the spectrum's own shape adds to them."""
    setup, averages = measured.setup, measured.setup.effective_averages
    flat = measured.psd * setup.gain(found.prefilter)
    lines = found.lines | peaks(flat, averages, setup)
    biased, bias = found.biased | lines | setup.near_ends, found.bias
    if unsmeared:  # a filter flattens a slope, but follows a sharp bend only roughly
        curved = points.widened(points.curved(measured.psd, averages, setup), setup)
        suspect = curved | points.bent(flat, averages, setup) | points.ragged(flat, averages, setup, biased)
        smearing = unsmeared.bias(measured.psd, biased, suspect, averages)
        bias = np.maximum(bias, smearing.rough)
        if not points.is_flat(measured.psd, averages, setup):  # what shows no structure is taken to hide none
            found = dataclasses.replace(found, unproven_bias=smearing.unproven)
        biased = biased | smearing.sure | (curved & points.bent(measured.psd, averages, setup, bias))
    biased = biased | points.bent(flat, averages, setup, bias)
    return dataclasses.replace(measured, findings=dataclasses.replace(found, biased=biased, lines=lines, bias=bias))


def _octaves(setup: Estimator) -> list[tuple[int, int]]:
    return [(2**n, 2 ** (n + 1) - 1) for n in np.unique(np.log2(np.maximum(setup.bins, 1)).astype(int)).tolist()]


def _with_findings(found: Diagnosis, notes: Notes) -> Measurement:
    """The one measurement with all that a saved spectrum must keep, the doubts of these `notes` among it."""
    (measured,), sample, kept = found.measurements, found.sample, Notes(quiet=True)
    kept.add(notes)
    doubt_tails(found.tails, kept)
    setup, nothing = measured.setup, np.zeros(measured.psd.size, bool)
    under = under_lines(found.lines, sample.setup, setup.effective_averages, setup) if sample else nothing
    readings = tuple(own for (own,) in read_lines(sample, found.lines)) if sample else None
    (leaky,), kurtosis = found.whitening.leaky or [nothing], found.tails.rounded_kurtosis()
    bias = ripple(found.prefilter, sample, setup) if sample else 0.0
    findings = Findings(leaky, under, found.prefilter, kurtosis, tuple(kept.doubts), readings=readings, bias=bias)
    return _marked(measured, findings, found.whitening.unsmeared)


def _on_common_noise(found: Diagnosis, prefilters: Sequence[Prefilter], notes: Notes) -> Diagnosis:
    noise = common_noise(found.measurements, prefilters, notes)
    return dataclasses.replace(found, whitening=dataclasses.replace(found.whitening, shaping=lambda _: noise))


def _examined(measured: Measurement, preprocessing: Preprocessing, notes: Notes) -> Measurement:
    """A spectrum with its findings, whose doubts join the notes. A series beside a spectrum gets its own."""
    own, saved = Notes(quiet=True), measured.findings
    if saved is None:
        (measured,) = diagnose([measured], None, dataclasses.replace(preprocessing, tails="gaussian"), own).measurements
        notes.extend(own)
    elif not saved.examined:
        if preprocessing.tails == "measured":
            raise InputError(f"{measured.name} is another tool's spectrum, which does not tell the noise's tails")
        notes.append(f"{measured.name} has no samples, so it was not examined for leakage or heavy tails")
        measured = _marked(measured, saved)
    for doubt in measured.found.doubts:
        if doubt.code != "heavy-tails" or preprocessing.tails == "gaussian":
            notes.doubt(doubt.code, f"when {measured.name} was made: {doubt.message}" if saved else doubt.message)
    return measured


def _of_spectra(
    data: Sequence[Measurement], bound: BoundModel | None, preprocessing: Preprocessing, notes: Notes
) -> Diagnosis:
    """Of data among which is a spectrum without samples."""
    if all(each.findings for each in data) and preprocessing.whiten != "auto":
        raise InputError(
            f"a spectrum has no samples to filter, so {option('whiten', preprocessing.whiten)} does not apply"
        )
    if preprocessing.whiten == "auto" and any(each.findings and each.findings.prefilter.order for each in data):
        preprocessing = dataclasses.replace(preprocessing, whiten="always")
    spectra = [_examined(each, preprocessing, notes) for each in data]
    kurtosis, first = allowed_kurtosis(max(each.found.kurtosis for each in spectra), preprocessing, notes), spectra[0]
    if bound is not None or len(spectra) == 1:
        whitening = Whitening(first.found.prefilter, 1.0, for_spectrum(bound, first.found) if bound else as_given)
        return Diagnosis(first.setup, spectra, whitening, kurtosis=kurtosis)
    spectra, unsure = through_one_filter(*spectra)
    under, places, changed = compare_saved_lines(*spectra)
    if changed and (unread := [each.name for each in spectra if each.found.readings is None]):
        notes.append(
            f"{unread[0]} does not tell whether a line is a tone that has changed, or a resonance that varies by chance"
        )
    under &= _leaves_out(first.setup, under, places, changed, preprocessing, notes)
    unsure &= ~under & (not changed)  # a line that has changed is to be found, and raises a doubt as it is
    unsure &= leaves_out_unsure(unsure, not np.all(under | unsure), notes)
    if (under | unsure).any():
        spectra = [each.at(~under & ~unsure) for each in spectra]
    found = Diagnosis(spectra[0].setup, spectra, changed=changed, kurtosis=kurtosis)
    return _on_common_noise(found, [each.found.prefilter for each in spectra], notes)
