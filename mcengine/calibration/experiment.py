"""The one experiment on spectra: draw them, and measure some statistics. It always has far tails."""

import abc
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.statistic import Kernel, Setting, Statistic
from mcengine.calibration.statistics import LOCATING, added_identity, joint_tests, with_sides
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.engine.experiment import by_lane
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.source import Source, joint_route
from mcengine.store.tail_estimate import Parts, Side
from mcengine.synthesis.series import SeriesNoise
from mcengine.synthesis.streams import Stream
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.time_route import Synthesis


class Drawing(Protocol):
    """A map from the draws of some realizations to the input of their statistics. It holds arrays alone."""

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
    bin_weights: BinWeights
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
        spectra = draws.spectra(self.source, self.streams[0])
        return self.batch(spectra if self.gain is None else spectra * self.gain, draws)

    def batch(self, spectra: np.ndarray, draws: Draws) -> Batch:
        """The batch of these spectra, whose partners are drawn when they are asked for."""

        def partner() -> Batch:
            return Batch(draws.spectra(self.second or self.source, self.streams[1]), self.bin_weights, self.shape)

        own = self.second is None and draws.independent
        batch = Batch(spectra, self.bin_weights, self.shape, None if own else partner)
        return self.view(batch) if self.view else batch


@dataclass(frozen=True, eq=False)
class SeriesDrawing:
    """A `Batch` that has its series too, which are `scale` times those of the synthesis.

    Its spectra are those of these series, by the `setup` and over the `psd`. With no `psd` they are drawn apart from
    them, and with no `spectra` no statistic needs any.
    """

    synthesis: "Synthesis"
    scale: float
    stream: int
    setup: Estimator
    psd: np.ndarray | None
    spectra: SpectraDrawing | None
    route = "time"

    @property
    def seconds(self) -> float:
        period, windowed = self.synthesis.period, float(np.max(self.setup.counts * self.setup.lengths))
        series = 1e-9 * period * (2 if self.synthesis.amplitude is None else 2 + 0.25 * math.log2(period))
        return series + (0 if self.spectra is None else self.spectra.seconds + 4e-9 * windowed)

    @property
    def rows(self) -> int:
        return self.synthesis.samples

    def __call__(self, draws: Draws) -> Batch:
        parts = [rows[:, : self.rows] for rows in draws.series(self.synthesis, self.stream)]
        series = np.concatenate(parts, dtype=float)
        series *= self.scale
        if self.spectra is None:
            batch = Batch(np.empty((draws.groups, 0, LANES), np.float32), BinWeights(gamma_distribution(1)))
        elif self.psd is None:
            batch = self.spectra(draws)
        else:
            batch = self.spectra.batch(by_lane(self.setup.psd(series) / self.psd), draws)
        batch.series = series
        return batch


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
        """The statistics that subset simulation records, since a verdict takes them together."""
        entries = {entry for statistic in self.measured for entry in statistic.entries}
        return tuple(each.name for each in self.measured if not (each.paired or each in entries))

    @property
    def parts(self) -> Parts:
        return {Side(each.name): each.sampled_sides(upper=True) for each in self.measured if each.sides}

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

    def bin_weights(self) -> BinWeights:
        return self.bound.moments.bin_weights()

    def drawing(self, setting: Setting) -> Any:
        """The `Drawing` that the job runs."""
        plan, rows = setting.plan(self.bound), self.copies * self.bound.setup.n_bins
        shape = None if np.all(plan.shape == 1) else plan.shape.astype(np.float32)
        return SpectraDrawing(plan.source, self.bin_weights(), rows, (self.stream, Stream.SECOND), shape)

    def seconds(self) -> float:
        """The rough cost of the statistics of one realization. The size of an ensemble follows from it."""
        return sum(cost(self.bound.setup.n_bins) for cost in dict.fromkeys(each.seconds for each in self.measured))

    def quick_cost(self, route: str) -> tuple[str, float]:
        """The likely route and the cost of a realization, for a dry run."""
        if self._series_noise():
            drawing = self._drawing(self.setting(route))
            return drawing.route, drawing.seconds + self.seconds()
        route, seconds = self.bound.moments.quick_cost(route)
        return route, seconds + self.seconds()

    def facts(self, setting: Setting) -> dict[str, Any]:
        """What planning has found out, to be stored with the ensemble."""
        return setting.plan(self.bound).facts

    def _series_noise(self) -> SeriesNoise | None:
        """The longest series that a statistic takes."""
        return max((each.noise for each in self.measured if each.noise), key=lambda x: x.samples, default=None)

    def changed(self, noise: SeriesNoise) -> SeriesNoise:
        """The series to draw, for statistics whose model is this noise."""
        return noise

    def _drawing(self, setting: Setting) -> Drawing:
        if (noise := self._series_noise()) is None:
            return self.drawing(setting)
        if setting.route in ("band", "bins"):
            raise InputError(f"a statistic takes whole series, which {option('route', setting.route)} does not make")
        # Where whitened data are calibrated on a stand-in, its spectra cannot be those of the series.
        psd = noise.bound.psd if noise.bound.identity() == self.bound.identity() else None
        spectra = None if all(each.noise for each in self.measured) else self.drawing(setting)
        stream = Stream.SERIES + (spectra.streams[0] if spectra else self.stream)
        return SeriesDrawing(*self.changed(noise).synthesis(), stream, self.bound.setup, psd, spectra)

    def plan(self, route: str) -> SpectralJob:
        drawing = self._drawing(setting := self.setting(route))
        scales = {x.name: setting.prepared(x.prepare).as_facts() for x in self.measured if x.entries and x.prepare}
        return SpectralJob(
            drawing,
            {statistic.name: statistic.kernel(setting) for statistic in with_sides(self.measured)},
            statistics=self.statistics,
            rows=drawing.rows,
            route=drawing.route,
            seconds=drawing.seconds + self.seconds(),
            facts=self.facts(setting) | ({"scales": scales} if scales else {}),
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
