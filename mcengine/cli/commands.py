"""What each command does with its flags. Each returns its result and the text that shows it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError
from mcengine.common.layout import counted

Flags = dict[str, Any]
Outcome = tuple[Any, Callable[[], str]]


def check_output(path: str | None, flags: Flags) -> None:
    """Fail before the work, and never write over an input."""
    if path is None:
        return
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"cannot write {path}: {'it is a folder' if Path(path).is_dir() else 'no such folder'}")
    from mcengine.io.formats.paths import expand, split_member
    from mcengine.spectra.sums import split_terms

    named = [*flags.get("data", ()), *(flags[name] for name in ("against", "chain") if name in flags)]
    named += [words.partition(":theta=")[0] for _, words in split_terms(flags["model"])] if "model" in flags else []
    inputs = [file for name in named for each in expand(name) if os.path.exists(file := split_member(each)[0])]
    if os.path.exists(path) and any(os.path.samefile(path, name) for name in inputs):
        raise InputError(f"{path} is an input; choose another name for the output")


def _write_text(path: str, text: str) -> None:
    from mcengine.io import atomic_path

    with atomic_path(path) as temporary:
        Path(temporary).write_text(text, "utf-8")


def calibrate(flags: Flags) -> Outcome:
    from mcengine.report import threshold_text as text

    if "grid" not in flags and "dry_run" not in flags:
        from mcengine.calibration.calibrate import calibrate

        table = calibrate(**flags)
        return table, lambda: text.calibration_text(table)

    from mcengine.calibration.grid import Grid, calibrate_grid

    grid = calibrate_grid(flags.pop("grid", {}), **flags)
    if isinstance(grid, Grid):
        return grid, lambda: text.listing_text(grid.tables)
    return grid, lambda: text.estimate_text(grid.tables, grid.missing, grid.realizations, grid.core_seconds)


def lookup(flags: Flags) -> Outcome:
    from mcengine.calibration.calibrate import lookup, lookup_exact
    from mcengine.report import threshold_text as text

    if flags.pop("exact", False):
        for name in flags.keys() & {"locate", "witnesses"}:
            raise InputError(f"the statistics of --{name} have no exact law; leave out --exact")
        flags.pop("law", None)  # it bears on KS alone
        bounds = lookup_exact(**flags)
        return bounds, lambda: text.exact_text(bounds)
    if "ir" in flags:
        raise InputError("--ir goes with --exact")
    table = lookup(**flags)
    return table, lambda: text.calibration_text(table)


def tables(flags: Flags) -> Outcome:
    from mcengine.calibration.tables import merge_stores, tables, verify_store
    from mcengine.report.export import export
    from mcengine.report.threshold_text import tables_text

    action, store, output = flags["action"], flags.get("store"), flags.get("output")
    if (action == "merge") != ("source" in flags):
        raise InputError("write: mcengine tables merge OTHER [--store PATH]")
    if action == "merge":
        merged = merge_stores(flags["source"], store=store)
        return (
            merged,
            lambda: f"Added {counted(merged.added, 'ensemble')} to {merged.store}; it had the other {merged.present}.",
        )
    if action == "verify":
        checked = verify_store(store=store)
        return (
            checked,
            lambda: (
                f"All {counted(checked.ensembles, 'ensemble')} in {checked.store} are sound; {len(checked.unfinished)} "
                "runs are unfinished."
            ),
        )
    listed = tables(store=store, alpha=flags.get("alpha"), sigma=flags.get("sigma"))
    if action == "list" and not flags.keys() & {"format", "output"}:
        return listed, lambda: tables_text(listed)
    exported = listed.of_every_kind()
    for table in exported:  # an export has no place for the note that a listing would carry
        if len(table.levels) < len(flags.get("alpha") or flags.get("sigma", ())):
            raise InputError(
                f"in table {table.key[:8]} ({counted(table.n_bins, 'bin')}, {table.window}), {table.notes[0]}"
            )
    endings = {"": "csv", ".csv": "csv", ".txt": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
    if (form := flags.get("format") or endings.get(Path(output or "").suffix.lower())) is None:
        raise InputError(f"{output} does not end in .csv, .json, .md or .tex; give --format")
    text = export(listed, format=form)
    if output is None:
        return listed, lambda: text.rstrip("\n")
    _write_text(output, text)
    return listed, lambda: f"Wrote {counted(len(exported), 'table')} to {output}."


def plotted(function: Callable[..., Any], flags: Flags) -> Any:
    if (path := flags.pop("plot", None)) is None:
        return function(**flags)

    from mcengine.report.plots import plot
    from mcengine.report.style import check_picture_path

    check_picture_path(path)
    check_output(path, flags)
    plot(result := function(**flags), path)
    return result


def plotted_and_saved(function: Callable[..., Any], flags: Flags, inputs: Flags) -> tuple[Any, str | None]:
    """For a command whose --output is a spectrum: its result, and that path. Neither file may be among the `inputs`."""
    from mcengine.io.spectrum_file import separator_of

    check_output(flags.get("plot"), inputs)
    if (output := flags.pop("output", None)) is not None:
        separator_of(output)
        check_output(output, inputs)
    result = plotted(function, flags)
    if output is not None:
        result.save(output)
    return result, output


def test(flags: Flags) -> Outcome:
    from mcengine.analysis.testing.test import test
    from mcengine.report.analysis_text import verdict_text

    verdict = plotted(test, flags)
    return verdict, lambda: verdict_text(verdict)


def scan(flags: Flags) -> Outcome:
    from mcengine.analysis.scanning.scan import scan
    from mcengine.report.analysis_text import scan_text

    result = plotted(scan, flags)
    return result, lambda: scan_text(result)


def _with_bounds(flags: Flags) -> Flags:
    return {**flags, "bounds": {name: limits for name, *limits in flags.get("bounds", ())}}


def fit(flags: Flags) -> Outcome:
    from mcengine.analysis.fitting.fit import fit
    from mcengine.report.analysis_text import fit_text

    result = plotted(fit, _with_bounds(flags))
    return result, lambda: fit_text(result)


def estimators(flags: Flags) -> Outcome:
    from mcengine.analysis.fitting.estimators import estimators
    from mcengine.report.analysis_text import comparison_text

    result = estimators(**_with_bounds(flags))
    return result, lambda: comparison_text(result)


def sensitivity(flags: Flags) -> Outcome:
    from mcengine.analysis.sensitivity.sensitivity import sensitivity
    from mcengine.report.analysis_text import sensitivity_text

    result = sensitivity(**flags)
    return result, lambda: sensitivity_text(result)


def _without_store(flags: Flags) -> Flags:
    return {name: value for name, value in flags.items() if name not in ("store", "progress")}


def simulate(flags: Flags) -> Outcome:
    from mcengine.io import write_series

    flags = _without_store(flags)
    check_output(output := flags.pop("output"), flags)
    result: Any
    if "chain" in flags:
        from mcengine.lpf.loop import simulate_chain

        if any(name.startswith("model") for name in flags):
            raise InputError("give --chain or --model, not both")
        columns = (result := simulate_chain(**flags)).columns
    else:
        from mcengine.synthesis.simulate import simulate

        columns = {"value": (result := simulate(**flags)).value}
    write_series(output, columns, fs=result.fs)
    return result, lambda: f"Wrote {result.samples} samples at {result.fs:g} Hz to {output}."


def project(flags: Flags) -> Outcome:
    from mcengine.io import write_series
    from mcengine.lpf.chain import make_chain, model_table
    from mcengine.lpf.project import project
    from mcengine.report.analysis_text import data_text

    flags = _without_store(flags)
    output, model_output = flags.pop("output", None), flags.pop("model_output", None)
    if ("data" in flags) != (output is not None) or not (output or model_output) or output == model_output:
        raise InputError("give DATA with --output for the acceleration, or --model-output for its PSD, or both")
    for path in (output, model_output):
        check_output(path, flags)
    chain, result = make_chain(flags.pop("chain", None)), None
    lines: list[str] = []
    if output is not None:
        result = project(chain=chain, **flags)
        write_series(output, {"acceleration": result.value}, fs=result.fs)
        lines += map(data_text, result.data)
        lines.append(f"Wrote {result.samples} samples at {result.fs:g} Hz, from {result.start:g} s on, to {output}.")
    if model_output is not None:
        _write_text(model_output, model_table(chain, flags.get("channel", "delta")))
        lines.append(f"Wrote the projected PSD to {model_output}.")
    return result or {"model_output": model_output}, lambda: "\n".join(lines)


def reproduce(flags: Flags) -> Outcome:
    from mcengine.report.reproduce import reproduce

    check_output(flags["output"], flags)
    return reproduce(**flags), lambda: f"Wrote {flags['output']}."
