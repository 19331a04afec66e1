"""A model times a smooth gain. Unlike a function that wraps the model, it keeps the power of narrow lines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from mcengine.spectra.sums import M


@dataclass(frozen=True, eq=False)
class Product(Generic[M]):
    """The function of such a model. `gain` takes frequencies in Hz. It may be given the parameters of the `model`."""

    model: M
    gain: Callable[[np.ndarray], np.ndarray]

    def __call__(self, f: np.ndarray, **parameters: Any) -> np.ndarray:
        return self.model.function(f, **{**self.model.parameters, **parameters}) * self.gain(f)
