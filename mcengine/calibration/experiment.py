"""The one experiment on spectra: draw them, and measure some statistics. It always has far tails."""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.statistic import Kernel, Setting, Statistic
from mcengine.calibration.statistics import LOCATING, added_identity, joint_tests, with_sides
from mcengine.distributions.weighing import Weighing
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source, joint_route
from mcengine.store.ladder import Parts, Side
from mcengine.synthesis.streams import Stream


class Drawing(Protocol):
    """From the randomness of some realizations to what their statistics take. It holds arrays alone."""

    @property
    def route(self) -> str: ...

    @property
    def seconds(self) -> float:
        """The rough cost of a realization."""

    @property
    def rows(self) -> int:
        """The values that a realization holds at a time."""

    def __call__(self, draws: Draws) -> Any: ...


@dataclass(frozen=True, eq=False)
class SpectraDrawing:
    """A `Batch` from a source, times any `gain`. Its partners are from `second`, or else from the same source."""

    source: Source
    weighing: Weighing
    rows: int
    streams: tuple[Stream, Stream]
    shape: np.ndarray | None = None
    second: Source | None = None
    gain: np.ndarray | None = None  # float32, as a column
    view: Callable[[Batch], Batch] | None = None

    @property
    def route(self) -> str:
        return joint_route(self.source, self.second) if self.second else self.source.route

    @property
    def seconds(self) -> float:
        return self.source.seconds + (self.second.seconds if self.second else 0.0)

    def __call__(self, draws: Draws) -> Batch:
        def partner() -> Batch:
            return Batch(draws.spectra(self.second or self.source, self.streams[1]), self.weighing, self.shape)

        spectra, own = draws.spectra(self.source, self.streams[0]), self.second is None and draws.independent
        batch = Batch(
            spectra if self.gain is None else spectra * self.gain, self.weighing, self.shape, None if own else partner
        )
        return self.view(batch) if self.view else batch


@dataclass(frozen=True, eq=False)
class SpectralJob(DrawnJob):
    drawing: Drawing
    kernels: Mapping[str, Kernel]

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        drawn = self.drawing(draws)
        return np.array([self.kernels[name](drawn) for name in names], float)


def _versions(statistics: Iterable[Statistic]) -> dict[str, Any]:
    return {name: number for statistic in statistics for name, number in statistic.version.items()}


class SpectralExperiment(abc.ABC):
    """Statistics of spectra that follow the noise `bound`. Each kind says which, and what else is in its key."""

    kind: ClassVar[str]
    #: It must differ from that of any ensemble which is used to judge this one.
    stream: ClassVar[Stream] = Stream.FIRST
    #: How many times its spectrum a realization holds in memory, which sets the size of a batch.
    copies: ClassVar[int] = 1

    if TYPE_CHECKING:

        @property
        def bound(self) -> BoundModel: ...

    @property
    @abc.abstractmethod
    def measured(self) -> Sequence[Statistic]:
        """The statistics that its ensemble holds."""

    @property
    def statistics(self) -> tuple[str, ...]:
        return tuple(statistic.name for statistic in self.measured)

    @property
    def judged(self) -> tuple[str, ...]:
        """Those that a climb records, since a verdict takes them together."""
        return tuple(statistic.name for statistic in self.measured if not statistic.paired)

    @property
    def parts(self) -> Parts:
        return {Side(each.name): each.climbed(upper=True) for each in self.measured if each.sides}

    @property
    def joint_tests(self) -> int:
        """How many tests share the alpha of its verdict."""
        return 2

    def details(self) -> dict[str, Any]:
        """What its key holds beside its kind, its noise and the versions of its statistics."""
        return {}

    def identity(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.bound.identity(), **self.versions(), **self.details()}

    def versions(self) -> dict[str, Any]:
        return _versions(self.measured)

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def setting(self, route: str = "auto") -> Setting:
        return Setting(self.bound, route=route)

    def weighing(self) -> Weighing:
        return self.bound.moments.weighing()

    def drawing(self, setting: Setting) -> Any:
        """A `Drawing`."""
        plan, rows = setting.plan(self.bound), self.copies * self.bound.setup.n_bins
        shape = None if np.all(plan.shape == 1) else plan.shape.astype(np.float32)
        return SpectraDrawing(plan.source, self.weighing(), rows, (self.stream, Stream.SECOND), shape)

    def seconds(self) -> float:
        """The rough cost of the statistics of one realization. The size of an ensemble follows from it."""
        return sum(cost(self.bound.setup.n_bins) for cost in dict.fromkeys(each.seconds for each in self.measured))

    def quick_cost(self, route: str) -> tuple[str, float]:
        """The likely route and the cost of a realization, for a dry run."""
        route, seconds = self.bound.moments.quick_cost(route)
        return route, seconds + self.seconds()

    def facts(self, setting: Setting) -> dict[str, Any]:
        """What planning has found out, to be stored with the ensemble."""
        return setting.plan(self.bound).facts

    def plan(self, route: str) -> SpectralJob:
        drawing: Drawing = self.drawing(setting := self.setting(route))
        return SpectralJob(
            drawing,
            {statistic.name: statistic.kernel(setting) for statistic in with_sides(self.measured)},
            statistics=self.statistics,
            rows=drawing.rows,
            route=drawing.route,
            seconds=drawing.seconds + self.seconds(),
            facts=self.facts(setting),
        )


@dataclass(frozen=True, eq=False)
class Testing(SpectralExperiment):
    """An experiment on the tests of a verdict: its `usual` ones, those of `locate`, and any that were `added`."""

    usual: ClassVar[tuple[Statistic, ...]]
    locate: bool = field(default=False, kw_only=True)
    added: tuple[Statistic, ...] = field(default=(), kw_only=True)

    @property
    def measured(self) -> tuple[Statistic, ...]:
        return with_sides((*self.usual, *LOCATING * self.locate, *self.added))

    @property
    def joint_tests(self) -> int:
        return joint_tests(self.versions())

    def versions(self) -> dict[str, Any]:
        return _versions((*self.usual, *LOCATING * self.locate)) | added_identity(self.added)
