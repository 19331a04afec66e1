"""The sub-bands in which a requirement is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import band_edges

MAX_SUB_BANDS = 1000
_FEWEST_BINS = 3  # in a third-octave: a window resolves nothing narrower, so it joins the next


@dataclass(frozen=True)
class SubBand:
    """From `low` to `high` Hz; it holds the set-up's bins from place `start` up to `stop`."""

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


def shortfall_note(setup: Estimator, pair: Any) -> str | None:
    """Says so, if a band that was asked for goes on beyond the points: by a bin, or by an octave below the first."""
    (low, high), (first, last), widths = band_edges("band", pair), setup.band, setup.fs / setup.lengths
    if max(first - widths[0], first / 2) <= low and high <= last + widths[-1]:
        return None
    return f"of {low:g} to {high:g} Hz, only {max(low, first):g} to {min(high, last):g} Hz is measured, and judged"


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
