"""From a judgement's cross-spectra to the self-noise of three sensors, and to the cleaning of the data."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.results import Coherence
from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.sensors.cleaning import Aligned, Subtraction
from mcengine.analysis.sensors.leaks import leak_doubt
from mcengine.analysis.sensors.self_noise import SelfNoise
from mcengine.analysis.sensors.three_channels import three_channel_noise
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.notes import KeyNote, MinorNote, Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import points
from mcengine.diagnostics.measurement import Findings
from mcengine.io.series import Series
from mcengine.io.writing import save_series, series_format
from mcengine.options.explaining import CoherenceOptions
from mcengine.streaming.cross_spectra import CrossSpectra

_AROUND, _WORSE, _CLOSE = (
    9,
    0.01,
    0.1,
)  # over so many points, filters leave so much more, where 1 - coherence is so small
_OF_ALL = ("leakage", "delay", "filled-gap", "dependent")  # the doubts that bear on every self-noise
_NOISY_WITNESS = 0.5  # the coherence from which one witness's residual could be mistaken for a self-noise


def check_sensor_options(options: CoherenceOptions, witnesses: int) -> None:
    """Refuse at once a self-noise or a cleaned series that cannot be made."""
    if options.get("self_noise") and options.get("rank"):
        raise InputError(f"{option('self_noise', True)} takes three sensors together; leave out {option('rank', True)}")
    if options.get("self_noise") and witnesses != 2:
        raise InputError(
            f"{option('self_noise', True)} takes three sensors: the data and two witnesses, "
            f"but here there {'is' if witnesses == 1 else 'are'} {counted(witnesses, 'witness')}"
        )
    if (path := options.get("cleaned")) is not None:
        series_format(path)


def _least_left(judged: CoherenceJudgement) -> tuple[CrossSpectra, np.ndarray]:
    """The cross-spectra, and the points at which they were taken through the whitening filters.

    Every channel has a filter of its own. Where they are so coherent that the differences of those leave more of the
    signal than leakage does, the plain samples are taken.
    """
    white = judged.cross_spectra()
    if not any(channel.prefilter.order for channel in judged.channels):
        return white, np.zeros(len(white.triangle), bool)
    plain = judged.cross_spectra(whitened=False)
    after, before = (np.maximum(np.abs(np.einsum("kii->ik", each.triangle)) ** 2, 1e-300) for each in (white, plain))
    worse = ndimage.median_filter(np.log(after / before)[1:].sum(axis=0), _AROUND, mode="nearest") > _WORSE
    worse &= (before < _CLOSE * plain.psds).any(axis=0)
    return CrossSpectra(np.where(worse[:, None, None], plain.triangle, white.triangle)), ~worse


def _is_smeared(noise: SelfNoiseMeasurement) -> np.ndarray:
    """The points at which the signal that the window smears in is a harmful part of the error."""
    parts = noise.parts
    return np.abs(parts.smeared) > points.HARMFUL * np.hypot(parts.plus, parts.minus) / np.sqrt(parts.freedom)


def _self_noise(
    judged: CoherenceJudgement, sensor: int, spectra: CrossSpectra, filters: np.ndarray, alpha: float, notes: Notes
) -> SelfNoise:
    segments, channel, own = judged.segments, judged.channels[sensor], Notes(quiet=True)
    setup, averages = segments.setup, (segments.effective_averages(1), segments.effective_averages(2))
    residual, parts = three_channel_noise(spectra.triangle, sensor, filters, averages, setup)
    source, decibels = channel.track.series.provenance, judged.target.track.series.provenance.conversion.decibels
    source = dataclasses.replace(source, conversion=dataclasses.replace(source.conversion, decibels=decibels))
    title = source.column if channel is judged.target and source.column and not source.minus else channel.name
    name = f"the self-noise of {title}"
    noise, total = SelfNoiseMeasurement(setup, residual, None, 0, source, name, parts=parts), spectra.psds[sensor]
    own.doubt("misaligned", leak_doubt(noise, total, title))
    notes.add(own)
    lines = np.any([each.line_dominated for each in judged.channels], axis=0)
    biased = lines | judged.lines.shared | setup.near_ends | _is_smeared(noise)
    biased |= points.bent(residual * np.abs(filters[sensor]) ** 2, parts.freedom - 1, setup)
    doubts = (*(doubt for doubt in notes.doubts if doubt.code in _OF_ALL), *own.doubts)
    findings = Findings(biased, channel.line_affected, channel.prefilter, doubts=doubts)
    return SelfNoise.of(
        title, dataclasses.replace(noise, findings=findings), total, alpha, channel.diagnosis.measure_tails
    )


def _self_noise_notes(found: Sequence[SelfNoise], notes: Notes) -> None:
    if smeared := int(np.any([_is_smeared(each.errors) for each in found], axis=0).sum()):
        notes.append(
            f"at {counted(smeared, 'point')} the sensors' responses part within a bin, so the signal leaks into the "
            f"self-noise and its intervals are widened; lengthen {option('segment')}, or give any {option('delay')}"
        )
    if unseen := int(np.any([each.errors.parts.unseen > 0.5 for each in found], axis=0).sum()):
        notes.append(
            f"at {counted(unseen, 'point')} two sensors share no signal, so they cannot tell what the third one sees, "
            "and its self-noise is an upper limit"
        )


def with_sensors(
    result: Coherence, judged: CoherenceJudgement, data: Series, options: CoherenceOptions, notes: Notes
) -> Coherence:
    """The result with its `self_noise` and its means to clean the `data`, which are as they were before resampling."""
    (spectra, whitened), found = _least_left(judged), None
    if options.get("self_noise"):
        filters = np.where(
            whitened, [each.prefilter.response_at(judged.segments.cycles) for each in judged.channels], 1
        )
        found = tuple(_self_noise(judged, sensor, spectra, filters, result.alpha, notes) for sensor in (2, 0, 1))
        _self_noise_notes(found, notes)
    count = len(judged.witnesses)
    if result.reject and (count == 2 or any(region.coherence > _NOISY_WITNESS for region in result.regions)):
        above = "the residual also holds the witnesses' own noise, so it lies above the data's self-noise"
        remedy = f"{option('self_noise', True)} gives that, from three sensors"
        notes.append(MinorNote(above) if found else f"{above}; {remedy}")
    *witnesses, target = (Aligned(channel.track.series, channel.track.first) for channel in judged.channels)
    setup, averages = judged.segments.setup, judged.segments.effective_averages(count)
    subtraction = Subtraction(data, target, witnesses, setup, spectra.triangle, averages, result.reject)
    if (path := options.get("cleaned")) is not None:
        save_series(path, subtraction.series(), "cleaned", shows_progress=bool(options.get("progress")))
        lines = f"; {option('lines', 'keep')} subtracts shared lines" * (bool(result.regions) and not result.reject)
        notes.insert(0, KeyNote(f"wrote the cleaned series to {Path(path).name}: {subtraction.note()}{lines}"))
    return dataclasses.replace(
        result, self_noise=found, _subtraction=subtraction, notes=tuple(notes), doubts=tuple(notes.doubts)
    )
