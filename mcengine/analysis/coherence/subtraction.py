"""The transfer functions, and the spectrum that is left, from the channels of a judgement."""

import bisect
import dataclasses

import numpy as np

from mcengine.analysis.coherence.channel import raised
from mcengine.analysis.coherence.judging import Judgement
from mcengine.analysis.coherence.regression import Regression, regress
from mcengine.analysis.coherence.results import Residual, Transfer
from mcengine.analysis.coherence.segments import Segments, squared
from mcengine.analysis.coherence.smearing import smearing
from mcengine.analysis.examination import points
from mcengine.analysis.examination.examine import doubt_tails, tails_of
from mcengine.analysis.examination.tails import Tails
from mcengine.analysis.measurement import Findings, Measurement
from mcengine.analysis.notes import Notes
from mcengine.laws.points import segment_pairs
from mcengine.layout import counted
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.prefilter import Prefilter
from mcengine.synthesis.tails import level_variance

_OF_THE_RESIDUAL = ("leakage", "delay", "filled-gap", "dependent")  # the doubts that bear on it
_RESOLVED = 4  # a segment resolves the features of a filter that is so many times shorter
_WORSE, _CLOSE = 0.01, 0.1  # the share by which filters may raise the residual, where 1 - coherence is below the second


def _regression(judged: Judgement, *, whitened: bool) -> Regression:
    """With errors of the transfer functions that allow for common loudness, and for the window's smearing."""
    segments, channels = judged.segments, (*judged.witnesses, judged.target)
    *witnesses, target = (channel.whitened if whitened else channel.plain for channel in channels)
    *responses, own = (c.prefilter.response_at(segments.cycles) if whitened else np.ones(1) for c in channels)
    fit = regress(segments, [witness.transforms for witness in witnesses], target.transforms)
    smeared = [
        smearing(transfer * own / response, witness.psd * squared(response), segments.setup) * np.abs(response / own)
        for transfer, witness, response in zip(fit.transfer, witnesses, responses, strict=True)
    ]
    return fit._replace(error=np.hypot(fit.error * np.sqrt(judged.loudness), smeared))


def fitted(judged: Judgement, notes: Notes) -> Regression:
    """Where leakage does not show, the coherence and the transfer functions stay those of the plain samples.

    Every channel has a filter of its own. Where the coherence is close to 1, their small differences can cost more than
    leakage does, and all of the plain estimate is kept there.
    """
    if not judged.whitened or judged.care.whiten == "always":
        notes.extend(["each channel was whitened"] * judged.whitened)
        return _regression(judged, whitened=judged.whitened)
    plain, white = (_regression(judged, whitened=whitened) for whitened in (False, True))
    better = ~(raised(white.residual, plain.residual, _WORSE) & (plain.left < _CLOSE))
    used = better & (judged.leaky | raised(plain.residual, white.residual))
    also = f", and at {counted(int(used.sum()), 'point')} for the coherence and the transfer" if used.any() else ""
    notes.append(f"each channel was whitened for the verdict and the residual{also}, as leakage would have swayed them")
    mixed = Regression(*(np.where(used, new, old) for new, old in zip(white, plain, strict=True)))
    return mixed._replace(residual=np.where(better, white.residual, plain.residual))


def transfers(judged: Judgement, fit: Regression, alpha: float) -> tuple[Transfer, ...]:
    """From each witness as it was recorded: the shift that aligned it goes back into the phase."""
    found = []
    for witness, value, lo, hi, turn in zip(
        judged.witnesses, fit.transfer, *fit.transfer_intervals(alpha), strict=True
    ):
        value = value * np.exp(-2j * np.pi * judged.segments.setup.frequencies * witness.track.lead)
        phase, turn = np.angle(value, deg=True), np.degrees(turn)
        source = witness.track.series.provenance
        found.append(Transfer(witness.name, np.abs(value), lo, hi, phase, phase - turn, phase + turn, source))
    return tuple(found)


def _equivalent(segments: Segments, fit: Regression, witnesses: int) -> AnySetup:
    """The set-up whose plain spectrum scatters as the residual does: one with fewer segments."""
    setup = segments.setup
    if isinstance(setup, LogSetup):
        spent = round(witnesses * float(np.median(segments.counts / segments.worth(1))))
        return dataclasses.replace(setup, spent=min(spent, int(segments.counts.min()) - 1))

    def worth(count: int) -> float:
        correlations, pairs = segment_pairs(setup.keeping(setup.segments[:count]))
        return float(1 / (correlations**2 @ pairs))

    wanted, counts = 1 / float(np.mean(1 / fit.freedom)), range(1, setup.averages + 1)
    above = bisect.bisect_left(counts, wanted, key=worth)
    best = min(counts[max(0, above - 1) : above + 1], key=lambda count: abs(np.log(worth(count) / wanted)))
    return setup.keeping(setup.segments[:best])


def residual(judged: Judgement, fit: Regression, alpha: float, notes: Notes) -> Residual:
    """With the findings that `test` and `requirement` will need. The tails are those of the data."""
    target, setup, own = judged.target, judged.segments.setup, Notes(quiet=True)
    equivalent = _equivalent(judged.segments, fit, len(judged.witnesses))
    tails = Tails() if target.sample is None else tails_of(target.sample, target.sample.setup.bins)
    doubt_tails(tails, own)
    if tails.heavy:
        notes.append("the residual's interval allows for the data's heavy tails; to test it, give --tails measured")
        fit = fit._replace(freedom=1 / (1 / fit.freedom + level_variance(setup, tails.rounded_kurtosis())))
    doubts = (*(doubt for doubt in notes.doubts if doubt.code in _OF_THE_RESIDUAL), *own.doubts)
    lines = target.touched & points.peaks(fit.residual, fit.freedom, setup)
    prefilter = target.prefilter if judged.whitened else Prefilter()
    gain = prefilter.gain_at(judged.segments.cycles)
    biased = lines | judged.shared | points.at_the_ends(setup) | points.bent(fit.residual * gain, fit.freedom, setup)
    if isinstance(setup, LogSetup):  # a long filter bends within its wide points, whose value then rests on the filter
        biased |= points.bent(gain, fit.freedom, setup) & (_RESOLVED * prefilter.order > setup.lengths)
    findings = Findings(biased, lines, prefilter, tails.rounded_kurtosis(), doubts)
    name, source = f"{target.name} less its witnesses", target.track.series.provenance
    measured = Measurement(equivalent, fit.residual, None, 0, source, name, findings)
    return Residual(fit.residual, *fit.residual_interval(alpha), measured)
