"""Each of a set of tapers as a window of its own."""

import functools

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import SampledWindow, Tapers, half_bandwidth, taper_values


@functools.lru_cache(maxsize=2)
def separate_tapers(tapers: Tapers, length: int) -> list[SampledWindow]:
    """Each taper as a window. All have the bandwidth of the set, since most of them peak off its middle."""
    return [SampledWindow(values, half_bandwidth(tapers, length)) for values in taper_values(tapers, length)]


class TaperNoise(Noise):
    """The noise of a multitaper set-up, as the Welch `setup` of one of its tapers sees it."""

    def __init__(self, bound: BoundModel, setup: Setup) -> None:
        super().__init__(bound)
        self.setup = setup
