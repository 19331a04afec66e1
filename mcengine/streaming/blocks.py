"""The power of a spectrum's segments, summed over consecutive blocks of time."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.estimator import Estimator
from mcengine.spectra.fourier import squared
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.windows import taper_count
from mcengine.streaming.octaves import log_sums, total_power
from mcengine.streaming.pieces import Pieces, Totals
from mcengine.streaming.record import Record, Samples
from mcengine.streaming.summing import summed

_MOST_HELD = 2**24  # DFTs at a time


def _by_block(edges: np.ndarray, centres: np.ndarray, transforms: np.ndarray) -> Totals:
    """For each block that has any of these segments, the number of their DFTs, and then the power at each point."""
    blocks, firsts, counts = np.unique(edges.searchsorted(centres, side="right"), return_index=True, return_counts=True)
    sums = np.add.reduceat(squared(transforms), firsts)
    return Totals(zip(blocks.tolist(), np.column_stack([counts, sums]), strict=True))


def _of_point(edges: np.ndarray, lengths: np.ndarray, point: int, starts: np.ndarray, transforms: np.ndarray) -> Totals:
    centres = starts + lengths[point] / 2
    first, last = edges.searchsorted(centres[[0, -1]], side="right").tolist()
    if first < last:
        return _by_block(edges, centres, transforms.T)
    return Totals({first: np.array([starts.size, total_power(point, starts, transforms)])})


@dataclass(frozen=True, eq=False)
class _BlockPass:
    pieces: Pieces
    edges: np.ndarray

    @property
    def records(self) -> tuple[Record]:
        return self.pieces.records

    def __len__(self) -> int:
        return len(self.pieces)

    def start(self, number: int) -> int:
        return self.pieces.start(number)

    def sums(self, number: int) -> Totals:
        setup, values, start, _ = self.pieces.read(number)
        if setup is None:
            return Totals()
        (group,) = setup.segment_groups()
        centres = start + group.starts + group.length / 2
        first, last = self.edges.searchsorted(centres[[0, -1]], side="right").tolist()
        if first < last:
            return _by_block(self.edges, centres, setup.transforms(values)[0])
        return Totals({first: np.append(1, setup.psd(values[None])[0]) * setup.averages})


def _groups(samples: Samples, setup: Estimator, edges: np.ndarray) -> Iterator[Totals]:
    """Those of each group of points that share their segments."""
    if isinstance(samples, np.ndarray):
        for bins in np.array_split(setup.bins, min(setup.n_bins, math.ceil(setup.counts.sum() / _MOST_HELD))):
            part = setup.with_bins(bins)
            for group, transforms in zip(part.segment_groups(), part.transforms(samples), strict=True):
                yield _by_block(edges, group.starts + group.length / 2, transforms)
    elif isinstance(setup, LogSetup):
        totals = log_sums([samples], setup, functools.partial(_of_point, edges, setup.lengths)).totals
        yield from (totals.get(point, Totals()) for point in range(setup.n_bins))
    else:
        yield summed(_BlockPass(Pieces(samples, setup), edges))


def block_edges(setup: Estimator, count: int) -> np.ndarray:
    """The times that part the middles of the segments evenly into blocks, at the point that has the most of them."""
    length, size = int(setup.lengths[setup.counts.argmax()]), int(segment_counts(setup).max())
    places = np.arange(1, count) * size // count + np.array([[-1], [0]])
    if isinstance(setup, LogSetup):
        return setup.segments(length).take(places).mean(axis=0) + length / 2
    frame = setup.as_welch()
    return np.asarray(frame.numbers(places).mean(axis=0) * frame.step + length / 2)


def segment_counts(setup: Estimator) -> np.ndarray:
    """The segments of each point. Its averages also count their tapers."""
    return setup.counts // taper_count(setup.window)


def block_sums(samples: Samples, setup: Estimator, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the summed powers, (blocks, points), of the DFTs whose segments' middles lie between `edges`."""
    (counts, sums), done = np.zeros((2, edges.size + 1, setup.n_bins)), 0
    for totals in _groups(samples, setup, edges):
        points = slice(done, done := done + max((row.size - 1 for row in totals.values()), default=1))
        for block, row in totals.items():
            counts[block, points], sums[block, points] = row[0], row[1:]
    if isinstance(samples, Record):
        samples.require_unchanged(int(counts.sum()), int(setup.counts.sum()))
    return counts, sums
