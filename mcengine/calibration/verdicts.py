"""From a statistic and its law under the null to a p-value, and from several p-values to one."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mcengine.calibration.exact_bounds import ir_law
from mcengine.calibration.nulls import EXACT_SECONDS_IF_NEEDED, NullSimulation, Spliced
from mcengine.calibration.statistics import IR, KS, SUB_BANDS, TILT, stored_added
from mcengine.common.errors import InputError
from mcengine.distributions import textbook
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Distribution
from mcengine.store.ensemble import Ensemble

_ALTERNATIVE_OF = {"upper": "excess", "lower": "deficit", "both": "two-sided"}
_EXACT_SECONDS = 3.0  # the exact law of IR is worth this wait always
_PAST_THE_ENSEMBLE = 3e-4  # a p-value that the least default ensemble, of 5000, gives from no value beyond it


class NullDistribution(Protocol):
    """The law of a statistic where nothing is wrong. p-values take and give numbers or arrays."""

    def p_above(self, x: Any) -> Any: ...

    def p_below(self, x: Any) -> Any: ...

    def bound(self, tail: float, *, upper: bool) -> float: ...


@dataclass(frozen=True)
class Kolmogorov:
    """The textbook law of KS for `size` independent values."""

    size: float
    two_sided: bool

    def p_above(self, x: Any) -> Any:
        return np.vectorize(lambda d: textbook.ks_sf(d, self.size, two_sided=self.two_sided), otypes=[float])(x)[()]

    def p_below(self, x: Any) -> Any:
        return 1 - self.p_above(x)

    def bound(self, tail: float, *, upper: bool) -> float:
        return textbook.ks_critical(tail if upper else 1 - tail, self.size, two_sided=self.two_sided)


@dataclass(frozen=True)
class KsResult:
    """A KS test. `size` is the factor by which the median bin is off, `source` where the threshold is from.

    The search over sub-bands has the same fields; its `size` is that of the strongest run.

    With `p_is_bound`, the statistic lies beyond all that was simulated, and the true p-value is smaller.
    """

    statistic: float
    critical_value: float
    p_value: float
    reject: bool
    direction: str
    size: float
    source: str
    p_is_bound: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class IrResult:
    """An IR test. A one-sided one lacks a bound. `size` is the factor by which the mean bin is off.

    The tilt has the same fields. It is "rising" or "falling", by the factor `size` from the first bin to the last.
    """

    statistic: float
    lower: float | None
    upper: float | None
    p_value: float
    reject: bool
    direction: str
    size: float
    source: str
    p_is_bound: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Rule:
    """A law, and which of its tails count: those of an `alternative`. KS always counts its upper one."""

    null: NullDistribution
    alternative: str
    source: str

    def p_value(self, x: Any) -> Any:
        if self.alternative == "two-sided":
            return np.minimum(1.0, 2 * np.minimum(self.null.p_above(x), self.null.p_below(x)))
        return self.null.p_above(x) if self.alternative == "excess" else self.null.p_below(x)

    @property
    def sides(self) -> tuple[bool, ...]:
        """For each tail that counts, whether it is the upper one."""
        return {"two-sided": (True, False), "excess": (True,), "deficit": (False,)}[self.alternative]

    def is_bound(self, x: np.ndarray) -> np.ndarray:
        """Whether the p-value of each x is only an upper bound."""
        if not isinstance(self.null, Distribution | Spliced):
            return np.zeros(x.shape, bool)
        return np.any([self.null.out_of_reach(x, upper=upper) for upper in self.sides], axis=0)

    def bounds(self, alpha: float) -> tuple[float | None, float | None]:
        tail = alpha / 2 if self.alternative == "two-sided" else alpha
        lower = None if self.alternative == "excess" else self.null.bound(tail, upper=False)
        return lower, None if self.alternative == "deficit" else self.null.bound(tail, upper=True)


@dataclass(frozen=True)
class Rules:
    """The rules for KS and for the other tests that there are, and `joint`, which makes one p-value of theirs."""

    ks: Rule | None
    ir: Rule | None
    joint: Callable[[Sequence[Any]], Any]
    ensemble: Ensemble | None = None
    sub_bands: Rule | None = None
    tilt: Rule | None = None
    added: Mapping[str, Rule] = field(default_factory=dict)
    #: The resamples of the data that are behind the rules, in place of an ensemble.
    resamples: int = 0


def direction(excess: Any) -> str:
    return "excess" if excess else "deficit"


def ks_results(
    rule: Rule, alpha: float, statistics: np.ndarray, sizes: np.ndarray, excess: np.ndarray
) -> list[KsResult]:
    critical = min(1.0, rule.null.bound(alpha, upper=True))
    columns = statistics, rule.p_value(statistics), excess, sizes, rule.is_bound(statistics)
    return [
        KsResult(x, critical, p, x > critical, direction(up), size, rule.source, p_is_bound=bound)
        for x, p, up, size, bound in zip(*(column.tolist() for column in columns), strict=True)
    ]


def ir_results(rule: Rule, alpha: float, statistics: np.ndarray, sizes: np.ndarray) -> list[IrResult]:
    lower, upper = rule.bounds(alpha)
    beyond = (statistics < (-math.inf if lower is None else lower)) | (
        statistics > (math.inf if upper is None else upper)
    )
    excess = statistics > rule.null.bound(0.5, upper=True)
    columns = statistics, rule.p_value(statistics), beyond, excess, sizes, rule.is_bound(statistics)
    return [
        IrResult(x, lower, upper, p, out, direction(up), size, rule.source, p_is_bound=bound)
        for x, p, out, up, size, bound in zip(*(column.tolist() for column in columns), strict=True)
    ]


def simulated_rules(ensemble: Ensemble, alternative: str, *, locate: bool = False) -> dict[str, Rule]:
    """The rules of a verdict's tests, under the names of their statistics in the ensemble.

    They are KS and IR; with `locate`, the sub-bands and the tilt; and any that were added. A tilt may come from an
    excess at one end or from a deficit at the other, so a one-sided verdict does without it.
    """
    tails = {KS.of(alternative).name: "excess", IR.name: alternative}
    if locate:
        tails[SUB_BANDS.of(alternative).name] = "excess"
        tails |= {TILT.name: alternative} if alternative == "two-sided" else {}
    tails |= {each.of(alternative).name: _ALTERNATIVE_OF[each.tail] for each in stored_added(ensemble.identity)}
    return {name: Rule(ensemble.distribution(name), tail, "monte-carlo") for name, tail in tails.items()}


def extended(simulation: NullSimulation, name: str, alternative: str, alpha: float) -> Rule:
    """The rule of a simulated statistic, which goes into its far tail where alpha or a measured value asks for that."""
    return Rule(simulation.distribution(name), alternative, simulation.source(alpha))


def exact_ir_rule(
    bound: BoundModel, simulation: NullSimulation, name: str, alternative: str, observed: np.ndarray, run: Run
) -> Rule | None:
    """IR by its exact law where it has one; that is worth a longer wait if the plain ensemble cannot see so far."""
    plain = simulation.ensemble.distribution(name)
    beyond = simulation.far or np.min([plain.p_above(observed), plain.p_below(observed)]) < _PAST_THE_ENSEMBLE
    for seconds in (_EXACT_SECONDS, EXACT_SECONDS_IF_NEEDED)[: 1 + int(beyond)]:
        with contextlib.suppress(InputError):
            return Rule(ir_law(bound, seconds, run), alternative, "exact")
    return None
