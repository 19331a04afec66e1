"""A self-noise as `spectrum` shows it, with the intervals of the three-channel method."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.sensors.intervals import Means, level_of
from mcengine.analysis.spectrum.rms import Rms, cells, points_within
from mcengine.common.notes import Notes
from mcengine.diagnostics.preprocessing import Preprocessing


def _rms(noise: SelfNoiseMeasurement, band: Any, alpha: float, level: float) -> Rms:
    (below, above), used = cells(noise.setup), points_within(noise.setup, band)
    weights = noise.provenance.conversion.power(noise.setup.frequencies) * (above - below) * used.sum()
    total = Means(noise.at(used), weights[used], np.array([[0, used.sum()]]), level)
    value, lo, hi = (math.sqrt(max(0, x[0])) for x in (total.value, total.lower(alpha / 2), total.upper(alpha / 2)))
    return Rms(float(below[used][0]), float(above[used][-1]), value, lo, hi)


def self_noise_fields(
    noise: SelfNoiseMeasurement, preprocessing: Preprocessing, alpha: float, bands: Sequence[Any], notes: Notes
) -> dict[str, Any]:
    """The fields of a `Spectrum`. The band for all points together is Bonferroni's."""
    setup, level = noise.setup, level_of(noise, preprocessing, notes)
    points = Means(noise, noise.provenance.conversion.power(setup.frequencies), level=level)
    notes.append(f"{noise.name} is a self-noise: it is shown as 0 where it is negative, and has an upper limit there")
    return {
        "frequencies": setup.frequencies,
        "psd": np.maximum(points.value, 0),
        "lo": points.lower(alpha / 2),
        "hi": points.upper(alpha / 2),
        "simultaneous_lo": points.lower(alpha / 2 / setup.n_bins),
        "simultaneous_hi": points.upper(alpha / 2 / setup.n_bins),
        "segments": setup.lengths,
        "averages": setup.counts,
        "biased": noise.residual.found.biased,
        "rms": tuple(_rms(noise, band, alpha, level) for band in bands),
        "alpha": alpha,
        "log": not setup.uniform,
        "window": setup.window,
        "overlap": setup.overlap,
        "fs": setup.fs,
        "realizations": 0,
        "data": noise.provenance,
        "notes": tuple(notes),
        "doubts": tuple(notes.doubts),
        "measurement": noise,
    }
