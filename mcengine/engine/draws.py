"""Jobs whose realization is a function of independent normals, and the two places where these come from.

A job that takes all its randomness from `Draws` serves plain ensembles and rare-event sampling alike.
"""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mcengine.engine.callables import FunctionError
from mcengine.engine.experiment import Job, in_groups
from mcengine.spectra.source import Source
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.time_route import Synthesis

_SERIES_SAMPLES = 2**20  # that are made at a time, unless one series, or one group of given ones, is longer


class Draws(Protocol):
    """The randomness of `groups` groups of realizations. Different streams are independent."""

    @property
    def groups(self) -> int: ...

    @property
    def independent(self) -> bool:
        """Whether one lane may serve as an independent partner of another."""

    def spectra(self, source: Source, stream: int) -> np.ndarray:
        """The normalised spectra, float32 (groups, bins, LANES)."""

    def series(self, synthesis: "Synthesis", stream: int) -> Iterator[np.ndarray]:
        """One row for each realization, a few rows at a time."""


@dataclass(frozen=True)
class Seeded:
    """The realizations of a seed, from number `first`."""

    seed: int
    first: int
    groups: int
    independent = True

    def spectra(self, source: Source, stream: int) -> np.ndarray:
        return source.spectra(self.seed, stream, self.first, self.groups)

    def series(self, synthesis: "Synthesis", stream: int) -> Iterator[np.ndarray]:
        count, rows = self.groups * LANES, max(1, _SERIES_SAMPLES // synthesis.period)
        for row in range(0, count, rows):
            yield synthesis.series(self.seed, stream, self.first + row, min(rows, count - row))


@dataclass(frozen=True)
class Given:
    """The realizations of given normals: `normals(stream, dimension)` is float32 (groups, dimension, LANES)."""

    normals: Callable[[int, int], np.ndarray]
    groups: int
    independent = False

    def spectra(self, source: Source, stream: int) -> np.ndarray:
        return source.from_normals(self.normals(int(stream), source.dimension))

    def series(self, synthesis: "Synthesis", stream: int) -> Iterator[np.ndarray]:
        normals = self.normals(int(stream), synthesis.dimension)
        groups = max(1, _SERIES_SAMPLES // synthesis.period // LANES)
        for group in range(0, self.groups, groups):
            yield synthesis.from_normals(normals[group : group + groups])


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnJob(Job):
    """A job that has far tails. It need only say how to `measure`."""

    statistics: tuple[str, ...]
    #: The values that one realization holds at a time, which sets the size of a batch.
    rows: int

    @abc.abstractmethod
    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        """These statistics, as float64 (names, groups, LANES). Rare-event sampling mostly asks for one."""

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        def measure(first: int, groups: int) -> np.ndarray:
            try:
                return self.measure(Seeded(seed, first, groups), self.statistics)
            except FunctionError as error:
                raise error.at(f"in realization {first + error.row} of seed {seed}") from error.__cause__

        return in_groups(start, stop, self.rows, measure)
