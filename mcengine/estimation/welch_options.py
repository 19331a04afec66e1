"""A Welch set-up from a user's options."""

import bisect
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from mcengine.common.checks import one_of, whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import named, option
from mcengine.common.units import sample_count
from mcengine.options.shared import AVERAGES, DETRENDS
from mcengine.spectra.models import Model
from mcengine.spectra.setup import (
    MAX_AVERAGES,
    MAX_BINS,
    MAX_RECORD,
    MAX_SEGMENT,
    PAPER_BAND,
    PAPER_SAMPLES,
    Setup,
    bin_range,
    edge_bins,
    overlap_share,
    sample_rate,
    samples_for,
    segment_step,
)
from mcengine.spectra.windows import SampledWindow, main_lobe, window_name

S = TypeVar("S", bound=Setup)


def welch_setup(kind: type[S], options: Mapping[str, Any], has_data: bool, model: Model | None) -> S:
    """Validate a user's options and convert their units. With none and no data, the set-up is the paper's.

    With no band among them, the band ends where a tabulated `model` does. One that falls short of the paper's
    band gives its own in that case too.
    """
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    covered = model if "band" not in given else None
    if not has_data and given.keys() <= {"exclude", "drop"}:
        paper = welch_setup(kind, {**options, "band": PAPER_BAND}, False, None)
        if covered is None or covered.span is None or _spans(covered.span, paper):
            return paper
    fs = sample_rate(given.get("fs", 1.0))
    given |= {name: sample_count(name, given[name], fs) for name in ("samples", "segment") if name in given}
    window = window_name(given.get("window", "blackmanharris"))
    if isinstance(window, SampledWindow) and given.setdefault("segment", window.values.size) != window.values.size:
        raise InputError(f"the window has {window.values.size:,} samples, but a segment has {given['segment']}")
    overlap = overlap_share("overlap", given.get("overlap", 0.5), given.get("segment"), fs)
    if "bins" in given:
        given["bins"] = whole_number("bins", given["bins"], 1, MAX_BINS)
        if not given.keys() & {"samples", "segment"}:
            given |= _sized_for_bins(given, fs, covered.span if covered else None)
    segment, averages = _segments(given, overlap)
    if "band" in given:
        first, last = bin_range("band", given["band"], fs, segment)
    else:
        lobe = main_lobe(window, segment)
        first, last = max(1, math.ceil(lobe)), min(math.floor(segment / 2 - lobe), (segment - 1) // 2)
        if first > last:
            raise InputError(
                f"segments of {segment} samples leave no bin clear of DC and Nyquist; lengthen them (a bare number "
                f"counts samples, and 4s is a time), or give {option('band')}"
            )
    if covered is not None and covered.span is not None:
        first, last = _within(covered.name, covered.span, first, last, fs, segment)
    if "bins" in given:
        if first + given["bins"] - 1 > last:
            raise InputError(f"the band holds {last + 1 - first:,} bins, fewer than the {given['bins']:,} asked for")
        last = first + given["bins"] - 1
    setup = kind(
        segment=segment,
        step=segment_step(segment, overlap),
        averages=averages,
        window=window,
        detrend=one_of("detrend", given.get("detrend", "constant"), DETRENDS),
        average=one_of("average", given.get("average", "mean"), AVERAGES),
        runs=_without([(first, last)], given.get("exclude", ()), fs, segment),
        fs=fs,
    )
    if setup.n_bins > MAX_BINS:
        raise InputError(f"the band holds {setup.n_bins:,} bins; the limit is {MAX_BINS:,}")
    return dropping(setup, given["drop"]) if "drop" in given else setup


def covered_bins(span: tuple[float, float], fs: float, segment: int) -> tuple[int, int]:
    """The first and last bin within a model's span."""
    return edge_bins("the model's range", span, fs, segment)[:2]


def _spans(span: tuple[float, float], setup: Setup) -> bool:
    low, high = covered_bins(span, setup.fs, setup.segment)
    return low <= setup.runs[0][0] and setup.runs[-1][1] <= high


def _within(name: str, span: tuple[float, float], first: int, last: int, fs: float, segment: int) -> tuple[int, int]:
    low, high = covered_bins(span, fs, segment)
    if max(first, low) > min(last, high):
        raise InputError(
            f"model {name} covers {span[0]:g} to {span[1]:g} Hz, and none of the bins from {first * fs / segment:g} "
            f"to {last * fs / segment:g} Hz; check the units, {option('fs')} and {option('band')}"
        )
    return max(first, low), min(last, high)


def dropping(setup: S, drop: Any) -> S:
    if not isinstance(drop, Iterable):
        raise InputError(f"{named('drop')} must be a list of segment numbers, not {drop!r}")
    lost = np.array([whole_number("a dropped segment", i, 1, setup.averages) - 1 for i in drop], int)
    if (left := setup.without(lost)) is None:
        raise InputError("every segment is dropped")
    return left[0]


def _middle_band(fs: float, span: tuple[float, float] | None) -> tuple[float, float]:
    """The middle half of the spectrum, as far as a model's `span` covers it; if not at all, that span."""
    middle = fs / 8, 3 * fs / 8
    for low, high in (middle, (0, fs / 2)):
        if span is not None and max(low, span[0]) < min(high, span[1]):
            return max(low, span[0]), min(high, span[1])
    return middle


def _sized_for_bins(given: dict[str, Any], fs: float, span: tuple[float, float] | None) -> dict[str, Any]:
    """The least power of two, as a segment, that puts the wanted number of bins into the band."""
    band = given.get("band", _middle_band(fs, span))
    low, high = edge_bins("band", band, fs, 1)[2:]
    if high - low < fs / MAX_SEGMENT:
        raise InputError(f"band {low:g} to {high:g} Hz is too narrow for {given['bins']:,} bins")
    segment = 1 << max(8, math.ceil(math.log2((given["bins"] + 1) * fs / (high - low))))
    return {"band": band, "segment": segment, "averages": given.get("averages", 4)}


def _segments(given: dict[str, Any], overlap: float) -> tuple[int, int]:
    samples = whole_number("samples", given.get("samples", PAPER_SAMPLES), 4, MAX_RECORD)
    averages = whole_number("averages", given.get("averages", 4), 1, MAX_AVERAGES)
    longest = bisect.bisect_right(range(1, samples + 1), samples, key=lambda n: samples_for(n, averages, overlap))
    if "segment" not in given:
        if longest < 4:
            raise InputError(f"{samples:,} samples are too few for {averages:,} averages")
        segment = whole_number("segment", longest, 4, MAX_SEGMENT)
    else:
        segment = whole_number("segment", given["segment"], 4, MAX_SEGMENT)
        if "averages" in given and "samples" not in given:
            whole_number("samples", samples_for(segment, averages, overlap), 4, MAX_RECORD)
        elif segment > samples:
            raise InputError(f"a segment of {segment:,} samples is longer than the series of {samples:,}")
        else:
            fitting = (samples - segment) // segment_step(segment, overlap) + 1
            if "averages" not in given:
                averages = whole_number("averages", fitting, 1, MAX_AVERAGES)
            elif averages != fitting and segment != longest:
                raise InputError(
                    f"{samples:,} samples hold {fitting:,} segments of {segment:,}, not {averages:,}; give "
                    f"{option('averages')} or {option('segment')}, not both"
                )
    return segment, averages


def _without(runs: list[tuple[int, int]], exclude: Any, fs: float, segment: int) -> tuple[tuple[int, int], ...]:
    if not isinstance(exclude, Iterable):
        raise InputError(f"{named('exclude')} must be a list of frequency pairs, not {exclude!r}")
    for band in exclude:
        first, last, low, high = edge_bins("each excluded band", band, fs, segment)
        if low > fs / 2:
            raise InputError(f"excluded band {low:g} to {high:g} Hz lies past the Nyquist frequency of {fs / 2:g} Hz")
        if first > last:
            raise InputError(f"excluded band {low:g} to {high:g} Hz holds no bin: bins are {fs / segment:g} Hz apart")
        pieces = [piece for a, b in runs for piece in ((a, min(b, first - 1)), (max(a, last + 1), b))]
        runs = [(a, b) for a, b in pieces if a <= b]
    if not runs:
        raise InputError("the band is empty: the excluded bands cover all of it")
    return tuple(runs)
