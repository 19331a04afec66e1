"""What may be done to data so that a verdict holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preprocessing:
    """The options of those names."""

    whiten: str = "auto"
    lines: str = "auto"
    tails: str = "gaussian"
