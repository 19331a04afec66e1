"""IR bounds from the exact law."""

import math
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cachetools
import numpy as np

from mcengine.calibration.table_kind import DescribedTable, setup_fields
from mcengine.common.errors import InputError
from mcengine.common.progress import waiting
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import table_key
from mcengine.store.laws import find_law, keep_law
from mcengine.store.store import Store

if TYPE_CHECKING:
    from mcengine.distributions.quadratic import QuadraticForm

LONGEST_SECONDS = 600.0  # that `lookup --exact` may take; past that an ensemble is the better tool
SOLVER_VERSION = 1  # raise it when the laws and refusals that stores hold should be solved again


@dataclass(frozen=True)
class ExactLevel:
    """IR bounds at one alpha. They have no Monte Carlo error, so `lo` and `hi` equal `value`."""

    alpha: float
    ir_lower: Quantity
    ir_upper: Quantity


@dataclass(frozen=True)
class ExactBounds(DescribedTable):
    """The law of IR. `p_value` is the two-sided one of the `ir` that was asked about, if any."""

    _shown = ("n_bins", "averages", "segment", "levels", "mean", "std", "p_value")
    _described_by = ("model", "window", "overlap", "detrend", "averages", "segment", "n_bins")
    _made_by = ("route",)

    n_bins: int
    averages: int
    segment: int
    levels: tuple[ExactLevel, ...]
    mean: float
    std: float
    p_value: float | None
    realizations: int = 0
    route: str = "exact"


def _solve(bound: BoundModel, seconds: float) -> dict[str, Any]:
    from mcengine.spectra.exact_ir.solver import TooCostly

    try:
        law = bound.moments.exact_ir(seconds)
    except TooCostly as refusal:
        return {"refusal": str(refusal), "seconds": seconds}
    return {"scales": law.scales.tolist(), "degrees": law.degrees.tolist()}


def _identity(bound_identity: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "ir", "solver": SOLVER_VERSION, **bound_identity}


def _law_of(kept: dict[str, Any]) -> "QuadraticForm":
    from mcengine.distributions.quadratic import QuadraticForm

    return QuadraticForm(np.array(kept["scales"]), np.array(kept["degrees"]))


@cachetools.cached(
    cachetools.LRUCache(64),  # a law remembers its quantiles, which a loop over many series asks for again
    key=lambda bound, seconds, store, shown: (table_key(bound.identity()), seconds, store.path, store.exists),
    lock=threading.Lock(),
)
def _law_or_refusal(bound: BoundModel, seconds: float, store: Store, shown: bool) -> "QuadraticForm | str":
    identity = _identity(bound.identity())
    found = find_law(store, identity)
    if found is None or found.get("seconds", math.inf) < seconds:
        with waiting(shown, "solving the exact law of IR"):
            found = _solve(bound, seconds)
        keep_law(store, identity, found)
    return found.get("refusal") or _law_of(found)


def ir_law(bound: BoundModel, seconds: float, run: Run) -> "QuadraticForm":
    """The exact distribution of IR, by way of the store, which also keeps that so many `seconds` were too few."""
    if refusal := bound.moments.exact_ir_refusal:
        raise InputError(refusal)
    if isinstance(law := _law_or_refusal(bound, seconds, Store(run.store), run.progress), str):
        raise InputError(law)
    return law


def stored_ir_law(store: Store, bound_identity: dict[str, Any]) -> "QuadraticForm | None":
    """The law that the store has for a bound model of this identity. It solves nothing."""
    found = find_law(store, _identity(bound_identity))
    return None if found is None or "refusal" in found else _law_of(found)


def exact_bounds(bound: BoundModel, alphas: tuple[float, ...], ir: float | None, run: Run) -> ExactBounds:
    from mcengine.spectra.exact_ir.solver import SMALLEST_ALPHA

    if min(alphas) < SMALLEST_ALPHA:
        raise InputError(f"the exact law is vouched for down to alpha = {SMALLEST_ALPHA:g}, not {min(alphas):g}")
    law = ir_law(bound, LONGEST_SECONDS, run)
    levels = tuple(
        ExactLevel(alpha, *(Quantity(*[law.bound(alpha / 2, upper=side)] * 3) for side in (False, True)))
        for alpha in alphas
    )
    p_value = None if ir is None else min(1.0, 2 * min(law.tails(ir)))
    setup = setup_fields(bound.setup.identity())
    return ExactBounds(levels=levels, mean=law.mean, std=law.std, p_value=p_value, model=bound.model.label, **setup)
