"""The text of `estimators`."""

from mcengine.analysis.fitting.estimators import Comparison
from mcengine.common.layout import counted, paragraphs, percent, printable, table
from mcengine.report.wording import confidence


def _parameter_text(result: Comparison, parameter: str) -> str:
    rows = []
    for name, x in result.parameters[parameter].items():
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
        f"{parameter} = {result.truths[parameter]:g} in model {printable(result.model)}: "
        f"{counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}, {result.realizations} realizations",
        table(("estimator", "mean", "bias", "its error", "spread", *covers, "microseconds"), rows, left=1),
    )


def comparison_text(result: Comparison) -> str:
    return paragraphs(*(_parameter_text(result, parameter) for parameter in result.parameters))
