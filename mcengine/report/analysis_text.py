"""The results of tests, fits, scans and studies as text."""

import math
from typing import TYPE_CHECKING, Any

from mcengine.common.layout import averaged, counted, doubted, duration, noted, paragraphs, percent, printable, table
from mcengine.report.region_text import change_regions_text, located_text, test_name
from mcengine.report.wording import confidence, p_text

if TYPE_CHECKING:
    from mcengine.analysis.fitting.estimators import Comparison
    from mcengine.analysis.fitting.fit import Fit
    from mcengine.analysis.scanning.results import Scan, Stretch
    from mcengine.analysis.scanning.times import Span
    from mcengine.analysis.sensitivity.sensitivity import Sensitivity
    from mcengine.analysis.testing.results import Verdict
    from mcengine.calibration.verdicts import IrResult, KsResult
    from mcengine.io.series import Provenance

_MOST_ROWS = 20


def _number(value: float | None, form: str = ".6g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def _passes(result: "KsResult | IrResult") -> str:
    if hasattr(result, "critical_value"):
        return f"up to {result.critical_value:.4g}"
    if result.lower is None or result.upper is None:
        return f"up to {result.upper:.6g}" if result.lower is None else f"from {result.lower:.6g}"
    return f"{result.lower:.6g} to {result.upper:.6g}"


def sigmas(sigma: float) -> str:
    return f" ({sigma:.1f} sigma)" if sigma else ""


def data_text(data: "Provenance | None", against: "Provenance | None" = None) -> str:
    """What was read: the column, the rate, and where the rate came from."""
    lines = (f"{title}: {printable(str(read))}" for title, read in (("Data", data), ("Against", against)) if read)
    return "\n".join(lines)


def in_doubt(result: Any) -> str:
    """The end of a verdict's line."""
    codes = dict.fromkeys(doubt.code for doubt in result.doubts)
    return f", but IN DOUBT ({', '.join(codes)})" if codes else ""


def verdict_text(result: "Verdict") -> str:
    spectra, (low, high) = result.spectra, result.band
    how = (
        ""
        if result.comparison == "model"
        else f" ({result.comparison} spectra)".replace("ratio spectra", "ratio of spectra")
    )
    heading = (
        f"{printable(spectra.name)} against {printable(spectra.reference_name)}{how}, {result.alternative}\n"
        f"{counted(result.n_bins, 'bin')} from {low:g} to {high:g} Hz, "
        f"{averaged(result.averages, result.segment, log=result.log)} at {result.fs:g} Hz\n"
        f"{data_text(result.data, result.against)}"
    )
    rows = [
        (
            test_name(name),
            f"{x.statistic:.7g}",
            _passes(x),
            x.source,
            p_text(x.p_value, is_bound=x.p_is_bound),
            f"{x.direction}, x{x.size:.4g}",
            "reject" if x.reject else "pass",
        )
        for name, x in result.tests.items()
    ]
    strongest = min(result.tests.values(), key=lambda x: x.p_value)
    joint = p_text(result.p_value, is_bound=strongest.p_is_bound)
    outcome = f"REJECTED ({result.direction})" if result.reject else "Compatible"
    return paragraphs(
        heading,
        table(("test", "statistic", "passes", "threshold", "p-value", "size", "alone"), rows, left=1),
        f"{outcome} at alpha = {result.alpha:g}: joint p-value {joint}{sigmas(result.sigma)}{in_doubt(result)}.",
        located_text(result),
        doubted(result.doubts),
        noted(result.notes),
    )


def fit_text(result: "Fit") -> str:
    rows = [
        (method, name, f"{x.value:.6g}", _number(x.lo), _number(x.hi), "" if x.status == "ok" else x.status)
        for method, estimates in result.estimates.items()
        for name, x in estimates.items()
    ]
    level, goodness = confidence(result.alpha), result.goodness_of_fit
    biased = (
        "mse and huber are biased upwards, and have no interval."
        if result.estimates.keys() & {"mse", "huber"}
        else None
    )
    return paragraphs(
        f"{counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}; intervals calibrated on "
        f"{result.realizations} realizations\n{data_text(result.data)}",
        table(("method", "parameter", "estimate", f"{level} from", "to", ""), rows, left=2),
        biased,
        f"Goodness of fit: KS {goodness.statistic:.4g}, passes up to {goodness.critical_value:.4g}, p-value "
        f"{goodness.p_value:.3g}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )


def comparison_text(result: "Comparison") -> str:
    rows = []
    for name, x in result.estimators.items():
        covered = [*map(percent, x.coverages or ()), *["-"] * len(result.alphas)][: len(result.alphas)]
        rows.append(
            (
                name,
                f"{x.mean:.5g}",
                f"{x.bias:+.2g}",
                f"{x.mean_error:.1g}",
                f"{x.std:.4g}",
                *covered,
                f"{1e6 * x.seconds:.3g}",
            )
        )
    covers = [f"{confidence(alpha)} covers" for alpha in result.alphas]
    return paragraphs(
        f"{result.parameter} = {result.truth:g} in model {printable(result.model)}: {counted(result.n_bins, 'bin')}, "
        f"{counted(result.averages, 'average')}, {result.realizations} realizations",
        table(("estimator", "mean", "bias", "its error", "spread", *covers, "microseconds"), rows, left=1),
    )


def sensitivity_text(result: "Sensitivity") -> str:
    ranges = [
        (name, *(f"{low:.4g} to {high:.4g}" for low, high in (x.textbook, x.calibrated)))
        for name, x in result.non_detection.items()
    ]
    header = ["test", f"factor seen with probability {percent(result.power)}"]
    rows = [[name, "never" if factor is None else f"{factor:.4g}"] for name, factor in result.detectable.items()]
    length, located = None, "; locate: with sub_bands and tilt too" if "locate" in result.detectable else ""
    if result.detection is not None:
        header.append("chance of seeing the given excess")
        for row in rows:
            chance = result.detection[row[0]]
            row.append(f"{percent(chance.value)} ({percent(chance.lo)}-{percent(chance.hi)})")
        length = "No measurement within reach sees the given excess that often."
    if (needed := result.duration) is not None:
        length = (
            f"To see it with probability {percent(result.power)} by {needed.test}, measure for "
            f"{duration(needed.seconds)}: "
            f"{needed.samples} samples, "
            f"{counted(needed.averages, 'average')}{' (extrapolated)' if needed.extrapolated else ''}."
        )
    return paragraphs(
        f"A factor on the PSD in {result.excess_bins} of {counted(result.n_bins, 'bin')}; "
        f"{counted(result.averages, 'average')}, "
        f"model {printable(result.model)}, alpha = {result.alpha:g}",
        "Factors at which the expected statistic stays within its threshold\n"
        + table(("test", "textbook", "calibrated"), ranges, left=1),
        f"By Monte Carlo (verdict: KS and IR together{located})\n" + table(header, rows, left=1),
        length,
    )


def _when(span: "Span") -> list[str]:
    """The cells of a span: its seconds, and its start by the file's clock."""
    return [f"{span.start:.10g}", f"{span.end:.10g}", *([str(span.start_time)] if span.start_time else [])]


def _stretch_row(stretch: "Stretch") -> list[object]:
    tests = [f"{x.statistic:.5g}{'*' if x.reject else ' '}" for x in stretch.tests.values()]
    flag = stretch.direction if stretch.flagged else ""
    return [
        stretch.rank,
        *_when(stretch),
        *tests,
        _number(stretch.scan_p_value, ".3g"),
        flag,
    ]


def scan_text(result: "Scan") -> str:
    against = {
        "model": "the model",
        "stretch": "the reference",
        "typical": "the run's typical spectrum",
        "normal": "the normal law",
    }
    count = len(result.stretches)
    when = ("start, s", "end, s", *(["starts at"] if result.stretches[0].start_time else []))
    parts = [
        f"{counted(count, 'stretch')} against {against[result.reference]}, {result.method} method; "
        f"{len(result.skipped)} skipped\n{data_text(result.data)}"
    ]
    if (plane := result.plane) is not None:
        parts.append(
            f"Two-dimensional KS {plane.statistic:.4g}, passes up to {plane.critical_value:.4g}. Most uneven: the "
            f"{plane.quadrant} quadrant from {plane.time:g} s and {plane.frequency:g} Hz ({plane.direction})."
        )
    else:
        names, shown = (
            list(result.stretches[0].tests),
            sorted(result.stretches, key=lambda s: s.rank or 0)[:_MOST_ROWS],
        )
        header = ("rank", *when, *map(str.upper, names), "scan p-value", "flagged")
        alone = ", ".join(f"{sum(s.tests[name].reject for s in result.stretches)} by {name.upper()}" for name in names)
        parts.append(
            ("" if count <= _MOST_ROWS else f"The {_MOST_ROWS} that stand out most\n")
            + table(header, map(_stretch_row, sorted(shown, key=lambda s: s.start)))
            + f"\n* rejected if tested alone: {alone}; chance gives about {result.alpha * count:.2g}."
        )
    if result.changes:
        rows = [
            (
                *_when(c),
                c.direction,
                f"{c.p_value:.3g}",
                ", ".join(f"{low:.4g}-{high:.4g}" for low, high in c.bands) or "-",
            )
            for c in result.changes
        ]
        parts.append(f"Changes\n{table((*when, 'direction', 'p-value', 'bands, Hz'), rows)}")
        parts.append(change_regions_text(result.changes))
    if result.skipped:
        rows = [(*_when(s), s.reason) for s in result.skipped[:_MOST_ROWS]]
        more = f"\nand {len(result.skipped) - _MOST_ROWS} more" if len(result.skipped) > _MOST_ROWS else ""
        parts.append(f"Skipped\n{table((*when, 'reason'), rows)}{more}")
    outcome = "REJECTED" if result.reject else "Compatible"
    return paragraphs(
        *parts,
        f"{outcome} at alpha = {result.alpha:g} for the whole scan: p-value {result.p_value:.3g}"
        f"{sigmas(result.sigma)}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )
