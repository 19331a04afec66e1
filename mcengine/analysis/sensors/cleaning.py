"""A series less the part that its witnesses explain, made piece by piece as it is read."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from mcengine.analysis.sensors.prediction import PAST, bridged, mend_end
from mcengine.analysis.sensors.smooth_transfer import SmoothTransfer, smooth_transfer
from mcengine.analysis.sensors.taps import gain_at_dc, reach_of, taps_of
from mcengine.common.layout import percent
from mcengine.common.memory import check_memory
from mcengine.diagnostics.sample import spread
from mcengine.io.interpolation import interpolated, rate_ratio
from mcengine.io.series import Reader, Series, Shifted
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import spans_between_gaps

_BLOCK, _REACHES = 2**19, 6  # samples that are filtered at once, and at least so many times the filter's reach
_MEANS, _MEANS_IN_A_SEGMENT = 256, 4  # of the slow drifts that are compared
_LONGEST = 2**20  # samples in a segment
_BEYOND = 64  # samples past either end, which resampling needs
_BYTES_EACH = 60  # of a witness's sample in a block


class Aligned(NamedTuple):
    """A series whose sample `first` goes with the first of a set-up."""

    series: Series
    first: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples counted like the set-up's, with NaN beyond the ends."""
        start, stop, values = start + self.first, stop + self.first, np.full(stop - start, np.nan)
        if (low := max(start, 0)) < (high := min(stop, len(self.series))):
            values[low - start : high - start] = self.series.read(low, high)
        return values


@dataclass(frozen=True, eq=False)
class _Explained:
    """A reader of the sum of the witnesses' parts, whose item 0 is the set-up's sample `first`. It has no gaps."""

    witnesses: Sequence[Aligned]
    offsets: np.ndarray
    taps: np.ndarray
    first: int

    @property
    def _reach(self) -> int:
        return int(self.taps.shape[1]) // 2

    def __call__(self, start: int, stop: int) -> np.ndarray:
        start, stop, each = start + self.first, stop + self.first, max(_BLOCK, _REACHES * self._reach)
        return np.concatenate([self._block(low, min(low + each, stop)) for low in range(start, stop, each)])

    def _block(self, start: int, stop: int) -> np.ndarray:
        """All witnesses do without a sample that one lacks, since the errors of their filters cancel each other."""
        reach, around = self._reach, 2 * self._reach + PAST  # so that a gap is filled alike in every block
        rows = np.array([each.read(start - reach - around, stop + reach + around) for each in self.witnesses])
        rows -= self.offsets[:, None]
        if (missing := np.isnan(rows).any(axis=0))[around:-around].any():
            rows[:, missing] = np.nan
            rows = np.array([bridged(row, reach) for row in rows])
        size = scipy.fft.next_fast_len(stop - start + 2 * reach, real=True)
        spectrum = np.sum(scipy.fft.rfft(rows[:, around:-around], size) * scipy.fft.rfft(self.taps, size), axis=0)
        return np.asarray(scipy.fft.irfft(spectrum, size)[2 * reach :][: stop - start])


@dataclass(frozen=True, eq=False)
class _Cleaned:
    """A reader of the data less the `explained` part. Their sample n lies at the set-up's place `origin` + n `step`."""

    data: Series
    explained: Reader
    witnesses: Sequence[Aligned]
    origin: Fraction
    step: Fraction

    def _witnessed(self, start: int, stop: int) -> np.ndarray:
        first, offset = divmod(self.origin + start * self.step, 1)
        places = (float(offset) + np.arange(stop - start) * float(self.step)).astype(int)
        return np.asarray(
            np.all([np.isfinite(each.read(first, first + places[-1] + 1)) for each in self.witnesses], axis=0)[places]
        )

    def __call__(self, start: int, stop: int) -> np.ndarray:
        low, high = max(0, start - 2 * PAST), min(len(self.data), stop + 2 * PAST)
        values, witnessed = self.data.read(low, high) - self.explained(low, high), self._witnessed(low - 1, high + 1)
        values[~witnessed[1:-1]] = np.nan
        for first, last in spans_between_gaps(values).tolist():
            if not witnessed[first]:
                mend_end(values[first:last][::-1])
            if not witnessed[last + 1]:
                mend_end(values[first:last])
        return values[start - low : stop - low]


@dataclass(frozen=True, eq=False)
class Subtraction:
    """What it takes to clean the `data`, which are the `target` before any resampling.

    `triangle` is the factor of the cross-spectral matrix of the witnesses and the target, over so many `averages`.
    Unless the verdict `is_coherent`, nothing is subtracted.
    """

    data: Series
    target: Aligned
    witnesses: Sequence[Aligned]
    setup: Estimator
    triangle: np.ndarray
    averages: np.ndarray
    is_coherent: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """A result that is pickled or copied does not take the series along."""
        return type(None), ()

    @functools.cached_property
    def _resolved(self) -> Estimator:
        """The points that a filter of bounded length resolves: not the lowest of a long record's log spectrum."""
        lengths = self.setup.lengths
        return self.setup.with_bins(self.setup.bins[lengths <= max(_LONGEST, lengths.min())])

    @functools.cached_property
    def _transfer(self) -> SmoothTransfer:
        used = slice(-self._resolved.n_bins, None)
        found = smooth_transfer(self.triangle[used], self.averages[used], self._resolved)
        return found if self.is_coherent else SmoothTransfer(*map(np.zeros_like, found))

    def _drifts(self) -> np.ndarray:
        """The means (channels, pieces) of pieces that are spread over the set-up, the target's last."""
        length = max(1, self._resolved.segment // _MEANS_IN_A_SEGMENT)
        means = []
        for start in (spread(self.setup.samples // length, _MEANS) * length).tolist():
            rows = np.array([each.read(start, start + length) for each in (*self.witnesses, self.target)])
            if (whole := np.isfinite(rows).all(axis=0)).any():
                means.append(rows[:, whole].mean(axis=1))
        return np.array(means or [np.zeros(len(self.witnesses) + 1)]).T

    def series(self) -> Series:
        """The cleaned series. Drifts below the first point are subtracted only if that lowers them."""
        data, slow, values = self.data, self.target.series, self._transfer.values
        if not values.any():
            return data
        check_memory("this cleaning", _BYTES_EACH * len(self.witnesses) * 2 * _REACHES * reach_of(self._resolved))
        drifts = self._drifts()
        notched = bool(np.var(drifts[-1] - gain_at_dc(values, self._resolved) @ drifts[:-1]) > np.var(drifts[-1]))
        taps, step = taps_of(values, self._resolved, notched=notched), rate_ratio(slow.fs, data.fs)
        origin = data.skipped * step - slow.skipped - self.target.first
        first = math.floor(origin) - (0 if step == 1 else _BEYOND)
        explained: Reader = _Explained(self.witnesses, drifts[:-1].mean(axis=1), taps, first)
        if step != 1:
            part = Series(slow.fs, data.name, math.ceil(len(data) * step) + 2 * _BEYOND, explained)
            part, lowest = interpolated(part, step, origin - first)
            explained = Shifted(part.read, -lowest)
        reader = _Cleaned(data, explained, self.witnesses, origin, step)
        return dataclasses.replace(data, name=f"{data.name} less its witnesses", files=(), _reader=reader)

    def note(self) -> str:
        """What was subtracted, and how much of the gain is chance."""
        used, taken = self._transfer.values.any(axis=1), self._transfer.taken
        if not used.any():
            return "no coupling stands out from chance, so the data are left as they were"
        low, high = self._resolved.band
        return (
            f"the witnesses are subtracted at {percent(float(used.mean()))} of the points from {low:.4g} to {high:.4g} "
            f"Hz, where the fit also takes about {percent(float(taken[used].mean()))} of the other noise by chance"
        )
