"""The experiment behind a table of coherence: one channel, and witnesses that have nothing to do with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.memory import check_memory
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.streams import Stream
from mcengine_kernels import LANES

MAX_WITNESSES = 64  # that are fitted together; the work grows as their square
KIND = "coherence"


def is_coherence(ensemble: Ensemble) -> bool:
    return bool(ensemble.identity["kind"] == KIND)


def check_averages(averages: int, witnesses: int, remedy: str = "raise --averages") -> None:
    if averages <= witnesses:
        raise InputError(
            f"with {counted(averages, 'average')}, {counted(witnesses, 'witness')} would explain any noise in full: "
            f"it takes at least {witnesses + 1}, and several times that to be of use; {remedy}"
        )


def channels_seconds(source_seconds: float, values: int, witnesses: int) -> float:
    """A rough cost of one realization of all channels, each with so many DFT `values`, and of their coherence."""
    return (witnesses + 1) * (source_seconds + 1e-9 * values * (0.4 + 0.12 * witnesses))


@dataclass(frozen=True, eq=False)
class Channels:
    """Independent channels of one noise. Bin k averages the first `counts[k]` of the source's `segments`."""

    source: Source
    witnesses: int
    segments: int
    counts: np.ndarray
    facts: dict[str, Any]

    @classmethod
    def of(cls, bound: BoundModel, witnesses: int, route: str, counts: Sequence[int] | None = None) -> "Channels":
        from mcengine.synthesis.planner import plan_transforms

        n, segments = bound.setup.n_bins, bound.setup.averages
        check_memory("this coherence", 8 * LANES * (witnesses + 2) * n * segments)
        plan = plan_transforms(bound, route)
        return cls(plan.source, witnesses, segments, np.array(counts or [segments] * n), plan.facts)

    @property
    def job_fields(self) -> dict[str, Any]:
        """Those of a `DrawnJob` that measures them."""
        values = self.counts.size * self.segments
        seconds = channels_seconds(self.source.seconds, values, self.witnesses)
        return {"rows": 2 * values * (self.witnesses + 1), "route": self.source.route, "seconds": seconds}

    def unexplained(self, draws: Draws) -> np.ndarray:
        """One less the coherence, as float32 (groups, bins, LANES)."""
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.coherence import unexplained

        transforms = rows(self.witnesses + 1, draws.groups, self.counts.size * self.segments, 2)
        for number, channel in enumerate(transforms):
            channel[:] = draws.spectra(self.source, Stream.CHANNEL + number).reshape(channel.shape)
        unexplained(transforms, self.counts, out := rows(draws.groups, self.counts.size))
        return out


@dataclass(frozen=True, eq=False)
class CoherenceJob(DrawnJob):
    channels: Channels

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        left = self.channels.unexplained(draws)
        found = {"coherence": left[:, left.shape[1] // 2], "coherence_max": left.min(axis=1)}
        return 1 - np.array([found[name] for name in names], float)


@dataclass(frozen=True)
class CoherenceThresholds:
    """The coherence of the band's middle bin, and the band's largest. Every channel has the model's spectrum."""

    bound: BoundModel
    witnesses: int
    statistics = ("coherence", "coherence_max")

    @classmethod
    def table(cls, bound: BoundModel, witnesses: Any, law: str | None, locate: bool) -> "CoherenceThresholds":
        """From a user's words."""
        if not bound.setup.uniform:
            raise InputError("each point of a log spectrum has its own threshold, which `coherence --log` gives")
        idle = {"--law": law, "--locate": locate, "--kurtosis": bound.kurtosis}
        for flag, given in {**idle, "--average median": bound.setup.average == "median"}.items():
            if given:
                raise InputError(f"{flag} does not apply to coherence; leave it out, or --witnesses")
        witnesses = whole_number("witnesses", witnesses, 1, MAX_WITNESSES)
        check_averages(bound.setup.averages, witnesses)
        return cls(bound, witnesses)

    def identity(self) -> dict[str, Any]:
        return {"kind": KIND, **self.bound.identity(), "witnesses": self.witnesses}

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def plan(self, route: str) -> CoherenceJob:
        channels = Channels.of(self.bound, self.witnesses, route)
        return CoherenceJob(channels, statistics=self.statistics, facts=channels.facts, **channels.job_fields)
