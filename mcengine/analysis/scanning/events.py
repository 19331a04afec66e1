"""The events of a scan: what differs, when, and by how much."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.scanning.boxes import Box, shared
from mcengine.analysis.scanning.cells import Cells
from mcengine.analysis.scanning.finder import MOST_EVENTS, BoxFinder
from mcengine.analysis.scanning.results import Event
from mcengine.calibration.verdicts import direction


def _boxes(cells: Cells, changes: Sequence[tuple[range, int]], alpha: float) -> tuple[list[Box], list[Box], BoxFinder]:
    finder = BoxFinder(cells, alpha)
    lines, bands = finder.lines(), finder.bands()
    for rows, sign in changes:
        shown = any(shared(box.rows, rows) > 0 for box in lines + bands)
        if not shown and len(bands) < MOST_EVENTS and (box := finder.of_change(rows, sign)):
            bands.append(box)
    return lines, bands, finder


def _without(cells: Cells, boxes: Sequence[Box]) -> Cells:
    """The cells against a reference that lacks these events, at the points that then keep enough of it.

    What lasts for most of the run is what is typical, and becomes the reference at its points.
    """
    if cells.typical is None:
        return cells
    typical, count = cells.typical.copy(), len(cells.typical)
    for box in sorted(boxes, key=lambda box: -len(box.rows)):
        rows, points = box.cells
        if 2 * len(box.rows) > count:
            typical[:, points] &= cells.typical[rows, points].sum(axis=0) < 2
            typical[rows, points] = cells.typical[rows, points]
        else:
            left = typical[:, points].sum(axis=0) - typical[rows, points].sum(axis=0)
            typical[rows, points] &= left < max(2, count / 4)
    return cells if np.array_equal(typical, cells.typical) else cells.with_typical(typical)


def _strength(cells: Cells, box: Box) -> float:
    """The log-likelihood of a box's own spectrum against the reference, but for a constant factor."""
    ratio = cells.ratio[box.cells].mean(axis=0, dtype=float)
    return len(box.rows) * float((ratio - 1 - np.log(ratio)) @ cells.points.covariance.weights[box.cells[1]])


@dataclass(frozen=True, eq=False)
class Found:
    """The `events`, largest first, and the `cells` that they were found in. There may be more if they are `capped`."""

    events: tuple[Event, ...]
    cells: Cells
    capped: bool


def find_events(
    cells: Cells, changes: Sequence[tuple[range, int]], spans: Sequence[tuple[float, float]], alpha: float
) -> Found:
    """`spans` are the stretches in seconds. Each of the `changes`, as stretches and a sign, gets an event if it can.

    Events raise the mean of a run, and would make its other stretches look too quiet. So they are sought twice.
    """
    lines, bands, finder = _boxes(cells, changes, alpha)
    if (cleaner := _without(cells, lines + bands)) is not cells:
        cells, (lines, bands, finder) = cleaner, _boxes(cleaner, changes, alpha)
    capped = MOST_EVENTS in (len(lines), len(bands))
    events = (
        Event(
            spans[box.rows[0]][0],
            spans[box.rows[-1]][1],
            low=float(cells.points.lows[box.points[0]]),
            high=float(cells.points.highs[box.points[-1]]),
            direction=direction(box.sign > 0),
            size=box.size,
            kind="band" if box.frequency is None else "line",
            frequency=box.frequency,
            strength=_strength(cells, box),
        )
        for box in finder.joined(lines, bands)
    )
    return Found(tuple(sorted(events, key=lambda event: -abs(math.log(event.size.value)))), cells, capped)
