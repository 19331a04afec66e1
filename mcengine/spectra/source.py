"""Random normalised spectra: what the engine needs of any route."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option

#: Asks a planner for the faster of the band and the time route.
SEGMENTS = "segments"


class Source(Protocol):
    """Random normalised spectra R. It holds arrays alone, so it travels to workers without the model."""

    @property
    def route(self) -> str: ...

    @property
    def seconds(self) -> float:
        """The estimated cost of a realization."""

    @property
    def errors(self) -> dict[str, float]:
        """The planner's bounds on its approximations."""

    @property
    def dimension(self) -> int:
        """The number of independent standard normals behind one realization."""

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """The spectra, float32 (groups, bins, LANES), that these float32 (groups, dimension, LANES) give."""

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        """Float32 (groups, bins, LANES): the realizations from `first`, a multiple of LANES.

        Spectra of different streams are independent.
        """


@dataclass(frozen=True, eq=False)
class Plan:
    """A source, and what planning it has shown about the bins."""

    source: Source
    shape: np.ndarray  # the model at the bins, over its middle level
    mean: np.ndarray  # the mean of R in each bin
    excess_variance: float  # how much more a bin varies than with independent segments, as a fraction

    @property
    def facts(self) -> dict[str, Any]:
        return {"errors": self.source.errors, "mean_range": [float(self.mean.min()), float(self.mean.max())]}


def joint_route(*sources: Source) -> str:
    """The route of a job with several sources: "bins" if any of them takes it, and "time" only if all do."""
    return min((source.route for source in sources), key=("bins", "band", "time").index)


def by_segments(route: str) -> str:
    """The route for what needs the segments themselves, which the bins route never makes."""
    if route == "bins":
        raise InputError(f"{option('route', 'bins')} makes only averaged Welch spectra; use {option('route', 'auto')}")
    return SEGMENTS if route == "auto" else route


def unaveraged(source: Source) -> Source:
    """The source before averaging: each bin has two rows for every segment, the real and imaginary part of its DFT.

    Those have a scale and a phase of the route's own, which are the same in every stream.
    """
    return dataclasses.replace(source, unaveraged=True)  # type: ignore[type-var]
