"""The transfer functions, and the spectrum that is left, from the channels of a judgement."""

import bisect
import dataclasses

import numpy as np

from mcengine.analysis.coherence.channel import raised
from mcengine.analysis.coherence.judging import Judgement
from mcengine.analysis.coherence.regression import Regression, regress
from mcengine.analysis.coherence.results import Residual, Transfer
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.examination import points
from mcengine.analysis.examination.examine import doubt_tails, tails_of
from mcengine.analysis.examination.tails import Tails
from mcengine.analysis.measurement import Findings, Measurement
from mcengine.analysis.notes import Notes
from mcengine.laws.points import segment_pairs
from mcengine.layout import counted
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.prefilter import Prefilter

_OF_THE_RESIDUAL = ("leakage", "delay", "filled-gap", "dependent")  # the doubts that bear on it


def fitted(judged: Judgement, notes: Notes) -> tuple[Regression, Prefilter]:
    """The fit, and the data's filter if any point is from whitened samples.

    Every channel has a filter of its own. Where the coherence is close to 1, their small differences can cost more than
    leakage does, and the plain estimate is kept there.
    """
    target, witnesses = judged.target, judged.witnesses
    plain = regress(judged.segments, [witness.plain.transforms for witness in witnesses], target.plain.transforms)
    if not judged.whitened:
        return plain, Prefilter()
    white = regress(judged.segments, [witness.whitened.transforms for witness in witnesses], target.whitened.transforms)
    used = (judged.leaky | raised(plain.residual, white.residual)) & ~raised(white.residual, plain.residual)
    used |= judged.care.whiten == "always"
    also = f", and for the values at {counted(int(used.sum()), 'point')}" if used.any() else ""
    notes.append(f"each channel was whitened for the verdict{also}")
    mixed = Regression(*(np.where(used, new, old) for new, old in zip(white, plain, strict=True)))
    return mixed, target.prefilter if used.any() else Prefilter()


def transfers(judged: Judgement, fit: Regression, alpha: float) -> tuple[Transfer, ...]:
    """From each witness as it was recorded: the shift that aligned it goes back into the phase."""
    louder = fit._replace(error=fit.error * np.sqrt(judged.loudness))
    found = []
    for witness, value, lo, hi, turn in zip(
        judged.witnesses, fit.transfer, *louder.transfer_intervals(alpha), strict=True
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


def residual(judged: Judgement, fit: Regression, prefilter: Prefilter, alpha: float, notes: Notes) -> Residual:
    """With the findings that `test` and `requirement` will need. The tails are those of the data."""
    target, setup, own = judged.target, judged.segments.setup, Notes(quiet=True)
    tails = Tails() if target.sample is None else tails_of(target.sample, target.sample.setup.bins)
    doubt_tails(tails, own)
    if tails.heavy:
        notes.append("the data have heavy tails, so a test of the residual needs --tails measured")
    doubts = (*(doubt for doubt in notes.doubts if doubt.code in _OF_THE_RESIDUAL), *own.doubts)
    lines = target.touched & points.peaks(fit.residual, fit.freedom, setup)
    findings = Findings(lines | points.at_the_ends(setup), lines, prefilter, tails.rounded_kurtosis(), doubts)
    equivalent = _equivalent(judged.segments, fit, len(judged.witnesses))
    name, source = f"{target.name} less its witnesses", target.track.series.provenance
    measured = Measurement(equivalent, fit.residual, None, 0, source, name, findings)
    return Residual(fit.residual, *fit.residual_interval(alpha), measured)
