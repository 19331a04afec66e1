"""Channels on one clock: the time that they share, and the segments that none of them has a gap in."""

import dataclasses
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import scipy.fft

from mcengine.analysis.coherence.segments import is_long
from mcengine.analysis.coherence.survey import survey
from mcengine.analysis.coherence.witnesses import Witness
from mcengine.analysis.measurement.difference import place_in
from mcengine.analysis.measurement.rates import at_one_rate
from mcengine.analysis.measurement.series import clear_of_spans, setup_for
from mcengine.analysis.measurement.unsimulated import note_data
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, percent
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.engine.options import Run
from mcengine.estimation.registry import settled
from mcengine.io import Series
from mcengine.options.shared import EstimatorOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import MAX_BINS, MAX_SAMPLES, merged_gaps
from mcengine.spectra.windows import Tapers, taper_count
from mcengine.streaming.record import Record

_DRIFT = 0.25  # samples by which two clocks may part: the phase at Nyquist then turns by 45 degrees
_READING = threading.Lock()  # not every format's library may be called from two threads
_COSTLY = 0.25  # of the time or the segments: a ranking does without a witness that lacks so much more than is usual
_GLANCE = 2**16  # samples that are read at once to see whether a channel varies


@dataclass(frozen=True, eq=False)
class Track:
    """A channel whose sample `first` goes with the first of the set-up.

    Its samples were taken `lead` seconds before those that they go with. `gaps` has the rows (start, stop) of those
    that its series lacks.
    """

    name: str
    series: Series
    first: int = 0
    lead: float = 0.0
    gaps: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((0, 2), int))

    def moved(self, samples: int) -> "Track":
        return dataclasses.replace(self, first=self.first + samples)

    def record(self, samples: int, run: Run) -> Record:
        return Record(self.series, samples, run, self.first, self.gaps)

    def held(self, samples: int) -> np.ndarray:
        with _READING:
            return self.series.read(self.first, self.first + samples)


@dataclass(frozen=True, eq=False)
class Recording:
    setup: Estimator
    target: Track
    witnesses: tuple[Track, ...]


Named = TypeVar("Named", Track, Witness)


def _is_constant(series: Series) -> bool:
    low = high = np.nan
    for start in range(0, len(series), _GLANCE):
        values = series.read(start, start + _GLANCE)
        if (low := np.fmin.reduce(values, initial=low)) < (high := np.fmax.reduce(values, initial=high)):
            return False
    return True


def _of_like_rate(target: Series, witnesses: Sequence[Witness], notes: Notes) -> list[Witness]:
    """For a ranking: the witnesses that would not cost the others much of their band, nor fail to be resampled."""
    losses = [1 - min(1, witness.series.fs / target.fs) for witness in witnesses]
    kept = _affordable(witnesses, losses, "is sampled too slowly for {} of the band", notes)
    slowest = min(target.fs, *(witness.series.fs for witness in kept))
    for dead in [each for each in kept if each.series.fs > slowest and _is_constant(each.series)]:
        notes.warn(f"left out witness {dead.name}, which is constant")
        kept.remove(dead)
    if not kept:
        raise InputError("no witness is left")
    return kept


def _track(witness: Witness, target: Series, delay: float, notes: Notes) -> Track:
    series, fs = witness.series, target.fs
    if (drift := abs(series.fs / fs - 1) * len(target)) > _DRIFT:
        notes.doubt(
            "delay",
            f"the rates of the data and of {witness.name}, {fs:.12g} and {series.fs:.12g} Hz, part by {drift:.2g} "
            f"samples over the run, which hides coherence; resample, or if they share a clock give {option('fs')} and "
            f"{option('force_fs', True)}",
        )
    place = place_in(series, witness.name, target, notes)
    first = round(place - delay * fs)
    return Track(witness.name, series, first, (place - first) / fs)


def _usual_segment(target: Series, samples: int, options: EstimatorOptions, averages: int, notes: Notes) -> int | str:
    """The fast FFT length that gives about so many averages. If the record is too long for that, one is chosen."""
    if samples > MAX_SAMPLES:
        return "auto"
    usual: EstimatorOptions = {**options, "averages": averages}
    try:
        longest = setup_for(target, samples, usual, None, notes).segment
    except InputError:  # it has too many bins; any other fault will show again
        if samples > 2 * MAX_BINS:
            return "auto"
        raise
    return int(scipy.fft.prev_fast_len(longest, real=True))


def _setup(target: Series, samples: int, setup_options: EstimatorOptions, averages: int, notes: Notes) -> Any:
    """The set-up. Unless the options fix its segments, it has about so many `averages`."""
    setup_options = cast(EstimatorOptions, settled(setup_options, saved=True))  # dpss:NW alone is a single window here
    window = setup_options.get("window")
    sized = any(setup_options.get(name) is not None for name in ("segment", "averages")) or setup_options.get("log")
    if not (sized or isinstance(window, np.ndarray) or getattr(window, "values", None) is not None):
        averages = -(-averages // taper_count(window)) if isinstance(window, Tapers) else averages
        setup_options = {**setup_options, "segment": _usual_segment(target, samples, setup_options, averages, notes)}
    return setup_for(target, samples, setup_options, None, notes, streams=True)


def _affordable(tracks: Sequence[Named], losses: Sequence[float], lacking: str, notes: Notes) -> list[Named]:
    """For a ranking: the witnesses that would not cost the others too much."""
    most = min(np.quantile(losses, 0.5, method="lower") + _COSTLY, max(min(losses), 1 - 1e-9))
    for track, loss in zip(tracks, losses, strict=True):
        if loss > most:
            notes.doubt("left-out", f"{track.name} was not ranked, as it {lacking.format(percent(loss))}; try it alone")
    return [track for track, loss in zip(tracks, losses, strict=True) if loss <= most]


def _shared_time(target: Series, tracks: Sequence[Track], notes: Notes) -> tuple[int, int]:
    """The first of the target's samples that all have, and their number."""
    start, stop = 0, len(target)
    for track in tracks:
        start, stop = max(start, -track.first), min(stop, len(track.series) - track.first)
        if stop <= start:
            ranges = (f"{s.time()} to {s.time(len(s) / s.fs)}" for s in (track.series, target))
            timed = target.start and track.series.start
            when = ": it runs from {}, and the data from {}".format(*ranges) if timed else ""
            raise InputError(f"witness {track.name} shares no time with the other channels{when}")
    if (samples := stop - start) < len(target):
        told = notes.warn if samples < (1 - _COSTLY) * len(target) else notes.append
        told(f"the channels share {samples / target.fs:.10g} s, from {start / target.fs:.10g} s into the data")
    return start, samples


def _lost_time(track: Track, target: Series) -> float:
    return 1 - max(0, min(len(target), len(track.series) - track.first) - max(0, -track.first)) / len(target)


def _lost_segments(gaps: np.ndarray, setup: Estimator) -> float:
    """About the share of the segments that these gaps touch; for a log spectrum, of its shortest."""
    length = int(setup.lengths.min())
    return int(np.diff(merged_gaps([(gaps - [0, 1]) // length + [0, 1]])).sum()) / -(-setup.samples // length)


def _surveyed(tracks: Sequence[Track], setup: Estimator, run: Run, notes: Notes, *, lenient: bool) -> list[Track]:
    """The data and the witnesses that are of use, each with its gaps."""
    found, alive = survey([track.record(setup.samples, run) for track in tracks], is_long=is_long(setup)), []
    for number, (track, gaps) in enumerate(zip(tracks, found.gaps, strict=True)):
        if not (fault := found.fault(number)):
            alive.append(dataclasses.replace(track, gaps=gaps + track.first))
        elif number and lenient:
            notes.warn(f"left out witness {track.name}, which {fault}")
        else:
            raise InputError(f"{'witness ' * bool(number)}{track.name} {fault}")
    if len(alive) < 2:
        raise InputError("no witness is left")
    notes.doubt("filled-gap", found.doubt)
    return alive


def _without_gaps(setup: Estimator, tracks: Sequence[Track], notes: Notes) -> tuple[Estimator, int]:
    """The set-up less the segments that a gap of any channel touches, and its first sample."""
    if not (gapped := [track for track in tracks if track.gaps.size]):
        return setup, 0
    gaps = np.concatenate([track.gaps - track.first for track in gapped])
    gaps = merged_gaps([gaps[gaps[:, 0].argsort()]])
    lack = f"{gapped[0].name} lacks" if len(gapped) == 1 else f"{counted(len(gapped), 'channel')} together lack"
    return clear_of_spans(setup, gaps, lack, notes)[:2]


def record(
    target: Series,
    witnesses: Sequence[Witness],
    delays: Sequence[float],
    setup_options: EstimatorOptions,
    averages: int,
    run: Run,
    notes: Notes,
    *,
    lenient: bool,
) -> Recording:
    """Aligned channels at one rate, of `averages` by default.

    If `lenient`, a witness is left out that is dead, mostly missing, or much slower than the others.
    """
    delay_of = dict(zip(witnesses, delays, strict=True))
    witnesses = _of_like_rate(target, witnesses, notes) if lenient else witnesses
    (target, *others), setup_options = at_one_rate([target, *(each.series for each in witnesses)], setup_options, notes)
    tracks = [
        _track(dataclasses.replace(witness, series=series), target, delay_of[witness], notes)
        for witness, series in zip(witnesses, others, strict=True)
    ]
    if lenient:
        tracks = _affordable(tracks, [_lost_time(track, target) for track in tracks], "lacks {} of the time", notes)
    start, samples = _shared_time(target, tracks, notes)
    if (asked := sample_count("samples", setup_options.get("samples"), target.fs)) is not None:
        if whole_number("samples", asked, 4, 2**62) > samples:
            raise InputError(f"the channels share {samples:,} samples, fewer than the {asked:,} of {option('samples')}")
        samples = int(asked)
    setup = _setup(target, samples, setup_options, averages, notes)
    tracks = [Track(target.name, target, start), *(track.moved(start) for track in tracks)]
    own, *alive = _surveyed(tracks, setup, run, notes, lenient=lenient)
    if lenient:
        losses = [_lost_segments(track.gaps - track.first, setup) for track in alive]
        alive = _affordable(alive, losses, "has gaps in about {} of the segments", notes)
    setup, first = _without_gaps(setup, [own, *alive], notes)
    note_data(
        samples=samples, fs=target.fs, witnesses=len(alive), data_unit=target.provenance.conversion.stored_unit or None
    )
    return Recording(setup, own.moved(first), tuple(track.moved(first) for track in alive))
