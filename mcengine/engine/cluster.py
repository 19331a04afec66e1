"""Blocks on a `distributed` cluster. Workers get the plan once and return values: they need no files."""

import collections
import concurrent.futures
import contextlib
import logging
import os
import queue as queues
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import distributed

from mcengine.common.errors import ClusterError, InputError
from mcengine.common.spelling import option
from mcengine.engine import workers
from mcengine.engine.blocks import BlockQueue
from mcengine.engine.experiment import Job, Outcome
from mcengine.engine.options import DEFAULT_WAIT, Run

BLOCK_SECONDS = 20.0  # docs/cluster.md works out how many workers one client can feed at this length
IN_FLIGHT = 2  # blocks for each worker thread: one running, one waiting
DESERTED_SECONDS = 60.0  # how long a run waits after its last worker has left
_ROSTER_SECONDS = 1.0  # between looks at who has joined or left
_POLL_SECONDS = 0.1  # no wait is longer, since on Windows Ctrl-C does not end one
_FETCH_SECONDS = 10.0  # a finished block that takes longer to arrive was lost with its worker
_CLOSE_SECONDS = 2.0  # a scheduler that has gone must not hold up the error
_LOST = (OSError, TimeoutError, concurrent.futures.CancelledError, distributed.client.ClosedClientError)


class _BlockError(Exception):
    """Carries a worker's own error past `_reporting`, which would take an OSError for a lost connection."""


class Cluster:
    """A client's workers, of which there is at least one. `wait` is the user's limit in seconds, if any."""

    def __init__(self, client: Any, wait: float | None) -> None:
        self.client, self._wait = client, wait
        self._workers: dict[str, int] = {}
        self._sent: tuple[Job, str, Any] | None = None
        with self._reporting():
            if not self._roster():
                self._summon()

    @property
    def threads(self) -> int:
        return max(1, sum(self._workers.values()))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except _LOST as error:
            raise ClusterError(
                f"lost the cluster ({type(error).__name__}); the same command resumes from the finished blocks"
            ) from None

    def _expects_workers(self) -> bool:
        """Whether to wait without limit: a cluster object has asked for workers, or will, and queues take hours."""
        manager = self.client.cluster
        adapting = getattr(getattr(manager, "_adaptive", None), "periodic_callback", None)  # Dask has no public word
        return self._wait is None and bool(adapting or getattr(manager, "requested", None))

    def _summon(self) -> None:
        """Wait for the first worker, with a task pending: an adaptive cluster starts none until there is one."""
        versions = self.client.get_versions()
        workers.check_versions("the scheduler", versions["scheduler"], versions["client"])
        seconds, began, told = self._wait or DEFAULT_WAIT, time.monotonic(), False
        summons = self.client.submit(int, key=f"summons-{uuid.uuid4().hex}")
        try:
            while not self._roster():
                if time.monotonic() - began > seconds and not told:
                    if not self._expects_workers():
                        raise ClusterError(
                            f"the scheduler at {self.client.scheduler.address} has no workers after {seconds:g} s; "
                            f"start some, or raise {option('wait')}"
                        )
                    logging.getLogger("mcengine").warning("waiting for the cluster to start its first worker")
                    told = True
                time.sleep(_POLL_SECONDS)
        finally:
            summons.release()

    def _roster(self) -> list[str]:
        """Check the workers that have joined and forget those that left; returns the new ones."""
        if self.client.status != "running":
            raise ConnectionError
        present = self.client.nthreads()
        joined = [address for address in present if address not in self._workers]
        admitted = self._admit(joined) if joined else []
        self._workers = {a: threads for a, threads in present.items() if a in self._workers or a in admitted}
        return admitted

    def _admit(self, joined: list[str]) -> list[str]:
        """The workers that answer. No code is sent to a worker before its Python is known to be able to run it."""
        versions = self.client.get_versions()
        workers.check_versions("the scheduler", versions["scheduler"], versions["client"])
        known = self.client.scheduler_info(n_workers=-1)["workers"]
        names = {a: workers.worker_name(known.get(a, {}).get("name"), a) for a in joined if a in versions["workers"]}
        for address, name in names.items():
            workers.check_versions(name, versions["workers"][address], versions["client"])
        builds = self.client.run(workers.probe(), workers=list(names), on_error="ignore") if names else {}
        for address, build in builds.items():
            workers.check_build(names[address], build, workers.build())
        return list(builds)

    def _plan(self, job: Job) -> tuple[str, Any]:
        """The job as the result of a task. Unlike scattered data, that outlives the workers holding it."""
        if self._sent is None or self._sent[0] is not job:
            token = uuid.uuid4().hex
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent = (job, token, self.client.submit(bytes, workers.pack(job), key=f"plan-{token}"))
        return self._sent[1:]

    def _slots(self, addresses: list[str]) -> list[str]:
        return [address for address in addresses for _ in range(self._workers[address])] * IN_FLIGHT

    def execute(self, job: Job, queue: BlockQueue) -> None:
        flying: dict[str, tuple[Any, str]] = {}
        try:
            with self._reporting():
                self._feed(job, queue, flying)
        except _BlockError as carrier:
            raise carrier.args[0] from None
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
                task = workers.run_there, workers.build(), token, plan, block
                future = self.client.submit(*task, key=key, workers=[address], allow_other_workers=True)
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
                if now - staffed > max(self._wait or 0, DESERTED_SECONDS) and not self._expects_workers():
                    raise ClusterError("all workers have left; the same command resumes from the finished blocks")

    def offer(self, work: Callable[[bytes, Any], Any], payload: bytes, items: Sequence[Any]) -> Iterator[Any]:
        """`work(payload, item)` for each item in turn. A worker that returns None for one is offered no more.

        The item then goes to another, as it does if its worker dies. It gives None if no worker is left to take it.
        """
        unable, flying, sent = set[str](), collections.deque[tuple[Any, str | None]](), 0

        def send(number: int) -> tuple[Any, str | None]:
            able = [address for address in self._slots(list(self._workers)) if address not in unable]
            if not able:
                return None, None
            address, key = able[number % len(able)], f"piece-{uuid.uuid4().hex}"
            return self.client.submit(work, shared, items[number], key=key, workers=[address]), address

        with self._reporting(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self.client.submit(bytes, payload, key=f"record-{uuid.uuid4().hex}")
        for number in range(len(items)):
            with self._reporting():
                while sent < min(len(items), number + IN_FLIGHT * self.threads):
                    flying.append(send(sent))
                    sent += 1
                (future, address), result = flying.popleft(), None
                while future is not None and address is not None and (result := self._await(future, address)) is None:
                    unable.add(address)
                    future, address = send(number)
            yield result

    def _await(self, future: Any, address: str) -> Any:
        """The result of a task that is bound to one worker; None if that has left."""
        while address in self._workers:
            try:
                return future.result(timeout=_ROSTER_SECONDS)
            except TimeoutError:
                self._roster()
            except distributed.KilledWorker:
                break
        return None

    def _collect(self, finished: "queues.SimpleQueue[Any]") -> Iterator[tuple[Any, Outcome]]:
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queues.Empty:
            return
        if future.status == "error":
            self._roster()  # names a worker that has joined without mcengine
            error = future.exception(timeout=_FETCH_SECONDS)
            if isinstance(error, distributed.KilledWorker):
                raise ClusterError("one block has killed several workers; do they have enough memory?")
            error.add_note("This was raised on a worker of the cluster.")
            raise _BlockError(error.with_traceback(future.traceback(timeout=_FETCH_SECONDS)))
        try:
            outcome = future.result(timeout=_FETCH_SECONDS)
        except (TimeoutError, distributed.KilledWorker):  # its worker died holding the result; it is computed again
            future.add_done_callback(finished.put)
        else:
            yield future, outcome


def _security(run: Run) -> Any:
    if run.tls_ca is None or run.tls_cert is None:
        return None  # Dask's own configuration applies
    return distributed.Security(
        tls_ca_file=os.fspath(run.tls_ca),
        tls_client_cert=os.fspath(run.tls_cert),
        tls_client_key=None if run.tls_key is None else os.fspath(run.tls_key),
        require_encryption=True,
    )


def _new_client(run: Run) -> Any:
    target = run.scheduler if run.client is None else run.client
    address = getattr(target, "scheduler_address", run.scheduler)
    if address is None:
        raise InputError(
            f"client must be a distributed.Client or a Dask cluster, not {run.client!r}; an address goes in "
            f"{option('scheduler')}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            timeout = run.wait or DEFAULT_WAIT
            return distributed.Client(target, timeout=timeout, security=_security(run), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        tls = str(address).startswith("tls://")
        hint = (
            f"; TLS needs {option('tls_ca')}, and a certificate that it signed in {option('tls_cert')} and "
            f"{option('tls_key')}"
            if tls
            else ""
        )
        cause = "no answer, or refused" if isinstance(error, OSError) else str(error).partition("\n")[0]
        raise ClusterError(f"cannot connect to the scheduler at {address}: {cause}{hint}") from None


@contextlib.contextmanager
def connect(run: Run) -> Iterator[Cluster]:
    """The caller's client, left open, or a new one to the scheduler or to the caller's cluster object."""
    if isinstance(run.client, distributed.Client):
        yield Cluster(run.client, run.wait)
        return
    client = _new_client(run)
    try:
        yield Cluster(client, run.wait)
    finally:
        with contextlib.suppress(*_LOST):
            client.close(timeout=_CLOSE_SECONDS)
