"""The result of `requirement` as text."""

from mcengine.analysis.requirement.requirement import BandVerdict, Requirement
from mcengine.common.layout import averaged, counted, doubted, duration, noted, paragraphs, printable, table
from mcengine.report.analysis_text import data_text, in_doubt


def _remark(band: BandVerdict) -> str:
    if band.status == "undecided":
        return "on the curve" if band.more_seconds is None else f"measure about {duration(band.more_seconds)} more"
    return "" if band.feature is None else f"peak at {band.feature:.5g} Hz"


def outcome(result: Requirement) -> str:
    count = sum(band.status == result.status for band in result.bands)
    where = "" if result.status == "met" else f" in {count} of {counted(len(result.bands), 'band')}"
    return f"Requirement {result.status.upper()}{where}"


def requirement_text(result: Requirement) -> str:
    heading = (
        f"{printable(result.curves.name)} against the limit {printable(result.model)}\n"
        f"{counted(result.n_bins, 'bin')}, {averaged(result.averages, result.segment, log=result.log)}\n"
        + data_text(result.data)
    )
    rows = [
        (
            f"{band.low:.4g}",
            f"{band.high:.4g}",
            f"{band.ratio.value:.3g}",
            f"{band.ratio.lo:.3g} to {band.ratio.hi:.3g}",
            band.status,
            _remark(band),
        )
        for band in result.bands
    ]
    return paragraphs(
        heading,
        table(("from, Hz", "to, Hz", "PSD / limit", "interval", "status", ""), rows),
        f"{outcome(result)} at alpha = {result.alpha:g}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )
