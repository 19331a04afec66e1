"""The text of `test`."""

import numpy as np

from mcengine.analysis.testing.added import AddedResult
from mcengine.analysis.testing.results import Verdict
from mcengine.calibration.verdicts import IrResult, KsResult
from mcengine.common.layout import averaged, counted, printable, table
from mcengine.report.decibels import factor_text, in_decibels, size_text
from mcengine.report.regions import exclude_flags, place_text, regions_listing, rest_text, test_name
from mcengine.report.summary import MOST_ROWS, report
from mcengine.report.wording import data_text, p_text, short_name, verdict_line

_FAR_OFF = 100  # a factor on the whole PSD, which is rather a slip than an excess
_SLIGHT = 1.26  # a factor of 1 dB, by which a calibration may well be off
_SMEARED = 0.02  # the share by which the window must move a level, for sizes to be given against what it shows
_MOST_EXCLUDED = 3  # bands whose flags fit a line
_CLUSTER = 0.2  # the share of the bins within which regions count as one place


def _passes(result: KsResult | IrResult) -> str:
    if hasattr(result, "critical_value"):
        return f"up to {result.critical_value:.4g}"
    if result.lower is None or result.upper is None:
        return f"up to {result.upper:.6g}" if result.lower is None else f"from {result.lower:.6g}"
    return f"{result.lower:.6g} to {result.upper:.6g}"


def _smearing(result: Verdict) -> dict[str, float]:
    """The factors that sizes are divided by; none unless the window visibly moves the model's level."""
    factors = result.spectra.smearing
    return factors if any(abs(factor - 1) > _SMEARED for factor in factors.values()) else {}


def _factor(result: Verdict, name: str) -> float:
    return result.tests[name].size / _smearing(result).get(name, 1)


def _size(result: Verdict, name: str) -> str:
    if not isinstance(test := result.tests[name], AddedResult):
        return f"{test.direction}, {factor_text(_factor(result, name), '.4g', in_decibels(result.data))}"
    return test.direction if test.entry is None else f"{test.direction} at entry {test.entry}"


def added_tests(result: Verdict) -> dict[str, AddedResult]:
    return {name: x for name, x in result.tests.items() if isinstance(x, AddedResult)}


def _cause(result: Verdict) -> str:
    """The direction, and the statistic that has it if that is an added one."""
    added = [(x.p_value, name) for name, x in added_tests(result).items() if x.direction == result.direction]
    return f"{min(added)[1]} is {result.direction}" if added else result.direction


def is_bound(result: Verdict) -> bool:
    """Whether the joint p-value is only an upper bound. It follows the smallest, which any bound may hide."""
    return any(test.p_is_bound for test in result.tests.values())


def _tests(result: Verdict) -> str:
    rows = [
        (
            name if isinstance(x, AddedResult) else test_name(name),
            f"{x.statistic:.7g}",
            _passes(x),
            x.source,
            p_text(x.p_value, is_bound=x.p_is_bound),
            _size(result, name),
            "reject" if x.reject else "pass",
        )
        for name, x in result.tests.items()
    ]
    scores = (
        f"\nThe statistic of {printable(name)} is the largest score of its {x.values.size} entries, roughly in sigmas."
        for name, x in added_tests(result).items()
        if x.values is not None
    )
    header = "test", "statistic", "passes", "threshold", "p-value", "size", "alone"
    return table(header, rows, left=1) + "".join(scores)


def _levels(result: Verdict) -> dict[str, float]:
    """The factors by which the mean and the median bin are off."""
    return {kind: _factor(result, name) for kind, name in (("mean", "ir"), ("median", "ks")) if name in result.tests}


def _finding(result: Verdict) -> str:
    db, tests, (low, high) = in_decibels(result.data), result.tests, result.band
    reference = "the model" if result.comparison == "model" else "the reference"

    def size(factor: float) -> str:
        return f"{size_text(factor, db)} {reference}"

    first, *others = _levels(result).items()
    level = f"From {low:.4g} to {high:.4g} Hz, the {first[0]} bin is {size(first[1])}"
    level += " as the window shows it" * bool(_smearing(result))
    level += "".join(f", and the {kind} bin {size_text(factor, db)} it" for kind, factor in others)
    nothing = f"No difference{' beyond the tolerance' * bool(result.tolerance)} is found. " * (not result.reject)
    lines = [f"{nothing}{level}."]
    if result.regions:
        region, count = result.regions[0], len(result.regions)
        among = f", the strongest of {count} regions" * (count > 1)
        lines.insert(0, f"The PSD is {size(region.size.value)} {place_text(region)}{among}.")
    elif result.reject:
        if "tilt" in tests and (tilt := tests["tilt"]).reject:
            factor = factor_text(tilt.size, ".3g", db)
            lines.insert(0, f"The PSD over {reference} is {tilt.direction} across the band, by {factor}.")
        if "line" in tests and tests["line"].reject:
            lines.insert(0, f"A line is {size(tests['line'].size)}.")
        found = [f"{printable(name)} is {x.direction}" for name, x in added_tests(result).items() if x.reject]
        lines[:0] = [f"The statistic {', and '.join(found)}."] * bool(found)
        lines += ["No region stands out by itself."] * (result.regions is not None)
    return "\n".join(lines)


def _bin_width(result: Verdict) -> float:
    return result.fs / result.segment


def _past_regions(result: Verdict, verbose: bool) -> str | None:
    """How to look past the regions that were found."""
    assert result.regions is not None
    if result.rest is None:
        return None
    if verbose or len(result.rest.exclude) <= _MOST_EXCLUDED:
        return f"To test the rest alone, add {exclude_flags(result.rest.exclude, _bin_width(result))}"
    listed, f = result.regions[:MOST_ROWS], result.spectra.frequencies
    low, high = min(region.low for region in listed), max(region.high for region in listed)
    if high < 2 * low and np.mean((f > low) & (f < high)) < _CLUSTER:
        return f"The strongest lie together; to look past them, add {exclude_flags([(low, high)], _bin_width(result))}"
    return "--plot shows all the regions, and --verbose gives the --exclude flags that test the rest alone."


def _advice(result: Verdict, verbose: bool) -> list[str | None]:
    factors = [max(factor, 1 / factor) if factor else np.inf for factor in _levels(result).values()]
    if not result.reject:
        tests = "KS and IR" if {"ks", "ir"} <= result.tests.keys() else "Tests of broad bands"
        return [f"{tests} hardly see a tone, a bump or a tilt; --locate looks for those."] * (result.regions is None)
    if min(factors) > _FAR_OFF:
        return ["The level is far off: check the units and the model's level. `fit` finds the level of a shape."]
    if result.regions:
        return [_past_regions(result, verbose)]
    is_slight = max(factors) < _SLIGHT and not result.tolerance and not added_tests(result)
    return [
        "To see where it differs, add --locate." * (result.regions is None),
        "`fit` finds the parameters that would suit." * (result.regions is not None and result.comparison == "model"),
        "If that much does not matter, give a --tolerance." * is_slight,
    ]


def _source(result: Verdict) -> str:
    how = {"model": "", "ratio": "; ratio of spectra"}.get(result.comparison, f"; {result.comparison} spectra")
    model = f"\nModel: {short_name(result.spectra.reference_name)}" * (result.comparison == "model")
    return (
        f"{data_text(result.data, result.against)}{model}\n"
        f"Set-up: {counted(result.n_bins, 'bin')}, {averaged(result.averages, result.segment, log=result.log)}; "
        f"{result.alternative}{how}"
    )


def verdict_text(result: Verdict, verbose: bool = False) -> str:
    db, tests, regions = in_decibels(result.data), _tests(result), None
    if result.regions:
        regions = f"{regions_listing(result.regions, result.alpha, db).text(verbose)}\n{rest_text(result.rest, db)}"
    outcome = f"REJECTED ({printable(_cause(result))})" if result.reject else "Compatible"
    return report(
        result,
        finding=_finding(result),
        main=[regions, tests if verbose or not regions or added_tests(result) else None],
        verdict=verdict_line(result, outcome, is_bound=is_bound(result), joint=True),
        advice=_advice(result, verbose),
        source=_source(result),
        verbose=verbose,
    )
