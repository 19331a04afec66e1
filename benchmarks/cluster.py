"""Scaling on worker processes, and what a block costs the client and the scheduler.

python benchmarks/cluster.py [overhead] [scaling]; `scaling` needs two idle cores.
"""

import os
import pickle
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import distributed
import psutil

import mcengine
from common import scratch, show
from mcengine.calibration.thresholds import Thresholds
from mcengine.engine.blocks import BlockQueue
from mcengine.engine.cluster import BLOCK_SECONDS, Cluster
from mcengine.engine.experiment import Block, Outcome, run_block
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.store.draft import Draft
from mcengine.store.ensemble import KEPT
from mcengine.store.histogram import Binning

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import processes

# As cluster/README.md advises: here the scheduler has no core of its own, so its idling counts.
os.environ |= {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}

LONG, BLOCKS = 8_000_000, 1500


def long_run(folder: Path, **where: Any) -> tuple[float, object]:
    mcengine.calibrate(realizations=100_000, store=folder / "warm", **where)
    began = time.perf_counter()
    levels = mcengine.calibrate(realizations=LONG, store=folder / "long", **where).levels
    return time.perf_counter() - began, levels


def scaling() -> None:
    runs = {}
    for count in (1, 2):
        with scratch() as folder:
            runs["threads", count] = long_run(folder, workers=count)
        with scratch() as folder, processes.Cluster(folder) as cluster:
            for number in range(count):
                cluster.worker(f"worker{number}")
            runs["worker processes", count] = long_run(folder, scheduler=cluster.address)
    rows = [
        (kind, f"{runs[kind, 1][0]:.1f}", f"{runs[kind, 2][0]:.1f}", f"{runs[kind, 1][0] / runs[kind, 2][0]:.2f}")
        for kind in ("threads", "worker processes")
    ]
    show((f"{LONG:,} realizations on", "one, s", "two, s", "speed-up"), rows)
    print("\nThe same numbers in all four:", len({levels for _, levels in runs.values()}) == 1)


@dataclass
class Instant:
    """A job whose blocks take no time, but are as large to send as those of a real one."""

    values: Any
    route, seconds = "band", 1.0

    def run(self, seed: int, start: int, stop: int) -> Any:
        return self.values


def overhead() -> None:
    job = Thresholds(BoundModel(make_setup({}), mcengine.make_model("lpf"))).plan("auto")
    samples = job.run(0, 0, KEPT)
    binning = Binning.of(samples)
    real = run_block(job, Block(0, KEPT, KEPT + int(BLOCK_SECONDS / job.seconds), binning))
    size = len(pickle.dumps(real))
    with scratch() as folder, processes.Cluster(folder) as cluster:
        cluster.worker("only")
        draft = Draft(folder, None, len(samples), 10**9)
        draft.add((0, KEPT), samples)

        def keep(outcome: Outcome) -> None:
            draft.add((KEPT + outcome.start, KEPT + outcome.stop), real.result)

        class Fixed(BlockQueue):
            def take(self, threads: int, longest_seconds: float) -> Block | None:
                self._seconds = 1.0  # one group to a block
                return super().take(threads, longest_seconds / 1000)

        with distributed.Client(cluster.address) as client:
            ends = [psutil.Process(os.getpid()), psutil.Process(cluster.scheduler.pid)]
            before = [sum(end.cpu_times()[:2]) for end in ends]
            queue = Fixed([(0, 16 * BLOCKS)], 0, None, 1.0, keep)
            Cluster(client, 10).execute(Instant(samples[:, : size // 48].copy()), queue)
            costs = [(sum(end.cpu_times()[:2]) - start) / BLOCKS for end, start in zip(ends, before, strict=True)]
    rows = [
        (f"{name}'s processor", f"{1e3 * cost:.1f} ms", f"{BLOCK_SECONDS / cost:.0f}")
        for name, cost in zip(("client", "scheduler"), costs, strict=True)
    ]
    rows.append(("a link of 1 Gbit/s", f"{size / 1e3:.0f} kB", f"{BLOCK_SECONDS * 125e6 / size:.0f}"))
    show(("limit", "for one block", f"worker threads that it feeds, with blocks of {BLOCK_SECONDS:g} s"), rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("overhead", "scaling"):
        {"overhead": overhead, "scaling": scaling}[part]()
