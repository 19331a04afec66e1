"""Tables of thresholds, grids and stores as text."""

from collections.abc import Sequence

from mcengine.calibration.exact_bounds import ExactBounds
from mcengine.calibration.summary import Calibration, Level
from mcengine.calibration.tables import Tables
from mcengine.layout import counted, duration, noted, paragraphs, percent, printable, table
from mcengine.store.distribution import Quantity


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


def _segments(result: Calibration) -> str:
    if (plan := result.log) is None:
        return f"{result.average} of {counted(result.averages, 'segment')} of {result.segment} samples"
    return (
        f"log spectrum of {plan['length']} samples (--points {plan['points']} --min-averages {plan['min_averages']} "
        f"--min-bin {plan['min_bin']:g})"
    )


def calibration_text(result: Calibration) -> str:
    levels, digits = result.levels, 4 if result.n_bins < 5000 else 5
    heading = (
        f"{counted(result.n_bins, 'bin')} (numbers {result.bins[0][0]} to {result.bins[-1][1]}), "
        f"{_segments(result)}, "
        f"{result.window}, overlap {result.overlap:.3g}, detrend {result.detrend}, model {printable(result.model)}\n"
        f"{result.realizations} realizations ({result.computed - result.climbed} new), {result.route} route, "
        f"seed {result.seed}. In brackets: 95% Monte Carlo intervals."
    )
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
        heading,
        f"KS against the model{law}\n{ks}",
        f"KS between two spectra\n{pair}",
        f"IR bounds\n{ir}",
        _locating_text(levels),
        sources_note(levels),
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


def listing_text(tables: tuple[Calibration, ...]) -> str:
    """One line to a table, at the alpha nearest 0.05."""
    rows = []
    for t in tables:
        level = min(t.levels, key=lambda level: abs(level.alpha - 0.05), default=None)
        values = ["-"] * 4
        if level is not None:
            beta = f"{level.beta.value:.3f}{' ' if t.beta_meaningful else '*'}"
            values = [
                f"{level.alpha:g}",
                f"{level.ks.value:.4f}",
                beta,
                f"{level.ir_lower.value:.2f} to {level.ir_upper.value:.2f}",
            ]
        window = t.window + ("" if t.average == "mean" else " (median)") + ("" if t.law == "gamma" else " (exact law)")
        window += " (log)" if t.log else ""
        window += " (locate)" if level and level.sub_bands else ""
        rows.append(
            (
                t.key[:8],
                t.model,
                window,
                f"{t.overlap:.3g}",
                t.averages,
                t.segment,
                t.n_bins,
                t.realizations,
                t.route,
                t.seed,
                *values,
            )
        )
    header = (
        "key",
        "model",
        "window",
        "overlap",
        "averages",
        "segment",
        "bins",
        "realizations",
        "route",
        "seed",
        "alpha",
        "KS",
        "beta",
        "IR",
    )
    caveat = None if all(t.beta_meaningful for t in tables) else "* beta has no meaning beyond this number of bins."
    return paragraphs(table(header, rows, left=3), caveat)


def tables_text(result: Tables) -> str:
    others = table(
        ("key", "kind", "model", "bins", "realizations"),
        [(x.key[:8], x.kind, x.labels.get("model", ""), x.n_bins or "-", x.realizations) for x in result.others],
        left=3,
    )
    return paragraphs(
        f"{printable(result.store)}: {counted(len(result.tables), 'table')} of thresholds",
        listing_text(result.tables) if result.tables else None,
        f"Other ensembles\n{others}" if result.others else None,
        f"Unfinished runs, which the same commands resume: {len(result.unfinished)}." if result.unfinished else None,
    )


def estimate_text(tables: int, missing: int, realizations: int, seconds: float) -> str:
    return (
        f"{counted(tables, 'table')}, of which the store lacks {missing}: {realizations:,} realizations, "
        f"roughly {duration(seconds)} on one core. Nothing was run."
    )
