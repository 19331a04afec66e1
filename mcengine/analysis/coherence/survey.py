"""A first reading of the channels, for their gaps and for those that are of no use."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.spectra.prefilter import spans_between_gaps
from mcengine.spectra.setup import merged_gaps
from mcengine.streaming.record import Record
from mcengine.streaming.summing import summed

_PIECE = 2**20  # samples
_LARGEST = 1e60  # value, whose fourth power is still finite when summed


@dataclass(frozen=True, eq=False)
class Survey:
    """For each channel, the data first: its `gaps` as rows (start, stop), its range, and whether it `is_data`.

    `doubt` tells of a gap in the data that was filled.
    """

    gaps: Sequence[np.ndarray]
    lowest: np.ndarray
    highest: np.ndarray
    is_data: np.ndarray
    doubt: str | None

    def __add__(self, later: "Survey") -> "Survey":
        return Survey(
            [merged_gaps((a, b)) if b.size else a for a, b in zip(self.gaps, later.gaps, strict=True)],
            np.fmin(self.lowest, later.lowest),
            np.fmax(self.highest, later.highest),
            self.is_data & later.is_data,
            self.doubt or later.doubt,
        )

    def fault(self, channel: int) -> str | None:
        """What makes a channel useless."""
        low, high = self.lowest[channel], self.highest[channel]
        if channel and self.is_data[channel]:
            return "is the data itself"
        if np.isnan(low):
            return "has no samples in that time"
        if low == high:
            return "is constant"
        return None if 1 / _LARGEST < max(high, -low) < _LARGEST else "has values too large or too small; rescale them"


def _seen(values: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, float, float, bool]:
    gaps, low, high = np.empty((0, 2), int), values.min(), values.max()
    if np.isnan(low):
        edges = np.concatenate([[0], spans_between_gaps(values).ravel(), [values.size]]).reshape(-1, 2)
        gaps, low, high = edges[edges[:, 0] < edges[:, 1]], np.fmin.reduce(values), np.fmax.reduce(values)
    same = values is data or all(np.array_equal(values[:n], data[:n], equal_nan=True) for n in (16, None))
    return gaps, low, high, same


@dataclass(frozen=True, eq=False)
class _SurveyPass:
    records: Sequence[Record]
    is_long: bool

    def __len__(self) -> int:
        return -(-self.records[0].size // _PIECE)

    def start(self, number: int) -> int:
        return min(number * _PIECE, self.records[0].size)

    def sums(self, number: int) -> Survey:
        part, (target, *witnesses) = slice(start := self.start(number), self.start(number + 1)), self.records
        data = target[part]
        gaps, *ranges = zip(_seen(data, data), *(_seen(each[part], data) for each in witnesses), strict=True)
        lowest, highest, is_data = map(np.array, ranges)
        doubt = None
        if max(highest[0], -lowest[0]) < _LARGEST:
            doubt = filled_gap_doubt(data, target.series.name, target.series.fs, start, compiled=self.is_long)
        return Survey([each + start for each in gaps], lowest, highest, is_data, doubt)


def survey(records: Sequence[Record], *, is_long: bool) -> Survey:
    """That of the data and of the witnesses after them. Only long records are worth threads or a cluster."""
    job = _SurveyPass(records, is_long)
    return summed(job) if is_long else functools.reduce(operator.add, map(job.sums, range(len(job))))
