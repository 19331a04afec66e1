"""Blocks on Dask's local threads: the kernels release the GIL, and threads start at once."""

import functools
from concurrent.futures import ThreadPoolExecutor

from mcengine.engine.blocks import BlockQueue
from mcengine.engine.experiment import Job, run_block

_BLOCK_SECONDS = 0.5  # also the longest wait after Ctrl-C


def thread_count(workers: int | None) -> int:
    if workers:
        return workers
    from dask.system import CPU_COUNT

    return CPU_COUNT


class Threads:
    def __init__(self, workers: int | None) -> None:
        self.threads = thread_count(workers)

    def _drain(self, job: Job, queue: BlockQueue) -> None:
        while block := queue.take(self.threads, _BLOCK_SECONDS):
            queue.deliver(run_block(job, block))

    def execute(self, job: Job, queue: BlockQueue) -> None:
        import dask.threaded

        graph = {f"blocks-{i}": (functools.partial(self._drain, job, queue),) for i in range(self.threads)}
        # Leaving the pool waits for the blocks under way, so none is written after the lock is gone.
        with ThreadPoolExecutor(self.threads, "mcengine") as pool:
            try:
                dask.threaded.get(graph, list(graph), pool=pool)
            finally:
                queue.close()
