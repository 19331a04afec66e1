"""The command `tables`, whose actions are public functions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mcengine
from mcengine.commands.files import write_text
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.report.threshold_text import tables_text

_FORMATS = {"": "csv", ".csv": "csv", ".txt": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}


def tables(
    action: str,
    source: str | None = None,
    format: str | None = None,
    output: str | None = None,
    store: str | None = None,
    alpha: Sequence[float] | None = None,
    sigma: Sequence[float] | None = None,
    pool: bool | None = None,
) -> Any:
    if (action in ("merge", "publish")) != (source is not None):
        words = "publish OUT" if action == "publish" else "merge OTHER"
        raise InputError(f"write: mcengine tables {words} [--store PATH]")
    if source is not None:
        return (mcengine.merge_stores if action == "merge" else mcengine.publish_store)(source, store=store)
    if action == "verify":
        return mcengine.verify_store(store=store)
    listed = mcengine.tables(store=store, alpha=alpha, sigma=sigma, pool=pool)
    if action == "export" or format or output:
        for table in listed.of_every_kind():  # an export has no place for the note that a listing would carry
            if len(table.levels) < len(alpha or sigma or ()):
                raise InputError(
                    f"in table {table.key[:8]} ({counted(table.n_bins, 'bin')}, {table.window}), {table.notes[0]}"
                )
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
        return f"Wrote {counted(len(result.of_every_kind()), 'table')} to {output}."
    return mcengine.export(result, format=format or "csv") if action == "export" or format else tables_text(result)
