"""What the runner needs of anything that it simulates, and the blocks that it hands to workers."""

import abc
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcengine.common.errors import InputError
from mcengine.store.histogram import Binning, Histogram, OccupiedCells
from mcengine.store.tail_estimate import Parts
from mcengine_kernels import LANES

_BATCH_ROWS = 2**15  # two megabytes of spectra: they stay cached between kernels, and Python's share is small
_PIECE = 2**16  # realizations that are held at a time where only their summary is wanted


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(abc.ABC):
    """A planned experiment. It is pickled once to each worker, and called from several threads."""

    route: str
    #: A rough cost of one realization, from a formula.
    seconds: float
    #: JSON that planning has found out, to be stored with the ensemble.
    facts: dict[str, Any]
    #: Blocks are cut at multiples of so many realizations.
    unit: int = LANES
    #: What the progress line calls them.
    counts: str = "realizations"

    @abc.abstractmethod
    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        """Finite float64 (statistics, stop - start). A realization depends on the seed and its number alone."""


class Experiment(Protocol):
    """Something to simulate. Making one and asking for its identity must be cheap, and import no Numba."""

    @property
    def statistics(self) -> tuple[str, ...]: ...

    def identity(self) -> dict[str, Any]:
        """JSON with a `kind` and everything that changes the distribution, but nothing else."""

    def labels(self) -> dict[str, Any]:
        """JSON for people, such as the model's name and the rate; no part of the key."""

    def plan(self, route: str) -> Job: ...


class Planned:
    """An experiment that is identified and planned once, however many ensembles are made of it.

    An experiment may say which statistics are `judged` together, so that subset simulation records them; which
    tails are sampled in `parts`; and how many `joint_tests` share the alpha of its verdict.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.statistics, self.labels = experiment.statistics, experiment.labels
        self.judged: tuple[str, ...] = getattr(experiment, "judged", experiment.statistics)
        self.parts: Parts = getattr(experiment, "parts", {})
        self.joint_tests: int = getattr(experiment, "joint_tests", 2)
        self.identity, self.plan = functools.cache(experiment.identity), functools.cache(experiment.plan)


def in_groups(start: int, stop: int, rows: int, measure: Callable[[int, int], np.ndarray]) -> np.ndarray:
    """Cover realizations with batches of whole groups, for a job whose realization has `rows` values.

    `measure(first, groups)` gives (statistics, groups, LANES) for the realizations from `first`.
    """
    begin, end, batch = start // LANES, -(-stop // LANES), max(1, _BATCH_ROWS // rows)
    parts = [measure(group * LANES, min(batch, end - group)) for group in range(begin, end, batch)]
    values = np.concatenate(parts, axis=1)
    return values.reshape(len(values), -1)[:, start - begin * LANES : stop - begin * LANES]


def by_realization(spectra: np.ndarray) -> np.ndarray:
    """The kernels' (groups, bins, LANES) as float64 (realizations, bins)."""
    return spectra.swapaxes(1, 2).astype(np.float64, order="C").reshape(-1, spectra.shape[1])


def by_lane(rows: np.ndarray) -> np.ndarray:
    """Rows of realizations as the kernels' groups of lanes: the inverse of `by_realization`."""
    return rows.reshape(-1, LANES, rows.shape[1]).swapaxes(1, 2).astype(np.float32, order="C")


@dataclass(frozen=True, eq=False)
class Block:
    """Realizations from `start` up to `stop`; with a `binning`, only their summary is wanted."""

    seed: int
    start: int
    stop: int
    binning: Binning | None


@dataclass(frozen=True, eq=False)
class Outcome:
    start: int
    stop: int
    result: np.ndarray | OccupiedCells
    seconds: float


def _checked(job: Job, seed: int, start: int, stop: int) -> np.ndarray:
    values = np.ascontiguousarray(job.run(seed, start, stop), np.float64)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"statistic number {row + 1} is {values[row, column]} in realization {start + column}")
    return values


def run_block(job: Job, block: Block) -> Outcome:
    """The one task, on threads and on a cluster alike."""
    began = time.perf_counter()
    result: np.ndarray | OccupiedCells
    if block.binning is None:
        result = _checked(job, block.seed, block.start, block.stop)
    else:
        histogram = Histogram.empty(block.binning.centre.size)
        for start in range(block.start, block.stop, _PIECE):
            histogram.add(block.binning, _checked(job, block.seed, start, min(start + _PIECE, block.stop)))
        result = histogram.occupied()
    return Outcome(block.start, block.stop, result, time.perf_counter() - began)


def in_every_lane(spectrum: np.ndarray) -> np.ndarray:
    """One spectrum as a group of the kernels."""
    return by_lane(np.tile(spectrum, (LANES, 1)))
