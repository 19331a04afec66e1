"""The results of `simulate` and `project`, as text and as files."""

from typing import Any

from mcengine.io import write_series
from mcengine.report.wording import data_text


def save_simulation(result: Any, output: str) -> None:
    """Write one series, or the channels of a chain."""
    write_series(output, getattr(result, "columns", None) or {"value": result.value}, fs=result.fs)


def simulation_text(result: Any, output: str) -> str:
    return f"Wrote {result.samples} samples at {result.fs:g} Hz to {output}."


def projection_text(result: Any, output: str | None = None, model_output: str | None = None) -> str:
    lines: list[str] = []
    if output is not None:
        lines += map(data_text, result.data)
        lines.append(f"Wrote {result.samples} samples at {result.fs:g} Hz, from {result.start:g} s on, to {output}.")
    if model_output is not None:
        lines.append(f"Wrote the projected PSD to {model_output}.")
    return "\n".join(lines)
