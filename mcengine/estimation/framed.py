"""The base of an estimator that has the segments and the bins of a Welch spectrum, and makes other use of them."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcengine.estimation.welch import Welch
from mcengine.spectra.estimator import Estimator, Remainder
from mcengine.spectra.prefilter import Prefilter


@dataclass(frozen=True)
class Framed(Estimator):
    """An estimator on the segments and bins of its `frame`, whose window also tells how it leaks and smears."""

    frame: Welch
    uniform = True

    def options(self) -> dict[str, Any]:
        return self.frame.options()

    # What it shares with its frame.

    fs = property(lambda self: self.frame.fs)
    samples = property(lambda self: self.frame.samples)
    segment = property(lambda self: self.frame.segment)
    average = property(lambda self: self.frame.average)
    overlap = property(lambda self: self.frame.overlap)
    detrend = property(lambda self: self.frame.detrend)
    runs = property(lambda self: self.frame.runs)
    cycles = property(lambda self: self.frame.cycles)
    frequencies = property(lambda self: self.frame.frequencies)
    positions = property(lambda self: self.frame.positions)
    near_ends = property(lambda self: self.frame.near_ends)
    lengths = property(lambda self: self.frame.lengths)
    window_length = property(lambda self: self.frame.window_length)
    window = property(lambda self: self.frame.window)
    lobe = property(lambda self: self.frame.lobe)

    def hertz(self, bins: np.ndarray | float) -> Any:
        return self.frame.hertz(bins)

    def between(self, name: str, band: Any) -> np.ndarray:
        return self.frame.between(name, band)

    def ends_with(self, span: tuple[float, float]) -> bool:
        return self.frame.ends_with(span)

    def gain(self, prefilter: Prefilter) -> np.ndarray:
        return self.frame.gain(prefilter)

    def losses(self) -> dict[str, Any]:
        return self.frame.losses()

    def as_welch(self) -> Welch:
        return self.frame

    def examined_by(self) -> Iterator[tuple[Welch, int]]:
        return self.frame.examined_by()

    @property
    def counts(self) -> np.ndarray:
        return np.full(self.n_bins, self.averages)

    def level_variance(self, kurtosis: float) -> float:
        return self.frame.level_variance(kurtosis)

    def sees_drift(self, power: float, seconds: float, psd: Callable[[], np.ndarray]) -> bool:
        return self.frame.sees_drift(power, seconds, psd)

    # Others like it.

    def _on(self, frame: Welch | None) -> Any:
        return frame and dataclasses.replace(self, frame=frame)

    def replace(self, **fields: Any) -> Self:
        return self._on(self.frame.replace(**fields))

    def without_gaps(self, missing: np.ndarray) -> Remainder:
        left = self.frame.without_gaps(missing)
        return left._replace(setup=self._on(left.setup))

    def without_spans(self, gaps: np.ndarray) -> Remainder:
        left = self.frame.without_spans(gaps)
        return left._replace(setup=self._on(left.setup))

    def with_losses(self, losses: Mapping[str, Any]) -> Self:
        return self._on(self.frame.with_losses(losses))

    def lengthened(self, samples: int) -> Self | None:
        return self._on(self.frame.lengthened(samples))

    def reduced(self, lost: int, effective: float) -> Self:
        return self._on(self.frame.reduced(lost, effective))

    def stand_in(self, bins: int, averages: int | None, segment: int | None) -> Self:
        return self._on(self.frame.stand_in(bins, averages, segment))
