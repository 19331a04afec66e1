"""The sub-bands in which a requirement is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.diagnostics.measurement import Measurement
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import band_edges

MAX_SUB_BANDS = 1000
_FEWEST_BINS = 3  # in a third-octave: a window resolves nothing narrower, so it joins the next


@dataclass(frozen=True)
class SubBand:
    """A band from `low` to `high` Hz, which holds the set-up's bins from place `start` up to `stop`."""

    low: float
    high: float
    start: int
    stop: int


def third_octaves(setup: Estimator) -> list[SubBand]:
    """The standard ones, centred on 10^(n/10) Hz, and cut off at the ends of the band."""
    f = setup.frequencies
    numbers = np.arange(round(10 * math.log10(f[0])), round(10 * math.log10(f[-1])) + 2)
    edges = np.clip(10 ** ((numbers - 0.5) / 10), f[0], f[-1]).tolist()
    places = [*f.searchsorted(edges[:-1]).tolist(), f.size]
    bands: list[SubBand] = []
    for low, high, start, stop in zip(edges, edges[1:], places, places[1:], strict=False):
        if start == stop:
            continue
        if bands and (bands[-1].stop - bands[-1].start < _FEWEST_BINS or f.size - start < _FEWEST_BINS):
            last = bands.pop()
            low, start = last.low, last.start
        bands.append(SubBand(low, high, start, stop))
    return bands


def unmeasured(measured: Measurement, asked: Sequence[Any], exclude: Any, notes: Notes) -> list[tuple[float, float]]:
    """The parts of the bands that were asked for which have no points, and were not excluded.

    A band may go on for a bin beyond the points, or an octave below the first. One from 0 Hz starts where they do.
    """
    setup, responses = measured.setup, measured.provenance.conversion.responses
    (first, last), widths, found = setup.band, setup.fs / setup.lengths, []
    excluded = [band_edges("each excluded band", pair) for pair in exclude or ()]
    for low, high in (band_edges("band", pair) for pair in asked):
        ends = [(low, first)] * bool(0 < low < max(first - widths[0], first / 2))
        ends += [(last, high)] * bool(high > last + widths[-1])
        blind = (each for response in responses for each in response.blind if first < each.high and each.low < last)
        inside = [(max(low, each.low), min(high, each.high)) for each in blind if low < each.high and each.low < high]
        for start, stop in (*ends, *(part for part in inside if first <= part[0] and part[1] <= last)):
            slack = (1 + setup.lobe) * np.interp(stop, setup.frequencies, widths)
            if not any(a - slack <= start and stop <= b + slack for a, b in excluded):
                found.append((float(start), float(stop)))
        if set(ends) & set(found):
            notes.append(
                f"of {low:g} to {high:g} Hz, only {max(low, first):g} to {min(high, last):g} Hz is measured, and judged"
            )
    return sorted(set(found))


def coverage_note(setup: Estimator, span: tuple[float, float], low: float, high: float) -> list[str]:
    """With no band asked for: a note if the limit goes on beyond what is judged, by more than a point."""
    widths = setup.fs / setup.lengths
    if low - widths[0] <= span[0] and span[1] <= high + widths[-1]:
        return []
    return [f"the limit runs from {span[0]:g} to {span[1]:g} Hz, of which the data reach {low:.4g} to {high:.4g} Hz"]


def given_bands(setup: Estimator, pairs: Sequence[Any]) -> list[SubBand]:
    if not 0 < len(pairs) <= MAX_SUB_BANDS:
        raise InputError(f"give 1 to {MAX_SUB_BANDS} sub-bands, not {len(pairs)}")
    f, bands = setup.frequencies, []
    for pair in pairs:
        if not (held := np.flatnonzero(setup.between("sub-band", pair))).size:
            raise InputError(
                f"the sub-band from {band_edges('sub-band', pair)[0]:g} Hz holds none of the bins of the band"
            )
        bands.append(SubBand(float(f[held[0]]), float(f[held[-1]]), int(held[0]), int(held[-1]) + 1))
    return bands
