"""The commands `calibrate` and `lookup`, whose flags choose between two public functions each."""

from typing import Any

import mcengine
from mcengine.analysis.preparing.grid import Grid, GridEstimate
from mcengine.calibration.coherence_table import CoherenceTable
from mcengine.calibration.exact_bounds import ExactBounds
from mcengine.calibration.spectrum_table import Calibration
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.report import threshold_text


def calibrate(
    grid: str | None = None, dry_run: bool = False, **options: Any
) -> Calibration | CoherenceTable | Grid | GridEstimate:
    if grid is None and "shard" in options:
        raise InputError(f"{option('shard')} goes with a grid file")
    if grid is None and not dry_run:
        return mcengine.calibrate(**options)
    return mcengine.calibrate_grid({} if grid is None else grid, dry_run=dry_run, **options)


def calibrate_text(result: Any, grid: str | None = None, dry_run: bool = False) -> str:
    if dry_run:
        return threshold_text.estimate_text(result.tables, result.missing, result.realizations, result.core_seconds)
    if grid is None:
        return lookup_text(result)
    return threshold_text.listing_text(result.tables) or "This shard has no tables: the grid has fewer than shards."


def lookup(exact: bool = False, **options: Any) -> Calibration | CoherenceTable | Grid | ExactBounds:
    if not exact:
        return mcengine.lookup(**options)
    for name in options.keys() & {"locate", "statistic", "witnesses", "ks", "for_"}:
        raise InputError(f"the statistics of {option(name)} have no exact law; leave out {option('exact')}")
    for name in ("law", "pool"):  # they bear on ensembles alone
        options.pop(name, None)
    return mcengine.lookup_exact(**options)


def lookup_text(result: Any, exact: bool = False) -> str:
    if exact:
        return threshold_text.exact_text(result)
    tables = result.tables if isinstance(result, Grid) else [result]
    return "\n\n".join(map(threshold_text.calibration_text, tables)) or "With these options, it needs no table."
