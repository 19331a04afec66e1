"""Cutting missing realizations into blocks. The cuts affect the speed only, never the numbers."""

import collections
import threading
import time
from collections.abc import Callable

from mcengine.engine.experiment import Block, Outcome
from mcengine.store.draft import Span
from mcengine.store.histogram import Binning
from mcengine_kernels import LANES

SHORTEST_SECONDS = 0.05  # below this, handing a block out and keeping it cost a noticeable share of it
_FIRST_SECONDS = 0.25
_AT_RISK = 0.25  # a block lasts this share of the time run so far, which is what a kill can lose
_LAST_ROUNDS = 3  # what is left is cut into at least so many blocks for each thread
_MOST_SLOWING = 4  # the factor by which one block may raise the estimated cost


class BlockQueue:
    """Hands out blocks and takes their outcomes, from any thread."""

    def __init__(
        self,
        spans: list[Span],
        seed: int,
        binning: Binning | None,
        seconds: float,
        keep: Callable[[Outcome], None],
        unit: int = LANES,
    ) -> None:
        self._spans, self._seed, self._binning, self._keep = collections.deque(spans), seed, binning, keep
        self._left = sum(stop - start for start, stop in spans)
        self._seconds, self._unit, self._began = seconds, unit, time.monotonic()
        self._lock = threading.Lock()

    def take(self, threads: int, longest_seconds: float) -> Block | None:
        """The next block, or None.

        Blocks start short, so that a kill loses little; grow, so that a client can feed many workers;
        and shrink at the end, so that the workers finish together.
        """
        with self._lock:
            if not self._spans:
                return None
            grown = max(_FIRST_SECONDS, (time.monotonic() - self._began) * _AT_RISK)
            seconds = min(longest_seconds, grown, self._left * self._seconds / (_LAST_ROUNDS * threads))
            size = max(1, round(max(seconds, SHORTEST_SECONDS) / self._seconds / self._unit)) * self._unit
            start, end = self._spans.popleft()
            stop = min(end, (start + size) // self._unit * self._unit)
            if stop < end:
                self._spans.appendleft((stop, end))
            self._left -= stop - start
            return Block(self._seed, start, stop, self._binning)

    def deliver(self, outcome: Outcome) -> None:
        with self._lock:
            self._keep(outcome)
            # A block that had to wait for the JIT must not shrink all that follow.
            measured = outcome.seconds / max(LANES, outcome.stop - outcome.start)
            self._seconds = (self._seconds + min(measured, _MOST_SLOWING * self._seconds)) / 2

    def close(self) -> None:
        """Hand out nothing more."""
        with self._lock:
            self._spans.clear()
