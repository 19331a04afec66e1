"""What a judgement must say beside its numbers."""

import math
from collections.abc import Sequence

import numpy as np

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.delay import find_delay, harm_of
from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.results import CoherentRegion
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, percent
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.lines import listed_hertz
from mcengine.diagnostics.sample import SHORTEST_SEGMENT

_COPY, _NEAR_COPY = (1e-10, 1e-4)  # of a channel's power that the others leave; the first may be mere rounding
_FEWEST_LEFT = 2.0  # independent averages; with fewer, a band's threshold lies above 0.99
_BURSTS, _PLAIN = 2.0, 0.5  # a common loudness that a few segments may cause, and a coherence that it hardly can
_WORTH_A_NOTE = 1.1  # a common loudness
_FEW_COUNTED = 0.25  # of the points


def _listed(lines: Sequence[CoherentRegion]) -> str:
    return f"line{'s' * (len(lines) > 1)} at {listed_hertz([line.frequency or 0.0 for line in lines])}"


def _copies(judged: CoherenceJudgement, notes: Notes) -> None:
    names = [witness.name for witness in judged.witnesses]
    *own, left = np.median(judged.projection.shares, axis=1)
    for i, share in enumerate(own):
        others = names[0] if i == 1 else "a mix of " + ", ".join(names[:i])
        if share < _COPY:
            raise InputError(f"witness {names[i]} copies {others}; leave one of them out")
        if share < _NEAR_COPY:
            notes.doubt(
                "dependent",
                f"witness {names[i]} all but copies {others}, so their transfer functions cannot be told apart; "
                "leave one of them out",
            )
    if left < _COPY**2:
        notes.doubt("dependent", f"the data are made of {', '.join(names)} alone, so only rounding is left of them")


def _averages(judged: CoherenceJudgement, notes: Notes) -> None:
    count, effective = len(judged.witnesses), float(np.median(judged.null.effective_averages))
    if effective - count < _FEWEST_LEFT - 0.1:
        notes.doubt(
            "few-averages",
            f"the segments are worth {effective:.1f} independent averages, of which the fit takes {count}, so only a "
            f"coherence close to 1 can show; raise {option('averages')}, or shorten {option('segment')}",
        )


def _leakage(judged: CoherenceJudgement, notes: Notes) -> None:
    channels = judged.target, *judged.witnesses
    if judged.preprocessing.whiten == "never" and judged.leaky.any():
        notes.doubt(
            "leakage", f"leakage is enough to make steep channels seem coherent; leave out {option('whiten', 'never')}"
        )
    elif swamped := [channel.name for channel in channels if channel.swamped(judged.version(channel))]:
        notes.doubt(
            "leakage",
            f"leakage through the window dominates part of the band of {swamped[0]}; try "
            f"{option('window', 'kaiser:20')} or a longer {option('segment')}, or narrow {option('band')}",
        )
    if judged.target.sample is None:
        notes.doubt(
            "leakage",
            f"segments under {SHORTEST_SEGMENT} samples cannot be examined for leakage or lines; lengthen "
            f"{option('segment')}",
        )


def _lines(judged: CoherenceJudgement, regions: Sequence[CoherentRegion], notes: Notes) -> None:
    name = ", ".join(witness.name for witness in judged.witnesses)
    why = "steady lines of one frequency are coherent whether or not one drives the other"
    lines = [region for region in regions if region.kind == "line"]
    if lines and not judged.reject:
        notes.doubt(
            "lines",
            f"the verdict leaves out the {_listed(lines)}, where {name} is coherent with the data: {why}; "
            f"{option('lines', 'keep')} counts them",
        )
    elif lines and len(lines) == len(regions):
        notes.doubt(
            "lines", f"the coherence with {name} is only in the {_listed(lines)}: {why}; use {option('exclude')}"
        )
    elif lines:
        notes.append(f"the coherent {_listed(lines)} may be no sign of a coupling: {why}")
    if judged.counted.mean() < _FEW_COUNTED:
        notes.doubt(
            "few-bins",
            f"lines leave {counted(int(judged.counted.sum()), 'point')} of {judged.counted.size} to judge {name} by; "
            f"widen {option('band')}, lengthen {option('segment')}, or try {option('window', 'kaiser:20')}",
        )


def _loudness(judged: CoherenceJudgement, notes: Notes) -> None:
    if (most := float(judged.loudness.max())) < _WORTH_A_NOTE:
        return
    name = ", ".join(witness.name for witness in judged.witnesses)
    told = f"the residual is loudest when {name} is, which raises coherence by chance up to {most:.3g} times"
    if judged.reject and most > _BURSTS and np.median(judged.true_coherence[judged.loudness > _BURSTS]) < _PLAIN:
        notes.doubt(
            "heavy-tails",
            f"{told}; choose a quiet time with {option('start')} and {option('duration')}, or mark bursts as NaN",
        )
    else:
        notes.append(f"{told}; the verdict and the thresholds allow for that")


def _delay(judged: CoherenceJudgement, witness: Channel, trials: int, notes: Notes) -> None:
    if witness.bursts and judged.target.bursts:  # any two bursts would pass for one that is delayed
        return
    setup = judged.segments.setup
    lag = find_delay(judged.version(witness).phases, judged.version(judged.target).phases, setup, trials)
    if lag and (lost := harm_of(lag, judged.true_coherence, setup)):
        seconds = witness.track.lead + lag / setup.fs
        digits = max(3, math.ceil(math.log10(abs(seconds) * setup.fs + 1)) + 1)
        rounded = float(f"{seconds:.{digits}g}")
        notes.doubt(
            "delay",
            f"the data {'lag' if seconds > 0 else 'lead'} {witness.name} by {abs(seconds):.{digits}g} s, which takes "
            f"up to {percent(lost)} of the coherence and raises the residual; give {option('delay', rounded)}, "
            "or longer segments",
        )


def _bursts(judged: CoherenceJudgement, notes: Notes) -> None:
    for channel in (judged.target, *judged.witnesses):
        if bursts := channel.bursts:
            track, fs = channel.track, judged.segments.setup.fs
            told = (
                f"bursts hold {percent(bursts.share)} of the power of {channel.name}, the loudest "
                f"{(track.series.skipped + track.first + bursts.sample) / fs:.10g} s into its file"
            )
            remedy = f"mark them as NaN, or choose a quiet time with {option('start')} and {option('duration')}"
            if judged.reject:
                notes.append(f"{told}; if they are faults, they lower the coherence and the gain, so {remedy}")
            else:
                notes.doubt("heavy-tails", f"{told}, and they can hide a coherence; {remedy}")


def caution(judged: CoherenceJudgement, regions: Sequence[CoherentRegion], trials: int, notes: Notes) -> None:
    """Add the notes and doubts of one of so many `trials`. Witnesses that copy each other are an error."""
    for check in (_copies, _averages, _leakage, _bursts, _loudness):
        check(judged, notes)
    _lines(judged, regions, notes)
    for witness in judged.witnesses:
        _delay(judged, witness, trials * len(judged.witnesses), notes)
