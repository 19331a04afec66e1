"""What a judgement must say beside its numbers."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.delay import find_delay, harm_of
from mcengine.analysis.coherence.judging import FEW_COUNTED, CoherenceJudgement
from mcengine.analysis.coherence.regression import cross_spectra, shares_left
from mcengine.analysis.coherence.results import CoherentRegion
from mcengine.analysis.coherence.sums import Wanted
from mcengine.calibration.search import scores_of
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, percent
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.lines import listed_hertz
from mcengine.diagnostics.sample import SHORTEST_SEGMENT

_COPY, _NEAR_COPY = (1e-10, 1e-4)  # of a channel's power that the others leave; the first may be mere rounding
_FEWEST_LEFT = 2.0  # independent averages; with fewer, a band's threshold lies above 0.99
_WORTH_A_NOTE, _BURSTS = 1.1, 2.0  # a common loudness; at the second, a few segments make most of the chance coherence
_SUSPECT = 0.02  # how often unrelated lines are so much more coherent than their slides that it is a doubt
_SCATTERED = 0.05  # how often the slides of steady Gaussian noise scatter so widely that a verdict is checked by them


def _listed(lines: Sequence[CoherentRegion]) -> str:
    return f"line{'s' * (len(lines) > 1)} at {listed_hertz([line.frequency or 0.0 for line in lines])}"


def _names(judged: CoherenceJudgement) -> str:
    return ", ".join(witness.name for witness in judged.witnesses)


def _copies(judged: CoherenceJudgement, alike: bool, notes: Notes) -> None:
    names = [witness.name for witness in judged.witnesses]
    *own, left = np.median(judged.projection.shares, axis=1)
    for i, share in enumerate(own):
        others = names[0] if i == 1 else "a mix of " + ", ".join(names[:i])
        if share < (_COPY**2 if alike else _COPY):
            raise InputError(f"witness {names[i]} copies {others}; leave one of them out")
        if share < _NEAR_COPY and not alike:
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
    if doubts := [(channel.name, doubt) for channel in judged.channels for doubt in channel.notes.doubts]:
        name, doubt = doubts[-1]
        notes.doubt(doubt.code, f"in {name}, {doubt.message}")
    if judged.target.diagnosis.sample is None:
        notes.doubt(
            "leakage",
            f"segments under {SHORTEST_SEGMENT} samples cannot be examined for leakage or lines; lengthen "
            f"{option('segment')}",
        )


def _suspect_line(judged: CoherenceJudgement) -> float | None:
    """The frequency of a shared line that beats its slides, if not by enough for a search of the whole band."""
    top, count = int(judged.line_scores.argmax()), max(1.0, judged.lines.shared.sum() / judged.lobe)
    coherent = judged.alone(judged.excess)[top] > judged.critical
    suspect = coherent and judged.line_scores[top] > -special.ndtri(_SUSPECT / count)
    return float(judged.segments.setup.frequencies[top]) if suspect else None


def _lines(judged: CoherenceJudgement, regions: Sequence[CoherentRegion], notes: Notes) -> None:
    name, frequencies = _names(judged), judged.segments.setup.frequencies
    why = "steady lines of one frequency are coherent whether or not one drives the other"
    lines = [region for region in regions if region.kind == "line"]
    if not judged.keeps_lines:
        coupled = frequencies[judged.line_scores > judged.critical]
        if lines := [line for line in lines if not np.any((line.low < coupled) & (coupled < line.high))]:
            notes.append(
                f"the verdict leaves out the {_listed(lines)}, where {name} is coherent with the data, but time slides "
                f"cannot tell that from chance: {why}; {option('lines', 'keep')} counts them"
            )
        if not judged.reject and (suspect := _suspect_line(judged)) is not None:
            notes.doubt(
                "lines",
                f"the line at {listed_hertz([suspect])} is more coherent with {name} than in time slides, though not "
                f"beyond chance; it may couple, so take more data, or narrow {option('band')}",
            )
    elif lines and len(lines) == len(regions):
        notes.doubt(
            "lines", f"the coherence with {name} is only in the {_listed(lines)}: {why}; use {option('exclude')}"
        )
    elif lines:
        notes.append(f"the coherent {_listed(lines)} may be no sign of a coupling: {why}")
    if judged.searched < FEW_COUNTED and not judged.reject:
        notes.doubt(
            "few-bins",
            f"lines leave {counted(int(judged.counted.sum()), 'point')} of {judged.counted.size} to judge {name} by; "
            f"widen {option('band')}, lengthen {option('segment')}, or try {option('window', 'kaiser:20')}",
        )


def _rests_on_bursts(judged: CoherenceJudgement) -> bool:
    """Whether the loud segments alone speak for a coherence: a burst that couples looks like two that coincide."""
    logs = judged.logs
    if judged.reject:  # it must hold when every segment counts alike
        logs = -np.log(shares_left(cross_spectra(judged.segments, judged.sums(Wanted(evened=True))))[-1])
    excess = judged.fine_structure.excess(logs / (judged.null.null_mean * judged.tonal))
    score = judged.contrast_of(excess).strengths[0].max()
    return bool(score > judged.critical) != judged.reject


def _loudness(judged: CoherenceJudgement, notes: Notes) -> None:
    if (most := float(judged.loudness.coherence.max())) < _WORTH_A_NOTE:
        return
    told = f"the data are loudest when {_names(judged)} is, which raises coherence by chance up to {most:.3g} times"
    if most > _BURSTS and _rests_on_bursts(judged):
        notes.doubt(
            "heavy-tails",
            f"{told}, and only the loud times are coherent; choose a quiet time with {option('start')} and "
            f"{option('duration')}, or mark bursts as NaN",
        )
    else:
        notes.append(f"{told}; the verdict and the thresholds allow for that")


def _fine_structure(judged: CoherenceJudgement, notes: Notes) -> None:
    if (factor := float(np.mean(judged.fine_structure.factor))) >= _WORTH_A_NOTE:
        notes.append(
            f"the data and {_names(judged)} have narrow peaks in common, which raise coherence by chance {factor:.3g} "
            "times in time slides; the verdict and the thresholds allow for that"
        )


def _slides(judged: CoherenceJudgement, notes: Notes) -> None:
    """The strongest run must stand out from its own scores in the slides, if those scatter more than they should."""
    strengths, search = judged.contrast.strengths[0], judged.null.search
    if strengths[best := int(strengths.argmax())] <= judged.critical or judged.line_scores.max() > judged.critical:
        return
    run = slice(*search.runs[best])
    expected = (judged.tonal * judged.fine_structure.factor)[run]
    single = np.where((judged.counted & ~judged.lines.shared)[run], judged.slides.single[:, run] / expected, 1)
    if not (single := single[np.isfinite(single).mean(axis=1) > 0.5]).size:
        return
    means = np.maximum(np.nan_to_num(single, nan=1.0).mean(axis=1), 1e-30)
    scores = scores_of(means[None], search.variances[best], None)
    variance = float(np.mean((scores - min(scores.mean(), 0)) ** 2))  # slides that are all low explain nothing
    scattered = special.chdtrc(means.size, means.size * variance) < _SCATTERED
    if scattered and strengths[best] < judged.critical * math.sqrt(variance):
        notes.doubt(
            "heavy-tails",
            f"with {_names(judged)} slid in time, the coherence scatters {math.sqrt(variance):.2g} times as much as in "
            "steady Gaussian noise, which could account for this verdict; look for bursts or repeated values, or take "
            "more data",
        )


def _delay(judged: CoherenceJudgement, witness: Channel, trials: int, notes: Notes) -> None:
    if witness in judged.bursts and judged.target in judged.bursts:  # any two bursts would pass for one that is delayed
        return
    setup = judged.segments.setup
    lag = find_delay(witness.whitened.phases, judged.target.whitened.phases, setup, trials)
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
    for channel, bursts in judged.bursts.items():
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


def caution(
    judged: CoherenceJudgement, regions: Sequence[CoherentRegion], trials: int, notes: Notes, *, alike: bool = False
) -> None:
    """Add the notes and doubts of one of so many `trials`.

    Witnesses that copy each other are an error. Sensors that are meant to be `alike` may come as close as they can.
    """
    _copies(judged, alike, notes)
    for check in (_averages, _leakage, _bursts, _loudness, _fine_structure, _slides):
        check(judged, notes)
    _lines(judged, regions, notes)
    for witness in judged.witnesses:
        _delay(judged, witness, trials * len(judged.witnesses), notes)
