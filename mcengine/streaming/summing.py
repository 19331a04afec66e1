"""A pass over some records, a piece at a time, on threads or on a cluster."""

import collections
import contextvars
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from mcengine.common.progress import progress
from mcengine.engine.threads import thread_count
from mcengine.streaming.record import Pass

T = TypeVar("T")

_AHEAD = 2  # pieces for each thread, that are under way or wait to be taken


def on_threads(work: Callable[[int], T], numbers: Iterable[int], threads: int) -> Iterator[T]:
    """The results in their order. Only a few are made ahead, so that they never pile up."""
    if threads == 1:
        yield from map(work, numbers)
        return
    pool, waiting = ThreadPoolExecutor(threads, "mcengine"), collections.deque[Future[T]]()
    try:
        for number in numbers:
            waiting.append(pool.submit(contextvars.copy_context().run, work, number))
            if len(waiting) >= _AHEAD * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def partial_sums(job: Pass[T]) -> Iterator[T]:
    """The sums of the pieces in their order, with a line of progress. A cluster adds up a few at a time."""
    run = job.records[0].run

    def here(numbers: range) -> Iterator[tuple[range, T]]:
        for number, sums in zip(numbers, on_threads(job.sums, numbers, thread_count(run.workers)), strict=True):
            yield range(number, number + 1), sums

    if run.is_local:
        parts = here(range(len(job)))
    else:
        from mcengine.streaming.remote import remote_sums

        parts = remote_sums(job, here)
    with progress(run.progress, job.start(len(job)), "samples") as advance:
        for numbers, sums in parts:
            yield sums
            advance(job.start(numbers.stop) - job.start(numbers.start))


def summed(job: Pass[T]) -> T:
    return functools.reduce(operator.add, partial_sums(job))
