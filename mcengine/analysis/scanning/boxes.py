"""A box of time and frequency among the cells of a scan, and how two of them may belong together."""

import math
from dataclasses import dataclass

from mcengine.store.distribution import Quantity


@dataclass(frozen=True)
class Box:
    """The cells of an event. A line lies at a `frequency`; a band has the `count` of its cells that no other has."""

    rows: range
    points: range
    sign: int
    size: Quantity
    frequency: float | None = None
    count: int = 0

    @property
    def cells(self) -> tuple[slice, slice]:
        return slice_of(self.rows), slice_of(self.points)

    def is_flank_of(self, other: "Box") -> bool:
        """Whether it is a weaker and smaller band that touches the other, and lasts no longer."""
        within = shared(self.rows, other.rows) == len(self.rows) and shared(self.points, other.points) >= 0
        return within and self.count <= other.count and 0 < math.log(self.size.value) / math.log(other.size.value) < 1

    def goes_on_from(self, other: "Box", gap: int) -> bool:
        """Whether both are bands of one time and about one size, with no more than so many points between them."""
        alike = self.sign == other.sign and abs(math.log2(self.size.value / other.size.value)) < 1
        bands = self.frequency is None and other.frequency is None
        return bands and alike and self.rows == other.rows and shared(self.points, other.points) >= -gap

    def is_peak_of(self, band: "Box") -> bool:
        """Whether it is a line within the band, that lasts half of its time or more, and no longer."""
        lasting = len(band.rows) <= 2 * shared(self.rows, band.rows) == 2 * len(self.rows)
        return self.sign == band.sign and lasting and shared(self.points, band.points) > 0


def shared(first: range, second: range) -> int:
    """The numbers that they have in common: 0 if they just touch, and less if they lie apart."""
    return min(first.stop, second.stop) - max(first.start, second.start)


def slice_of(numbers: range) -> slice:
    return slice(numbers.start, numbers.stop)
