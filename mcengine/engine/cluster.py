"""Blocks on a `distributed` cluster. Workers get the plan once and return values: they need no files."""

import collections
import concurrent.futures
import contextlib
import os
import queue as queues
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import distributed

from mcengine._version import __version__
from mcengine.engine.blocks import BlockQueue
from mcengine.engine.experiment import Block, Job, Outcome, run_block
from mcengine.engine.options import Run
from mcengine.errors import ClusterError, McengineError
from mcengine_kernels import fingerprint

BLOCK_SECONDS = 20.0  # docs/cluster.md works out how many workers one client can feed at this length
IN_FLIGHT = 2  # blocks for each worker thread: one running, one waiting
_ROSTER_SECONDS = 1.0
_DESERTED_SECONDS = 60.0  # how long a run waits after its last worker has left
_LOST = (OSError, TimeoutError, concurrent.futures.CancelledError, distributed.client.ClosedClientError)

_jobs: collections.OrderedDict[str, Job] = collections.OrderedDict()  # on a worker: its latest plans


def _build() -> str:
    return f"mcengine {__version__} with kernels {fingerprint()}"


def _probe() -> Callable[[Any], tuple[str, str]]:
    """A function that is pickled whole, so that it runs where mcengine is old or missing."""

    def name_and_build(dask_worker: Any) -> tuple[str, str]:
        try:
            from mcengine.engine.cluster import _build

            build = _build()
        except ImportError:
            build = "no usable mcengine"
        return dask_worker.name, build

    return name_and_build


def _refusal(name: Any, address: str, theirs: str, ours: str) -> ClusterError:
    who = address if name == address else f"{name} at {address}"
    return ClusterError(f"worker {who} has {theirs}, but this client has {ours}; install the same version")


def _task(build: str, token: str, payload: bytes, block: Block) -> Outcome:
    if build != _build():  # a worker that joined since the last roster
        worker = distributed.get_worker()
        raise _refusal(worker.name, worker.address, _build(), build)
    if (job := _jobs.get(token)) is None:
        job = _jobs[token] = cloudpickle.loads(payload)
        if len(_jobs) > 2:
            _jobs.popitem(last=False)
    return run_block(job, block)


class Cluster:
    def __init__(self, client: Any, wait: float) -> None:
        self.client, self._wait = client, wait
        self._workers: dict[str, int] = {}
        self._sent: tuple[Job, str, Any] | None = None
        deadline = time.monotonic() + wait
        with self._reporting():
            while not self._roster():
                if time.monotonic() > deadline:
                    raise ClusterError(
                        f"the scheduler at {client.scheduler.address} has no workers after {wait:g} s; "
                        "start some, or raise --wait"
                    )
                time.sleep(0.1)

    @property
    def threads(self) -> int:
        return max(1, sum(self._workers.values()))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError("one block has killed several workers; do they have enough memory?") from None
        except _LOST as error:
            raise ClusterError(
                f"lost the cluster ({type(error).__name__}); the same command resumes from the finished blocks"
            ) from None

    def _roster(self) -> list[str]:
        """Check the workers that have joined and forget those that left; returns the new ones."""
        if self.client.status != "running":
            raise ConnectionError
        present = self.client.nthreads()
        joined = [address for address in present if address not in self._workers]
        answers = self.client.run(_probe(), workers=joined, on_error="ignore") if joined else {}
        for address, (name, build) in answers.items():
            if build != _build():
                raise _refusal(name, address, build, _build())
        self._workers = {a: threads for a, threads in present.items() if a in self._workers or a in answers}
        return list(answers)

    def _plan(self, job: Job) -> tuple[str, Any]:
        """The job as the result of a task. Unlike scattered data, that outlives the workers holding it."""
        if self._sent is None or self._sent[0] is not job:
            token = uuid.uuid4().hex
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent = (job, token, self.client.submit(bytes, cloudpickle.dumps(job), key=f"plan-{token}"))
        return self._sent[1:]

    def _slots(self, addresses: list[str]) -> list[str]:
        return [address for address in addresses for _ in range(self._workers[address])] * IN_FLIGHT

    def execute(self, job: Job, queue: BlockQueue) -> None:
        flying: dict[str, tuple[Any, str]] = {}
        try:
            with self._reporting():
                self._feed(job, queue, flying)
        finally:
            if flying and self.client.status == "running":
                for future, _ in flying.values():
                    future.release()

    def _feed(self, job: Job, queue: BlockQueue, flying: dict[str, tuple[Any, str]]) -> None:
        token, plan = self._plan(job)
        finished: queues.SimpleQueue[Any] = queues.SimpleQueue()
        free = collections.deque(self._slots(list(self._workers)))
        polled = staffed = time.monotonic()
        threads, exhausted = self.threads, False
        while flying or not exhausted:
            while free and not exhausted:
                if (address := free.popleft()) not in self._workers:
                    continue
                if (block := queue.take(threads, BLOCK_SECONDS)) is None:
                    exhausted = True
                    break
                # Left to itself, the scheduler would send every block to the worker that holds the plan.
                key = f"block-{uuid.uuid4().hex}"
                future = self.client.submit(
                    _task, _build(), token, plan, block, key=key, workers=[address], allow_other_workers=True
                )
                flying[key] = future, address
                future.add_done_callback(finished.put)
            if flying or not exhausted:
                for future, outcome in self._collect(finished):
                    queue.deliver(outcome)
                    free.append(flying.pop(future.key)[1])
                    future.release()
            if (now := time.monotonic()) - polled > _ROSTER_SECONDS:
                free.extend(self._slots(self._roster()))
                polled, staffed, threads = now, now if self._workers else staffed, self.threads
                if now - staffed > max(self._wait, _DESERTED_SECONDS):
                    raise ClusterError("all workers have left; the same command resumes from the finished blocks")

    def _collect(self, finished: "queues.SimpleQueue[Any]") -> Iterator[tuple[Any, Outcome]]:
        try:
            future = finished.get(timeout=_ROSTER_SECONDS / 4)
        except queues.Empty:
            return
        try:
            yield future, future.result(timeout=10)
        except TimeoutError:  # its worker died holding the result, and it is being computed again
            future.add_done_callback(finished.put)
        except (McengineError, distributed.KilledWorker, *_LOST):
            raise
        except Exception as error:
            self._roster()  # names a worker that has joined without mcengine
            raise ClusterError(f"a block failed on a worker: {type(error).__name__}: {error}") from error


def _security(run: Run) -> Any:
    if run.tls_ca is None or run.tls_cert is None:
        return None  # Dask's own configuration applies
    return distributed.Security(
        tls_ca_file=os.fspath(run.tls_ca),
        tls_client_cert=os.fspath(run.tls_cert),
        tls_client_key=None if run.tls_key is None else os.fspath(run.tls_key),
        require_encryption=True,
    )


@contextlib.contextmanager
def connect(run: Run) -> Iterator[Cluster]:
    """The caller's client, left open, or a new one to the scheduler."""
    if run.client is not None:
        yield Cluster(run.client, run.wait)
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            client = distributed.Client(run.scheduler, timeout=run.wait, security=_security(run), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        tls = str(run.scheduler).startswith("tls://")
        hint = "; TLS needs --tls-ca, and a certificate that it signed in --tls-cert and --tls-key" if tls else ""
        cause = "no answer, or refused" if isinstance(error, OSError) else str(error).splitlines()[0][:120]
        raise ClusterError(f"cannot connect to the scheduler at {run.scheduler}: {cause}{hint}") from None
    try:
        yield Cluster(client, run.wait)
    finally:
        with contextlib.suppress(*_LOST):
            client.close(timeout=2)
