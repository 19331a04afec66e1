"""Each method of a scan, once the data have been examined: what it measures, and the noise that calibrates it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.scanning.features import Bins, Coefficients, FeatureBand, Features, StandardisedSamples
from mcengine.analysis.scanning.percentiles import StretchSpectra
from mcengine.analysis.scanning.stretches import Treatment, model_from_stretches, spanning_setup, usable_rows
from mcengine.common.errors import InputError
from mcengine.common.notes import KeyNote, Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage
from mcengine.diagnostics.diagnose import Diagnosis, diagnose
from mcengine.diagnostics.lines import find_lines, frequencies
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.sample import (
    FEWEST_SEGMENTS,
    FEWEST_STRETCHES,
    MOST_SAMPLES,
    SHORTEST_SEGMENT,
    Sample,
    spread,
)
from mcengine.diagnostics.tail_policy import doubt_tails, doubt_unsteady, tails_of
from mcengine.diagnostics.tails import HeavyTails, NormalScores
from mcengine.diagnostics.whitening import whitening_note
from mcengine.estimation.welch import Welch
from mcengine.io import Series
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.product import Product
from mcengine.spectra.setup import Setup

_LONGEST_SEGMENT = 2**14  # for methods that have no Welch set-up of their own
_LEAKY_SCALE = 3.0  # a wavelet scale this many times its floor has most of its power from lines or from afar
_STRONG_LINE = 10.0  # times its floor, where a line starts to tie the coefficients of its scale together
_SURELY_TAILED = 2.0  # standard errors, below which `--tails measured` leaves the samples as they are
_WHITE_ENOUGH = 0.2  # the share of the power in lines, above which a map of the samples would breed harmonics


@dataclass(frozen=True, eq=False)
class Stretches:
    """The stretches of a scan, with those of its reference after them, as (series, starts)."""

    parts: Sequence[tuple[Series, np.ndarray]]
    length: int
    hop: int
    samples: int

    @property
    def series(self) -> Series:
        return self.parts[0][0]

    @property
    def seconds(self) -> float:
        return self.samples / self.series.fs

    @property
    def count(self) -> int:
        return sum(starts.size for _, starts in self.parts)

    def _rows(self, most: int) -> Iterator[np.ndarray]:
        for series, starts in self.parts:
            chosen = starts[spread(starts.size, math.ceil(most * starts.size / self.count))]
            yield from (rows for rows in usable_rows(series, chosen, self.length) if len(rows))

    @functools.cached_property
    def some(self) -> np.ndarray:
        """Usable stretches from all over the run, as rows."""
        most = max(FEWEST_STRETCHES, MOST_SAMPLES // 2 // self.length)
        found = list(self._rows(most)) or [rows[:most] for rows in itertools.islice(self._rows(self.count), most)]
        if not found:
            raise InputError(
                f"every stretch of {self.series.name} has a gap or is constant; give a shorter {option('stretch')}"
            )
        return np.concatenate(found)

    def sample(self, estimator: Estimator) -> Sample:
        setup: Setup = estimator.as_welch()
        most = max(FEWEST_SEGMENTS, MOST_SAMPLES // len(self.some) // setup.segment)
        starts = spread(setup.averages, most) * setup.step

        def segments(rows: np.ndarray) -> np.ndarray:
            return np.lib.stride_tricks.sliding_window_view(rows, setup.segment, axis=1)[:, starts]

        unseen = None if len(self.some) == self.count else lambda: map(segments, self._rows(self.count))
        return Sample(
            setup, segments(self.some), lambda: self.some[:, None], stretches=True, unseen=unseen, estimator=estimator
        )

    def whole_spectrum(self) -> Sample:
        """The sample for methods that see every frequency. A lone stretch is cut into segments; one of many is one."""
        segment = min(_LONGEST_SEGMENT, self.length if len(self.some) >= FEWEST_STRETCHES else self.length // 2)
        setup_options = {"samples": self.length, "segment": max(segment, SHORTEST_SEGMENT), "fs": self.series.fs}
        return self.sample(Welch.from_options({**setup_options, "window": "hann"}, has_data=True))


@dataclass(frozen=True, eq=False)
class Method:
    """A way to scan: `features` of each stretch after `treat`, and those `simulated` of the noise `bound`."""

    treat: Treatment
    features: Features
    simulated: Features
    bound: BoundModel
    spectra: StretchSpectra | None = None


def _in_turn(first: Treatment, second: Treatment, rows: np.ndarray) -> np.ndarray:
    return second(first(rows))


def _made_gaussian(run: Stretches, prefilter: Prefilter, notes: Notes) -> Treatment:
    """A map of the samples to normal scores. One outlier decides a scan's extreme, so no table by kurtosis holds."""
    notes.append(
        KeyNote(
            "for their heavy tails, the whitened samples of all stretches were mapped to normal scores together, so "
            f"loud events read too small; for their true sizes, leave out {option('tails', 'measured')}"
        )
    )
    return functools.partial(_in_turn, prefilter.apply, NormalScores.of(prefilter.apply(run.some)))


def _to_be_mapped(tails: HeavyTails, preprocessing: Preprocessing) -> bool:
    return (
        preprocessing.tails == "measured"
        and preprocessing.whiten != "never"
        and tails.surplus > _SURELY_TAILED * tails.error
    )


def _doubt_unmapped_tails(tails: HeavyTails, preprocessing: Preprocessing, notes: Notes, obstacle: str = "") -> None:
    if preprocessing.tails == "gaussian":
        doubt_tails(tails, notes, f"use {option('tails', 'measured')}")
    else:
        doubt_tails(
            tails,
            notes,
            obstacle or f"a scan allows for that only in whitened data: leave out {option('whiten', 'never')}",
        )


def _mostly_lines(rows: np.ndarray, sample: Sample) -> bool:
    """Whether these whitened rows would lose much of their power to a filter that flattens everything."""
    white = dataclasses.replace(sample, rows=rows, unseen=None)
    return leakage.whitening(white).apply(rows).var() < (1 - _WHITE_ENOUGH) * rows.var()


def _log_diagnosis(
    run: Stretches,
    bound: BoundModel,
    modelled: bool,
    preprocessing: Preprocessing,
    notes: Notes,
    ranges: list[tuple[int, int]],
) -> Diagnosis:
    """The points of a log spectrum have no segments in common, so a few whole stretches are examined as series.

    They are those of middling power, since what one stretch alone has is for the scan to find.
    """
    setup, own = bound.setup, Notes(quiet=True)
    order = np.argsort(np.diff(run.some).var(axis=1))
    rows = run.some[np.sort(order[max(0, len(order) - FEWEST_STRETCHES) // 2 :][:FEWEST_STRETCHES])]
    read, name = run.series.provenance, run.series.name
    series = [Measurement(setup, psd, row, 0, read, name) for psd, row in zip(setup.psd(rows), rows, strict=True)]
    found = diagnose(
        series, bound if modelled else None, dataclasses.replace(preprocessing, tails="gaussian"), own, ranges
    )
    notes.extend(own)
    for doubt in (doubt for doubt in own.doubts if doubt.code not in ("heavy-tails", "unsteady")):  # a scan has its own
        notes.doubt(doubt.code, doubt.message)
    return found


def spectrogram(
    run: Stretches,
    setup: Estimator,
    ranges: list[tuple[int, int]],
    model: Model | None,
    preprocessing: Preprocessing,
    notes: Notes,
) -> Method:
    given = BoundModel(setup, model or make_model("white"), run.seconds)
    sample = run.sample(setup) if setup.uniform else run.whole_spectrum()
    seen = (
        setup.bins
        if setup.uniform
        else sample.setup.bins[sample.setup.cycles <= max(setup.cycles[-1], sample.setup.cycles[0])]
    )
    Bins.make(given, ranges)  # refuses a sub-band that holds no bin
    tails = tails_of(sample, seen) if preprocessing.tails == "measured" else HeavyTails()
    mapped = _to_be_mapped(tails, preprocessing)
    doubt_unsteady(tails, notes)
    wanted = dataclasses.replace(preprocessing, whiten="always") if mapped else preprocessing
    if setup.uniform:
        diagnosis = diagnose(sample, given if model else None, wanted, notes, ranges)
    else:
        diagnosis = _log_diagnosis(run, given, model is not None, wanted, notes, ranges)
    treat: Treatment = diagnosis.prefilter.apply
    if not mapped:
        _doubt_unmapped_tails(diagnosis.tails if setup.uniform else tails_of(sample, seen), preprocessing, notes)
    elif _mostly_lines(treat(sample.rows), sample):
        _doubt_unmapped_tails(
            tails,
            preprocessing,
            notes,
            f"a scan cannot allow for that beside such strong lines: leave them out with {option('exclude')}",
        )
    else:
        treat = _made_gaussian(run, diagnosis.prefilter, notes)
        if model is not None and run.hop >= run.length:  # the level of the whole run is still that of heavy tails
            diagnosis = dataclasses.replace(diagnosis, kurtosis=tails.rounded_kurtosis(1 / run.count))

    bins = diagnosis.setup.bins
    if emptied := [(first, last) for first, last in ranges if not np.any((bins >= first) & (bins <= last))]:
        notes.doubt(
            "lines",
            f"the sub-band from {setup.hertz(emptied[0][0]):g} Hz holds nothing but a steady line, and "
            f"was not tested; widen it, or lengthen {option('segment')}",
        )
    features = Bins.make(given.on(diagnosis.setup), [band for band in ranges if band not in emptied])
    bound = diagnosis.calibration(given if setup.uniform else given.on(diagnosis.setup))
    features = features if bound.moments.alike else dataclasses.replace(features, laws=bound.moments.laws)
    return Method(
        treat,
        dataclasses.replace(features, expected=features.expected / diagnosis.whitening.colour),
        dataclasses.replace(features, setup=bound.setup, expected=bound.psd),
        bound,
        StretchSpectra(setup, diagnosis.prefilter, np.isin(setup.bins, bins)),
    )


def _through(model: Model, prefilter: Prefilter, fs: float) -> Model:
    return Model(model.label, Product(model, lambda f: prefilter.gain_at(f / fs)))


def wavelets(
    run: Stretches,
    name: str,
    band: tuple[float, float],
    model: Model | None,
    preprocessing: Preprocessing,
    notes: Notes,
) -> Method:
    fs, sample = run.series.fs, run.whole_spectrum()

    def scales(treat: Treatment, noise: Model | None, notched: bool = False) -> tuple[Coefficients, Model]:
        noise = noise or model_from_stretches(
            run.series, run.samples, run.length, "blackmanharris", treat, notched=notched
        )
        return Coefficients.make(name, run.length, fs, band, noise, run.seconds), noise

    treat: Treatment = Prefilter().apply
    features, noise = scales(treat, model)
    seen = sample.setup.bins[
        (sample.setup.frequencies >= features.bands[-1].low) & (sample.setup.frequencies <= features.bands[0].high)
    ]
    # Scales leak otherwise than bins do, so they need the filter at other times, and have doubts of their own.
    found = diagnose(sample, None, Preprocessing(whiten="always"), Notes(quiet=True), notched=model is None)
    prefilter, lines, tails = found.prefilter, found.lines, tails_of(sample, seen)
    doubt_unsteady(tails, notes)
    # A smoothed spectrum has neither the drift nor the lines that the scales would see.
    amiss = model is None and bool(sample.clean.differences or found.steady)
    amiss = amiss or features.leakiest(noise, fs)[0] > _LEAKY_SCALE
    if (
        (mapped := _to_be_mapped(tails, preprocessing))
        or preprocessing.whiten == "always"
        or (amiss and preprocessing.whiten == "auto")
    ):
        notes.append(whitening_note(prefilter))
        treat = _made_gaussian(run, prefilter, notes) if mapped else prefilter.apply
        features, noise = scales(treat, model and _through(model, prefilter, fs), bool(lines))
        lines = find_lines(sample.filtered(prefilter))
    if not mapped:
        _doubt_unmapped_tails(tails, preprocessing, notes)

    factor, scale = features.leakiest(noise, fs)
    remedy = f"use {option('wavelet', 'db20')}, or the spectrogram method"
    if factor > _LEAKY_SCALE:
        where = f"the scale from {scale.low:g} to {scale.high:g} Hz to {factor:.3g} times its floor"
        notes.doubt("leakage", f"lines or leakage lift {where}, and sway its verdict; {remedy}")
    elif model is None and (strong := [line for line in lines if line.peak > _STRONG_LINE * line.floor]):
        notes.doubt(
            "lines", f"a wavelet scale cannot leave out the lines at {frequencies(strong, sample.setup)}; {remedy}"
        )
    return Method(
        treat,
        features,
        features,
        BoundModel(spanning_setup(run.length, fs, 1.4 * features.bands[0].low), noise, run.seconds),
    )


def gaussianity(run: Stretches, model: Model | None, preprocessing: Preprocessing, notes: Notes) -> Method:
    """A filter makes any noise look more Gaussian than its source is, so the samples are whitened first."""
    fs, prefilter = run.series.fs, Prefilter()
    if preprocessing.whiten != "never":
        prefilter = leakage.whitening(run.whole_spectrum())
    if prefilter.order:
        notes.append(whitening_note(prefilter))
    if preprocessing.whiten != "never":
        model = make_model("white")
    elif model is None:
        sample = run.whole_spectrum()
        if sample.clean.differences or find_lines(sample):
            notes.doubt(
                "lines" if not sample.clean.differences else "leakage",
                "a smoothed spectrum has neither the lines nor the drift of these data; leave out "
                f"{option('whiten', 'never')}",
            )
        model = model_from_stretches(run.series, run.samples, run.length, "hann", prefilter.apply)
    features = StandardisedSamples(run.length, (FeatureBand(0.0, fs / 2, slice(0, run.length)),))
    return Method(
        prefilter.apply, features, features, BoundModel(spanning_setup(run.length, fs, fs / 8), model, run.seconds)
    )
