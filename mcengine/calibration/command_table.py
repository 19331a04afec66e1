"""The ensembles of `test --against`, `scan`, `coherence`, `requirement` and `spectrum`, read as tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mcengine.calibration.kinds import KINDS
from mcengine.calibration.levels import PlainReader, stored_levels, summarise
from mcengine.calibration.p_values import with_nulls
from mcengine.calibration.statistic import Statistic, of_batch
from mcengine.calibration.statistics import built_in, stored_added
from mcengine.calibration.table_kind import DescribedTable, Limits, setup_fields
from mcengine.common.results import INLINE
from mcengine.engine.options import Run
from mcengine.store.distribution import realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.store import Store

_LOWER = re.compile(r"lowest|ir_low_\d+")  # of the commands' own statistics, those whose low values count


@dataclass(frozen=True)
class CommandLevel:
    """The thresholds at one alpha. Each statistic is taken by itself, and stands under its name in the JSON."""

    alpha: float
    statistics: dict[str, Limits] = field(metadata=INLINE)


@dataclass(frozen=True, eq=False, kw_only=True)
class CommandTable(DescribedTable):
    """The thresholds of an ensemble of this `kind`, for the set-up that was simulated.

    That may be only a part of a command's own: a block of its bins, or a window of its stretches.
    """

    _shown = ("kind", "n_bins", "averages", "segment", "window", "model", "realizations", "levels", "notes")
    _described_by = ("kind", "model", "window", "overlap", "detrend", "averages", "segment", "n_bins", "realizations")

    kind: str
    n_bins: int = 0
    averages: int = 0
    segment: int = 0
    levels: tuple[CommandLevel, ...]
    realizations: int
    route: str
    seed: int
    key: str
    computed: int
    notes: tuple[str, ...]


def _statistics(ensemble: Ensemble) -> list[Statistic]:
    """The statistics of an ensemble, as far as reading it needs them."""
    if ensemble.identity["kind"] != "pair":
        return [of_batch(abs, name, "lower" if _LOWER.fullmatch(name) else "upper") for name in ensemble.statistics]
    known = built_in() | {each.name: each for each in stored_added(ensemble.identity)}
    return [known[name] for name in ensemble.statistics if name in known]


def table_of(ensemble: Ensemble, alphas: Sequence[float], store: Store) -> Any:
    """Any command's ensemble as a table, at those of the alphas that it reaches."""
    identity, lineage = ensemble.identity, ensemble.lineage
    if identity["kind"] in KINDS:
        far = stored_levels(ensemble, Run(route=lineage.route, store=store.address), alphas)
        return with_nulls(summarise(ensemble, alphas, far, strict=False), ensemble, store)
    reader, beyond = PlainReader(ensemble), [a for a in alphas if realizations_needed(a) > ensemble.realizations]
    described = setup_fields(identity["setup"]) if "setup" in identity else {}
    described["identity"] = identity
    return CommandTable(
        **described,
        kind=identity["kind"],
        model=ensemble.attributes["labels"]["model"],
        log=identity.get("setup", {}).get("log"),
        levels=tuple(
            CommandLevel(alpha, {each.name: reader.limits(each, alpha) for each in _statistics(ensemble)})
            for alpha in alphas
            if alpha not in beyond
        ),
        realizations=ensemble.realizations,
        route=lineage.route,
        seed=lineage.seed,
        key=ensemble.key,
        computed=ensemble.computed,
        notes=tuple(f"alpha = {a:g} is left out: only the command itself reads its far tails" for a in beyond),
    )
