"""The lines of two spectra that have lost their samples, judged as those of their series would be."""

import math

import numpy as np

from mcengine.diagnostics.line_changes import ChangedLine, LineReading, change_of, judge_lines
from mcengine.diagnostics.measurement import Measurement
from mcengine.spectra.estimator import marked_runs

_FLOOR_POINTS = 12  # on either side of a line, whose median is its floor
_SURELY_SEEN = 1e6  # the prominence of a line that shows in the spectrum itself


def _floor(measured: Measurement, run: np.ndarray) -> float:
    around = np.append(measured.psd[: run[0]][-_FLOOR_POINTS:], measured.psd[run[-1] + 1 :][:_FLOOR_POINTS])
    return float(np.median(around) if around.size else measured.psd.min())


def _inferred(line: LineReading, own: Measurement, other: Measurement, run: np.ndarray) -> LineReading:
    """The reading of a line in a series that was not seen to have it, from the ratio of the two spectra there."""
    top = run[np.abs(own.setup.cycles[run] - line.cycles).argmin()]
    mine, theirs = (max(each.psd[top] - _floor(each, run), 0) for each in (own, other))
    amplitude = line.amplitude * math.sqrt(other.psd[top] / own.psd[top])
    return line._replace(
        amplitude=amplitude, prominence=line.prominence * min(1, theirs / mine) if mine else line.prominence
    )


def _paired(one: Measurement, two: Measurement, run: np.ndarray) -> list[list[LineReading]]:
    """The readings in both series of each line under a run of points. Those within a bin of each other are one line."""
    cycles, reach = one.setup.cycles[run], 1 / one.setup.lengths[run[0]]
    mine, left = (
        [line for line in each.found.readings or () if cycles[0] - reach < line.cycles < cycles[-1] + reach]
        for each in (one, two)
    )
    pairs = []
    for line in mine:
        other = min(left, key=lambda each: abs(each.cycles - line.cycles), default=None)
        if other and abs(other.cycles - line.cycles) < reach:
            left.remove(other)
            pairs.append([line, other])
        else:
            pairs.append([line, _inferred(line, one, two, run)])
    return pairs + [[_inferred(line, two, one, run), line] for line in left]


def _as_tone(measured: Measurement, run: np.ndarray, top: int) -> LineReading:
    """The reading that a line would have if it were a steady tone: its steps are then the noise around it."""
    setup, seen = measured.setup, _SURELY_SEEN if measured.found.lines[run].any() else 0.0
    step = math.sqrt(_floor(measured, run))
    return LineReading(setup.cycles[top], math.sqrt(measured.psd[top]), step, int(setup.counts[top]) - 1, seen)


def compare_saved_lines(one: Measurement, two: Measurement) -> tuple[np.ndarray, list[float], list[ChangedLine]]:
    """The points under steady lines, the frequencies of those over the rate, and the lines that change."""
    setup, runs, clusters = one.setup, [], []
    for run in marked_runs(one.found.lines | two.found.lines):
        if one.found.readings is None or two.found.readings is None:
            top = int(run[(one.psd + two.psd)[run].argmax()])
            cluster = [[_as_tone(one, run, top), _as_tone(two, run, top)]]
        else:
            cluster = _paired(one, two, run)
        if cluster:
            runs.append(run)
            clusters.append(cluster)
    steady, places, changed = np.zeros(setup.n_bins, bool), list[float](), dict[float, ChangedLine]()
    for run, cluster, verdicts in zip(runs, clusters, judge_lines(clusters), strict=True):
        judged = list(zip(cluster, verdicts, strict=True))
        changed |= {line[0].cycles: change_of(line) for line, verdict in judged if verdict == "changed"}
        if "steady" in verdicts and "changed" not in verdicts:
            steady[run] = True
            places += [line[0].cycles for line, verdict in judged if verdict == "steady"]
    return steady, sorted(set(places)), list(changed.values())
