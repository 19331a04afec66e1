"""What may be done to data so that a verdict holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preprocessing:
    """The options of those names, and whether the thresholds will be `resampled` from the data."""

    whiten: str = "auto"
    lines: str = "auto"
    tails: str = "gaussian"
    resampled: bool = False
