"""A model as a set-up sees it: at the bins, on the grid of a period, and as a shape for the store's key."""

import dataclasses
import hashlib
import math

import numpy as np

from mcengine.errors import InputError
from mcengine.spectra.models import Model, Table, lisa_acceleration, lpf, lpf_flight, power_law, refuse_values, white
from mcengine.spectra.setup import Setup

MAX_BAND_RANGE = 1e30  # what float32 can hold around the band's middle level
_BLOCK = 16  # grid points, which is a bin or less


def band_psd(model: Model, setup: Setup) -> np.ndarray:
    """The model at the set-up's bins, checked: covered, finite and positive."""
    f = setup.frequencies
    psd = model(f)
    bad = ~(np.isfinite(psd) & (psd > 0))
    if isinstance(table := model.function, Table):
        low, high = np.exp(table.log_f[[0, -1]])
        if f[0] < low * (1 - 5e-6) or f[-1] > high * (1 + 5e-6):
            raise InputError(
                f"model {model.name} covers {low:g} to {high:g} Hz, short of the band {f[0]:g} to {f[-1]:g} Hz; "
                "narrow it with --band"
            )
        zero = np.interp(np.log(f), table.log_f, table.log_psd) < table.log_psd.max() - 299
        psd, bad = np.where(zero, 0.0, psd), bad | zero
    refuse_values(model.label, f, psd, bad)
    if psd.max() / MAX_BAND_RANGE > psd.min():
        raise InputError(f"model {model.label} varies by more than {MAX_BAND_RANGE:g} within the band")
    return psd


def in_a_run(model: Model, seconds: float) -> Model:
    """The model for stretches of a run this long: it is held constant below 1 / that, not 1 / a stretch."""
    return dataclasses.replace(model, _duration=seconds)


def _add_slow_drift(psd: np.ndarray, model: Model, spacing: float, lowest: float, detrend: str) -> None:
    """Power too slow for the grid still tilts a segment, or bends it: the first cell takes it over."""
    near, nearer = model(np.maximum([spacing / 2, spacing / 4], lowest))
    if nearer <= 1.001 * near:
        return
    x = np.geomspace(max(1e-9, lowest / spacing / 100), 1.5, 2000)
    values = model(np.maximum(x * spacing, lowest))
    refuse_values(model.label, x * spacing, values, ~(np.isfinite(values) & (values >= 0)))
    psd[1] += max(0.0, np.trapezoid(x ** (4 if detrend == "linear" else 2) * (values - psd[1]), x))
    # A constant matters only if it is left in, and would otherwise use up the range of the floats.
    psd[0] = max(near, 2 * (np.trapezoid(values, x) + x[0] * values[0] - psd[1])) if detrend == "none" else near


def sample_psd(model: Model, fs: float, samples: int, period: int, detrend: str = "constant") -> np.ndarray:
    """The model at the Fourier frequencies, 0 to Nyquist, of a period from which `samples` are cut."""
    index, spacing = np.arange(period // 2 + 1), fs / period
    lowest = 0.0 if model.tabulated else 1 / (model._duration or samples / fs)
    f = np.maximum(index * spacing, lowest)
    if isinstance(table := model.function, Table):
        edges = np.clip(np.append(index - 0.5, index[-1] + 0.5), 1e-12, period / 2) * spacing
        psd = model.parameters["theta"] * table.cell_means(edges)
    else:
        psd = model(f).copy()
    refuse_values(model.label, f, psd, ~(np.isfinite(psd) & (psd >= 0)))
    _add_slow_drift(psd, model, spacing, lowest, detrend)
    return psd


def grid_psd(model: Model, setup: Setup, period: int) -> np.ndarray:
    return sample_psd(model, setup.fs, setup.samples, period, setup.detrend)


def _resolved_psd(model: Model, setup: Setup) -> np.ndarray:
    """A function on the finest grid. If it has other power between the points, no threshold would be right."""
    period = reference_period(setup)
    psd, starts = grid_psd(model, setup, period), np.arange(4 * _BLOCK, period // 2 - _BLOCK, _BLOCK)
    if starts.size > 2:
        between = model((np.arange(starts[0], starts[-1] + _BLOCK) + 0.5) * (setup.fs / period))
        on, off = (part.reshape(-1, _BLOCK).sum(axis=1) for part in (psd[starts[0] : starts[-1] + _BLOCK], between))
        # A step moves power from one block into the next, so three are compared with the five around them.
        wrong = np.abs(np.convolve(on - off, np.ones(3), "same")) > 0.3 * np.convolve(on + off, np.ones(5), "same") / 2
        if wrong[2:-2].any():
            raise InputError(
                f"model {model.name} has a feature near "
                f"{starts[2 + wrong[2:-2].argmax()] * setup.fs / period:.4g} Hz that is "
                f"narrower than {setup.fs / period:.2g} Hz; give it as a table, whose power is integrated"
            )
    return psd


def fast_length(n: int) -> int:
    """The least product of 2, 3 and 5 that is at least n."""
    odd = (3**a * 5**b for a in range(int(math.log(n, 3)) + 2) for b in range(int(math.log(n, 5)) + 2))
    return min(factor << (-(-n // factor) - 1).bit_length() for factor in odd)


def reference_period(setup: Setup) -> int:
    """A period long enough to stand for the stationary process itself."""
    span = setup.samples
    return fast_length(max(2 * span, min(16 * setup.segment, 2**26), min(64 * span, 2**20)))


def model_shape(model: Model, setup: Setup) -> str:
    """A name for the model's shape in bins: the same at any level, and at any rate that keeps the bins."""
    shape = _shape(model, setup)
    if model._duration is None or model.tabulated or shape == "white":
        return shape
    return f"{shape} in {model._duration * setup.fs:.0f} samples"


def _shape(model: Model, setup: Setup) -> str:
    level = band_psd(model, setup)[0]
    function, values = model.function, model.parameters
    if function is white or (function is power_law and values["index"] == 0):
        return "white"
    if function is power_law:
        return f"powerlaw:{values['index']:.12g}"
    if function is lpf:
        if min(values.values()) < 0:
            raise InputError(f"model {model.label} has a negative level")
        ratio = values["theta"] / values["readout"] if values["readout"] else math.inf
        return f"lpf:{ratio:.12g}@{setup.fs:.12g}"
    if function in (lpf_flight, lisa_acceleration):
        return f"{function.__name__}@{setup.fs:.12g}"
    if isinstance(function, Table):
        log_f = function.log_f - math.log(setup.fs)
        used = slice(0, int(np.searchsorted(log_f, math.log(0.5) - 1e-9)) + 1)
        log_psd = function.log_psd[used] - math.log(level / values["theta"])
        places = np.rint(log_f[used] * 2.0**30)
    else:
        log_psd = np.log(np.maximum(_resolved_psd(model, setup) / level, 1e-130))
        places = np.empty(0)
    # Rounding to a millionth hides the last bits, which a change of level or rate stirs.
    levels = np.rint(log_psd * 2.0**20)
    if not levels.any():
        return "white"
    digest = hashlib.sha256(np.concatenate([places, levels]).astype("<i8").tobytes())
    return f"sampled:{digest.hexdigest()[:24]}"
