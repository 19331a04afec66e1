"""The experiment behind a table of coherence: one channel, and witnesses that have nothing to do with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.statistic import Setting, of_batch, statistics_seconds
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.memory import check_memory
from mcengine.common.spelling import option
from mcengine.engine.draws import Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source, by_segments, unaveraged
from mcengine.synthesis.streams import Stream
from mcengine_kernels import LANES

MAX_WITNESSES = 64  # that are fitted together; the work grows as their square


def check_averages(averages: int, witnesses: int, remedy: str | None = None) -> None:
    if averages <= witnesses:
        remedy = remedy or f"raise {option('averages')}"
        raise InputError(
            f"with {counted(averages, 'average')}, {counted(witnesses, 'witness')} would explain any noise in full: "
            f"it takes at least {witnesses + 1}, and several times that to be of use; {remedy}"
        )


def channels_seconds(source_seconds: float, values: int, witnesses: int) -> float:
    """A rough cost of one realization of all channels, each with so many DFT `values`, and of their coherence."""
    return (witnesses + 1) * (source_seconds + 1e-9 * values * (0.4 + 0.12 * witnesses))


@dataclass(frozen=True, eq=False)
class ChannelsDrawing:
    """Independent channels of one noise. Bin k averages the first `counts[k]` of the source's `segments`."""

    source: Source
    witnesses: int
    segments: int
    counts: np.ndarray
    gains: np.ndarray | None = None  # float32, as a column

    @classmethod
    def of(cls, setting: Setting, witnesses: int, counts: Sequence[int] | None = None) -> "ChannelsDrawing":
        n, segments = setting.bound.setup.n_bins, setting.bound.setup.averages
        check_memory("this coherence", 8 * LANES * (witnesses + 2) * n * segments)
        return cls(
            unaveraged(setting.plan(setting.bound, segments=True).source),
            witnesses,
            segments,
            np.array(counts or [segments] * n),
        )

    @property
    def route(self) -> str:
        return self.source.route

    @property
    def seconds(self) -> float:
        return channels_seconds(self.source.seconds, self.counts.size * self.segments, self.witnesses)

    @property
    def rows(self) -> int:
        return 2 * self.counts.size * self.segments * (self.witnesses + 1)

    def __call__(self, draws: Draws) -> np.ndarray:
        """One less the coherence, or with `gains` its logarithm times those, as float32 (groups, bins, LANES)."""
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.coherence import unexplained

        transforms = rows(self.witnesses + 1, draws.groups, self.counts.size * self.segments, 2)
        for number, channel in enumerate(transforms):
            channel[:] = draws.spectra(self.source, Stream.CHANNEL + number).reshape(channel.shape)
        unexplained(transforms, self.counts, out := rows(draws.groups, self.counts.size))
        return out if self.gains is None else np.multiply(np.log(out, out=out), self.gains, out=out)


def _in_the_middle(unexplained: np.ndarray) -> np.ndarray:
    return 1 - unexplained[:, unexplained.shape[1] // 2].astype(float)


def _largest(unexplained: np.ndarray) -> np.ndarray:
    return 1 - unexplained.min(axis=1).astype(float)


COHERENCE = of_batch(_in_the_middle, "coherence", most=1.0), of_batch(_largest, "coherence_max", most=1.0)


@dataclass(frozen=True)
class CoherenceThresholds(SpectralExperiment):
    """The coherence of the band's middle bin, and the band's largest. Every channel has the model's spectrum."""

    bound: BoundModel
    witnesses: int
    kind = "coherence"
    measured = COHERENCE

    def details(self) -> dict[str, Any]:
        return {"witnesses": self.witnesses}

    def drawing(self, setting: Setting) -> ChannelsDrawing:
        return ChannelsDrawing.of(setting, self.witnesses)

    def seconds(self) -> float:
        return 0.0  # the drawing does the work

    def quick_cost(self, route: str) -> tuple[str, float]:
        (route, seconds), setup = self.bound.moments.quick_cost(by_segments(route)), self.bound.setup
        each = seconds + statistics_seconds(setup.n_bins)
        return route, channels_seconds(each, setup.n_bins * setup.averages, self.witnesses)
