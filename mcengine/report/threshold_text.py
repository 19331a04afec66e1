"""Tables of thresholds, grids and stores as text."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcengine.calibration.coherence_table import CoherenceTable
from mcengine.calibration.command_table import CommandTable
from mcengine.calibration.exact_bounds import ExactBounds
from mcengine.calibration.spectrum_table import Calibration, Level
from mcengine.calibration.table_kind import Bands, ThresholdTable
from mcengine.calibration.tables import Stored, Tables
from mcengine.common.layout import counted, duration, noted, paragraphs, percent, printable, table
from mcengine.store.distribution import Quantity

_MOST_ENTRIES = 20  # of an array, that are printed


def _with_interval(quantity: Quantity, digits: int) -> str:
    return f"{quantity.value:.{digits}f} ({quantity.lo:.{digits}f}-{quantity.hi:.{digits}f})"


def sources_note(levels: Sequence[Level]) -> str | None:
    """How the thresholds were made that are not from plain realizations."""
    far = [level for level in levels if level.ks_source == "rare-event"]
    if not far:
        return None
    ways = {"exact": "from its exact law", "rare-event": "from rare-event sampling too"}
    ir = " or ".join(way for source, way in ways.items() if any(level.ir_source == source for level in far))
    alphas = ", ".join(dict.fromkeys(f"{level.alpha:.3g}" for level in far))
    climbed = "KS, the sub-bands and the tilt are" if any(level.sub_bands for level in far) else "KS is"
    return (
        f"At alpha = {alphas}, {climbed} from rare-event sampling, with intervals from the scatter of independent "
        f"climbs; IR is {ir}."
    )


def _locating_text(levels: Sequence[Level]) -> str | None:
    rows = [
        (
            f"{x.alpha:g}",
            *(f"{q.value:.3f} ({q.lo:.3f} to {q.hi:.3f})" for q in (x.sub_bands, x.tilt_lower, x.tilt_upper)),
        )
        for x in levels
        if x.sub_bands and x.tilt_lower and x.tilt_upper
    ]
    header = ("alpha", "highest score of a sub-band", "tilt, lower", "tilt, upper")
    return f"The tests of --locate, each by itself\n{table(header, rows)}" if rows else None


def _segments(result: Calibration | CoherenceTable) -> str:
    if (plan := getattr(result, "log", None)) is None:
        each = "periodogram" if result.window.endswith("tapers)") else "segment"
        return f"{result.average} of {counted(result.averages, each)} of {result.segment} samples"
    return (
        f"log spectrum of {plan['length']} samples (--points {plan['points']} --min-averages {plan['min_averages']} "
        f"--min-bin {plan['min_bin']:g})"
    )


def _seeds(result: Any) -> str:
    return " ".join(map(str, getattr(result, "seeds", ()) or [result.seed]))


def _heading(result: Calibration | CoherenceTable) -> str:
    return (
        f"{counted(result.n_bins, 'bin')} (numbers {result.bins[0][0]} to {result.bins[-1][1]}), "
        f"{_segments(result)}, "
        f"{result.window}, overlap {result.overlap:.3g}, detrend {result.detrend}, model {printable(result.model)}\n"
        f"{result.realizations} realizations ({result.computed - result.climbed} new), {result.route} route, "
        f"seed{'s' * (len(result.seeds) > 1)} {_seeds(result)}. In brackets: 95% Monte Carlo intervals."
    )


def _coherence_text(result: CoherenceTable) -> str:
    def part(title: str, name: str) -> str:
        rows = []
        for level in result.levels:
            found, textbook = getattr(level, name), getattr(level.textbook, name)
            digits = 3 + max(1, math.ceil(-math.log10(max(1e-12, min(found.value, 1 - found.value)))))
            rate = percent(getattr(level.textbook, f"{name}_false_alarm_rate"))
            rows.append((f"{level.alpha:g}", _with_interval(found, digits), f"{textbook:.{digits}f}", rate))
        header = ("alpha", "critical value", "textbook", "its false alarms")
        return f"Coherence with {counted(result.witnesses, 'witness')}, {title}\n{table(header, rows)}"

    far = ", ".join(f"{level.alpha:.3g}" for level in result.levels if level.source == "rare-event")
    return paragraphs(
        _heading(result),
        part("in one bin", "coherence"),
        part("the largest of the band", "coherence_max"),
        far and f"At alpha = {far}, the thresholds are from rare-event sampling.",
        noted(result.notes),
    )


def _cell(q: Quantity | None, entry: int = 0) -> str:
    if q is None:
        return "-"
    value, lo, hi = (np.ravel(part)[entry] for part in (q.value, q.lo, q.hi))
    return f"{value:.5g} ({lo:.5g} to {hi:.5g})"


def _bands_text(name: str, levels: Sequence[Level]) -> str:
    rows = []
    for level in levels:
        bands = level.added[name]
        assert isinstance(bands, Bands)
        edges = bands.lower, bands.upper, bands.simultaneous_lower, bands.simultaneous_upper
        count = max(np.size(edge.value) for edge in edges if edge)
        rows += [(f"{level.alpha:g}", i, *(_cell(edge, i) for edge in edges)) for i in range(min(count, _MOST_ENTRIES))]
    header = "alpha", "entry", "lower", "upper", "simultaneous lower", "simultaneous upper"
    more = f"\nThese are the first of {count} entries; --json has them all." if count > _MOST_ENTRIES else ""
    return f"The entries of {name}, each by itself and all together\n{table(header, rows)}{more}"


def _added_text(levels: Sequence[Level]) -> str:
    added = levels[0].added if levels else {}
    arrays = [name for name, limits in added.items() if isinstance(limits, Bands)]
    rows = [
        (name, f"{x.alpha:g}", _cell(x.added[name].lower), _cell(x.added[name].upper))
        for name in added
        if name not in arrays
        for x in levels
    ]
    header = "statistic", "alpha", "lower", "upper"
    numbers = f"Further statistics, each by itself\n{table(header, rows, left=1)}" if rows else None
    return paragraphs(numbers, *(_bands_text(name, levels) for name in arrays))


def _p_values_text(result: Calibration) -> str:
    names, bound = {"ks": "KS", "ir": "IR, two-sided"}, result.p_is_bound
    lines = [f"p-value of {names[name]}: {'at most ' * bound[name]}{p:.3g}" for name, p in result.p_values.items()]
    return "\n".join(lines + ["To reach further, calibrate with --sigma 5."] * any(bound.values()))


def _spectrum_text(result: Calibration) -> str:
    levels, digits = result.levels, 4 if result.n_bins < 5000 else 5
    textbook = ("textbook", "its false alarms")
    ks = table(
        ("alpha", "critical value", "beta" if result.beta_meaningful else "beta (see note)", *textbook),
        [
            (
                f"{x.alpha:g}",
                _with_interval(x.ks, digits),
                _with_interval(x.beta, 3),
                f"{x.textbook.ks:.{digits}f}",
                percent(x.textbook.ks_false_alarm_rate),
            )
            for x in levels
        ],
    )
    pair = table(
        ("alpha", "normalised", "raw", "textbook", "its false alarms (normalised, raw)"),
        [
            (
                f"{x.alpha:g}",
                _with_interval(x.ks_two_sample, digits),
                _with_interval(x.ks_two_sample_raw, digits),
                f"{x.textbook.ks_two_sample:.{digits}f}",
                f"{percent(x.textbook.ks_two_sample_false_alarm_rate)}, "
                f"{percent(x.textbook.ks_two_sample_raw_false_alarm_rate)}",
            )
            for x in levels
        ],
    )
    ir = table(
        ("alpha", "lower", "upper", *textbook),
        [
            (
                f"{x.alpha:g}",
                _with_interval(x.ir_lower, 2),
                _with_interval(x.ir_upper, 2),
                f"{x.textbook.ir_lower:.2f} to {x.textbook.ir_upper:.2f}",
                percent(x.textbook.ir_false_alarm_rate),
            )
            for x in levels
        ],
    )
    law = "" if result.law == "gamma" else ", by the exact law of a bin"
    return paragraphs(
        _heading(result),
        f"KS against the model{law}\n{ks}",
        f"KS between two spectra\n{pair}",
        f"IR bounds\n{ir}",
        _locating_text(levels),
        _added_text(levels),
        sources_note(levels),
        _p_values_text(result),
        noted(result.notes),
    )


def exact_text(result: ExactBounds) -> str:
    heading = (
        f"Exact law of IR: {counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}; "
        f"mean {result.mean:.4f}, standard deviation {result.std:.4f}"
    )
    rows = [(f"{x.alpha:g}", f"{x.ir_lower.value:.3f}", f"{x.ir_upper.value:.3f}") for x in result.levels]
    asked = None if result.p_value is None else f"Two-sided p-value: {result.p_value:.3g}"
    return paragraphs(heading, table(("alpha", "lower", "upper"), rows), asked)


_LISTED = ("key", "model", "window", "overlap", "averages", "segment", "bins", "realizations", "route", "seed")


def _listed(t: Calibration | CoherenceTable | CommandTable, window: str) -> tuple[object, ...]:
    setup = f"{t.overlap:.3g}", t.averages, t.segment, t.n_bins
    return t.key[:8], t.model, window, *setup, t.realizations, t.route, _seeds(t)


def _usual(levels: Sequence[Any]) -> Any:
    """The level whose alpha is nearest 0.05, if there is any."""
    return min(levels, key=lambda level: abs(level.alpha - 0.05), default=None)


def _spectrum_row(t: Calibration) -> tuple[object, ...]:
    level, values = _usual(t.levels), ["-"] * 4
    if level is not None:
        beta = f"{level.beta.value:.3f}{' ' if t.beta_meaningful else '*'}"
        ir = f"{level.ir_lower.value:.2f} to {level.ir_upper.value:.2f}"
        values = [f"{level.alpha:g}", f"{level.ks.value:.4f}", beta, ir]
    window = t.window + ("" if t.average == "mean" else " (median)") + ("" if t.law == "gamma" else " (exact law)")
    window += " (log)" if t.log else ""
    window += " (locate)" if level and level.sub_bands else ""
    window += f" (with {', '.join(level.added)})" if level and level.added else ""
    return *_listed(t, window), *values


def _coherence_row(t: CoherenceTable) -> tuple[object, ...]:
    x = _usual(t.levels)
    values = ["-"] * 3 if x is None else [f"{x.alpha:g}", f"{x.coherence.value:.5g}", f"{x.coherence_max.value:.5g}"]
    return *_listed(t, t.window), t.witnesses, *values


def _spectrum_listing(tables: Sequence[Calibration]) -> str:
    return paragraphs(
        table((*_LISTED, "alpha", "KS", "beta", "IR"), map(_spectrum_row, tables), left=3),
        None if all(t.beta_meaningful for t in tables) else "* beta has no meaning beyond this number of bins.",
    )


def _coherence_listing(tables: Sequence[CoherenceTable]) -> str:
    return table((*_LISTED, "witnesses", "alpha", "coherence", "its largest"), map(_coherence_row, tables), left=3)


def _command_listing(tables: Sequence[CommandTable]) -> str:
    rows = [(t.kind, *(cell or "-" for cell in _listed(t, t.window)[:-1]), t.seed) for t in tables]
    return table(("kind", *_LISTED), rows, left=4)


def _command_text(result: CommandTable) -> str:
    rows = [
        (name, f"{level.alpha:g}", _cell(limits.lower), _cell(limits.upper))
        for level in result.levels
        for name, limits in level.statistics.items()
    ]
    return paragraphs(
        _command_listing([result]),
        f"{result.computed} realizations are new. Each statistic by itself, for the set-up that was simulated:",
        table(("statistic", "alpha", "lower", "upper"), rows, left=1) if rows else None,
        noted(result.notes),
    )


#: For each kind of table, the text of one and the listing of several.
_TEXTS: dict[type, tuple[Callable[[Any], str], Callable[[Any], str]]] = {
    Calibration: (_spectrum_text, _spectrum_listing),
    CoherenceTable: (_coherence_text, _coherence_listing),
    CommandTable: (_command_text, _command_listing),
}


def calibration_text(result: ThresholdTable) -> str:
    return _TEXTS[type(result)][0](result)


def listing_text(tables: Sequence[ThresholdTable]) -> str:
    """One line to a table, at the alpha nearest 0.05."""
    groups = ((listing, [t for t in tables if type(t) is kind]) for kind, (_, listing) in _TEXTS.items())
    return paragraphs(*(listing(own) for listing, own in groups if own))


def _kind(stored: Stored) -> str:
    name = stored.labels.get("statistic")
    return stored.kind if name is None else f"{stored.kind} ({name})"


def tables_text(result: Tables) -> str:
    others = table(
        ("key", "kind", "model", "bins", "realizations"),
        [(x.key[:8], _kind(x), x.labels.get("model", ""), x.n_bins or "-", x.realizations) for x in result.others],
        left=3,
    )
    return paragraphs(
        f"{printable(result.store)}: {counted(len(result.of_every_kind()), 'table')} of thresholds",
        listing_text(result.of_every_kind()),
        f"Other ensembles\n{others}" if result.others else None,
        f"Unfinished runs, which the same commands resume: {len(result.unfinished)}." if result.unfinished else None,
    )


def estimate_text(tables: int, missing: int, realizations: int, seconds: float) -> str:
    return (
        f"{counted(tables, 'table')}, of which the store lacks {missing}: {realizations:,} realizations, "
        f"roughly {duration(seconds)} on one core. Nothing was run."
    )
