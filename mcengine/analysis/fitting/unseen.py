"""Intervals beside a feature whose shape the data do not show."""

import math
from collections.abc import Sequence

from mcengine.analysis.fitting.absent import Sighting
from mcengine.analysis.fitting.family import limits_of
from mcengine.analysis.fitting.intervals import Estimate, Fitter
from mcengine.options.explaining import Bounds


def _widest(estimate: Estimate, others: Sequence[Estimate], *, holds_zero: bool) -> Estimate:
    """The estimate with the union of all the intervals."""
    found = [x for x in (estimate, *others) if x.status != "empty"]
    if not found or all(x.lo is None and x.hi is None for x in found):
        return estimate
    lo = min([-math.inf if x.lo is None else x.lo for x in found] + [0.0] * holds_zero)
    hi = max([math.inf if x.hi is None else x.hi for x in found] + [0.0] * holds_zero)
    status = estimate.status if estimate.status == "at-bound" else "interval-at-bound" if lo == 0 else found[0].status
    return Estimate(estimate.value, _finite(lo), _finite(hi), status)


def _finite(end: float) -> float | None:
    return end if math.isfinite(end) else None


def estimates_at_any_shape(
    fitter: Fitter, unseen: Sequence[Sighting], bounds: Bounds, method: str, limits: tuple[float, ...] | None
) -> dict[str, Estimate]:
    """Intervals hold whichever shape a feature that was not seen may have."""
    estimates, model = fitter.estimates(method, limits), fitter.family.model
    if unseen and limits is not None:
        shapes = (shape for sighting in unseen for shape in sighting.extreme if shape)
        families = (fitter.family.with_model(model.with_parameters(**shape)) for shape in shapes)
        others = [
            Fitter(family, fitter.setup, fitter.psd, fitter.corner).estimates(method, limits) for family in families
        ]
        absent = {sighting.feature.height for sighting in unseen if not sighting.seen}
        estimates = {
            name: _widest(x, [other[name] for other in others], holds_zero=name in absent)
            for name, x in estimates.items()
        }
    for name in (name for sighting in unseen for name in sighting.feature.shape):
        lo, hi = map(_finite, limits_of(model, name, bounds))
        estimates[name] = Estimate(model.parameters[name], lo, hi, "unconstrained")
    return estimates
