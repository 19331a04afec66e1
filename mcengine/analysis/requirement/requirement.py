"""`requirement`: is the noise below a curve? The curve is a limit, and need not be the noise's shape."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy import special

from mcengine.analysis.measurement.converting import shown
from mcengine.analysis.measurement.opening import MeasurementRequest, measure_with_model
from mcengine.analysis.measurement.reference import over_reference
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.measurement.unsimulated import names_its_tables
from mcengine.analysis.requirement.bands import SubBand, coverage_note, given_bands, third_octaves, unmeasured
from mcengine.analysis.requirement.edges import Strip, split_edges
from mcengine.analysis.requirement.experiment import Limit
from mcengine.analysis.resampling.blocks import cut_blocks, has_blocks
from mcengine.analysis.resampling.intervals import BandLimits, doubt_few_bursts, of_one_draw
from mcengine.analysis.sensors.intervals import level_of
from mcengine.analysis.sensors.limit import ratios_to_limit
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.search import RunSearch, mean_at
from mcengine.common.checks import alpha_of
from mcengine.common.notes import Doubt, Notes
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.diagnose import Diagnosis, diagnose
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.points import lobe_width
from mcengine.diagnostics.shaping import levelled, through
from mcengine.diagnostics.tail_policy import doubt_rejection
from mcengine.io.series import Provenance
from mcengine.options.checking import RequirementOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.prefilter import Prefilter
from mcengine.store.distribution import Quantity

_WORST_FIRST = ("violated", "undecided", "met")
_TO_A_BIN = 4  # frequencies at which the curve is taken under a main lobe
_SMOOTH = 0.5  # in the logarithm: a curve that the window smears by less leaves its points as those of white noise
_LONGEST = 1e4  # times the measurement so far; a ratio that would take longer is on the curve for all one can tell


@dataclass(frozen=True)
class BandVerdict:
    """The verdict on a band. `ratio` is the mean of the PSD over the curve, from `low` to `high` Hz.

    `feature` is the frequency of the highest peak that stands significantly above the curve, if any. An undecided band
    would be decided after about `more_seconds`, if its ratio is really as measured.
    """

    low: float
    high: float
    ratio: Quantity
    status: str
    feature: float | None
    more_seconds: float | None


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves that a plot draws."""

    name: str
    frequencies: np.ndarray
    psd: np.ndarray
    limit: np.ndarray


@dataclass(frozen=True, eq=False)
class Requirement(Result):
    """The result of `requirement`. `status` is "met" if every band is, "violated" if any is, and else "undecided".

    It is not met either while some of the frequencies that were asked for are `unmeasured`.
    """

    _shown = ("status", "alpha", "model", "bands", "data", "notes", "doubts")

    status: str
    bands: tuple[BandVerdict, ...]
    alpha: float
    model: str
    n_bins: int
    averages: int
    segment: int
    log: bool = field(default=False, kw_only=True)
    fs: float
    realizations: int
    data: Provenance
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    unmeasured: tuple[tuple[float, float], ...] = field(default=(), kw_only=True)
    curves: Curves = field(metadata=NOT_IN_JSON, repr=False)

    @property
    def reject(self) -> bool:
        """Whether the requirement is anything but met; the command then exits with 1."""
        return self.status != "met"


def _evenness(ratio: np.ndarray, one_bin: np.ndarray) -> float:
    """The share of a band's bins that in effect carry its power. Where it is uneven, its mean scatters more."""
    squares = np.mean(ratio**2 / (1 + 1 / one_bin))  # less the bins' own scatter
    return float(np.clip(np.mean(ratio) ** 2 / max(squares, 1e-300), 1 / ratio.size, 1))


def _peaks(ratio: np.ndarray, search: RunSearch, highest: float) -> np.ndarray:
    """Whether each bin is the peak of some run that lies significantly above the curve."""
    summit = (np.diff(ratio, prepend=0) >= 0) & (np.diff(ratio, append=0) <= 0)
    found, (starts, stops) = (
        np.zeros(ratio.size, bool),
        search.runs[search.scores(np.maximum(ratio, 1e-300)) > highest].T,
    )
    for width in np.unique(stops - starts):
        own = starts[stops - starts == width]
        found[own + np.lib.stride_tricks.sliding_window_view(ratio, width)[own].argmax(axis=1)] = True
    return found & summit


def _more_seconds(mean: float, k: float, z: float, setup: Estimator) -> float | None:
    """The score of a given ratio grows with the root of the time."""
    reached = 2 * k * (mean - 1 - math.log(max(mean, 1e-300)))
    if reached * _LONGEST < z**2:
        return None
    return float(f"{max(z**2 / reached - 1, 1 / setup.averages) * setup.samples / setup.fs:.2g}")


@dataclass(frozen=True, eq=False)
class _Judge:
    """`ratio` is the spectrum over the curve, and `fair` the same over the curve as the window smears it.

    Where the limits are resampled, no interval reaches higher than that of a single draw at the score `one_draw`.
    """

    setup: Estimator
    ratio: np.ndarray
    fair: np.ndarray
    peaks: np.ndarray
    one_bin: np.ndarray
    one_draw: float | None

    def is_cut(self, verdict: BandVerdict) -> bool:
        return self.one_draw is not None and verdict.ratio.hi == verdict.ratio.value * of_one_draw(self.one_draw)

    def verdict(self, band: SubBand, shape: float, lowest: float, highest: float) -> BandVerdict:
        ratio, fair, peaks = (values[band.start : band.stop] for values in (self.ratio, self.fair, self.peaks))
        one_bin = self.one_bin[band.start : band.stop]
        k, mean = np.array(max(one_bin.min(), shape * _evenness(ratio, one_bin))), float(ratio.mean())
        hi, k_upper = float(mean / mean_at(lowest, k)), k
        if self.one_draw is not None and hi > mean * of_one_draw(self.one_draw):
            hi, lowest, k_upper = mean * of_one_draw(self.one_draw), self.one_draw, np.array(1.0)
        interval = Quantity(mean, float(fair.mean() / mean_at(highest, k)), hi)
        feature = float(self.setup.frequencies[band.start + np.argmax(fair * peaks)]) if peaks.any() else None
        if interval.lo > 1 or feature is not None:
            return BandVerdict(band.low, band.high, interval, "violated", feature, None)
        if interval.hi < 1:
            return BandVerdict(band.low, band.high, interval, "met", None, None)
        level, k, z = (mean, k_upper, lowest) if mean < 1 else (max(1.0, float(fair.mean())), k, highest)
        return BandVerdict(
            band.low, band.high, interval, "undecided", None, _more_seconds(level, float(k), z, self.setup)
        )


def _in_some(measured: Measurement, sub_band: Sequence[Any] | None) -> Measurement:
    """The measurement on those bins alone that lie in some of the user's sub-bands."""
    used = np.full(measured.psd.size, sub_band is None)
    for band in () if sub_band is None else given_bands(measured.setup, sub_band):
        used[band.start : band.stop] = True
    return measured.at(used)


def _spilled_in(bound: BoundModel, prefilter: Prefilter) -> np.ndarray:
    """The mean of R through the main lobe alone, in the bins whose lobe passes an edge of the band; elsewhere 0.

    A curve is trusted only within the band, but noise on a peak of it just outside must not count as a violation.
    """
    setup, period = bound.setup, _TO_A_BIN * bound.setup.segment
    if bound.white or not setup.uniform:
        return np.zeros(setup.n_bins)
    within_lobe = np.arange(1 - math.ceil(setup.lobe), math.ceil(setup.lobe))
    near = np.flatnonzero(np.isin(setup.bins, np.add.outer(np.ravel(setup.runs), within_lobe)))
    steps = np.arange(-(reach := round(_TO_A_BIN * setup.lobe)), reach + 1)
    weights = np.exp(-((steps / (_TO_A_BIN * lobe_width(setup))) ** 2) / 2)
    seen = (bound.grid(period) * prefilter.gain(period)).take(_TO_A_BIN * setup.bins[near, None] + steps, mode="clip")
    means = np.zeros(setup.n_bins)
    means[near] = seen @ weights / weights.sum() / (bound.psd * setup.gain(prefilter))[near]
    return means


def _on_the_curve(bound: BoundModel, prefilter: Prefilter) -> tuple[BoundModel, np.ndarray]:
    """The noise to calibrate on, and the mean of R: noise right on a curve spills over its steps, lines and notches.

    A curve's smooth trend changes no law. Its lines do, as a narrow resonance scatters more than other noise.
    """
    white, filtered = BoundModel(bound.setup, make_model("white")), through(bound, prefilter)
    if bound.white or np.abs(np.log(filtered.moments.mean / white.moments.mean)).max() < _SMOOTH:
        return white, filtered.moments.mean
    return levelled(bound) if bound.setup.uniform else filtered, filtered.moments.mean


@spelled_out
@names_its_tables
def requirement(data: Any, **options: Unpack[RequirementOptions]) -> Requirement:
    """Find whether the noise of a series lies below a curve, in each sub-band.

    A sub-band is met if its mean ratio to the curve is surely below 1, and nothing in it stands significantly above the
    curve. Over all sub-bands together, a false "met" and a false "violated" each have a chance of alpha at most.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.

    Returns
    -------
    Requirement
        Its `status`, and in `bands` the ratio, its interval and the status of each.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=20_000)
    >>> mcengine.requirement(series, model="white:4", segment=256).status
    'met'
    """
    model, sub_band = options["model"], options.get("sub_band")
    request, alpha, notes, reference = MeasurementRequest.of(options), alpha_of(options), Notes(), None
    request = dataclasses.replace(request, to_the_ends=True)
    if is_saved(model):
        measured, curve, reference = over_reference(data, model, request, notes)
    else:
        measured, curve = measure_with_model(data, request, make_model(model, **request.model_reading), notes)
    band, strips = options.get("band"), list[Strip]()
    asked = sub_band if sub_band is not None else [] if band is None else [band]
    missing = unmeasured(measured, asked, options.get("exclude"), notes)
    if sub_band is None and not reference and curve.span:
        measured, strips = split_edges(measured, curve.span, request.setup_options, notes)
    # The points have half of alpha, if strips share the rest.
    parts = [_judged(measured, curve, reference, sub_band, request, alpha / (1 + bool(strips)), notes)]
    for strip in strips:
        share, own = alpha / 2 / len(strips), Notes(quiet=True)
        # Like the lowest points of a log spectrum, a strip may have too few segments to be resampled.
        if short := request.preprocessing.resampled and not has_blocks(strip.measured, share):
            notes.append(f"from {strip.low:.4g} to {strip.high:.4g} Hz the noise is taken to be steady and Gaussian")
        part = _judged(strip.measured, curve, None, None, request, share, own, gaussian=short)
        parts.append(_stretched(part, strip))
        for doubt in (doubt for doubt in own.doubts if not notes.has_doubt(doubt.code)):
            notes.doubt(doubt.code, doubt.message)
        notes.append(
            f"from {strip.low:.4g} to {strip.high:.4g} Hz, where the points would reach past the limit's end, it is "
            f"judged on {part.n_bins} bins of {part.segment} samples"
        )
    whole = _joined(parts)
    if not asked and not reference and curve.span:
        notes.extend(coverage_note(measured.setup, curve.span, whole.bands[0].low, whole.bands[-1].high))
    return dataclasses.replace(
        whole,
        status="undecided" if missing and whole.status == "met" else whole.status,
        alpha=alpha,
        unmeasured=tuple(missing),
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
        curves=shown(whole.curves, whole.curves.frequencies, whole.data, "psd", "limit"),
    )


def _stretched(part: Requirement, strip: Strip) -> Requirement:
    """The result on the bins of a strip, with bands that reach its ends."""
    bands = list(part.bands)
    bands[0] = dataclasses.replace(bands[0], low=strip.low)
    bands[-1] = dataclasses.replace(bands[-1], high=strip.high)
    return dataclasses.replace(part, bands=tuple(bands))


def _joined(parts: Sequence[Requirement]) -> Requirement:
    """One result from those on ranges of frequency that lie side by side. It has the set-up of the first."""
    if len(parts) == 1:
        return parts[0]
    ordered, statuses = sorted(parts, key=lambda part: part.bands[0].low), {part.status for part in parts}
    curves = (np.concatenate([getattr(p.curves, name) for p in ordered]) for name in ("frequencies", "psd", "limit"))
    return dataclasses.replace(
        parts[0],
        status=next(status for status in _WORST_FIRST if status in statuses),
        bands=tuple(band for part in ordered for band in part.bands),
        n_bins=sum(part.n_bins for part in parts),
        curves=Curves(parts[0].curves.name, *curves),
    )


def _judged(
    measured: Measurement,
    curve: Model,
    reference: Diagnosis | None,
    sub_band: Sequence[Any] | None,
    request: MeasurementRequest,
    alpha: float,
    notes: Notes,
    *,
    gaussian: bool = False,
) -> Requirement:
    """The result for one measurement as it is recorded. With `gaussian`, no threshold is resampled."""
    measured = _in_some(measured, sub_band)
    setup, run = measured.setup, request.run
    bound, bands = BoundModel(setup, curve), third_octaves(setup) if sub_band is None else given_bands(setup, sub_band)
    if isinstance(measured, SelfNoiseMeasurement):
        return _of_self_noise(measured, bound, bands, level_of(measured, request.preprocessing, notes), alpha, notes)
    if reference:
        psd, null, smeared = measured.psd, reference.calibration(bound), np.ones(setup.n_bins)
    else:
        ranges = [(int(setup.bins[band.start]), int(setup.bins[band.stop - 1])) for band in bands]
        diagnosis = diagnose([measured], None, request.preprocessing, notes, ranges)
        psd = diagnosis.measurements[0].psd
        notes.doubt("model-kind", suspicions.confused_kind(psd, bound) if curve.tabulated else None)
        null, smeared = _on_the_curve(bound, diagnosis.prefilter)
        null = null.with_kurtosis(diagnosis.kurtosis)
        smeared = np.maximum(smeared, _spilled_in(bound, diagnosis.prefilter))

    limit = Limit(null, tuple((band.start, band.stop) for band in bands))
    simulation, (of_bands, of_runs) = NullSimulation.at(limit, run, alpha), limit.searches(np.ones(setup.n_bins))
    alone = float(-special.ndtri(alpha / 2))  # so that the interval of even a single band holds at 1 - alpha
    lowest = min(-alone, simulation.calibrated("lowest").bound(alpha, upper=False))
    highest = max(alone, simulation.calibrated("highest").bound(alpha, upper=True))

    ratio = psd / bound.psd
    fair = ratio / np.maximum(smeared, 1)
    limits = BandLimits(of_bands, of_runs, np.full(len(bands), lowest), np.full(len(bands), highest), highest)
    if resampled := request.preprocessing.resampled and not gaussian:
        limits = limits.resampled(cut_blocks(reference or diagnosis, alpha, notes)[0], ratio, alpha, run)
    peaks = _peaks(fair, limits.runs, limits.peak)
    judge = _Judge(setup, ratio, fair, peaks, 1 / limits.runs.variances[: setup.n_bins], lowest if resampled else None)
    verdicts = tuple(map(judge.verdict, bands, 1 / limits.bands.variances, limits.lowest, limits.highest))
    doubt_few_bursts(np.array([(x.low, x.high) for x in verdicts if judge.is_cut(x)]), notes)
    if any(verdict.status == "violated" for verdict in verdicts):
        excess = max(search.scores(np.maximum(fair, 1e-300)).max() for search in (of_bands, of_runs)) / highest
        doubt_rejection((reference or diagnosis).tails, excess, alpha, request.preprocessing, notes)
    return _result(measured, psd, bound, verdicts, alpha, simulation.realizations, notes)


def _of_self_noise(
    noise: SelfNoiseMeasurement, bound: BoundModel, bands: Sequence[SubBand], level: float, alpha: float, notes: Notes
) -> Requirement:
    """Its errors depend on the other two sensors, so they come from its own parts, and not from a simulation."""
    setup, places, verdicts = noise.setup, np.array([(band.start, band.stop) for band in bands]), []
    smeared = bound.psd * _on_the_curve(bound, noise.residual.found.prefilter)[1]
    *ends, peaks = ratios_to_limit(noise, bound.psd, smeared, places, alpha, level)
    ratio = noise.estimate / bound.psd
    for band, mean, lo, hi in zip(bands, *(end.tolist() for end in ends), strict=True):
        own, more = band.start + np.flatnonzero(peaks[band.start : band.stop]), None
        feature = float(setup.frequencies[own[ratio[own].argmax()]]) if own.size else None
        status = "violated" if lo > 1 or own.size else "met" if hi < 1 else "undecided"
        if status == "undecided" and (reach := hi - mean if mean < 1 else mean - lo) ** 2 < _LONGEST * (mean - 1) ** 2:
            longer = max((reach / (mean - 1)) ** 2 - 1, 1 / setup.averages)
            more = None if mean > 1 and not lo else float(f"{longer * setup.samples / setup.fs:.2g}")
        verdicts.append(BandVerdict(band.low, band.high, Quantity(max(mean, 0), lo, hi), status, feature, more))
    notes.append(f"{noise.name} is judged with the errors of the three-channel method")
    return _result(noise, np.maximum(noise.estimate, 0), bound, tuple(verdicts), alpha, 0, notes)


def _result(
    measured: Measurement,
    psd: np.ndarray,
    bound: BoundModel,
    verdicts: tuple[BandVerdict, ...],
    alpha: float,
    realizations: int,
    notes: Notes,
) -> Requirement:
    setup, statuses = measured.setup, {verdict.status for verdict in verdicts}
    return Requirement(
        status=next(status for status in _WORST_FIRST if status in statuses),
        bands=verdicts,
        alpha=alpha,
        model=bound.model.label,
        n_bins=setup.n_bins,
        averages=setup.averages,
        segment=setup.segment,
        log=not setup.uniform,
        fs=setup.fs,
        realizations=realizations,
        data=measured.provenance,
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
        curves=Curves(measured.name, setup.frequencies, psd, bound.psd),
    )
