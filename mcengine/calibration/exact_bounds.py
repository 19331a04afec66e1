"""IR bounds from the exact law."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cachetools

from mcengine.errors import InputError
from mcengine.results import Result
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import table_key

if TYPE_CHECKING:
    from mcengine.laws.quadratic import QuadraticForm

LONGEST_SECONDS = 600.0  # that `lookup --exact` may take; past that an ensemble is the better tool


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


@cachetools.cached(
    cachetools.LRUCache(64), key=lambda bound, seconds: (table_key(bound.identity()), seconds), lock=threading.Lock()
)
def _law_or_refusal(bound: BoundModel, seconds: float) -> "QuadraticForm | InputError":
    from mcengine.laws.exact_ir import exact_ir_law

    try:
        return exact_ir_law(bound, seconds=seconds)
    except InputError as error:
        return error


def ir_law(bound: BoundModel, seconds: float) -> "QuadraticForm":
    """`exact_ir_law`, remembered for the latest set-ups, refusals included."""
    if isinstance(law := _law_or_refusal(bound, seconds), InputError):
        raise law.with_traceback(None)
    return law


def exact_bounds(bound: BoundModel, alphas: tuple[float, ...], ir: float | None) -> ExactBounds:
    from mcengine.laws.exact_ir import SMALLEST_ALPHA

    if min(alphas) < SMALLEST_ALPHA:
        raise InputError(f"the exact law is vouched for down to alpha = {SMALLEST_ALPHA:g}, not {min(alphas):g}")
    setup, law = bound.setup, ir_law(bound, LONGEST_SECONDS)
    levels = tuple(
        ExactLevel(alpha, *(Quantity(*[law.bound(alpha / 2, upper=side)] * 3) for side in (False, True)))
        for alpha in alphas
    )
    p_value = None if ir is None else min(1.0, 2 * min(law.tails(ir)))
    return ExactBounds(setup.n_bins, setup.averages, setup.segment, levels, law.mean, law.std, p_value)
