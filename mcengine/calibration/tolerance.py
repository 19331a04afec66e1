"""A reference whose level is known only to within a tolerance, at every frequency."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import named
from mcengine.common.units import Amount, fraction
from mcengine.spectra.observed import Sides

_DECIBELS, _MOST_DECIBELS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*dB\s*", re.IGNORECASE), 100


def tolerance_text(factors: tuple[float, float]) -> str:
    """For the end of a verdict, from the lowest and the highest tolerated factor."""
    low, high = factors
    return f", with a tolerance of {Tolerance(high - 1, not math.isclose(low + high, 2))}" if high > 1 else ""


@dataclass(frozen=True)
class Tolerance:
    """A tolerance on the level: an excess is measured from the highest tolerated level, and a deficit from the lowest.

    No statistic is then more extreme than it would be against the true level, so false alarms stay at or below alpha.
    """

    #: By this share of it the PSD may lie above the reference.
    share: float = 0.0
    #: Whether it may lie below by the same factor, and not by the same share.
    in_decibels: bool = False

    @classmethod
    def of(cls, tolerance: Amount | None) -> "Tolerance":
        if isinstance(tolerance, str) and (typed := _DECIBELS.fullmatch(tolerance)):
            if not 0 <= (level := float(typed[1])) <= _MOST_DECIBELS:
                raise InputError(f"{named('tolerance')} must be from 0 to {_MOST_DECIBELS} dB, not {level:g}")
            return cls(10 ** (level / 10) - 1, in_decibels=True)
        try:
            share = 0.0 if tolerance is None else fraction("tolerance", tolerance)
        except InputError:
            raise InputError(f"{named('tolerance')} must be like 0.05, 5% or 3dB, not {tolerance!r}") from None
        if not 0 <= share < 1:
            raise InputError(
                f"{named('tolerance')} is a share of the PSD, from 0 to below 1, such as 0.05 or 5%, not {share:g}; "
                "give a larger one in decibels, such as 6dB"
            )
        return cls(share)

    def factor(self, sign: float) -> float:
        """The factor on the reference: for an excess (+1) or a deficit (-1)."""
        return (1 + self.share) ** sign if self.in_decibels else 1 + sign * self.share

    def opposite(self, factor: float) -> float:
        """The factor as far from 1 on the other side."""
        return 1 / factor if self.in_decibels else 2 - factor

    @property
    def factors(self) -> tuple[float, float]:
        """The lowest and the highest tolerated factor."""
        return self.factor(-1), self.factor(1)

    def __str__(self) -> str:
        return f"{10 * math.log10(1 + self.share):.6g} dB" if self.in_decibels else f"{100 * self.share:.6g}%"

    def sides(self, against: Callable[[float], Sides]) -> Sides:
        """Both sides, from the one-sided statistics against the reference times a factor."""
        highest = against(self.factor(1))
        return Sides(highest.excess, against(self.factor(-1)).deficit) if self.share else highest

    def nearest_of_each(self, against: Callable[[float], Any], middle: float, alternative: str) -> Any:
        """The least extreme tolerated values of statistics that rise with the data."""
        least = against(self.factor(1))
        most = against(self.factor(-1)) if self.share else least
        return {"excess": least, "deficit": most}.get(alternative, np.minimum(np.maximum(middle, least), most))

    def nearest(self, against: Callable[[float], float], middle: float, alternative: str) -> float:
        return float(self.nearest_of_each(against, middle, alternative))

    def note(self) -> str:
        return (
            f"the reference's PSD may be off by {self} at any frequency: statistics and p-values are of "
            "what lies beyond that, but sizes include it"
        )
