"""The result of `spectrum` as text."""

import numpy as np

from mcengine.analysis.spectrum.rms import Rms
from mcengine.analysis.spectrum.spectrum import Spectrum
from mcengine.common.layout import counted, doubted, noted, paragraphs, printable, table
from mcengine.report.analysis_text import data_text, in_doubt
from mcengine.report.wording import confidence

_ROWS = 12


def density_unit(unit: str | None, kind: str = "psd") -> str:
    unit = printable(unit or "unit")
    unit = unit if unit.isalpha() else f"({unit})"
    return f"{unit}/√Hz" if kind == "asd" else f"{unit}²/Hz"


def span(values: np.ndarray) -> str:
    return f"{values.min():,}" + (f" to {values.max():,}" if np.ptp(values) else "")


def shown_points(f: np.ndarray) -> np.ndarray:
    """Some of these frequencies, spread evenly in their logarithm."""
    wanted = f if f.size <= _ROWS else np.geomspace(f[0], f[-1], _ROWS)
    return np.unique(f.searchsorted(wanted).clip(max=f.size - 1))


def _rms_text(rms: Rms, unit: str) -> str:
    wider = "; with resonances {:.3g} to {:.3g}".format(*rms.with_resonances) if rms.with_resonances else ""
    return f"RMS from {rms.low:.4g} to {rms.high:.4g} Hz: {rms.value:.5g}{unit} ({rms.lo:.5g} to {rms.hi:.5g}{wider})"


def spectrum_text(result: Spectrum, output: str | None = None) -> str:
    f, power, kind = result.frequencies, 0.5 if result.kind == "asd" else 1, result.kind.upper()
    density = density_unit(result.data.unit, result.kind)
    heading = (
        f"{kind} of {printable(result.measurement.name)}, in {density}{in_doubt(result)}\n"
        f"{counted(f.size, 'point')} from {f[0]:.4g} to {f[-1]:.4g} Hz; averages: {span(result.averages)}, "
        f"of {span(result.segments)} samples; window {result.window}\n" + data_text(result.data)
    )
    curves = np.array([result.psd, result.lo, result.hi, result.simultaneous_lo, result.simultaneous_hi]) ** power
    rows = [
        (
            f"{f[i]:.4g}",
            f"{curves[0, i]:.4g}",
            "{:.4g} to {:.4g}".format(*curves[1:3, i]),
            "{:.4g} to {:.4g}".format(*curves[3:, i]),
            result.averages[i],
            "biased" * bool(result.biased[i]),
        )
        for i in shown_points(f)
    ]
    header = ("Hz", kind, f"{confidence(result.alpha)} interval", "simultaneous band", "averages", "")
    unit = f" {printable(result.data.unit)}" if result.data.unit else ""
    whole = f"Wrote all the points to {printable(output)}." if output else "--output FILE writes all the points."
    return paragraphs(
        heading,
        table(header, rows),
        "\n".join(_rms_text(band, unit) for band in result.rms),
        whole if output or len(rows) < f.size else None,
        doubted(result.doubts),
        noted(result.notes),
    )
