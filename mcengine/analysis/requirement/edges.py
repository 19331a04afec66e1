"""The ends of a limit under a log spectrum, whose points there are too wide to keep within it.

Such a point mixes noise that the limit does not bind with noise that it does, so it can show neither that the limit is
met nor that it is violated. Those strips are judged on Welch bins of their own instead.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from mcengine.analysis.measurement.converting import usable_points
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.diagnostics.measurement import Measurement, spectrum_of
from mcengine.estimation.registry import make_setup
from mcengine.options.shared import EstimatorOptions
from mcengine.spectra.setup import band_edges
from mcengine.streaming.record import part_of, spans_of

_BINS, _FEWEST_BINS = 8, 3  # in a strip
_FINER, _AMPLE_SEGMENTS = 4, 64  # up to so many times the bins, while the series holds so many segments
_SHORTEST_SEGMENT = 64
_LOWEST_BIN = 4  # which is clear of DC
_LONGEST_SHARE = 0.4  # of the series in a segment, which leaves four averages


class Strip(NamedTuple):
    """The frequencies between an end of the limit and the nearest point that keeps within it."""

    low: float
    high: float
    measured: Measurement


def _strip(whole: Measurement, low: float, high: float, options: EstimatorOptions, notes: Notes) -> Strip | None:
    """None if the series is too short, or has too many gaps, to resolve it."""
    log = whole.setup
    wanted = max(_BINS * log.fs / (high - low), _LOWEST_BIN * log.fs / low, _SHORTEST_SEGMENT)
    wanted = max(wanted, min(_FINER * wanted, log.samples / _AMPLE_SEGMENTS))
    segment = min(scipy.fft.next_fast_len(math.ceil(wanted), real=True), int(_LONGEST_SHARE * log.samples))
    words = {"samples": log.samples, "fs": log.fs, "detrend": log.detrend, "exclude": options.get("exclude")}
    try:
        setup = make_setup({**words, "segment": segment, "band": (low, high)}, has_data=True)
        setup = setup.with_bins(setup.bins[usable_points(setup, whole.provenance, notes)])
    except InputError:
        return None
    gaps = np.concatenate([[0], spans_of(whole.record).ravel(), [log.samples]]).reshape(-1, 2)
    setup, first, dropped, _ = setup.without_spans(gaps[gaps[:, 0] < gaps[:, 1]])
    if setup is None or setup.n_bins < _FEWEST_BINS:
        return None
    values = part_of(whole.record, first, setup.samples)
    psd = spectrum_of(values, setup, whole.workers)
    return Strip(low, high, dataclasses.replace(whole, setup=setup, psd=psd, values=values, dropped=dropped))


def split_edges(
    measured: Measurement, span: tuple[float, float], options: EstimatorOptions, notes: Notes
) -> tuple[Measurement, list[Strip]]:
    """The points that keep within a limit's span, and the strips beside them. Where no strip can be made, all stay."""
    setup, (low, high) = measured.setup, span
    if setup.uniform or measured.values is None:
        return measured, []
    f, reach = setup.frequencies, setup.lobe / 2 * setup.fs / setup.lengths
    below, above = f - reach < low, (f + reach > high) & (high < setup.fs / 2)
    if (band := options.get("band")) is not None:
        first, last = band_edges("band", band)
        low, high = max(low, first), min(high, last)
    if not (inner := f[~below & ~above]).size:
        whole = _strip(measured, max(low, f[0] - reach[0]), min(high, setup.fs / 2), options, notes)
        return (whole.measured if whole else measured), []
    ends = ((below, low if setup.bins[0] else f[0], inner[0]), (above, inner[-1], high))
    strips, kept = [], np.ones(f.size, bool)
    for crossing, start, stop in ends:
        if crossing.any() and (strip := _strip(measured, float(start), float(stop), options, notes)):
            strips.append(strip)
            kept &= ~crossing
    return measured.at(kept), strips
