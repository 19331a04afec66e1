"""The way from a series as it is recorded to the unit of the results."""

from dataclasses import dataclass

import numpy as np

from mcengine.common.dimensions import Relation
from mcengine.io.response import Response


@dataclass(frozen=True, eq=False)
class Conversion:
    """A series is divided by the `responses`, differentiated `order` times, and multiplied by `factor`.

    None of that is done to samples. They are examined and tested as they are, against models that are converted the
    other way, and only what a result shows is multiplied by `power`. A constant factor alone goes into the samples.
    """

    factor: float = 1.0
    order: int = 0
    responses: tuple[Response, ...] = ()
    beside: tuple[Response, ...] = ()
    """The responses of channels that it is analysed with, which must be usable too."""
    unit: str | None = None
    """The unit that it leads to, if that is not the one of the samples."""
    changed: bool = False
    """Whether the values are no longer those of the file."""
    stored_unit: str | None = None
    """The unit that the file states; None for a spectrum that was converted before, and is taken as it is."""
    carrier: float | None = None
    derivatives: bool = False
    """Whether the user has allowed models and other data to differ from it by powers of time."""
    decibels: bool = False
    """Whether text and plots are in decibels."""
    highest: float = np.inf
    """The frequency above which resampling has changed the series, or one that it is analysed with."""

    @property
    def is_constant(self) -> bool:
        return not (self.order or self.responses)

    @property
    def knots(self) -> np.ndarray:
        """The logarithms of the frequencies between which `power` is straight in log-log."""
        return np.concatenate([np.empty(0), *(response.log_f for response in self.responses)])

    def response_gain(self, f: np.ndarray) -> np.ndarray:
        return np.prod([np.ones_like(f), *(response.gain(f) for response in self.responses)], axis=0)

    def power(self, f: np.ndarray) -> np.ndarray:
        """The factor on a PSD."""
        return (self.factor * (2 * np.pi * f) ** self.order / self.response_gain(f)) ** 2

    def degrees(self, f: np.ndarray) -> np.ndarray:
        """What it adds to a phase."""
        turn = 90.0 * self.order + 180 * (self.factor < 0)
        return turn - np.degrees(sum((response.angle(f) for response in self.responses), np.zeros_like(f)))

    def onto_samples(self, relation: Relation, f: np.ndarray) -> np.ndarray:
        """The factor on the PSD of a model, which this `relation` takes to the unit of the results."""
        slope = (2 * np.pi * f) ** (relation.order - self.order)
        return (relation.factor / self.factor * slope * self.response_gain(f)) ** 2
