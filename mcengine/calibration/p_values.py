"""P-values from a stored table. Nothing is simulated: beyond the plain ensemble, they use the tails that are stored."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.exact_bounds import stored_ir_law
from mcengine.calibration.kinds import KINDS
from mcengine.calibration.nulls import FOR_TABLES, NEAR_ALPHA, SMALLEST_ALPHA, Spliced
from mcengine.calibration.statistic import TAILS
from mcengine.calibration.statistics import IR
from mcengine.common.checks import one_of
from mcengine.common.errors import InputError, MissingTableError
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND
from mcengine.engine.tails import STAGES, find_tail_estimate
from mcengine.store.ensemble import Ensemble, Lineage
from mcengine.store.pool import pooled
from mcengine.store.store import Store
from mcengine.store.tail_estimate import Depth

_KNOTS = 200  # of an exact tail, between which its normal score is taken to be straight


class _ExactTail:
    """A tail of IR's exact distribution, tabulated as far as that is vouched for: a contour integral is slow."""

    def __init__(self, law: QuadraticForm, upper: bool) -> None:
        ends = sorted(law.bound(tail, upper=upper) for tail in (NEAR_ALPHA * 10, SMALLEST_ALPHA / 4))
        self._knots, self._upper = np.geomspace(ends[0], ends[1], _KNOTS), upper
        self._scores = special.ndtri([law.tails(knot)[upper] for knot in self._knots])

    def p_value(self, x: Any) -> Any:
        return special.ndtr(np.interp(x, self._knots, self._scores))

    def out_of_reach(self, x: Any) -> Any:
        return x > self._knots[-1] if self._upper else x < self._knots[0]


@dataclass(eq=False)
class StoredNulls:
    """The distributions of a table's statistics. They are read on first use, since a grid may have many tables."""

    store: str
    identity: Mapping[str, Any]
    lineage: Lineage
    pool: bool
    _read: dict[str, tuple[Spliced, tuple[bool, ...]]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_read": {}}

    def _open(self, name: str) -> tuple[Spliced, tuple[bool, ...]]:
        columns, store = KINDS[self.identity["kind"]].columns(self.identity), Store(self.store)
        statistic = columns[one_of("the statistic", name, columns)]
        if (ensemble := store.find(dict(self.identity), **vars(self.lineage))) is None:
            raise MissingTableError(f"the store {store.name} no longer has this table")
        ensemble = pooled(store, ensemble) if self.pool else ensemble
        run, sides = Run(seed=self.lineage.seed, route=self.lineage.route, store=self.store), TAILS[statistic.tail]

        @functools.cache
        def tail(upper: bool) -> Any:
            noise = {part: self.identity[part] for part in ("setup", "shape")}
            if statistic is IR and (law := stored_ir_law(store, noise)):
                return _ExactTail(law, upper)
            wanted = run, ensemble.identity, statistic.sampled_sides(upper)
            deepest = (find_tail_estimate(*wanted, Depth(stages), FOR_TABLES.least) for stages in reversed(STAGES))
            return next(filter(None, deepest), None)

        handover = min(NEAR_ALPHA, WANTED_BEYOND / ensemble.realizations) / len(sides)
        return Spliced(ensemble.distribution(statistic.name), tail, handover), sides

    def _null(self, name: str) -> tuple[Spliced, tuple[bool, ...]]:
        if name not in self._read:
            self._read[name] = self._open(name)
        return self._read[name]

    def p_value(self, name: str, value: Any) -> Any:
        null, sides = self._null(name)
        if isinstance(value, float) and value == value:  # NumPy's checks would take longer than the answer
            return min(1.0, len(sides) * float(min(null.p_above(value) if s else null.p_below(value) for s in sides)))
        values = np.asarray(value)
        if values.dtype.kind not in "fiu" or np.isnan(values).any():
            raise InputError(f"a measured {name} must be a number or an array of numbers, with no NaN")
        if values.ndim == 0:
            return self.p_value(name, float(values))
        each = [null.p_above(values.astype(float)) if s else null.p_below(values.astype(float)) for s in sides]
        return np.minimum(1.0, len(sides) * np.min(each, axis=0))

    def is_bound(self, name: str, value: float) -> bool:
        """Whether the p-value is only an upper bound, since nothing that is stored is as extreme."""
        null, sides = self._null(name)
        return any(null.out_of_reach(value, upper=upper) for upper in sides)


def with_nulls(table: Any, ensemble: Ensemble, store: Store) -> Any:
    """The table, able to give p-values from the ensemble that it was read from."""
    nulls = StoredNulls(store.address, ensemble.identity, ensemble.lineage, len(ensemble.seeds) > 1)
    return dataclasses.replace(table, _nulls=nulls)
