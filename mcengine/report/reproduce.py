"""`reproduce`: the paper's tables and figures, recomputed, in one HTML file."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

from matplotlib.figure import Figure

from mcengine._version import __version__
from mcengine.common.layout import percent
from mcengine.engine.options import split_options
from mcengine.io import atomic_path
from mcengine.lpf import published
from mcengine.lpf.experiments import COLUMNS, Reproduction, run_experiments
from mcengine.options.lpf import ReproduceOptions
from mcengine.options.signatures import spelled_out
from mcengine.report.paper_figures import NAMES, paper_figures
from mcengine.store.distribution import Quantity

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
html { color: #222; background: #fff }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc } p { max-width: 48rem } img { max-width: 100% }
div { overflow-x: auto } table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap } th { border-bottom: 1px solid #888 }
th[colspan] { text-align: center } tbody tr:nth-child(even) { background: #f3f5f7 }
"""


def _table(groups: Sequence[tuple[str, Sequence[str]]], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    top = "".join(f'<th colspan="{len(columns)}">{html.escape(title)}</th>' for title, columns in groups)
    head = line("th", (column for _, columns in groups for column in columns))
    body = "".join(line("td", row) for row in rows)
    return f"<div><table><thead><tr>{top}</tr>{head}</thead><tbody>{body}</tbody></table></div>"


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'


def _error(quantity: Quantity, digits: int) -> str:
    return f"{quantity.value:.{digits}f} ± {(quantity.hi - quantity.lo) / 2:.{digits}f}"


def _detections(results: Reproduction) -> str:
    rows, inside = [], 0
    level = results.lpf.levels[2]
    ours = {
        "ks_two_sample_raw": (0, level.ks_two_sample_raw.value),
        "ks": (0, level.ks.value),
        "ir": (level.ir_lower.value, level.ir_upper.value),
    }
    theirs = {
        "ks_two_sample_raw": (0, published.KS_TWO_SAMPLE[2]),
        "ks": (0, published.KS[2]),
        "ir": (published.IR_LOWER[2], published.IR_UPPER[2]),
    }
    for change, (_, energy, *printed) in zip(results.changes, published.DETECTIONS, strict=True):
        row = [f"{change.theta_change:+g}", f"{energy:+.2f}", f"{change.energy_change:+.3f}"]
        for name, value in zip(COLUMNS, printed, strict=True):
            digits, (low, high) = 1 if name == "ir" else 3, change.central[name]
            inside += low <= value <= high
            for x, (lower, upper) in ((value, theirs[name]), (change.example[name], ours[name])):
                row.append(f"{x:.{digits}f} {'✓' if lower <= x <= upper else '✗'}")
            row.append(f"{100 * change.detected[name]:.0f}%")
        rows.append(row)
    tests = [
        (title, ("paper", "ours", "detected")) for title in ("KS against data (raw)", "KS against the model", "IR")
    ]
    return (
        _table([("", ("Δθ/θ",)), ("ΔE/E", ("paper", "ours")), *tests], rows)
        + "<p>✓ passes and ✗ is rejected, each by its own Monte Carlo threshold at α = 0.05. A row of the paper is one "
        "random series, and so is ours: they cannot agree digit for digit. What can be compared is the scatter: "
        f"{inside} of the paper's {3 * len(rows)} values lie within the central 95% of ours. The chance of detection, "
        "which the paper does not give, is what a row says about a test.</p>"
    )


def _ks(results: Reproduction) -> str:
    rows = [
        (
            *(
                f"{x.alpha:g}",
                f"{published.KS[i]:.4f}",
                _error(x.ks, 4),
                f"{x.textbook.ks:.4f}",
                percent(x.textbook.ks_false_alarm_rate),
            ),
            *(f"{published.BETA[i]:.2f}", _error(x.beta, 3)),
            *(
                f"{published.KS_TWO_SAMPLE[i]:.4f}",
                f"{x.ks_two_sample_raw.value:.4f}",
                f"{x.ks_two_sample.value:.4f}",
                f"{white.ks_two_sample_raw.value:.4f}",
            ),
        )
        for i, (x, white) in enumerate(zip(results.lpf.levels, results.white.levels, strict=True))
    ]
    groups = [
        ("", ("α",)),
        ("KS against the model", ("paper", "ours", "textbook", "its false alarms")),
        ("β", ("paper", "ours")),
        ("KS between two spectra", ("paper", "raw LPF", "normalised", "raw white")),
    ]
    textbook = results.white.levels[2].textbook
    return _table(groups, rows) + (
        "<p>Our KS values are about 0.001 higher, and β is lower to match. The authors' toolbox, LTPDA, "
        "looks at one side "
        "of each step of the ECDF; we take both, as SciPy does. The rest is the scatter of the paper's 5000 runs. "
        "β keeps its value at other numbers of bins only while the segments are uncorrelated, as they are here.</p>"
        "<p>The paper concludes that the two-sample test is immune to correlation. It is not. The threshold "
        "of raw spectra "
        "depends on their shape, and LPF's happens to offset the correlation. On white noise the textbook's "
        f"{textbook.ks_two_sample:.4f} rejects {percent(textbook.ks_two_sample_raw_false_alarm_rate)} of true "
        "pairs at a nominal 5%.</p>"
    )


def _ir(results: Reproduction) -> str:
    rows = [
        (
            *(f"{x.alpha:g}", f"{published.IR_LOWER[i]:.2f}", _error(x.ir_lower, 2), f"{exact.ir_lower.value:.2f}"),
            *(f"{published.IR_UPPER[i]:.2f}", _error(x.ir_upper, 2), f"{exact.ir_upper.value:.2f}"),
            *(f"{x.textbook.ir_lower:.2f} to {x.textbook.ir_upper:.2f}", percent(x.textbook.ir_false_alarm_rate)),
        )
        for i, (x, exact) in enumerate(zip(results.lpf.levels, results.exact.levels, strict=True))
    ]
    sides = [(side, ("paper", "ours", "exact, white")) for side in ("lower bound", "upper bound")]
    return _table([("", ("α",)), *sides, ("textbook", ("bounds", "its false alarms"))], rows) + (
        "<p>The paper holds that only simulation can give these bounds. But with mean averaging IR is a "
        "quadratic form in "
        "Gaussians, and the exact columns come from its law. LPF's bounds lie half a unit above those of white noise, "
        "as the window lifts the steep lowest bins. The paper's 5000 runs leave about ±2 on the bounds at α = 0.01.</p>"
    )


def _estimators(results: Reproduction) -> str:
    rows = []
    for name, title in NAMES.items():
        found, printed = (
            results.estimators.estimators[name],
            [f"{x:.3f}" for x in published.ESTIMATORS.get(name, ())] or ["–", "–"],
        )
        rows.append(
            (
                title,
                printed[0],
                f"{found.mean:.4f}",
                printed[1],
                f"{found.std:.4f}",
                *map(percent, found.coverages or ()),
                *["–", "–"] * (not found.coverages),
            )
        )
    groups = [
        ("", ("estimator",)),
        ("mean", ("paper", "ours")),
        ("spread", ("paper", "ours")),
        ("coverage", ("95% interval", "68% interval")),
    ]
    ir, whittle = (results.estimators.estimators[name].std for name in ("ir", "whittle"))
    return _table(groups, rows) + (
        f"<p>Histograms are of {results.estimators.realizations} realizations. The red line is the true θ, "
        "and the dots trace each "
        "estimator's objective for one series, on a scale of its own. Least squares and Huber's norm are "
        "biased because "
        "a larger model shrinks every normalised residual; how much depends on the model's shape, of which ours is a "
        f"reconstruction. The full likelihood, which the paper lacks, is {1 - whittle / ir:.0%} tighter than "
        "IR: it gives less weight "
        "to the bins that the readout dominates.</p>"
    )


def _page(results: Reproduction) -> str:
    one, two, three, four, five = paper_figures(results)
    level = results.lpf.levels[2]
    sections = {
        "Table I. Detecting a change of the force noise": _detections(results),
        "Table II. KS critical values": _ks(results),
        "Table III. IR bounds": _ir(results),
        "Figure 1. Broadband excess that goes undetected": _image(
            one, "Non-detection ranges of KS and IR against the number of bins"
        )
        + "<p>By the paper's formulas, for independent bins at α = 0.05. IR's range is always the narrower. "
        "Real bins are correlated: "
        f"in this set-up IR's range is {level.ir_lower.value / 341:.3f} to {level.ir_upper.value / 341:.3f}, not "
        f"{level.textbook.ir_lower / 341:.3f} to {level.textbook.ir_upper / 341:.3f}. At the edge of a range, "
        "an excess is detected only about half the time.</p>",
        "Figure 2. Band-limited excess that goes undetected": _image(
            two, "Non-detection ranges against the fraction of bins affected"
        )
        + "<p>The paper finds KS's range from synthetic data. We use the expected ECDF, a mixture of two gamma "
        "laws. It moves by no more than "
        f"the fraction of bins affected, so KS is blind below a fraction of {level.textbook.ks:.3f}; the "
        "paper sees it fail below 0.07.</p>",
        "Figure 3. The same for two measured spectra": _image(three, "Non-detection ranges of the two-sample KS test")
        + "<p>Above, broadband; below, band-limited. The reference has noise of its own, which halves the "
        "effective number of bins.</p>",
        "Figure 4. The noise, projected to the effective acceleration": _image(
            four, "Force and readout noise as an acceleration"
        )
        + "<p>The paper gives the shape of the noise but no levels. The readout here is the mission's "
        "requirement of 9 pm/√Hz, and "
        "the force level is set so that ΔE/E = 0.20 Δθ/θ, as in Table I. The requirement drawn is 3×10⁻¹⁴ [1 "
        "+ (f / 3 mHz)²].</p>",
        "Figure 5. Estimating the force noise": _image(five, "Histograms of five estimators of theta")
        + _estimators(results),
        "Slips in the paper's text": "<p>The first Laplace-domain equation lacks a plus after s²x₁; "
        "the matrix D is right. "
        "“α = 1 − 0.68%” means α = 0.32. Normalised residuals have the variance 1/N<sub>s</sub>, not 1. "
        "0.1 to 10 mHz holds 342 bins, not 341.</p>",
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>LISA Pathfinder test mass noise, recomputed</title><style>{_STYLE}</style></head><body>
<h1>LISA Pathfinder test mass noise, recomputed</h1>
<p>The tables and figures of Ferraioli et al., <cite>Quantitative Analysis of LISA Pathfinder Test Mass Noise</cite>,
made anew by mcengine {__version__}. The set-up is the paper's:
a day at 1 Hz, four Blackman-Harris segments at half overlap, and
{results.lpf.n_bins} bins from 0.1 to 9.97 mHz. The noise model is a reconstruction (Figure 4). Thresholds are from
{results.lpf.realizations} realizations with seed {results.lpf.seed}; ± marks a 95% Monte Carlo interval.</p>
{body}
</body></html>
"""


@spelled_out
def reproduce(**options: Unpack[ReproduceOptions]) -> Reproduction:
    """Recompute the paper's tables and figures, as one self-contained HTML report.

    Returns
    -------
    Reproduction
        The numbers of the report.

    Examples
    --------
    >>> numbers = mcengine.reproduce(output="report.html")  # doctest: +SKIP
    """
    run = split_options(options)[2]
    with atomic_path(options["output"]) as temporary:
        Path(temporary).touch()  # a folder that cannot be written fails before the work, not after it
        results = run_experiments(run)
        Path(temporary).write_text(_page(results), "utf-8")
    return results


def reproduction_text(result: Reproduction, output: str) -> str:
    return f"Wrote {output}."
