"""The command `tables`, whose actions are public functions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mcengine
from mcengine.calibration.tables import Merged, Tables, Verified
from mcengine.commands.files import write_text
from mcengine.common.errors import InputError, warn
from mcengine.common.layout import counted
from mcengine.common.spelling import option
from mcengine.report.publish import Published
from mcengine.report.threshold_text import tables_text

_FORMATS = {"": "csv", ".csv": "csv", ".txt": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}


def _report_shallow(tables: Sequence[Any], wanted: int) -> None:
    """Say which tables lack some of so many levels, since an export has no place for their notes."""
    if shallow := [table for table in tables if len(table.levels) < wanted]:
        first = shallow[0]
        cause = f"in table {first.key[:8]} ({counted(first.n_bins, 'bin')}, {first.window}), {first.notes[0]}"
        if not any(table.levels for table in tables):
            raise InputError(cause)
        warn(f"levels are missing from {len(shallow)} of {counted(len(tables), 'table')}; {cause}")


def tables(
    action: str,
    source: str | None = None,
    format: str | None = None,
    output: str | None = None,
    store: str | None = None,
    alpha: Sequence[float] | None = None,
    sigma: Sequence[float] | None = None,
    pool: bool | None = None,
    for_: str | None = None,
    where: dict[str, Any] | None = None,
) -> Tables | Verified | Merged | Published:
    if (action in ("merge", "publish")) != (source is not None):
        words = "publish OUT" if action == "publish" else "merge OTHER"
        raise InputError(f"write: mcengine tables {words} [--store PATH]")
    for name, value in {"where": where, "pool": pool, "for_": for_}.items():
        if value and action not in ("list", "export"):
            raise InputError(f"{option(name)} goes with a listing or an export")
    if source is not None:
        return (mcengine.merge_stores if action == "merge" else mcengine.publish_store)(source, store=store)
    if action == "verify":
        return mcengine.verify_store(store=store)
    listed = mcengine.tables(store=store, alpha=alpha, sigma=sigma, pool=pool, where=where, for_=for_)
    if action == "export" or format or output:
        if where and not listed.of_every_kind():
            raise InputError(f"no table of {listed.store} matches {option('where')}")
        _report_shallow(listed.of_every_kind(), len(alpha or sigma or ()))
    if output is not None:
        if (format := format or _FORMATS.get(Path(output).suffix.lower())) is None:
            raise InputError(f"{output} does not end in .csv, .json, .md or .tex; give --format")
        write_text(output, mcengine.export(listed, format=format))
    return listed


def action_text(result: Any, action: str, format: str | None = None, output: str | None = None) -> str:
    if action == "merge":
        return f"Added {counted(result.added, 'ensemble')} to {result.store}; it had the other {result.present}."
    if action == "publish":
        return f"Published {counted(result.ensembles, 'ensemble')} of {result.store} as {result.output}."
    if action == "verify":
        return (
            f"All {counted(result.ensembles, 'ensemble')} in {result.store} are sound; {len(result.unfinished)} "
            "runs are unfinished."
        )
    if output is not None:
        return f"Wrote {counted(sum(bool(t.levels) for t in result.of_every_kind()), 'table')} to {output}."
    return mcengine.export(result, format=format or "csv") if action == "export" or format else tables_text(result)
