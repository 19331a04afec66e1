"""A reference whose level is known only to within a tolerance, at every frequency."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mcengine.common.errors import InputError
from mcengine.common.spelling import named
from mcengine.common.units import Amount, fraction
from mcengine.spectra.observed import Sides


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
        share = 0.0 if tolerance is None else fraction("tolerance", tolerance)
        if not 0 <= share < 1:
            raise InputError(
                f"{named('tolerance')} is a share of the PSD, from 0 to below 1, such as 0.05 or 5%, not {share:g}"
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
        return f"{10 * math.log10(1 + self.share):.6g} dB" if self.in_decibels else f"{100 * self.share:g}%"

    def sides(self, against: Callable[[float], Sides]) -> Sides:
        """Both sides, from the one-sided statistics against the reference times a factor."""
        highest = against(self.factor(1))
        return Sides(highest.excess, against(self.factor(-1)).deficit) if self.share else highest

    def nearest(self, against: Callable[[float], float], middle: float, alternative: str) -> float:
        """The least extreme tolerated value of a statistic that rises with the data."""
        least = against(self.factor(1))
        most = against(self.factor(-1)) if self.share else least
        return {"excess": least, "deficit": most}.get(alternative, min(max(middle, least), most))

    def note(self) -> str:
        return (
            f"the reference's PSD may be off by {self} at any frequency: statistics and p-values are of "
            "what lies beyond that, and sizes are as measured"
        )
