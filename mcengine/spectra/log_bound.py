"""A model bound to a log set-up."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.models import Model
from mcengine.spectra.prefilter import Prefilter


@dataclass(frozen=True, eq=False)
class LogBound(BoundModel):
    """The noise is the model's after the `prefilter`. It goes wherever a `BoundModel` does that is only passed on.

    If `unbiased`, R is the spectrum over the model as the window shows it, and not over the model's own value.
    """

    setup: LogSetup  # type: ignore[assignment]
    prefilter: Prefilter = field(default_factory=Prefilter, kw_only=True)
    unbiased: bool = field(default=False, kw_only=True)

    @functools.cached_property
    def psd(self) -> np.ndarray:
        return super().psd * self.prefilter.gain_at(self.setup.cycles)

    def _sample(self, period: int) -> np.ndarray:
        return super()._sample(period) * (self.prefilter.gain(period) if self.prefilter.order else 1.0)

    @functools.cached_property
    def _slow(self) -> bool:
        """Slow noise is followed whenever it converges: the lowest points may well see it."""
        return True

    @functools.cached_property
    def shape(self) -> str:
        if not (self.prefilter.order or self.unbiased):
            return self._shape()
        filtered = f" {self.prefilter.name}" if self.prefilter.order else ""
        return LogBound(self.setup, self.model).shape + filtered + " unbiased" * self.unbiased

    def labels(self) -> dict[str, Any]:
        labels = super().labels()
        return {**labels, "model": f"{labels['model']}, whitened"} if self.prefilter.order else labels


def bind(setup: AnySetup, model: Model, kurtosis: float = 0.0) -> BoundModel:
    if isinstance(setup, LogSetup):
        return LogBound(setup, model, kurtosis=kurtosis)
    return BoundModel(setup, model, kurtosis=kurtosis)
