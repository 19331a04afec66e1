"""Periodic windows by SciPy's names, and windows given by their samples.

Cosine sums, Kaiser's and Tukey's are built here, because importing `scipy.signal` takes longer than a whole lookup may.
"""

import functools
import hashlib
import math
import reprlib
import warnings
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import named, option

_COSINE_SUMS = {
    "boxcar": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackmanharris": (0.35875, 0.48829, 0.14128, 0.01168),
    "nuttall": (0.3635819, 0.4891775, 0.1365995, 0.0106411),
    "flattop": (0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
}
_ALIASES = {
    alias: name
    for name, aliases in {
        "boxcar": "box ones rect rectangular tukey:0",
        "hann": "han hanning tukey:1",
        "hamming": "hamm ham",
        "blackman": "black blk",
        "blackmanharris": "blackman-harris blackharr bkh",
        "nuttall": "nutl nut",
        "flattop": "flat flt",
        "kaiser": "ksr",
        "tukey:0.5": "tukey tuk",
    }.items()
    for alias in aliases.split()
}
_SAMPLED = "array:"
_LOBE_SAMPLES = 2**18
_SAME_SHAPE = 2e-3  # a triangle moves by so much with the length
# A window that is all but one spike correlates every bin with every other, at a cost that grows as their square.
_FEWEST_WEIGHED, _SHORT_SEGMENT = 10, 1024
# SciPy makes each cosine of these windows at full length. Taylor's coefficients overflow from about 400 terms.
_MAX_TERMS, _MAX_TERM_SAMPLES = 400, 2**27


class SampledWindow(str):
    """A window given as an array. As text it is a digest of its samples, which keys tables and caches.

    The samples go with it wherever a set-up goes, also to a cluster's workers.
    """

    values: np.ndarray
    #: The main lobe in bins, if it is not that of its own transform.
    lobe: float | None

    def __new__(cls, values: np.ndarray, lobe: float | None = None) -> "SampledWindow":
        self = super().__new__(cls, _digest(values) + ("" if lobe is None else f" within {lobe:g} bins"))
        self.values, self.lobe = values, lobe
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return SampledWindow, (self.values, self.lobe)


class Tapers(str):
    """A `number` of windows whose periodograms are averaged: Slepian's of this `name`, or the rows of `values`.

    It goes wherever a window's name goes, but has `taper_values` and no `window_values`.
    """

    name: str
    number: int
    values: np.ndarray | None

    def __new__(cls, name: str, number: int, values: np.ndarray | None = None) -> "Tapers":
        self = super().__new__(cls, f"{name} ({number} tapers)")
        self.name, self.number, self.values = name, number, values
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Tapers, (self.name, self.number, self.values)

    @classmethod
    def sampled(cls, values: np.ndarray) -> "Tapers":
        values = values / np.abs(values).max(axis=1, keepdims=True)
        return cls(_digest(values), len(values), values)

    def check_length(self, length: int) -> None:
        if self.values is not None and self.values.shape[1] != length:
            raise InputError(f"the tapers have {self.values.shape[1]:,} samples, but a segment has {length:,}")
        if self.values is None and not half_bandwidth(self, length) < length / 2:
            raise InputError(f"segments of {length} samples are too short for window {self.name}")
        if self.number * length > _MAX_TERM_SAMPLES:
            raise InputError(f"tapers times segment is {self.number * length:,}; the limit is {_MAX_TERM_SAMPLES:,}")


class OneTaper(str):
    """A single window, under a name that would otherwise mean a set of tapers."""


def window_options(window: str) -> dict[str, Any]:
    """The options that make a window, or a set of tapers, again."""
    if isinstance(window, Tapers):
        return {"window": window.name if window.values is None else window, "tapers": window.number}
    return {"window": str(window), "tapers": 1} if isinstance(window, OneTaper) else {"window": window}


def taper_count(window: str) -> int:
    return window.number if isinstance(window, Tapers) else 1


def _digest(values: np.ndarray) -> str:
    return _SAMPLED + hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:24]


def _sampled(window: Any) -> SampledWindow:
    try:
        values = np.asarray(window)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 1 or values.size < 4 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{named('window')} must be a name such as hann or kaiser:9, or an array of four or more real samples, "
            f"not {reprlib.repr(window)}"
        )
    values = values.astype(float)
    if not np.isfinite(values).all() or not values.any():
        raise InputError("the samples of a window must be finite, and not all zero")
    return SampledWindow(_broad_enough("the window", values / np.abs(values).max()))  # a scale fit for float32


def window_name(window: object) -> str:
    """The one spelling of `NAME[:SHAPE[,SHAPE]]`, or of SciPy's tuple form, that keys a table.

    An array gives a `SampledWindow`.
    """
    if isinstance(window, Tapers | OneTaper):
        return window
    if isinstance(window, tuple | list) and window and isinstance(window[0], str):
        shape = [x for item in window[1:] for x in (item if isinstance(item, tuple | list | np.ndarray) else [item])]
        window = f"{window[0]}:{','.join(map(str, shape))}".rstrip(":")
    if not isinstance(window, str) or isinstance(window, SampledWindow):
        return window if isinstance(window, SampledWindow) else _sampled(window)
    if window.startswith(_SAMPLED):
        raise InputError(f"window {window} was given as an array; give that array again, in Python")
    name, colon, rest = window.strip().lower().partition(":")
    if name.endswith("_symmetric"):
        raise InputError(f"window {window!r}: windows are periodic here")
    if colon:
        try:
            numbers = [float(text) for text in rest.replace(":", ",").split(",")]
        except ValueError:
            raise InputError(f"window {window!r}: the shape must be a number, as in kaiser:9") from None
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"window {window!r}: the shape must be finite")
        name = _ALIASES.get(name, name).partition(":")[0] + ":" + ",".join(f"{x:.12g}" for x in numbers)
    return _ALIASES.get(name, name)


@functools.lru_cache(maxsize=8)
def window_values(window: str, length: int) -> np.ndarray:
    """The samples of a window named as by `window_name`. The array is shared: do not write to it."""
    if isinstance(window, SampledWindow):
        return window.values
    if isinstance(window, Tapers):
        raise InputError(f"this takes a single window, and not {window}; give {option('tapers', 1)} or another window")
    if window in _COSINE_SUMS:
        angle = 2 * np.pi * np.arange(length) / length
        values = np.zeros(length)
        for i, weight in enumerate(_COSINE_SUMS[window]):  # in place, as a segment may take 128 MB
            term = np.multiply(i, angle)
            values += np.multiply(np.cos(term, out=term), (-1) ** i * weight, out=term)
        return values
    name, _, rest = window.partition(":")
    if name == "kaiser" and rest and "," not in rest and abs(float(rest)) < 700:
        return np.kaiser(length + 1, float(rest))[:-1]
    if name == "tukey" and rest and "," not in rest and 0 < float(rest) < 1:
        edge = np.minimum(np.arange(length), length - np.arange(length)) / (float(rest) * length / 2)
        return (1 - np.cos(np.pi * np.minimum(edge, 1))) / 2
    shape = [int(x) if x.is_integer() else x for x in map(float, rest.split(","))] if rest else []
    terms = len(shape) if name.startswith("general") else shape[0] if shape and name.startswith("taylor") else 0
    if terms > (most := min(_MAX_TERMS, _MAX_TERM_SAMPLES // length)):
        raise InputError(
            f"window {name} has {terms:,.0f} terms; the limit is {most} for segments of {length:,} samples"
        )

    from scipy.signal import get_window

    arguments = (name, shape) if name == "general_cosine" else (name, *shape)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            values = np.asarray(get_window(arguments if shape else name, length, fftbins=True), float)
    except (ValueError, TypeError, IndexError, ArithmeticError) as error:
        raise InputError(f"window {window!r}: {error} (write NAME or NAME:SHAPE, as in kaiser:9)") from None
    if values.shape != (length,) or not np.isfinite(values).all() or not values.any():
        raise InputError(f"window {window!r} has no usable values for segments of {length} samples")
    return _broad_enough(f"window {window!r}", values)


@functools.lru_cache(maxsize=2)
def _tapers(tapers: Tapers, length: int) -> np.ndarray:
    if (values := tapers.values) is None:
        from scipy.signal.windows import dpss

        values = dpss(length, half_bandwidth(tapers, length), tapers.number)
    return values * np.sqrt(length / np.sum(values**2, axis=1, keepdims=True))


def taper_values(window: str, length: int) -> np.ndarray:
    """The samples of a window as one row, or of a set of tapers as rows of equal energy. Do not write to them."""
    return _tapers(window, length) if isinstance(window, Tapers) else window_values(window, length)[None]


def sample_weights(window: str, length: int) -> np.ndarray:
    """How much each sample of a segment counts towards a level: the squared window, or the mean of the tapers'."""
    return np.mean(taper_values(window, length) ** 2, axis=0)


def noise_bandwidth(window: str, length: int) -> float:
    """The equivalent noise bandwidth, in bins."""
    tapers = taper_values(window, length)
    return float(length * sum(taper @ taper for taper in tapers) / sum(taper.sum() ** 2 for taper in tapers))


def _broad_enough(name: str, values: np.ndarray) -> np.ndarray:
    power = np.square(values / np.abs(values).max())
    if values.size > _SHORT_SEGMENT and power.sum() ** 2 / (power @ power) < _FEWEST_WEIGHED:
        raise InputError(f"{name} weighs fewer than {_FEWEST_WEIGHED} of a segment's {values.size:,} samples; widen it")
    return values


def is_built_in(window: str) -> bool:
    """Whether a window is known to have values at any length."""
    return window in _COSINE_SUMS


@functools.lru_cache(maxsize=32)
def scales_freely(window: str) -> bool:
    """Whether a window has one shape at any length; one whose width is given in samples has not."""
    if isinstance(window, Tapers):
        return window.values is None
    if isinstance(window, SampledWindow):
        return False
    return np.allclose(window_values(window, 512), window_values(window, 1024)[::2], rtol=0, atol=_SAME_SHAPE)


@functools.lru_cache(maxsize=32)
def main_lobe(window: str, length: int) -> float:
    """The distance in bins from the peak of the window's transform to its first null."""
    if window in _COSINE_SUMS:
        return float(len(_COSINE_SUMS[window]))
    if isinstance(window, Tapers):
        return half_bandwidth(window, length) + 1  # at their edge, tapers still see a good part of what lies there
    if isinstance(window, SampledWindow) and window.lobe is not None:
        return window.lobe
    values = window_values(window, length)
    # Sums over short blocks have the same transform near its peak, and that of a long window would take gigabytes.
    blocks = np.add.reduceat(values, np.arange(0, length, max(1, length // _LOBE_SAMPLES)))
    lobe = _first_null(blocks)
    return lobe if blocks.size == length or lobe < blocks.size / 16 else _first_null(values)


def half_bandwidth(tapers: Tapers, length: int) -> float:
    """Slepian's NW; for other tapers, the bins within which their mean response is above a tenth of its peak."""
    if tapers.values is None:
        return float(tapers.name.partition(":")[2])
    response = sum(np.abs(np.fft.rfft(taper, 4 * length)) ** 2 for taper in taper_values(tapers, length))
    return (np.flatnonzero(response > np.max(response) / 10)[-1] + 1) / 4


def _first_null(values: np.ndarray) -> float:
    fine, length = 16, values.size
    response = np.abs(np.fft.rfft(values, fine * length))
    rising = (np.diff(response) > 0) & (response[:-1] < response.max() / 2)
    # Some windows (exponential, wide Gaussians) have no null: their lobe ends where it has all but vanished.
    ends = np.flatnonzero(rising | (response[:-1] < 1e-6 * response.max()))
    if not ends.size:
        ends = np.flatnonzero(response < 1e-3 * response.max())
    return float(ends[0] / fine) if ends.size else length / 2


def taper_correlations(window: str, length: int, step: int, count: int) -> np.ndarray:
    """[lag, a, b]: the correlation in white noise of a bin through taper a, and through b so many steps later."""
    tapers, shifts = taper_values(window, length), range(0, min(length, count * step), step)
    return np.array([tapers[:, shift:] @ tapers[:, : length - shift].T for shift in shifts]) / (tapers[0] @ tapers[0])


def overlap_correlations(window: str, length: int, step: int, count: int) -> np.ndarray:
    """The correlation in white noise of a bin in segments 0, 1, 2, ... steps apart; `count` at most.

    For tapers it is the root mean square over all their pairs, which gives a bin the right variance.
    """
    if isinstance(window, Tapers):
        return np.sqrt(np.mean(taper_correlations(window, length, step, count) ** 2, axis=(1, 2)))
    values = window_values(window, length)
    shifts = range(0, min(length, count * step), step)
    return np.array([values[shift:] @ values[: length - shift] for shift in shifts]) / (values @ values)
