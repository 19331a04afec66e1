"""A model as a synthetic series holds it: on the Fourier frequencies of a period."""

import functools
import math

import numpy as np

from mcengine.common.errors import InputError
from mcengine.options.shared import DETRENDS
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.formulas import BUILT_IN, line, line_means
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.log_setup import LONGEST_HELD, LogSetup
from mcengine.spectra.models import Model, PsdTable, refuse_values
from mcengine.spectra.product import Product
from mcengine.spectra.setup import MAX_SAMPLES
from mcengine.spectra.sums import Sum

_SLOWEST = 1e7  # times the length of a run: as far as a function is followed towards zero frequency
_LONG_SPAN = 2**21
_FINER_CELLS = 2**17
_AT_A_TIME = 2**16  # cells of a table, whose integration takes ten arrays of their size
_CONVERGED = 0.01  # the share of its slow power that the last decade of that may hold


def is_users_function(model: Model) -> bool:
    if isinstance(product := model.function, Product):
        return any(map(is_users_function, product.model.components.values()))
    return not (model.tabulated or any(model.function is formula for formula in BUILT_IN.values()))


def slow_power(model: Model, seconds: float, detrend: str) -> float:
    """The power that a function has below 1 / seconds beyond its level there, as much of it as detrending leaves.

    It is 0 where there is nothing to integrate: if that power diverges, if the function cannot be evaluated so far
    down, for a built-in formula, which is constant there by definition, and for a table, which is always integrated.
    """
    if isinstance(model.function, Sum):
        return sum(slow_power(term, seconds, detrend) for term in model.components.values())
    if not is_users_function(model):
        return 0.0
    x = np.geomspace(1 / _SLOWEST, 1, 20 * round(math.log10(_SLOWEST)) + 1)
    try:
        values = model(x / seconds)
    except (InputError, ArithmeticError):
        return 0.0
    if not np.all(np.isfinite(values) & (values >= 0)):
        return 0.0
    weights = x ** (2 * DETRENDS.index(detrend) + 1) * math.log(x[1] / x[0]) / seconds
    if values[:20] @ weights[:20] > _CONVERGED * (values @ weights):
        return 0.0
    return float((values - values[-1]) @ weights)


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


def _cells(model: Model, f: np.ndarray, spacing: float, period: int, first: int) -> np.ndarray:
    """The mean of a table or a line over each cell from the `first`, and the value of any other model at `f`."""
    function = model.function
    if isinstance(function, Product):
        terms = function.model.with_parameters(**model.parameters).components.values()
        return sum(_cells(term, f, spacing, period, first) for term in terms) * function.gain(f)
    if not (model.tabulated or function is line):
        return model(f).copy()
    edges = np.clip(np.arange(first, first + f.size + 1) - 0.5, 1e-12, period / 2) * spacing
    if isinstance(function, PsdTable):
        parts = (edges[start : start + _AT_A_TIME + 1] for start in range(0, f.size, _AT_A_TIME))
        return model.parameters["theta"] * np.concatenate([function.cell_means(part) for part in parts])
    return line_means(edges, **model.parameters)


def sample_psd(
    model: Model,
    fs: float,
    seconds: float,
    period: int,
    detrend: str = "constant",
    *,
    slow: bool = False,
    cells: range | None = None,
) -> np.ndarray:
    """The model at the Fourier frequencies, 0 to Nyquist, of a period; or at some `cells` of those.

    A function is held constant below 1 / seconds, unless `slow` asks for its `slow_power` too.
    """
    if isinstance(model.function, Sum):
        terms = model.components.values()
        return functools.reduce(
            np.add, (sample_psd(term, fs, seconds, period, detrend, slow=slow, cells=cells) for term in terms)
        )
    if slow and slow_power(model, seconds, detrend):
        seconds *= _SLOWEST
    source = model.function.model if isinstance(model.function, Product) else model
    spacing, lowest = fs / period, 0.0 if source.tabulated else 1 / seconds
    cells = cells or range(period // 2 + 1)
    f = np.maximum(np.arange(cells.start, cells.stop) * spacing, lowest)
    psd = _cells(model, f, spacing, period, cells.start)
    refuse_values(model.label, f, psd, ~(np.isfinite(psd) & (psd >= 0)))
    if not cells.start:
        _add_slow_drift(psd, model, spacing, lowest, detrend)
    return psd


def _is_long_log(setup: Estimator) -> bool:
    return isinstance(setup, LogSetup) and setup.samples > LONGEST_HELD


def finer_grids(setup: Estimator) -> dict[int, range]:
    """The periods beyond the reference that a long log spectrum needs, each with the cells that are new in it.

    Each takes over the lower half of the one before, and the last reaches down to zero.
    """
    last = math.ceil(math.log2(2 * setup.samples)) if _is_long_log(setup) else 0
    powers = range(LONGEST_HELD.bit_length(), last + 1)
    return {2**power: range(_FINER_CELLS // 2 * (power < last), _FINER_CELLS + 1) for power in powers}


def reference_period(setup: Estimator) -> int:
    """A period long enough to stand for the stationary process itself.

    Of a record that is too long to be held, it is only the one on which a model is told from others.
    """
    if _is_long_log(setup):
        return LONGEST_HELD
    span = setup.samples if setup.samples <= MAX_SAMPLES else _LONG_SPAN
    return fast_length(max(2 * span, min(16 * setup.segment, 2**26), min(64 * span, 2**20)))
