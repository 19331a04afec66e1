"""The protocol of a spectral estimator. Everything above `estimation/` knows an estimator by this alone."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from mcengine.spectra.models import Model
from mcengine.spectra.moments import Moments
from mcengine.spectra.prefilter import Prefilter


def runs_of(numbers: np.ndarray) -> tuple[tuple[int, int], ...]:
    """Ascending whole numbers as ranges, first and last included."""
    return tuple((int(run[0]), int(run[-1])) for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1))


def marked_runs(marked: np.ndarray) -> list[np.ndarray]:
    """The indices of each run of True in a mask."""
    return [np.arange(first, last + 1) for first, last in runs_of(np.flatnonzero(marked))] if marked.any() else []


class Remainder(NamedTuple):
    """What gaps leave of an estimator: None if nothing, and then `account` is advice.

    It starts at the sample `first`, and has lost so many segments, as `account` tells in words.
    """

    setup: Any
    first: int
    dropped: int
    account: str


class SegmentGroup(NamedTuple):
    """Points that share their segments: where these start, their length, and the points' frequencies over the rate."""

    starts: np.ndarray
    length: int
    cycles: np.ndarray


class Estimator(Protocol):
    """How a spectrum is estimated, and which of its points count: a frozen dataclass, in samples and bins.

    `runs` are ranges of the points' numbers, first and last included. `segment` is the longest one, and `averages` the
    mean number of them. Arrays run over the points in use.
    """

    #: Whether all points share their segments, and so lie evenly and have one distribution in smooth noise.
    uniform: ClassVar[bool]

    if TYPE_CHECKING:  # each is a field of one estimator and a property of another

        @property
        def fs(self) -> float: ...
        @property
        def samples(self) -> int: ...
        @property
        def segment(self) -> int: ...
        @property
        def averages(self) -> int: ...
        @property
        def average(self) -> str: ...
        @property
        def overlap(self) -> float: ...
        @property
        def window(self) -> str: ...
        @property
        def detrend(self) -> str: ...
        @property
        def runs(self) -> tuple[tuple[int, int], ...]: ...

    def __hash__(self) -> int:  # a frozen dataclass has its own
        return id(self)

    # Its making, and its names.

    @classmethod
    def settled(cls, options: Mapping[str, Any], *, saved: bool = False) -> Mapping[str, Any]:
        """The options with what is its own to interpret made explicit, whichever estimator they then ask for.

        Those of a `saved` spectrum may be older than this estimator, and ask for it only in so many words.
        """
        return options

    @classmethod
    def idle_options(cls, options: Mapping[str, Any]) -> Collection[str]:
        """The names that have no bearing among these options, for its being asked for or not. A grid may hold them."""
        return ()

    @classmethod
    @abc.abstractmethod
    def is_asked_for(cls, options: Mapping[str, Any]) -> bool:
        """Whether the settled options name this estimator. Those of its own are refused if they do not."""

    @classmethod
    @abc.abstractmethod
    def from_options(cls, options: Mapping[str, Any], *, has_data: bool, model: Model | None) -> Self:
        """The estimator for the options given. Without a band, it ends where a tabulated `model` does."""

    @abc.abstractmethod
    def options(self) -> dict[str, Any]:
        """The options that make it again, but for its band and its gaps."""

    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """Everything that affects the distribution of its spectra, as JSON; the rate does not."""

    # Its points.

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """The numbers of the points."""
        return np.concatenate([np.arange(first, last + 1) for first, last in self.runs])

    @property
    def n_bins(self) -> int:
        return sum(last + 1 - first for first, last in self.runs)

    @property
    @abc.abstractmethod
    def cycles(self) -> np.ndarray:
        """The frequencies over the rate."""

    @property
    @abc.abstractmethod
    def frequencies(self) -> np.ndarray:
        """The frequencies of the points, in Hz."""

    @property
    def positions(self) -> np.ndarray:
        """The frequencies in any unit that does not depend on the rate."""
        return self.cycles

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies of the first and the last point."""
        return float(self.hertz(self.runs[0][0])), float(self.hertz(self.runs[-1][1]))

    @abc.abstractmethod
    def hertz(self, bins: np.ndarray | float) -> Any:
        """The frequencies of points whose numbers need not be whole."""

    @abc.abstractmethod
    def between(self, name: str, band: Any) -> np.ndarray:
        """Which points lie in a user's band, edges included."""

    @abc.abstractmethod
    def ends_with(self, span: tuple[float, float]) -> bool:
        """Whether a default band has been cut short by a model that covers this span."""

    @property
    @abc.abstractmethod
    def near_ends(self) -> np.ndarray:
        """Which points are biased by DC or Nyquist within their main lobe."""

    # Its segments.

    @property
    @abc.abstractmethod
    def lengths(self) -> np.ndarray:
        """The samples in a segment."""

    @property
    @abc.abstractmethod
    def counts(self) -> np.ndarray:
        """The number of segments that are averaged."""

    @property
    @abc.abstractmethod
    def effective_averages(self) -> np.ndarray:
        """The approximate number of independent averages; one value may serve all points."""

    @property
    @abc.abstractmethod
    def window_length(self) -> int:
        """A length at which the window has the shape that it has for every point."""

    @property
    @abc.abstractmethod
    def lobe(self) -> float:
        """The bins from the middle of the main lobe to its end."""

    @property
    def segment_step(self) -> int:
        """The samples from one of its longest segments to the next."""
        return max(1, round((1 - self.overlap) * self.segment))

    @abc.abstractmethod
    def segment_groups(self) -> list[SegmentGroup]: ...

    # Spectra of data.

    @abc.abstractmethod
    def psd(self, series: np.ndarray, threads: int = 1) -> np.ndarray:
        """The one-sided PSDs, float64 (rows, points), of each row. Samples that no segment holds may be NaN."""

    @abc.abstractmethod
    def transforms(self, series: np.ndarray) -> list[np.ndarray]:
        """For each segment group, the DFTs (segments, points) of one series. The mean of their squares is the PSD."""

    @abc.abstractmethod
    def gain(self, prefilter: Prefilter) -> np.ndarray:
        """A filter's factor on the PSD."""

    # Spectra of a model.

    @abc.abstractmethod
    def moments(self, bound: Any) -> Moments:
        """The distribution of its normalised spectra, for a `BoundModel` of its own."""

    @abc.abstractmethod
    def level_variance(self, kurtosis: float) -> float:
        """The relative variance that an excess kurtosis adds to the common level of all points."""

    @abc.abstractmethod
    def sees_drift(self, power: float, seconds: float, psd: Callable[[], np.ndarray]) -> bool:
        """Whether so much `power`, at a period of `seconds`, shows against the model's `psd()`."""

    # Others like it.

    def replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]

    def with_bins(self, bins: np.ndarray) -> Self:
        """This estimator on the given points, which ascend."""
        return self.replace(runs=runs_of(bins))

    @abc.abstractmethod
    def without_gaps(self, missing: np.ndarray) -> Remainder:
        """This estimator without the segments that hold a sample with a `missing` index."""

    @abc.abstractmethod
    def without_spans(self, gaps: np.ndarray) -> Remainder:
        """The same for gaps that are given as rows (start, stop), however long they are."""

    @abc.abstractmethod
    def losses(self) -> dict[str, Any]:
        """The segments that it goes without, as JSON."""

    @abc.abstractmethod
    def with_losses(self, losses: Mapping[str, Any]) -> Self:
        """This estimator without the segments that a file or a user names as lost."""

    @abc.abstractmethod
    def lengthened(self, samples: int) -> Self | None:
        """The same points and lengths of segments, with as many of these as the samples hold; None if none."""

    @abc.abstractmethod
    def reduced(self, lost: int, effective: float) -> Self:
        """The one that scatters like a spectrum with about `lost` fewer segments, or so many `effective` averages."""

    def stand_in(self, bins: int, averages: int | None, segment: int | None) -> Self:
        """A smaller one, if it has any, whose points go together as its own do. None keeps what it has."""
        return self

    @abc.abstractmethod
    def as_welch(self) -> Any:
        """A `Welch` whose bins see their neighbours as its own points do."""

    @abc.abstractmethod
    def examined_by(self) -> Iterator[tuple[Any, int] | None]:
        """A `Welch` by which its series can be examined, and the first sample; then shorter ones, or None for each."""
