"""A model as a synthetic series holds it: on the Fourier frequencies of a period."""

import math

import numpy as np

from mcengine.spectra.models import Model, Table, refuse_values
from mcengine.spectra.setup import Setup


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


def sample_psd(model: Model, fs: float, seconds: float, period: int, detrend: str = "constant") -> np.ndarray:
    """The model at the Fourier frequencies, 0 to Nyquist, of a period that stands for a run of `seconds`."""
    index, spacing = np.arange(period // 2 + 1), fs / period
    lowest = 0.0 if model.tabulated else 1 / seconds
    f = np.maximum(index * spacing, lowest)
    if isinstance(table := model.function, Table):
        edges = np.clip(np.append(index - 0.5, index[-1] + 0.5), 1e-12, period / 2) * spacing
        psd = model.parameters["theta"] * table.cell_means(edges)
    else:
        psd = model(f).copy()
    refuse_values(model.label, f, psd, ~(np.isfinite(psd) & (psd >= 0)))
    _add_slow_drift(psd, model, spacing, lowest, detrend)
    return psd


def fast_length(n: int) -> int:
    """The least product of 2, 3 and 5 that is at least n."""
    odd = (3**a * 5**b for a in range(int(math.log(n, 3)) + 2) for b in range(int(math.log(n, 5)) + 2))
    return min(factor << (-(-n // factor) - 1).bit_length() for factor in odd)


def reference_period(setup: Setup) -> int:
    """A period long enough to stand for the stationary process itself."""
    span = setup.samples
    return fast_length(max(2 * span, min(16 * setup.segment, 2**26), min(64 * span, 2**20)))
