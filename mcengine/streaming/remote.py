"""Pieces on a cluster: the workers that see the same files as the client read them, and return sums."""

import contextlib
import functools
import io
import logging
import operator
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import cachetools
import cloudpickle
import numpy as np

from mcengine.common.errors import InputError
from mcengine.engine import workers
from mcengine.engine.cluster import connect
from mcengine.streaming.record import Pass, Record

T = TypeVar("T")

_TASK_PIECES = 16  # some tenths of a second
_MOST_SENT = 2**24  # bytes; a reader that is larger holds the samples themselves
_PROBES, _PROBE_SAMPLES = 3, 256


class _Parcel(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_SENT:
            raise OverflowError
        return super().write(data)


def _likeness(record: Record) -> tuple[list[int], bytes]:
    """The sizes of the files, and a few samples: other files of the same names must not pass for these."""
    starts = np.linspace(0, max(0, record.size - _PROBE_SAMPLES), _PROBES).astype(int) + record.first
    samples = np.concatenate([record.series.read(start, start + _PROBE_SAMPLES) for start in starts])
    return [os.path.getsize(path) for path in record.series.files if os.path.isfile(path)], samples.tobytes()


def _packed(job: Pass[Any]) -> bytes | None:
    if not all(record.series.files for record in job.records):
        return None
    with contextlib.suppress(OverflowError, TypeError, cloudpickle.pickle.PicklingError):
        cloudpickle.dump((job, list(map(_likeness, job.records))), parcel := _Parcel())
        return parcel.getvalue()
    return None


@cachetools.cached(cachetools.LRUCache(1), key=lambda token, payload: token, lock=threading.Lock())
def _seen(token: str, payload: bytes) -> Pass[Any] | None:
    with contextlib.suppress(InputError, OSError, ImportError):
        job, likeness = cloudpickle.loads(payload)
        if list(map(_likeness, job.records)) == likeness:
            return job
    return None


def _sums_there(build: str, token: str, payload: bytes, numbers: range) -> Any:
    """The task. None says that this worker cannot read these pieces."""
    workers.check_build("a worker", workers.build(), build)
    with contextlib.suppress(InputError, OSError):
        if (job := _seen(token, payload)) is not None:
            return functools.reduce(operator.add, map(job.sums, numbers))
    return None


def remote_sums(job: Pass[T], here: Callable[[range], Iterator[tuple[range, T]]]) -> Iterator[tuple[range, T]]:
    """The sums of all pieces in their order, a few together. What no worker can do is done `here`."""
    tell, name = logging.getLogger("mcengine").warning, " or ".join(record.series.name for record in job.records)
    if (payload := _packed(job)) is None:
        tell(f"{name} is held in this process, so its spectrum is computed here, and not on the cluster")
        yield from here(range(len(job)))
        return
    tasks = [range(first, min(first + _TASK_PIECES, len(job))) for first in range(0, len(job), _TASK_PIECES)]
    work, told = functools.partial(_sums_there, workers.build(), uuid.uuid4().hex), False
    with connect(job.records[0].run) as cluster:
        for numbers, sums in zip(tasks, cluster.offer(work, payload, tasks), strict=True):
            if sums is not None:
                yield numbers, sums
                continue
            if not told:
                tell(f"no worker of the cluster can read {name}, so its spectrum is computed here")
                told = True
            yield from here(numbers)
