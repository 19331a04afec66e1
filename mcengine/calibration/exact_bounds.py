"""IR bounds from the exact law."""

import collections
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mcengine.errors import InputError
from mcengine.results import Result
from mcengine.spectra.models import Model
from mcengine.spectra.sampling import model_shape
from mcengine.spectra.setup import Setup
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import table_key

if TYPE_CHECKING:
    from mcengine.laws.quadratic import QuadraticForm

_laws: "collections.OrderedDict[tuple[str, float], QuadraticForm | InputError]" = collections.OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class ExactLevel:
    """IR bounds at one alpha. They have no Monte Carlo error, so `lo` and `hi` equal `value`."""

    alpha: float
    ir_lower: Quantity
    ir_upper: Quantity


@dataclass(frozen=True)
class ExactBounds(Result):
    """The law of IR. `p_value` is the two-sided one of the `ir` that was asked about, if any."""

    n_bins: int
    averages: int
    segment: int
    levels: tuple[ExactLevel, ...]
    mean: float
    std: float
    p_value: float | None
    realizations: int = 0
    route: str = "exact"


def ir_law(setup: Setup, model: Model, seconds: float) -> "QuadraticForm":
    """`exact_ir_law`, remembered for the latest set-ups, refusals included."""
    from mcengine.laws.exact_ir import exact_ir_law

    key = table_key({"setup": setup.identity(), "shape": model_shape(model, setup)}), seconds
    with _lock:
        if key not in _laws:
            try:
                _laws[key] = exact_ir_law(setup, model, seconds=seconds)
            except InputError as error:
                _laws[key] = error
            if len(_laws) > 64:
                _laws.popitem(last=False)
        law = _laws[key]
    if isinstance(law, InputError):
        raise law.with_traceback(None)
    return law


def exact_bounds(setup: Setup, model: Model, alphas: tuple[float, ...], ir: float | None) -> ExactBounds:
    from mcengine.laws.exact_ir import SMALLEST_ALPHA

    if min(alphas) < SMALLEST_ALPHA:
        raise InputError(f"the exact law is vouched for down to alpha = {SMALLEST_ALPHA:g}, not {min(alphas):g}")
    law = ir_law(setup, model, 600.0)
    levels = tuple(
        ExactLevel(alpha, *(Quantity(*[law.bound(alpha / 2, upper=side)] * 3) for side in (False, True)))
        for alpha in alphas
    )
    p_value = None if ir is None else min(1.0, 2 * min(law.tails(ir)))
    return ExactBounds(setup.n_bins, setup.averages, setup.segment, levels, law.mean, law.std, p_value)
