"""Where the channels are coherent: the bands of a verdict, and the lines that it leaves out."""

import dataclasses
import math

import numpy as np
from scipy import special

from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.results import CoherentRegion
from mcengine.analysis.locating.bands import ScoredBand, find_bands
from mcengine.analysis.locating.regions import edges
from mcengine.spectra.estimator import marked_runs
from mcengine.store.distribution import Quantity

_AROUND = 24  # points on either side of a line
_STANDING = 1.2  # a line stands out if its -ln(1 - coherence) is so many times that around it, plus 1


def _region(judged: CoherenceJudgement, points: np.ndarray, score: float) -> CoherentRegion:
    setup, null, logs = judged.segments.setup, judged.null, judged.logs
    top = int(points[logs[points].argmax()])
    line = judged.lines.shared[top] and np.sum(~judged.lines.shared[points]) <= 2 * judged.lobe
    used = np.array([top]) if line else points
    null_mean = (null.null_mean * judged.loudness.coherence * judged.fine_structure.factor)[used]
    effective = null.effective_averages[used]
    level = max(0.0, float(np.mean(logs[used] - null_mean)))
    # The mean scatters by chance alone, and with the coherence itself; that part is correlated as the power is.
    bin_covariance = null.search.bin_covariance.of(used)
    alike = 2 * np.sqrt(bin_covariance.covariance[:, 0] / bin_covariance.covariance[0, 0]).sum() - 1
    own = -2 * math.expm1(-level) * alike * np.mean(judged.loudness.coherence[used] / effective) / used.size
    spread = math.sqrt(bin_covariance.variance_of(null_mean / used.size) + own)
    # The search favours bins that chance has lifted, so the lower end allows for that.
    lo, hi = level - judged.critical * spread, level - special.ndtri(null.alpha / 2) * spread
    p_value, p_is_bound = judged.p_value(score)
    return CoherentRegion(
        *edges(setup.bins[points], setup),
        kind="line" if line else "band",
        frequency=float(setup.frequencies[top]) if line else None,
        direction="excess",
        size=Quantity(math.exp(level), math.exp(max(lo, 0.0)), math.exp(hi)),
        score=score,
        p_value=p_value,
        p_is_bound=p_is_bound,
        n_bins=points.size,
        coherence=-math.expm1(-level),
        highest=-math.expm1(-logs[top]),
    )


def _bands(judged: CoherenceJudgement) -> list[ScoredBand]:
    """The coherent bands, each with the score of its strongest run, which may reach past its edges."""
    critical, strengths, (starts, stops) = judged.critical, judged.contrast.strengths[0], judged.null.search.runs.T
    if not (rows := np.flatnonzero(strengths > critical)).size:
        return []
    bands = find_bands(judged.contrast, critical, judged.lobe)
    ends = np.array([(band.start, band.stop) for band in bands])
    first, after = ends[:, 1].searchsorted(starts[rows], side="right"), ends[:, 0].searchsorted(stops[rows])
    scores, own = np.array([band.score for band in bands]), after - first == 1  # runs that touch no other band
    np.maximum.at(scores, first[own], strengths[rows][own])
    return [dataclasses.replace(band, score=score) for band, score in zip(bands, scores.tolist(), strict=True)]


def _with_line(bands: list[ScoredBand], line: np.ndarray, logs: np.ndarray) -> list[ScoredBand] | None:
    """The bands with a line joined to those that it touches; None if there is none, or it stands out from them."""
    touching = [band for band in bands if band.start <= line[-1] + 1 and line[0] <= band.stop]
    near = logs[max(0, line[0] - _AROUND) : line[-1] + 1 + _AROUND]
    if not touching or logs[line].max() > _STANDING * (np.median(near) + 1):
        return None
    start, stop = min(line[0], *(band.start for band in touching)), max(line[-1] + 1, *(band.stop for band in touching))
    return [band for band in bands if band not in touching] + [
        ScoredBand(start, stop, 1, max(b.score for b in touching))
    ]


def regions_of(judged: CoherenceJudgement) -> tuple[CoherentRegion, ...]:
    """The regions of the verdict, strongest first; and then the lines that are no more coherent than their slides."""
    bands, coupled, others = _bands(judged), list[CoherentRegion](), list[CoherentRegion]()
    if shared := [] if judged.keeps_lines else marked_runs(judged.lines.shared):
        alone = judged.alone(judged.excess)
        for line in shared:
            if (score := float(alone[line].max())) <= judged.critical:
                continue
            if joined := _with_line(bands, line, judged.logs):
                bands = joined
            elif (against_slides := float(judged.line_scores[line].max())) > judged.critical:
                coupled.append(_region(judged, line, against_slides))
            else:
                others.append(_region(judged, line, score))
    found = [_region(judged, np.arange(band.start, band.stop), band.score) for band in bands] + coupled
    return tuple(region for some in (found, others) for region in sorted(some, key=lambda region: -region.score))
