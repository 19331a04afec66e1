"""The segments that the examination looks at, and their spectra free of leakage."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.estimator import Estimator
from mcengine.spectra.fourier import squared
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import taper_values, window_values
from mcengine.spectra.wosa import detrended
from mcengine.streaming.record import Samples, rows_of, spans_of

SHORTEST_SEGMENT = 16  # that the tight window can tell anything from
MOST_SAMPLES = 2**21  # that are examined, unless a few segments hold more; they are spread over the data
FEWEST_SEGMENTS = 2
FEWEST_STRETCHES = 5  # that are examined, however long they are: the median then outvotes a change
MEDIAN_TO_SIGMA = 1.48  # the standard deviation of Gaussian values, over their median size
TIGHT_WINDOW = "kaiser:20"  # side lobes 155 dB down
TIGHT_LOBE = 7  # bins from its peak to its first null
MOST_DIFFERENCES = 4  # enough for f⁻⁸
_TIGHT_IN_A_SEGMENT = 3  # the tight window is so narrow that as many overlapping segments are independent
_MEDIAN_EFFICIENCY = 0.7  # of the averages of a mean, for the median of three or more stretches
_PIECE_SEGMENTS = 32  # the length of a piece, if the series has as much between its gaps
_CACHED = 2**15  # samples that are transformed at a time, so that they stay in the processor's cache
_DRIFTING = 30  # the lowest bins over those just clear of them: 1/f noise stays below that, and 1/f² does not


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of the numbers below `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def cut_segments(values: Samples, setup: Setup, most: int | None = None) -> np.ndarray:
    """The segments of one spectrum as rows, or `most` of them."""
    return rows_of(values, setup.numbers(spread(setup.averages, most or setup.averages)) * setup.step, setup.segment)


def cut_pieces(series: Sequence[Samples], segment: int, samples: int) -> np.ndarray:
    """Long pieces without gaps, which overlap by half, as (series, pieces, length): about so many `samples` in all."""
    spans = [spans_of(x) for x in series]
    length = min(_PIECE_SEGMENTS * segment, max(segment, samples // len(series)))
    for each in spans:  # no longer than the spans that hold half of the data
        sizes = np.sort(each[:, 1] - each[:, 0])
        length = min(length, max(segment, int(sizes[np.cumsum(sizes).searchsorted(sizes.sum() / 2)])))
    starts = [
        np.concatenate(
            [
                np.linspace(a, b - length, round(2 * (b - a) / length) - 1).astype(int)
                for a, b in each
                if b - a >= length
            ]
        )
        for each in spans
    ]
    count = min(max(1, samples // len(series) // length), *map(len, starts))
    return np.stack([rows_of(x, own[spread(own.size, count)], length) for x, own in zip(series, starts, strict=True)])


def periodograms(rows: np.ndarray, window: str, detrend: str) -> np.ndarray:
    """Of each row, from 0 to Nyquist; 1 for white noise of unit variance."""
    tapers, flat = taper_values(window, length := rows.shape[-1]), rows.reshape(-1, rows.shape[-1])
    tapers, out = tapers / math.sqrt(len(tapers) * (tapers[0] @ tapers[0])), np.zeros((len(flat), length // 2 + 1))
    for first in range(0, len(flat), step := max(1, _CACHED // length)):
        some = detrended(flat[first : first + step], detrend)
        for taper in tapers:
            out[first : first + step] += squared(np.fft.rfft(some * taper))
    return out.reshape(*rows.shape[:-1], length // 2 + 1)


@dataclass(frozen=True, eq=False)
class Sample:
    """`rows` are (groups, segments, samples): a group for each series that is compared, or for each of some stretches.

    `setup` is that of a group's whole spectrum. `unseen` gives all the groups in their order, a few at a time, if
    `rows` has only some of them.
    """

    setup: Setup
    rows: np.ndarray
    make_pieces: Callable[[], np.ndarray]
    stretches: bool = False
    unseen: Callable[[], Iterable[np.ndarray]] | None = None
    #: The estimator whose segments `setup` describes, if no measurement comes with the sample to tell it.
    estimator: Estimator | None = None

    @functools.cached_property
    def pieces(self) -> np.ndarray:
        """Contiguous samples, (groups, pieces, length), for what needs a finer resolution than a segment's."""
        return self.make_pieces()

    @property
    def independent(self) -> float:
        """How many of a group's rows would hold its samples if none overlapped."""
        return min(self.rows.shape[1], self.setup.samples / self.setup.segment)

    @property
    def averages(self) -> float:
        """How many independent averages the typical tight spectrum is worth."""
        groups, count, _ = self.rows.shape
        efficiency = _MEDIAN_EFFICIENCY if self.stretches and groups > 2 else 1
        return min(count, _TIGHT_IN_A_SEGMENT * self.independent) * groups * efficiency

    def typical(self, spectra: np.ndarray) -> np.ndarray:
        """What the groups have in common. Among stretches, one that differs has no part in it."""
        return np.median(spectra, axis=0) if self.stretches else spectra.mean(axis=0)

    def filtered(self, prefilter: Prefilter) -> "Sample":
        return dataclasses.replace(
            self, rows=prefilter.apply(self.rows), make_pieces=lambda: prefilter.apply(self.pieces), unseen=None
        )

    def spectra(self) -> np.ndarray:
        """The mean periodogram of each group through the set-up's window, at its bins."""
        return periodograms(self.rows, self.setup.window, self.setup.detrend).mean(axis=1)[:, self.setup.bins]

    def tight(self, rows: np.ndarray, differences: int) -> np.ndarray:
        """Periodograms of these rows' differences, through the tight window."""
        rows = Prefilter(differences).apply(rows)
        if self.setup.detrend != "none":  # a plain mean would carry far frequencies into the lowest bins
            weights, rows = window_values(TIGHT_WINDOW, self.setup.segment), rows - rows[..., :1]
            rows -= (rows @ weights / weights.sum())[..., None]
        return periodograms(rows, TIGHT_WINDOW, "none")

    @functools.cached_property
    def clean(self) -> "Clean":
        """No window keeps out a drift that is slower than a segment, so the rows are differenced until it is gone."""
        least = np.full(1, np.inf)
        for differences in range(MOST_DIFFERENCES + 1):
            powers = self.tight(self.rows, differences)
            spectra = powers.mean(axis=1)
            gain = np.maximum(Prefilter(differences).gain(self.setup.segment), 1e-100)
            with np.errstate(over="ignore"):
                least = np.minimum(least, spectra / gain)  # leakage only adds
            typical = self.typical(spectra)
            if typical[:3].max() <= _DRIFTING * typical[TIGHT_LOBE - 1 : 2 * TIGHT_LOBE].mean():
                break
        return Clean(differences, powers, np.maximum(typical, 1e-300), least)


@dataclass(frozen=True, eq=False)
class Clean:
    """Spectra that hold no leakage, at the price of resolution.

    `powers`, of every row, and `typical` are those after the `differences`; `spectra`, of every group, are without.
    """

    differences: int
    powers: np.ndarray
    typical: np.ndarray
    spectra: np.ndarray
