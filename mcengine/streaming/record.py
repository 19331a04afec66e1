"""The samples of a long series, which stay where they are until a part of them is asked for."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from mcengine.common.errors import InputError
from mcengine.engine.options import Run
from mcengine.io.series import Series
from mcengine.spectra.prefilter import Prefilter

T_co = TypeVar("T_co", covariant=True)

_ONE_READ = 2**20  # samples, within which rows are cut from the same piece


@dataclass(frozen=True, eq=False)
class Record:
    """`size` samples of a series from `first` on, sliced like an array. The `prefilter` is applied as they are read.

    `gaps` has the rows (start, stop) of the missing samples, counted from the start of the series. `run` says where
    its spectra are computed.
    """

    series: Series
    size: int
    run: Run
    first: int = 0
    gaps: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    prefilter: Prefilter = field(default_factory=Prefilter)

    def __getstate__(self) -> dict[str, Any]:
        """A copy for a worker goes without the connection to the cluster."""
        return {**vars(self), "run": Run()}

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.size)
        if not self.prefilter.order:
            return self.series.read(self.first + start, self.first + stop)
        margin = 2 * self.prefilter.order + 1  # after a gap, the filter looks ahead as far
        low, high = max(0, start - margin), min(self.size, stop + margin)
        values = self.series.read(self.first + low, self.first + high)
        return self.prefilter.apply_between_gaps(values)[start - low : stop - low]

    def filtered(self, prefilter: Prefilter) -> "Record":
        assert not self.prefilter.order
        return dataclasses.replace(self, prefilter=prefilter)

    def require_unchanged(self, segments: int, before: int) -> None:
        """Refuse to go on if a pass has found other segments than one before it."""
        if segments != before:
            raise InputError(f"{self.series.name} has changed while it was read")


class Pass(Protocol[T_co]):
    """Work on each piece of some records, whose results can be added in their order. It must be picklable."""

    @property
    def records(self) -> Sequence[Record]:
        """All that it reads. The first one says where the work is done."""

    def __len__(self) -> int: ...

    def start(self, number: int) -> int:
        """The first sample of a piece; past the last piece, the number of all."""

    def sums(self, number: int) -> T_co: ...


Samples = np.ndarray | Record


def spans_of(samples: Samples) -> np.ndarray:
    """The rows (start, stop) of the runs of samples between the gaps."""
    if isinstance(samples, np.ndarray):
        return np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).reshape(-1, 2)
    spans = np.concatenate([[0], (samples.gaps - samples.first).clip(0, samples.size).ravel(), [samples.size]])
    spans = spans.reshape(-1, 2)
    return spans[spans[:, 1] - spans[:, 0] > 2 * samples.prefilter.order]


def part_of(samples: Samples, first: int, size: int) -> Samples:
    """So many samples from the `first` on. Those of a record stay unread."""
    if isinstance(samples, np.ndarray):
        return samples[first : first + size]
    return dataclasses.replace(samples, first=samples.first + first, size=size)


def rows_of(samples: Samples, starts: np.ndarray, length: int) -> np.ndarray:
    """So many samples from each of the ascending `starts`."""
    if isinstance(samples, np.ndarray):
        return np.lib.stride_tricks.sliding_window_view(samples, length)[starts]
    rows, done = np.empty((starts.size, length)), 0
    while done < starts.size:
        near = starts[done : starts.searchsorted(starts[done] + _ONE_READ)]
        rows[done : done + near.size] = rows_of(samples[near[0] : near[-1] + length], near - near[0], length)
        done += near.size
    return rows
