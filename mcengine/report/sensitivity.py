"""The text of `sensitivity`."""

from mcengine.analysis.sensitivity.detection import LOCATING_TESTS, TESTS
from mcengine.analysis.sensitivity.sensitivity import Sensitivity
from mcengine.common.layout import counted, duration, paragraphs, percent, printable, table


def _finding(result: Sensitivity) -> str:
    """Of the test that the duration is for, or else of the verdict."""
    test = result.duration.test if result.duration else "locate" if "locate" in result.detectable else "verdict"
    who = {"verdict": "The verdict of test", "locate": "The verdict of test --locate"}.get(test, f"The test {test}")
    factor = result.detectable[test]
    least = "no excess" if factor is None else f"{factor:.4g} times the PSD"
    given = f", and the given excess with {percent(result.detection[test].value)}" if result.detection else ""
    return f"{printable(who)} sees {least} with probability {percent(result.power)}{given}."


def sensitivity_text(result: Sensitivity) -> str:
    ranges = [
        (name, *(f"{low:.4g} to {high:.4g}" for low, high in (x.textbook, x.calibrated)))
        for name, x in result.non_detection.items()
    ]
    header = ["test", f"factor seen with probability {percent(result.power)}"]
    rows = [[name, "never" if factor is None else f"{factor:.4g}"] for name, factor in result.detectable.items()]
    length, located = None, "; locate: with sub_bands and tilt too" if "locate" in result.detectable else ""
    added = "".join(f", {name}" for name in result.detectable if name not in TESTS + LOCATING_TESTS)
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
        "\n".join(filter(None, (_finding(result), length))),
        f"By Monte Carlo (verdict: KS{added} and IR together{located})\n" + table(header, rows, left=1),
        "Factors at which the expected statistic stays within its threshold\n"
        + table(("test", "textbook", "calibrated"), ranges, left=1)
        if ranges
        else None,
        f"A factor on the PSD in {result.excess_bins} of {counted(result.n_bins, 'bin')}; "
        f"{counted(result.averages, 'average')}, "
        f"model {printable(result.model)}, alpha = {result.alpha:g}",
    )
