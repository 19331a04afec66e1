"""The table of statistics of a normalised spectrum, and the batch that they share their work through."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mcengine.calibration.search import SearchKernel
from mcengine.distributions.chebyshev import Law
from mcengine.distributions.weighing import Weighing
from mcengine.spectra.observed import Sides
from mcengine_kernels import LANES
from mcengine_kernels import statistics as kernels
from mcengine_kernels.buffers import rows
from mcengine_kernels.sorting import buffer_rows, merge_schedule, sort_schedule

T = TypeVar("T")


class Batch:
    """Spectra as float32 (groups, bins, LANES), and what several statistics need of them, made once.

    `shape` turns them into raw spectra; None stands for a flat one. `partner` makes the spectra that two-sample
    statistics compare these with; without one, each meets the next realization of its group. `search` is for the
    sub-bands and the tilt.
    """

    def __init__(
        self,
        spectra: np.ndarray,
        law: Law,
        shape: np.ndarray | None = None,
        partner: "Callable[[], Batch] | None" = None,
        search: SearchKernel | None = None,
    ) -> None:
        self.spectra, self.law, self.shape, self._partner = spectra, law, shape, partner
        self.groups, self.n, _ = spectra.shape
        self._search = search
        self._made: dict[str, Any] = {}

    def _sorted(self, scale: np.ndarray) -> np.ndarray:
        ordered = rows(self.groups, buffer_rows(self.n))
        kernels.sort_spectra(self.spectra, scale.astype(np.float32, copy=False), sort_schedule(self.n), ordered)
        return ordered

    # Not functools.cached_property: before Python 3.12 its one lock would serialise the threads.
    def _once(self, name: str, make: Callable[[], T]) -> T:
        if name not in self._made:
            self._made[name] = make()
        return self._made[name]

    def ordered(self, *, raw: bool = False) -> np.ndarray:
        """Each realization in ascending order."""
        shape = self.shape if raw else None
        return self._once(
            f"_ordered_{shape is None}", lambda: self._sorted(np.ones(self.n) if shape is None else shape)
        )

    def ir(self) -> np.ndarray:
        out = np.empty((self.groups, LANES))
        kernels.integrate(self.spectra, out)
        return out

    def sub_bands(self) -> Sides:
        search = self._search
        assert search is not None
        return self._once("_sub_bands", lambda: search.sub_bands(self.spectra))

    def tilt(self) -> np.ndarray:
        assert self._search is not None
        return self._search.tilt(self.spectra)

    def ks(self, *, raw: bool = False) -> Sides:
        """The distances from the law."""
        return self._once(f"_ks_{raw}", lambda: self._ks(raw))

    def _ks(self, raw: bool) -> Sides:
        out, law = np.empty((2, self.groups, LANES)), self.law
        kernels.ks_against_law(self.ordered(raw=raw), self.n, law.series, law.low, law.high, out)
        return Sides(*out)

    def ks_between(self, other: "Batch | None" = None, *, raw: bool = False) -> Sides:
        """The distances from the spectra of `other`; without one, from the partner's."""
        if other is None:
            raw = raw and self.shape is not None
            partner = self if self._partner is None else self._once("_partner", self._partner)
            return self._once(f"_between_{raw}", lambda: self._between(partner, raw))
        return self._between(other, raw)

    def _between(self, other: "Batch", raw: bool) -> Sides:
        out, n = np.empty((2, self.groups, LANES)), self.n
        first, second = self.ordered(raw=raw), other.ordered(raw=raw)
        kernels.ks_between(first, second, n, other is self, merge_schedule(2 * n), rows(buffer_rows(2 * n)), out)
        return Sides(*out)


class WeighedBatch(Batch):
    """Of points that each have a law of their own: KS is of their probabilities, and IR weighs them."""

    def __init__(
        self,
        spectra: np.ndarray,
        weighing: Weighing,
        shape: np.ndarray | None = None,
        partner: "Callable[[], Batch] | None" = None,
        search: SearchKernel | None = None,
    ) -> None:
        super().__init__(spectra, weighing.law, shape, partner, search)
        self._weighing = weighing

    def ir(self) -> np.ndarray:
        return self._weighing.total(self.spectra.swapaxes(1, 2))

    def _ks(self, raw: bool) -> Sides:
        values = self._weighing.values(self.spectra.swapaxes(1, 2)).swapaxes(1, 2)
        return Batch(values.astype(np.float32, order="C"), self.law).ks()


def batch_of(spectra: np.ndarray, weighing: Weighing, *rest: Any) -> Batch:
    """The `rest` are a `Batch`'s arguments after its law."""
    return Batch(spectra, weighing.law, *rest) if weighing.laws is None else WeighedBatch(spectra, weighing, *rest)


#: Every built-in statistic of one spectrum. Each gives float64 (groups, LANES).
STATISTICS: dict[str, Callable[[Batch], np.ndarray]] = {
    "ks": lambda batch: batch.ks().both,
    "ks_excess": lambda batch: batch.ks().excess,
    "ks_deficit": lambda batch: batch.ks().deficit,
    "ir": lambda batch: batch.ir(),
    "ks_two_sample": lambda batch: batch.ks_between().both,
    "ks_two_sample_raw": lambda batch: batch.ks_between(raw=True).both,
    "sub_bands": lambda batch: batch.sub_bands().both,
    "sub_bands_excess": lambda batch: batch.sub_bands().excess,
    "sub_bands_deficit": lambda batch: batch.sub_bands().deficit,
    "tilt": Batch.tilt,
}
