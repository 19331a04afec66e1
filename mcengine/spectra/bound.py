"""A model bound to a set-up: sampled and named once, for the key, the ratio, the plan and the exact law."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.formulas import lisa_acceleration, lpf, lpf_flight, power_law, white
from mcengine.spectra.models import Model, PsdTable, refuse_values
from mcengine.spectra.moments import Moments
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.sampling import finer_grids, is_users_function, reference_period, sample_psd, slow_power
from mcengine.spectra.setup import EDGE_SLACK

MAX_BAND_RANGE = 1e30  # what float32 can hold around the band's middle level
_BLOCK = 16  # grid points, which is a bin or less
_WHOLE_GRID, _PART = 2**21, 2**18  # grid points that are kept for the plan, and that are sampled at a time
_GAIN_CELLS = 2**12  # to a tap of a filter, between which its gain is straight to 1e-7
_UNRESOLVED = 0.3  # the share of a block's power that may differ between the grid points and those halfway


@dataclass(frozen=True, eq=False)
class BoundModel:
    """A model under a set-up. `run_seconds` is the length of the whole run, if the set-up is of one stretch.

    `kurtosis` is the excess kurtosis of the white noise that, once filtered, has the model's spectrum. The data have
    gone through the `prefilter`. If `unbiased`, R is over the model as a log spectrum shows it, not over its own value.
    """

    setup: Estimator
    model: Model
    run_seconds: float | None = None
    kurtosis: float = 0.0
    prefilter: Prefilter = field(default_factory=Prefilter, kw_only=True)
    unbiased: bool = field(default=False, kw_only=True)
    _grids: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def on(self, setup: Estimator) -> "BoundModel":
        """This noise under another set-up."""
        return self if setup == self.setup else dataclasses.replace(self, setup=setup)

    @functools.cached_property
    def psd(self) -> np.ndarray:
        """The model at the bins, checked: covered, finite and positive."""
        model, f = self.model, self.setup.frequencies
        psd = model(f)
        bad = ~(np.isfinite(psd) & (psd > 0))
        for term in model.components.values():
            if isinstance(table := term.function, PsdTable):
                low, high = np.exp(table.log_f[[0, -1]])
                if f[0] < low * (1 - EDGE_SLACK) or f[-1] > high * (1 + EDGE_SLACK):
                    raise InputError(
                        f"model {term.name} covers {low:g} to {high:g} Hz, short of the band {f[0]:g} to {f[-1]:g} "
                        f"Hz; narrow it with {option('band')}"
                    )
        if isinstance(table := model.function, PsdTable):
            zero = np.interp(np.log(f), table.log_f, table.log_psd) < table.log_zero
            psd, bad = np.where(zero, 0.0, psd), bad | zero
        refuse_values(model.label, f, psd, bad)
        if psd.max() / MAX_BAND_RANGE > psd.min():
            raise InputError(f"model {model.label} varies by more than {MAX_BAND_RANGE:g} within the band")
        return psd * self.setup.gain(self.prefilter) if self.prefilter.order else psd

    def grid(self, period: int) -> np.ndarray:
        """The model at the Fourier frequencies of a series of `period` samples. Do not write to it."""
        if (psd := self._grids.get(period)) is None:
            psd = self._sample(period)
            if period == reference_period(self.setup):  # the one that the key, the plan and the exact law all use
                self._grids[period] = psd
        return psd

    def _sample(self, period: int) -> np.ndarray:
        psd = sample_psd(self.model, self.setup.fs, self._seconds, period, self.setup.detrend, slow=self._slow)
        return psd * self.prefilter.gain(period) if self.prefilter.order else psd

    def cells(self, period: int, cells: range) -> np.ndarray:
        """Some of the `grid` of a period that is too long for all of it."""
        psd, taps = self._part(self.model, period, cells), self.prefilter.taps
        if not self.prefilter.order:
            return psd
        cycles, coarse = np.arange(cells.start, cells.stop) / period, _GAIN_CELLS * taps.size
        gain = np.interp(cycles, np.fft.rfftfreq(coarse), Prefilter(0, taps).gain(coarse))
        return psd * gain * Prefilter(self.prefilter.differences).gain_at(cycles)

    def _part(self, term: Model, period: int, cells: range) -> np.ndarray:
        detrend, slow = (self.setup.detrend, self._slow) if term is self.model else ("constant", False)
        return sample_psd(term, self.setup.fs, self._seconds, period, detrend, slow=slow, cells=cells)

    @property
    def _seconds(self) -> float:
        return self.run_seconds or self.setup.samples / self.setup.fs

    @functools.cached_property
    def _slow(self) -> bool:
        """Whether noise that is slower than the run shows in the points."""
        power = slow_power(self.model, self._seconds, self.setup.detrend)
        return self.setup.sees_drift(power, self._seconds, lambda: self.psd)

    @property
    def moments(self) -> Moments:
        """The distribution of its normalised spectra."""
        return self.setup.moments(self)

    def with_kurtosis(self, kurtosis: float) -> "BoundModel":
        return dataclasses.replace(self, kurtosis=kurtosis) if kurtosis != self.kurtosis else self

    def release(self) -> None:
        """Free the samples, for one of many that wait their turn. The key is kept."""
        self._grids.clear()

    @functools.cached_property
    def key(self) -> str:
        """A name for the law of its bins: the same at any level, and at any rate that keeps the bins."""
        return f"{self.shape} with kurtosis {self.kurtosis:.12g}" if self.kurtosis else self.shape

    @functools.cached_property
    def shape(self) -> str:
        """The part of the key that names the spectrum."""
        if self.prefilter.order or self.unbiased:
            filtered = f" {self.prefilter.name}" if self.prefilter.order else ""
            return BoundModel(self.setup, self.model, self.run_seconds).shape + filtered + " unbiased" * self.unbiased
        shape = self._shape()
        if self.run_seconds is None or self.model.tabulated or shape == "white":
            return shape
        return f"{shape} in {self.run_seconds * self.setup.fs:.0f} samples"

    @property
    def white(self) -> bool:
        return self.shape == "white"

    def identity(self) -> dict[str, Any]:
        """Everything that affects the distribution of its normalised spectra, as JSON."""
        return {"setup": self.setup.identity(), "shape": self.key}

    def labels(self) -> dict[str, Any]:
        """The units and names under which a table was first asked for."""
        tails = f" with kurtosis {self.kurtosis:g}" if self.kurtosis else ""
        name = self.model.label + tails + (", whitened" if self.prefilter.order else "")
        return {"model": name, "fs": self.setup.fs, "band": list(self.setup.band)}

    def _shape(self) -> str:
        level, fs = self.psd[0], self.setup.fs
        function, values = self.model.function, self.model.parameters
        if function is white or (function is power_law and values["index"] == 0):
            return "white"
        if function is power_law:
            return f"powerlaw:{values['index']:.12g}"
        if function is lpf:
            if min(values.values()) < 0:
                raise InputError(f"model {self.model.label} has a negative level")
            ratio = values["theta"] / values["readout"] if values["readout"] else math.inf
            return f"lpf:{ratio:.12g}@{fs:.12g}"
        if function in (lpf_flight, lisa_acceleration):
            return f"{function.__name__}@{fs:.12g}"
        if isinstance(function, PsdTable):
            log_f = function.log_f - math.log(fs)
            used = slice(0, int(np.searchsorted(log_f, math.log(0.5) - 1e-9)) + 1)
            logs: Iterable[np.ndarray] = [function.log_psd[used] - math.log(level / values["theta"])]
            places = np.rint(log_f[used] * 2.0**30)
        else:
            for term in filter(is_users_function, self.model.components.values()):
                for period, cells in self._grids_of_key.items():
                    self._check_resolved(term, period, cells)
            parts = (psd for grid in self._grids_of_key.items() for psd in self._parts(self.model, *grid))
            logs = (np.log(np.maximum(psd / level, 1e-130)) for psd in parts)
            places = np.empty(0)
        digest, flat = hashlib.sha256(places.astype("<i8").tobytes()), True
        for log_psd in logs:
            # Rounding to a millionth hides the last bits, which a change of level or rate stirs.
            levels = np.rint(log_psd * 2.0**20)
            digest.update(levels.astype("<i8").tobytes())
            flat = flat and not levels.any()
        return "white" if flat else f"sampled:{digest.hexdigest()[:24]}"

    @property
    def _grids_of_key(self) -> dict[int, range]:
        period = reference_period(self.setup)
        return {period: range(period // 2 + 1), **finer_grids(self.setup)}

    def _parts(self, term: Model, period: int, cells: range) -> Iterator[np.ndarray]:
        """The model or one of its terms at these cells. Those of a long record come in parts, and are not kept."""
        if term is self.model and period == reference_period(self.setup) and period // 2 <= _WHOLE_GRID:
            yield self.grid(period)
            return
        for first in range(0, len(cells), _PART):
            yield self._part(term, period, cells[first : first + _PART])

    def _check_resolved(self, term: Model, period: int, cells: range) -> None:
        """Refuse a function with other power between the points of the finest grid: no threshold would be right."""
        starts = np.arange(max(cells.start, 4 * _BLOCK), cells[-1] - _BLOCK, _BLOCK)
        spacing = self.setup.fs / period
        if starts.size > 2:
            sums = [np.add.reduceat(psd, np.arange(0, psd.size, _BLOCK)) for psd in self._parts(term, period, cells)]
            on, halfway = np.concatenate(sums)[(starts - cells.start) // _BLOCK], np.arange(_BLOCK) + 0.5
            some = np.split(starts, range(_PART // _BLOCK, starts.size, _PART // _BLOCK))
            between = (term((each[:, None] + halfway).ravel() * spacing) for each in some)
            off = np.concatenate([values.reshape(-1, _BLOCK).sum(axis=1) for values in between])
            # A step moves power from one block into the next, so three are compared with the five around them.
            around = np.convolve(on + off, np.ones(5), "same") / 2
            wrong = np.abs(np.convolve(on - off, np.ones(3), "same")) > _UNRESOLVED * around
            if wrong[2:-2].any():
                raise InputError(
                    f"model {term.name} has a feature near {starts[2 + wrong[2:-2].argmax()] * spacing:.4g} Hz "
                    f"that is narrower than {spacing:.2g} Hz; give it as a table, whose power is integrated"
                )
