"""What each estimator minimises, and the searches that do it."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.common.checks import one_of
from mcengine.distributions.chebyshev import gamma_law
from mcengine.distributions.roots import bisection
from mcengine.options.explaining import FIT_METHODS
from mcengine.spectra.observed import ks_against

HUBER_CORNER = 0.05  # the paper's choice

Objective = Callable[[np.ndarray], np.ndarray]  # of points (rows of u)


def method_list(method: str | Sequence[str] | None) -> list[str]:
    chosen = [method] if isinstance(method, str) else FIT_METHODS if method is None else method
    return [one_of("method", name, FIT_METHODS) for name in dict.fromkeys(chosen)]


def whittle(ratio: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Minus the gamma log-likelihood over K, up to a constant."""
    with np.errstate(all="ignore"):
        terms = ratio - np.log(ratio)
        return np.sum(terms * weights if np.ndim(weights) else terms, axis=-1)


@functools.lru_cache(maxsize=4)
def _quick_cdf(averages: int) -> Callable[[np.ndarray], np.ndarray]:
    """The gamma law from a table, to 1e-7: a search for a KS region asks for it some 10,000 times."""
    law = gamma_law(averages)
    knots = np.linspace(law.low, law.high, 2**13) ** 2
    values = law.cdf(knots)
    return lambda x: np.interp(x, knots, values)


def objective(method: str, family: Family, psd: np.ndarray, averages: int, corner: float) -> Objective:
    weighing = family.weighed(averages)
    cdf = _quick_cdf(averages) if weighing.laws is None else weighing.law.cdf

    def measure(ratio: np.ndarray) -> np.ndarray:
        if method == "whittle":
            return whittle(ratio, weighing.weights)
        if method == "ks":
            return ks_against(weighing.values(ratio), cdf).both
        if method == "ir":
            return np.abs(weighing.total(ratio) - ratio.shape[-1])
        size = np.abs(ratio - 1)
        inner = size if method == "mse" else np.minimum(size, corner)
        return weighing.total(inner * (size - inner / 2))

    def of_points(u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(measure(psd / family.psd(u)), nan=np.inf, posinf=np.inf)

    return of_points


@np.errstate(over="ignore", invalid="ignore")  # a search may stray to where a slope overflows; such a step fails
def score(
    family: Family, psd: np.ndarray, start: np.ndarray, averages: int, held: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Whittle's estimate for every row of `psd` at once, by Fisher scoring; also R at the estimate.

    Parameter number `held` keeps its starting value. A parameter pressed against a bound stays there.
    """
    u, (low, high) = np.array(np.broadcast_to(start, (len(psd), len(family.axes)))), family.box
    model = np.array(np.broadcast_to(family.psd(start[None] if start.ndim == 1 else u), psd.shape))
    value, active = whittle(psd / model, family.weights), np.arange(len(psd))
    units = np.eye(len(family.axes))
    for _ in range(300):
        slopes = family.slopes(u[active], model[active])
        weighted = slopes if family.weighing is None else slopes * family.weights
        pull = (weighted @ (psd[active] / model[active] - 1)[..., None])[..., 0]
        free = ~(((u[active] <= low) & (pull < 0)) | ((u[active] >= high) & (pull > 0)))
        if held is not None:
            free[:, held] = False
        information = weighted @ slopes.swapaxes(1, 2) * (free[:, :, None] & free[:, None, :])
        information = information * (1 + 1e-10 * units) + units * (~free[:, :, None] + 1e-30)
        step = np.linalg.solve(information, (pull * free)[..., None])[..., 0]
        going = averages * np.sum(step * pull, axis=1) > 1e-6  # a thousandth of a standard error
        # No bin's model may move by more than two e-folds at once, for all that the slopes can tell.
        step /= np.maximum(1, np.abs((step[:, None] @ slopes)[:, 0]).max(axis=1) / 2)[:, None]
        active, step = active[going], np.clip(step[going], -1e3, 1e3)
        trying = active
        for _ in range(12):
            if not trying.size:
                break
            trial = np.clip(u[trying] + step, low, high)
            trial_model = family.psd(trial)
            trial_value = whittle(psd[trying] / trial_model, family.weights)
            better = trial_value < value[trying]
            moved = trying[better]
            u[moved], model[moved], value[moved] = trial[better], trial_model[better], trial_value[better]
            trying, step = trying[~better], step[~better] / 3
        active = np.setdiff1d(active, trying)
        if not active.size:
            break
    return u, psd / model


def minimise(
    function: Objective, family: Family, start: np.ndarray, covariance: np.ndarray, held: int | None = None
) -> np.ndarray:
    """The least of an objective that need not be smooth, near `start` or up to 1000 standard errors away."""
    free = [i for i in range(start.size) if i != held]
    if not free:
        return start
    # Directions of one standard error each, along which the free parameters are uncorrelated.
    directions = np.zeros((len(free), start.size))
    directions[:, free] = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(covariance)[np.ix_(free, free)])).T

    def points(z: np.ndarray) -> np.ndarray:
        return np.clip(start + z @ directions, *family.box)

    if len(free) == 1:
        grid = 2 * np.sinh(np.linspace(-7, 7, 57))
        for _ in range(7):
            values = function(points(grid[:, None]))
            ties = np.flatnonzero(values == values.min())  # past a bound, all points are one
            best = ties[np.abs(grid[ties]).argmin()]
            found, grid = (grid[best], np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], 11))
        return points(np.array([found]))

    from scipy.optimize import minimize

    z = np.zeros(len(free))
    for size in (3.0, 1.0):  # a second, smaller simplex frees one that has stuck on a crease
        simplex = z + size * np.vstack([np.zeros(len(free)), np.eye(len(free))])
        settings = {"initial_simplex": simplex, "xatol": 0.003, "fatol": np.inf}
        z = minimize(lambda x: function(points(x[None]))[0], z, method="Nelder-Mead", options=settings).x
    return points(z)


def region_edge(excess: Callable[[float], float], inside: float, step: float, bound: float) -> float:
    """The outermost point, going from `inside` by steps of about `step`, at which `excess` is 0 or less.

    A KS region can be ragged, so the march goes on for a few steps after it first leaves.
    """
    last, beyond, misses, here = inside, inside, 0, inside
    for count in range(120):
        here = here + step * max(1.0, 1.25 ** (count - 8))
        here = min(here, bound) if step > 0 else max(here, bound)
        if excess(here) <= 0:
            last, misses = here, 0
        else:
            beyond, misses = beyond if misses else here, misses + 1
        if misses == 3 or here == bound:
            break
    if not misses:
        return bound
    return bisection(lambda u: excess(u) <= 0, last, beyond, 12)[0]
