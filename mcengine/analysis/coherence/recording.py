"""Channels on one clock: the time that they share, and the segments that none of them has a gap in."""

import dataclasses
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.fft

from mcengine.analysis.coherence.witnesses import Witness
from mcengine.analysis.measurement.series import clear_of_gaps, setup_for
from mcengine.analysis.measurement.unsimulated import note_data
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, percent
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.estimation.multitaper import with_one_window
from mcengine.io import Series
from mcengine.io.instants import Instant
from mcengine.io.rates import CLOCK_ERROR
from mcengine.options.shared import EstimatorOptions
from mcengine.spectra.estimator import Estimator

_DRIFT = 0.25  # samples by which two clocks may part: the phase at Nyquist then turns by 45 degrees
_READING = threading.Lock()  # not every format's library may be called from two threads
_COSTLY = 0.25  # of the time or the segments: a ranking does without a witness that lacks so much more than is usual
_LARGEST = 1e60  # value, whose fourth power is still finite when summed


@dataclass(frozen=True, eq=False)
class Track:
    """A channel whose sample `first` goes with the first of the set-up.

    Its samples were taken `lead` seconds before those that they go with.
    """

    name: str
    series: Series
    first: int = 0
    lead: float = 0.0

    def moved(self, samples: int) -> "Track":
        return dataclasses.replace(self, first=self.first + samples)

    def read(self, samples: int) -> np.ndarray:
        with _READING:
            return self.series.read(self.first, self.first + samples)


@dataclass(frozen=True, eq=False)
class Recording:
    setup: Estimator
    target: Track
    witnesses: tuple[Track, ...]


def _since(target: Series, witness: Series) -> Fraction | None:
    """The seconds from the witness's start to the target's. Unix and GPS time are ten years apart, so one may fit."""
    if not (target.start and witness.start):
        return None
    if (since := target.start.since(witness.start)) is not None:
        return since
    for scale in ("unix", "gps"):
        own, other = (Instant(s.seconds, scale) if s.scale == "file" else s for s in (target.start, witness.start))
        if (since := own.since(other)) is not None and -len(target) < since * Fraction(target.fs) < len(witness):
            return since
    return None


def _track(witness: Witness, target: Series, delay: float, notes: Notes) -> Track:
    series, fs = witness.series, target.fs
    if abs(series.fs / fs - 1) > CLOCK_ERROR:
        raise InputError(
            f"{target.name} is sampled at {fs:.10g} Hz, but witness {witness.name} at {series.fs:.10g} Hz; "
            "resample one of them, with scipy.signal.resample_poly say"
        )
    if (drift := abs(series.fs / fs - 1) * len(target)) > _DRIFT:
        notes.doubt(
            "delay",
            f"the rates of the data and of {witness.name}, {fs:.12g} and {series.fs:.12g} Hz, part by {drift:.2g} "
            f"samples over the run, which hides coherence; resample, or if they share a clock give {option('fs')} and "
            f"{option('force_fs', True)}",
        )
    since = _since(target, series)
    if since is None and (target.start or series.start or len(series) != target.skipped + len(target)):
        told = notes.append if target.skipped and not (target.start or series.start) else notes.warn
        told(f"{witness.name} and the data tell no common time, so their files are taken to start together")
    place = target.skipped if since is None else float(since) * series.fs
    first = round(place - delay * fs)
    return Track(witness.name, series, first, (place - first) / fs)


def _fault(values: np.ndarray) -> str | None:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isnan(low):
        return "has no samples in that time"
    if low == high:
        return "is constant"
    return None if 1 / _LARGEST < max(high, -low) < _LARGEST else "has values too large or too small; rescale them"


def _setup(target: Series, samples: int, setup_options: EstimatorOptions, averages: int, notes: Notes) -> Any:
    """The set-up. Unless the options fix its segments, it has about so many `averages`, of a fast FFT length."""
    # The checks for lines and bursts take each DFT for a time of its own.
    setup_options = with_one_window(setup_options, "the coherence of data")
    sized = any(setup_options.get(name) is not None for name in ("segment", "averages")) or setup_options.get("log")
    if not sized and not isinstance(setup_options.get("window"), np.ndarray):
        usual: EstimatorOptions = {**setup_options, "averages": averages}
        longest = setup_for(target, samples, usual, None, notes).segment
        setup_options = {**setup_options, "segment": scipy.fft.prev_fast_len(longest, real=True)}
    return setup_for(target, samples, setup_options, None, notes)


def _affordable(tracks: Sequence[Track], losses: Sequence[float], lacking: str, notes: Notes) -> list[Track]:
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
    """About the share of the segments that these missing samples touch; for a log spectrum, of its shortest."""
    length = int(setup.lengths.min())
    return np.unique(gaps // length).size / -(-setup.samples // length)


def record(
    target: Series,
    witnesses: Sequence[Witness],
    delays: Sequence[float],
    setup_options: EstimatorOptions,
    averages: int,
    notes: Notes,
    *,
    lenient: bool,
) -> Recording:
    """Aligned channels, of `averages` by default. If `lenient`, a dead or mostly missing witness is left out."""
    tracks = [_track(witness, target, delay, notes) for witness, delay in zip(witnesses, delays, strict=True)]
    if lenient:
        tracks = _affordable(tracks, [_lost_time(track, target) for track in tracks], "lacks {} of the time", notes)
    start, samples = _shared_time(target, tracks, notes)
    if (asked := sample_count("samples", setup_options.get("samples"), target.fs)) is not None:
        if whole_number("samples", asked, 4, 2**62) > samples:
            raise InputError(f"the channels share {samples:,} samples, fewer than the {asked:,} of {option('samples')}")
        samples = int(asked)
    setup, own = _setup(target, samples, setup_options, averages, notes), Track(target.name, target, start)
    if fault := _fault(data := own.read(setup.samples)):
        raise InputError(f"{target.name} {fault}")
    notes.doubt("filled-gap", filled_gap_doubt(data, target.name, target.fs))

    gaps = dict[Track, np.ndarray]()
    for track in (track.moved(start) for track in tracks):
        values = track.read(setup.samples)
        if not (fault := "is the data itself" if np.array_equal(values, data, equal_nan=True) else _fault(values)):
            gaps[track] = np.flatnonzero(np.isnan(values)).astype(np.int32)
        elif lenient:
            notes.warn(f"left out witness {track.name}, which {fault}")
        else:
            raise InputError(f"witness {track.name} {fault}")
    if not (alive := list(gaps)):
        raise InputError("no witness is left")
    if lenient:
        losses = [_lost_segments(missing, setup) for missing in gaps.values()]
        alive = _affordable(alive, losses, "has gaps in about {} of the segments", notes)
    missing = np.isnan(data)
    gapped = [target.name] * bool(missing.any()) + [track.name for track in alive if gaps[track].size]
    for track in alive:
        missing[gaps[track]] = True
    lack = f"{gapped[0]} lacks" if len(gapped) == 1 else f"{counted(len(gapped), 'channel')} together lack"
    setup, first, _ = clear_of_gaps(setup, np.flatnonzero(missing), lack, notes)
    note_data(
        samples=samples, fs=target.fs, witnesses=len(alive), data_unit=target.provenance.conversion.stored_unit or None
    )
    return Recording(setup, own.moved(first), tuple(track.moved(first) for track in alive))
