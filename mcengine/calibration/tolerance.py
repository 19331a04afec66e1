"""A reference whose level is known only to within a tolerance, at every frequency."""

from collections.abc import Callable
from dataclasses import dataclass

from mcengine.common.errors import InputError
from mcengine.common.spelling import named
from mcengine.common.units import Amount, fraction
from mcengine.spectra.observed import Sides


@dataclass(frozen=True)
class Tolerance:
    """An excess is measured from the highest level that is tolerated, and a deficit from the lowest.

    No statistic is then more extreme than it would be against the true level, so false alarms stay at or below alpha.
    """

    share: float = 0.0

    @classmethod
    def of(cls, tolerance: Amount | None) -> "Tolerance":
        share = 0.0 if tolerance is None else fraction("tolerance", tolerance)
        if not 0 <= share < 1:
            raise InputError(
                f"{named('tolerance')} is a share of the PSD, from 0 to below 1, such as 0.05 or 5%, not {share:g}"
            )
        return cls(share)

    def factor(self, sign: float) -> float:
        """On the reference: for an excess (+1) or a deficit (-1)."""
        return 1 + sign * self.share

    def sides(self, against: Callable[[float], Sides]) -> Sides:
        """From the one-sided statistics against the reference times a factor."""
        highest = against(self.factor(1))
        return Sides(highest.excess, against(self.factor(-1)).deficit) if self.share else highest

    def nearest(self, against: Callable[[float], float], middle: float, alternative: str) -> float:
        """Of a statistic that rises with the data, the tolerated value that is the least extreme."""
        least = against(self.factor(1))
        most = against(self.factor(-1)) if self.share else least
        return {"excess": least, "deficit": most}.get(alternative, min(max(middle, least), most))

    def note(self) -> str:
        return (
            f"the reference's PSD may be off by {100 * self.share:g}% at any frequency: statistics and p-values are of "
            "what lies beyond that, and sizes are as measured"
        )
