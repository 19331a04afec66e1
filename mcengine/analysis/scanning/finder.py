"""The search for boxes in which the noise differs: first for lines, and then for bands.

A box starts from the strongest run of points in a stretch, or in the mean of a few. It grows in time and in frequency
for as long as its own size explains the cells better than the reference does. Its cells are then set aside.
"""

import functools
import heapq
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage, special

from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.scanning.boxes import Box, slice_of
from mcengine.analysis.scanning.cells import Cells
from mcengine.calibration.search import Search, every_width, parts_of, scores_of
from mcengine.calibration.search_bound import SearchBound
from mcengine.store.distribution import Quantity

MOST_EVENTS = 100  # of each kind
_DROP = 8.0  # of the log-likelihood, or four standard deviations: cells that speak so clearly against an event end it
_FLOOR_POINTS = 24  # on either side of a line's main lobe, whose median is its floor
_SHOULDER = 0.25  # of a peak's height. What stands as high just outside the main lobe is a bump, and no line
_SKIRT = 2.0  # standard deviations above its floor, down to which a point belongs to a line
_ROUNDS = 3  # of growing in frequency and in time
_ROUGH = 3  # lines that come and go with a band, from which they are no events of their own
_MOST_TOPS = 20_000  # the strongest cells of a block that are tried as lines


def _fallen(sums: np.ndarray) -> np.ndarray:
    """Where a running log-likelihood has dropped by more than chance allows, which grows with how far it has risen."""
    highest = np.maximum.accumulate(sums)
    return highest - sums > _DROP + np.log1p(highest)


def _reach(gains: Callable[[np.ndarray], np.ndarray], anchor: int, size: int) -> range:
    """The places around the anchor with the highest sum of gains, short of any that speak clearly against it."""
    ends = []
    for step, room in ((-1, anchor), (1, size - 1 - anchor)):
        sums = np.zeros(1)
        while sums.size <= room and not _fallen(sums).any():
            further = anchor + step * np.arange(sums.size, min(4 * sums.size, room) + 1)
            sums = np.append(sums, sums[-1] + np.cumsum(gains(further)))
        ended = np.append(_fallen(sums), True).argmax()
        ends.append(anchor + step * int(sums[:ended].argmax()))
    return range(ends[0], ends[1] + 1)


def _middle(gains: np.ndarray) -> int:
    """A place that gains, amid those that gain most."""
    smooth = ndimage.uniform_filter1d(gains, 1 + gains.size // 4, mode="constant")
    return int(np.argmax(np.where(gains > 0, smooth, -np.inf) if gains.max() > 0 else gains))


class BoxFinder:
    """Finds each box once. In steady noise, the chance of a line, or of a band, is well below alpha."""

    def __init__(self, cells: Cells, alpha: float) -> None:
        self._cells, self._search, self._lobe = cells, cells.search, cells.points.lobe
        self._critical, self._plain = cells.null.bound(alpha, upper=True), -float(special.ndtri(alpha / 2))
        #: The ratios, with 1 in the cells that an event has `taken`.
        self._ratio, self._taken = cells.ratio.copy(), np.zeros(cells.ratio.shape, bool)
        self._alpha = alpha
        self._count, self._size = cells.ratio.shape
        self._variances = self._search.bin_covariance.covariance[0] + self._search.bin_covariance.common

    def _gain(self, ratio: np.ndarray, size: np.ndarray | float, base: np.ndarray | float) -> np.ndarray:
        """For each average of a cell, its log-likelihood at this size less that at the base: by the gamma or F law."""
        if (share := self._search.share) is None:
            return np.log(base / size) + ratio * (1 / base - 1 / size)
        return (
            np.log(base / size) + (np.log1p(share * (ratio / base - 1)) - np.log1p(share * (ratio / size - 1))) / share
        )

    def _averages(self, points: range) -> np.ndarray:
        """The independent averages that each of these points adds to their mean, in one stretch of many."""
        one, ends = self._cells.points.covariance, (np.array([points.start]), np.array([points.stop]))
        return one.weights / (one.weight(*ends) * one.variances(*ends) * self._cells.sharing)

    def _quantity(self, ratio: np.ndarray, points: np.ndarray, stretches: int, sign: int) -> Quantity:
        """The size of the mean `ratio` of these points. The end of its interval towards 1 allows for the search."""
        covariance, whole = self._cells.covariance(stretches, points), np.array([[0, points.size]])
        search = Search.over(covariance, self._cells.points.frequencies[points], whole)
        contrast = Contrast(search, points, ratio, np.ones(points.size), "two-sided", self._cells.tolerance)
        size, *ends = contrast.sizes(np.arange(points.size), sign * self._critical, -sign * self._plain)
        return Quantity(size, min(size, *ends), max(size, *ends))

    def _take(self, box: Box) -> Box:
        self._ratio[box.cells], self._taken[box.cells] = 1, True
        return box

    # Lines.

    def _beside(self, rows: np.ndarray, tops: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The ratios, (2, cells, steps), below and above these cells. Past an end, those of the other side."""
        shifts = np.multiply.outer([-1, 1], steps)[:, None]
        places = tops[:, None] + shifts
        places = np.where((places < 0) | (places >= self._size), tops[:, None] - shifts, places)
        return self._ratio[rows[:, None], places.clip(0, self._size - 1)].astype(float)

    def _floors(self, rows: np.ndarray, tops: np.ndarray) -> np.ndarray:
        return np.median(self._beside(rows, tops, self._lobe + 1 + np.arange(_FLOOR_POINTS)), axis=2)

    def _bases(self, rows: np.ndarray, tops: np.ndarray, sign: int) -> np.ndarray:
        """What a line must stand out from: the floor on either side, and the end of the tolerance."""
        return (
            np.maximum((self._floors(rows, tops) ** sign).max(axis=0), self._cells.tolerance.factor(sign) ** sign)
            ** sign
        )

    def _strength(self, ratio: np.ndarray, points: np.ndarray, sign: int) -> np.ndarray:
        share = self._search.share
        return sign * scores_of(parts_of(ratio, share), self._variances[points], share)

    def _peaks(self, sign: int) -> Iterator[tuple[float, int, int, int]]:
        """The score, the stretch, the point and the sign of each narrow peak that is significant over its floor."""
        for block in self._cells.blocks():
            rows = block.start + np.flatnonzero(self._cells.strongest[0][block] > self._critical)
            louder = self._ratio[rows].astype(float) ** sign
            places, tops = np.nonzero(louder == ndimage.maximum_filter1d(louder, 2 * self._lobe + 1))
            rows = rows[places]
            strengths = self._strength(self._ratio[rows, tops] / self._cells.tolerance.factor(sign), tops, sign)
            tried = np.argsort(-strengths)[: min(_MOST_TOPS, np.count_nonzero(strengths > self._critical))]
            rows, tops = rows[tried], tops[tried]
            heights, bases = self._ratio[rows, tops].astype(float), self._bases(rows, tops, sign)
            shoulders = (self._beside(rows, tops, self._lobe + np.arange(2)) ** sign).mean(axis=2).max(axis=0)
            narrow = shoulders - bases**sign < _SHOULDER * (heights**sign - bases**sign)
            strengths = self._strength(heights / bases, tops, sign)
            for i in np.flatnonzero(narrow & (strengths > self._critical)):
                yield float(strengths[i]), int(rows[i]), int(tops[i]), sign

    def _line_rows(self, row: int, top: int, sign: int) -> range:
        """The stretches in which the line adds its power to whatever floor they have."""
        rows, averages = range(row, row + 1), self._averages(range(top, top + 1))[top]

        def bases(some: np.ndarray) -> np.ndarray:
            return self._bases(some, np.full(some.size, top), sign)

        def gains(height: float, some: np.ndarray) -> np.ndarray:
            base = bases(some)
            return averages * self._gain(self._ratio[some, top], (base**sign + height) ** sign, base)

        for _ in range(_ROUNDS):
            height = (
                np.mean(self._ratio[slice_of(rows), top], dtype=float) ** sign - np.mean(bases(np.array(rows))) ** sign
            )
            rows = _reach(functools.partial(gains, max(float(height), 0.0)), row, self._count)
        return rows

    def _line(self, row: int, top: int, sign: int) -> Box:
        rows = self._line_rows(row, top, sign)
        profile = self._ratio[slice_of(rows)].mean(axis=0, dtype=float)
        first = max(0, top - self._lobe)
        top = first + int(np.argmax(profile[first : top + self._lobe + 1] ** sign))
        floors = np.sqrt(self._floors(np.array(rows), np.full(len(rows), top)).prod(axis=0))
        height = profile**sign / max(floors.mean() ** sign, 1) - 1
        scatter = np.sqrt(
            self._cells.points.covariance.covariance[0] * (1 / len(rows) + 1 / (self._cells.pooled or math.inf))
        )
        # Its skirts end where they sink into the floor, or where something else rises.
        places = np.arange(self._size)
        rising = np.where(places < top, height > np.roll(height, -1), height > np.roll(height, 1))
        outside = np.flatnonzero(
            ((height < _SKIRT * scatter) | (rising & (np.abs(places - top) > self._lobe))) & (places != top)
        )
        points = range(outside[outside < top].max(initial=-1) + 1, outside[outside > top].min(initial=self._size))
        weights = np.maximum(height[slice_of(points)], 1e-30)
        if weights.sum() > self._cells.points.widest * weights.max() + _SKIRT * np.linalg.norm(
            scatter[slice_of(points)]
        ):
            size = self._quantity(profile[slice_of(points)], np.array(points), len(rows), sign)
            box = Box(rows, points, sign, size, count=len(rows) * len(points))  # a bump, which the window resolves
        else:
            frequency = float(np.average(self._cells.points.frequencies[slice_of(points)], weights=weights))
            box = Box(rows, points, sign, self._quantity(profile[[top]], np.array([top]), len(rows), sign), frequency)
        return self._take(box)

    def lines(self) -> list[Box]:
        boxes: list[Box] = []
        peaks = (peak for sign in self._cells.signs for peak in self._peaks(sign)) if self._lobe else ()
        for _, row, top, sign in sorted(peaks, reverse=True):
            if len(boxes) < MOST_EVENTS and not self._taken[row, top]:
                boxes.append(self._line(row, top, sign))
        return boxes

    # Bands.

    def _profile(self, rows: range, points: range) -> tuple[np.ndarray, np.ndarray]:
        """The points that have cells left in these stretches, and the mean of those cells."""
        cells = slice_of(rows), slice_of(points)
        free = ~self._taken[cells]
        counts, sums = free.sum(axis=0), self._ratio[cells].sum(axis=0, dtype=float, where=free)
        left = np.flatnonzero(counts)
        return points.start + left, sums[left] / counts[left]

    def _grown(self, rows: range, points: range, sign: int) -> tuple[range, range]:
        """A box after one step in frequency, and one in time."""
        (left, profile), base = self._profile(rows, points), self._cells.tolerance.factor(sign)
        averages = self._averages(points)
        size = float(np.average(profile, weights=averages[left]))
        if (size - base) * sign <= 0:
            return rows, points

        def gains(some_rows: np.ndarray, some_points: np.ndarray) -> np.ndarray:
            cells = np.ix_(some_rows, some_points)
            return (
                self._gain(self._ratio[cells].astype(float), size, base) * ~self._taken[cells] * averages[some_points]
            )

        own = np.array(rows)
        anchor = points[_middle(gains(own, np.array(points)).sum(axis=0))]
        wider = _reach(lambda some: gains(own, some).sum(axis=0), anchor, self._size)
        anchor = rows[_middle(gains(own, np.array(wider)).sum(axis=1))]
        longer = _reach(lambda some: gains(some, np.array(wider)).sum(axis=1), anchor, self._count)
        return (rows, points) if self._taken[slice_of(longer), slice_of(wider)].all() else (longer, wider)

    def _band(self, rows: range, run: np.ndarray, sign: int) -> Box:
        points = range(*run.tolist())
        for _ in range(_ROUNDS):
            before, (rows, points) = (rows, points), self._grown(rows, points, sign)
            if (rows, points) == before:
                break
        left, profile = self._profile(rows, points)
        size, count = (
            self._quantity(profile, left, len(rows), sign),
            np.sum(~self._taken[slice_of(rows), slice_of(points)]),
        )
        box = Box(rows, range(left[0], left[-1] + 1), sign, size, count=int(count))
        return self._take(box)

    def _seeded(self, starts: np.ndarray, width: int, critical: float, most: int) -> list[Box]:
        """The bands that grow from the means of so many stretches from each start, the strongest first.

        Scores only fall as cells are taken, so a mean is scored again only when it seems to lead.
        """
        cells, boxes = self._cells, list[Box]()
        search = Search.over(cells.covariance(width), cells.points.frequencies) if width > 1 else self._search

        def strengths(some: np.ndarray) -> np.ndarray:
            means = np.array([self._ratio[start : start + width].mean(axis=0, dtype=float) for start in some])
            return np.hstack([cells.strengths(means, sign, search) for sign in cells.signs])

        parts = (starts[block] for block in cells.blocks() if starts[block].size)
        scores = np.concatenate([strengths(some).max(axis=1) for some in parts]) if width > 1 else cells.strongest[0]
        queue = sorted((-scores[i], int(starts[i])) for i in np.flatnonzero(scores > critical))
        while queue and len(boxes) < most:
            _, start = heapq.heappop(queue)
            (sided,) = strengths(np.array([start]))
            if (best := float(sided.max())) <= critical:
                continue
            if not queue or best >= -queue[0][0]:
                side, run = divmod(int(sided.argmax()), len(search.runs))
                boxes.append(self._band(range(start, start + width), search.runs[run], cells.signs[side]))
            heapq.heappush(queue, (-best, start))
        return boxes

    def bands(self) -> list[Box]:
        """Those that show in one stretch, and then those that show only in the mean of 2, 4, 8, ... in a row."""
        boxes = self._seeded(np.arange(self._count), 1, self._critical, MOST_EVENTS)
        spans = every_width(self._count)[self._count :]
        critical = SearchBound(max(1, len(spans)) * self._cells.null.scores // self._count).bound(
            self._alpha, upper=True
        )
        for width in np.unique(widths := spans[:, 1] - spans[:, 0]).tolist():
            if len(boxes) < MOST_EVENTS:
                boxes += self._seeded(spans[widths == width, 0], width, critical, MOST_EVENTS - len(boxes))
        return boxes

    def of_change(self, rows: range, sign: int) -> Box | None:
        """The band for which these stretches were flagged, if their mean still stands out in it."""
        cells, bands = self._cells, self._cells.points.bands
        search = Search.over(cells.covariance(len(rows)), cells.points.frequencies, bands)
        (strengths,) = cells.strengths(self._ratio[slice_of(rows)].mean(axis=0, dtype=float)[None], sign, search)
        if strengths.max() < -special.ndtri(self._alpha / (2 * self._count * len(bands))):
            return None
        return self._band(rows, bands[strengths.argmax()], sign)

    # The parts of one event.

    def _whole(self, band: Box, points: range) -> Box:
        """The band on these points, with the size of all that lies there."""
        profile = self._cells.ratio[slice_of(band.rows), slice_of(points)].mean(axis=0, dtype=float)
        size = self._quantity(profile, np.array(points), len(band.rows), band.sign)
        return Box(band.rows, points, band.sign, size, count=len(band.rows) * len(points))

    def joined(self, lines: list[Box], bands: list[Box]) -> list[Box]:
        """The events without their flanks or the peaks of a band's own rough spectrum, and no band in pieces."""
        kept = list[Box]()
        for band in [x for i, x in enumerate(bands) if not any(map(x.is_flank_of, lines + bands[:i]))]:
            rough = len(peaks := [line for line in lines if line.is_peak_of(band)]) >= _ROUGH
            lines = [line for line in lines if not (rough and line in peaks)]
            kept.append(self._whole(band, band.points) if rough else band)
        boxes = list[Box]()
        for box in sorted(kept + lines, key=lambda x: (x.frequency or 0, x.rows.start, x.rows.stop, x.points.start)):
            if boxes and box.goes_on_from(last := boxes[-1], 2 * self._lobe):
                boxes[-1] = self._whole(last, range(last.points.start, max(last.points.stop, box.points.stop)))
            else:
                boxes.append(box)
        return boxes
