"""The work on one piece of a record: some segments in a row, and the gaps among their samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mcengine.spectra.estimator import Estimator
from mcengine.spectra.fourier import squared
from mcengine.spectra.setup import Setup, merged_gaps
from mcengine.spectra.windows import taper_count
from mcengine.streaming.record import Record

#: Looks at some samples and at the number of the first, and may return a doubt. It must be picklable.
Inspection = Callable[[np.ndarray, int], str | None]

_WINDOWED = 2**21  # samples in all the segments of a piece, but for its last
_FEWEST = 4  # segments, which SciPy transforms side by side


@dataclass(frozen=True, eq=False)
class Sums:
    """The sum of the spectra of `count` segments, and what their samples have shown."""

    power: np.ndarray | float = 0.0
    count: int = 0
    gaps: tuple[np.ndarray, ...] = ()  # each has rows (start, stop)
    lowest: float = np.inf
    highest: float = -np.inf
    doubt: str | None = None

    def __add__(self, later: "Sums") -> "Sums":
        with np.errstate(over="ignore"):
            power = self.power + later.power
        return Sums(
            power,
            self.count + later.count,
            (merged_gaps(self.gaps + later.gaps),) if later.gaps else self.gaps,
            min(self.lowest, later.lowest),
            max(self.highest, later.highest),
            self.doubt or later.doubt,
        )


class Totals(dict[int, Any]):
    """Sums by a number, such as that of a point or of a block. One that has got nothing is absent."""

    def __add__(self, later: "Totals") -> "Totals":
        with np.errstate(over="ignore", invalid="ignore"):
            return Totals(self | {key: self[key] + more if key in self else more for key, more in later.items()})


def gaps_in(values: np.ndarray) -> np.ndarray:
    """The rows (start, stop) of the missing samples."""
    if not np.isnan(values.min()):
        return np.empty((0, 2), int)
    return np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A record, cut by the segments of a uniform set-up. Those that hold a gap are found anew, whatever it drops."""

    record: Record
    setup: Estimator
    inspect: Inspection | None = None

    @property
    def records(self) -> tuple[Record]:
        return (self.record,)

    @property
    def _frame(self) -> Setup:
        return cast(Setup, self.setup.as_welch())

    @property
    def each(self) -> int:
        return max(_FEWEST, _WINDOWED // self.setup.segment + 1)

    def __len__(self) -> int:
        return -(-self._frame.span // self.each)

    def start(self, number: int) -> int:
        return number * self.each * self._frame.step if number < len(self) else self.setup.samples

    def read(self, number: int) -> tuple[Estimator | None, np.ndarray, int, Sums]:
        """The set-up of the piece's whole segments, their samples, the number of the first, and all but the power."""
        count, start = min(self.each, self._frame.span - number * self.each), self.start(number)
        setup = self.setup.replace(averages=count, dropped=())
        values = self.record[start : start + setup.samples]
        doubt, lowest, highest = self.inspect and self.inspect(values, start), values.min(), values.max()
        if not np.isnan(lowest):
            return setup, values, start, Sums(0.0, setup.averages, (), lowest, highest, doubt)
        clear, first, *_ = setup.without_spans(gaps := gaps_in(values))
        own = np.minimum(gaps + start, self.start(number + 1))
        found = (own[own[:, 0] < own[:, 1]],)
        if clear is None:
            return None, values, start, Sums(gaps=found, doubt=doubt)
        seen = Sums(0.0, clear.averages, found, np.nanmin(values), np.nanmax(values), doubt)
        return clear, values[first:], start + first, seen

    def sums(self, number: int) -> Sums:
        setup, values, _, found = self.read(number)
        return found + Sums(setup.psd(values[None])[0] * setup.averages) if setup else found

    def periodograms(self, number: int) -> tuple[np.ndarray, Sums]:
        """Those of its whole segments, as (segments, bins); each is the mean over any tapers."""
        setup, values, _, found = self.read(number)
        if setup is None:
            return np.empty((0, self.setup.n_bins)), found
        with np.errstate(over="ignore", invalid="ignore"):
            (transforms,) = setup.transforms(values)
            power, tapers = squared(transforms), taper_count(setup.window)
            return power if tapers == 1 else power.reshape(-1, tapers, setup.n_bins).mean(axis=1), found
