"""The lines of two spectra that have lost their samples, judged as those of their series would be."""

import math
from collections.abc import Sequence

import numpy as np

from mcengine.diagnostics.line_changes import ChangedLine, LineReading, change_of, judge_lines
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.sample import TIGHT_LOBE
from mcengine.spectra.estimator import marked_runs

_FLOOR_POINTS = 12  # on either side of a line, whose median is its floor


def _paired(mine: Sequence[LineReading], theirs: Sequence[LineReading], reach: float) -> list[list[LineReading]]:
    """The readings of one line in both. A series has none of a line unless it lies within `reach` of the other's."""

    def lacking(line: LineReading) -> LineReading:
        return line._replace(amplitude=0.0, prominence=0.0)

    pairs, left = [], list(theirs)
    for line in mine:
        if (other := min(left, key=lambda each: abs(each.cycles - line.cycles), default=None)) and abs(
            other.cycles - line.cycles
        ) < reach:
            left.remove(other)
            pairs.append([line, other])
        else:
            pairs.append([line, lacking(line)])
    return pairs + [[lacking(line), line] for line in left]


def _as_tone(measured: Measurement, run: np.ndarray, top: int) -> LineReading:
    """The reading that a line would have if it were a steady tone: its steps are then the noise around it."""
    around = np.append(measured.psd[: run[0]][-_FLOOR_POINTS:], measured.psd[run[-1] + 1 :][:_FLOOR_POINTS])
    floor, setup = np.median(around) if around.size else measured.psd.min(), measured.setup
    seen = math.inf if measured.found.lines[run].any() else 0.0
    return LineReading(
        setup.cycles[top], math.sqrt(measured.psd[top]), math.sqrt(floor), int(setup.counts[top]) - 1, seen
    )


def compare_saved_lines(one: Measurement, two: Measurement) -> tuple[np.ndarray, list[float], list[ChangedLine]]:
    """The points under steady lines, the frequencies of those over the rate, and the lines that change."""
    setup, runs, clusters = one.setup, [], []
    mine, theirs = one.found.readings, two.found.readings
    for run in marked_runs(one.found.lines | two.found.lines):
        top, reach = int(run[(one.psd + two.psd)[run].argmax()]), 1 / setup.lengths[run[0]]
        if mine is None or theirs is None:
            cluster = [[_as_tone(one, run, top), _as_tone(two, run, top)]]
        else:
            low, high = setup.cycles[run[0]] - TIGHT_LOBE * reach, setup.cycles[run[-1]] + TIGHT_LOBE * reach
            near = ([line for line in own if low < line.cycles < high] for own in (mine, theirs))
            cluster = _paired(next(near), next(near), 1 / setup.lengths.max() if setup.uniform else reach)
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
