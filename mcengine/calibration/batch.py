"""Spectra in the kernels' layout, and the work that their statistics share.

The kernels are imported where they are called, so that naming a statistic does not load Numba.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from mcengine.calibration.search import SearchKernel
from mcengine.distributions.bin_weights import BinWeights
from mcengine.spectra.observed import Sides
from mcengine_kernels import LANES

T = TypeVar("T")


def share(first: np.ndarray, second: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The first spectrum's part in the power of all the segments of both, bin by bin; see `share_distribution`."""
    return first / (first + second * (second_averages / first_averages))


def share_scale(first_averages: int, second_averages: int) -> float:
    """The factor that brings the mean of a share to 1. IR of two spectra is the sum of the shares times this."""
    return 1 + second_averages / first_averages


class Batch:
    """Spectra as float32 (groups, bins, LANES), and what several statistics need of them, made once.

    `shape` turns them into raw spectra; None stands for a flat one. `partner` makes the spectra that two-sample
    statistics compare these with; without one, each meets the next realization of its group.
    """

    def __init__(
        self,
        spectra: np.ndarray,
        bin_weights: BinWeights,
        shape: np.ndarray | None = None,
        partner: "Callable[[], Batch] | None" = None,
    ) -> None:
        self.spectra, self.bin_weights, self.shape, self._partner = spectra, bin_weights, shape, partner
        self.groups, self.n, _ = spectra.shape
        #: The samples behind the spectra, float64 (realizations, samples), if a statistic takes them.
        self.series: np.ndarray | None = None
        self._made: dict[Hashable, Any] = {}

    # Not functools.cached_property: before Python 3.12 its one lock would serialise the threads.
    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, for all the statistics that ask by this key."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    @property
    def ratio(self) -> np.ndarray:
        """R, the spectra over their reference."""
        return self.spectra

    @property
    def partner(self) -> "Batch":
        return self if self._partner is None else self.once("partner", self._partner)

    def search_parts(self, search: SearchKernel) -> tuple[np.ndarray, ...]:
        """The values that a search averages over its runs."""
        return (self.spectra,)

    def ordered(self, *, raw: bool = False) -> np.ndarray:
        """Each realization in ascending order."""
        shape = self.shape if raw else None
        return self.once(("ordered", shape is None), lambda: self._sorted(np.ones(self.n) if shape is None else shape))

    def _sorted(self, scale: np.ndarray) -> np.ndarray:
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.sorting import buffer_rows, sort_schedule
        from mcengine_kernels.statistics import sort_spectra

        ordered = rows(self.groups, buffer_rows(self.n))
        sort_spectra(self.spectra, scale.astype(np.float32, copy=False), sort_schedule(self.n), ordered)
        return ordered

    def ir(self) -> np.ndarray:
        from mcengine_kernels.statistics import integrate

        if self.bin_weights.laws is not None:
            return self.bin_weights.total(self.spectra.swapaxes(1, 2))
        integrate(self.spectra, out := np.empty((self.groups, LANES)))
        return out

    def ks(self, *, raw: bool = False) -> Sides:
        """The distances from the law."""
        return self.once(("ks", raw), lambda: self._ks(raw))

    def _ks(self, raw: bool) -> Sides:
        from mcengine_kernels.statistics import ks_against_law

        law = self.bin_weights.law
        if self.bin_weights.laws is not None:
            points = self.spectra.swapaxes(1, 2)
            values = self.bin_weights.values(points * self.shape if raw and self.shape is not None else points)
            return Batch(values.swapaxes(1, 2).astype(np.float32, order="C"), BinWeights(law)).ks()
        out = np.empty((2, self.groups, LANES))
        ks_against_law(self.ordered(raw=raw), self.n, law.series, law.low, law.high, out)
        return Sides(*out)

    def ks_between(self, *, raw: bool = False) -> Sides:
        """The distances from the partner's spectra."""
        raw = raw and self.shape is not None
        return self.once(("between", raw), lambda: self._between(self.partner, raw))

    def _between(self, other: "Batch", raw: bool) -> Sides:
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.sorting import buffer_rows, merge_schedule
        from mcengine_kernels.statistics import ks_between

        out, n = np.empty((2, self.groups, LANES)), self.n
        first, second = self.ordered(raw=raw), other.ordered(raw=raw)
        ks_between(first, second, n, other is self, merge_schedule(2 * n), rows(buffer_rows(2 * n)), out)
        return Sides(*out)


class PairBatch(Batch):
    """The `share` of each spectrum of a batch in the sum of itself and its partner.

    KS is of those shares if the `comparison` is "ratio", and else between the two spectra.
    """

    def __init__(self, first: Batch, bin_weights: BinWeights, averages: tuple[int, int], comparison: str) -> None:
        super().__init__(share(first.spectra, first.partner.spectra, *averages), bin_weights)
        self._first, self._averages, self._comparison = first, averages, comparison

    @property
    def ratio(self) -> np.ndarray:
        return self._first.spectra / self._first.partner.spectra

    def search_parts(self, search: SearchKernel) -> tuple[np.ndarray, ...]:
        return self.once("parts", lambda: search.shares(self._first.spectra, self._first.partner.spectra))

    def ir(self) -> np.ndarray:
        return super().ir() * share_scale(*self._averages)

    def _ks(self, raw: bool) -> Sides:
        return (
            super()._ks(raw) if self._comparison == "ratio" else self._first.ks_between(raw=self._comparison == "raw")
        )
