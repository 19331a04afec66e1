"""A set of tapers from a user's options, and each of them as a window of its own."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import SampledWindow, Tapers, main_lobe, taper_values, window_name

MAX_TAPERS = 127


def _sampled_tapers(window: Any) -> Tapers | None:
    if not (isinstance(window, np.ndarray | list | tuple) and np.ndim(window[0] if len(np.shape(window)) else 0) == 1):
        return None
    values = np.asarray(window)
    if values.dtype.kind not in "biuf" or values.shape[1] < 4 or not np.isfinite(values).all():
        raise InputError("tapers must be rows of four or more finite, real samples")
    if len(values) > min(MAX_TAPERS, values.shape[1]):
        raise InputError(f"the window has {len(values):,} rows; give one row for each taper, {MAX_TAPERS} at most")
    if not values.any(axis=1).all():
        raise InputError("a taper is all zero")
    return Tapers.sampled(values.astype(float))


def asked_tapers(options: Mapping[str, Any]) -> Tapers | None:
    """The tapers that the options name; None if they name a single window."""
    window, count = options.get("window"), options.get("tapers")
    count = None if count is None else whole_number("tapers", count, 1, MAX_TAPERS)
    try:
        tapers = window if isinstance(window, Tapers) else _sampled_tapers(window)
    except ValueError as error:  # NumPy's, for ragged rows or SciPy's tuple form, which `window_name` then judges
        if isinstance(error, InputError):
            raise
        tapers = None
    name, _, shape = ("" if tapers or window is None else window_name(window)).partition(":")
    single = name != "dpss" or options.get("log") or options.get("average") == "median"  # unless tapers are asked for
    if tapers is None and (count == 1 or (count is None and single)):
        return None
    if options.get("log"):
        raise InputError(f"{option('log', True)} takes a single window, and no tapers")
    if tapers is not None:
        if count not in (None, tapers.number):
            raise InputError(f"the window has {tapers.number} tapers, not {count}; leave out {option('tapers')}")
        return tapers
    if name != "dpss" or not shape or "," in shape or not 0 < float(shape) <= (MAX_TAPERS + 1) / 2:
        raise InputError(f"Slepian tapers need {option('window', 'dpss:NW')}, with NW up to 64, as in dpss:4")
    if (count := count or max(1, math.floor(2 * float(shape) - 1))) > max(1, 2 * float(shape)):
        raise InputError(
            f"{name}:{shape} has {math.floor(2 * float(shape))} tapers that keep to its band, not {count}; raise NW, "
            f"or lower {option('tapers')}"
        )
    return Tapers(f"{name}:{shape}", count) if count > 1 else None


@functools.lru_cache(maxsize=2)
def separate_tapers(tapers: Tapers, length: int) -> list[SampledWindow]:
    """Each taper as a window. All have the main lobe of the set, since most of them peak off its middle."""
    return [SampledWindow(values, main_lobe(tapers, length)) for values in taper_values(tapers, length)]


class TaperNoise(Noise):
    """The noise of a multitaper set-up, as the Welch `setup` of one of its tapers sees it."""

    def __init__(self, bound: BoundModel, setup: Setup) -> None:
        super().__init__(bound)
        self.setup = setup
