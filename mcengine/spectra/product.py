"""A model times a smooth gain. Unlike a function that wraps the model, it keeps the power of narrow lines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.models import Model


@dataclass(frozen=True, eq=False)
class Product:
    """The function of such a model. `gain` takes frequencies in Hz."""

    model: Model
    gain: Callable[[np.ndarray], np.ndarray]

    def __call__(self, f: np.ndarray) -> np.ndarray:
        return self.model(f) * self.gain(f)
