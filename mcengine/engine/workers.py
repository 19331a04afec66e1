"""What runs on a cluster's workers, and the checks that they can run it."""

import platform
import threading
from collections.abc import Callable, Mapping
from typing import Any

import cachetools
import cloudpickle
import distributed

from mcengine._version import __version__
from mcengine.common.errors import ClusterError, InputError
from mcengine.engine.experiment import Block, Job, Outcome, run_block
from mcengine_kernels import fingerprint

TABLES_AT_ONCE = 4  # of a grid, so that planning and storing one leaves no worker idle

# Functions travel as bytecode, which crashes another minor version of Python; and Dask's messages change by the month.
_MUST_MATCH = {"python": "Python", "dask": "dask", "distributed": "distributed"}


def _release(version: str | None) -> str:
    return ".".join(str(version).split(".")[:2])


def build() -> str:
    """What decides the numbers that a process computes, and the plans that it can load."""
    return f"mcengine {__version__} with kernels {fingerprint()} on Python {_release(platform.python_version())}"


def _refusal(who: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(f"{who} has {theirs}, but this client has {ours}; install the same version")


def worker_name(name: Any, address: str) -> str:
    return f"worker {address}" if name in (None, address) else f"worker {name} at {address}"


def check_build(who: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise _refusal(who, theirs, ours)


def check_versions(who: str, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    """Compare two reports of `Client.get_versions`. They travel as plain data, so any two versions exchange them."""
    for package, label in _MUST_MATCH.items():
        there, here = (_release(report["packages"].get(package)) for report in (theirs, ours))
        if there != here:
            raise _refusal(who, f"{label} {there}", f"{label} {here}")


def probe() -> Callable[[], str]:
    """A function that is pickled whole, so that it runs where mcengine is old or missing."""

    def their_build() -> str:
        try:
            from mcengine.engine.workers import build
        except ImportError:
            return "no mcengine, or an older one"
        return build()

    return their_build


def _this_worker() -> str:
    worker = distributed.get_worker()
    return worker_name(worker.name, worker.address)


def pack(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise InputError(
            f"your function cannot be sent to the workers: {error}. Let it use no open file, lock or connection "
            "from outside itself, or run without a cluster"
        ) from None


@cachetools.cached(cachetools.LRUCache(TABLES_AT_ONCE), key=lambda token, payload: token, lock=threading.Lock())
def _unpack(token: str, payload: bytes) -> Job:
    try:
        return cloudpickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise ClusterError(f"{_this_worker()} lacks what your function needs: {error}; install it there") from None


def run_there(clients_build: str, token: str, payload: bytes, block: Block) -> Outcome:
    """The task of one block. It checks the build again, as a worker may have joined since the client last looked."""
    check_build(_this_worker(), build(), clients_build)
    return run_block(_unpack(token, payload), block)
