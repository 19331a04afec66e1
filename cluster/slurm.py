"""Run a grid on SLURM: python cluster/slurm.py GRID.toml --store tables.zarr --jobs 20 --queue short

It keeps so many jobs in the queue until the grid is done, and cancels them however it ends.
The exit status is 0 only if every table is finished.
"""

import argparse
import collections
import concurrent.futures
import contextlib
import getpass
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from typing import Any

import mcengine

BARREN_ROUNDS = 3  # times that all jobs may end with no work done in between
REMINDER_SECONDS = 60.0  # after which a state is shown again
ESTIMATE_SHARE = 0.05  # of the time, that may go into finding what is left of a large grid
COMMAND_SECONDS = 120.0  # for SLURM to answer
STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def say(message: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have gone
        print(f"{time.strftime('%H:%M:%S')} {message}", file=sys.stderr, flush=True)


def slurm(*words: str, script: str = "") -> str:
    """The output of one of SLURM's commands, which a Ctrl-C at the terminal does not reach."""
    try:
        done = subprocess.run(
            words, input=script, capture_output=True, text=True, timeout=COMMAND_SECONDS, start_new_session=True
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise mcengine.ClusterError(f"cannot run {words[0]}: {error}") from None
    if done.returncode:
        raise mcengine.ClusterError(f"{words[0]} failed: {done.stderr.strip()}")
    return done.stdout


class Jobs:
    """The jobs of this run, which SLURM knows by a name of their own.

    dask-jobqueue writes their script, but it neither asks the queue about them nor replaces those that end.
    """

    def __init__(self, script: str) -> None:
        self._script = script.replace("dummy-name", "job-$SLURM_JOB_ID")
        self._ours = f"--name=mcengine-{uuid.uuid4().hex[:8]}", f"--user={getpass.getuser()}"
        self.states: dict[str, str] = {}

    def ended(self) -> list[str]:
        """Look at the queue; returns the jobs that have left it since the last look."""
        try:
            rows = [line.split("|") for line in slurm("squeue", "-h", "-o", "%i|%T|%r", *self._ours).splitlines()]
        except mcengine.ClusterError as error:  # a busy controller does not stop the jobs
            say(str(error))
            return []
        before = self.states
        self.states = {job: state.lower() + f" ({why})" * (state == "PENDING") for job, state, why in rows}
        return [job for job in before if job not in self.states]

    def fill(self, count: int) -> None:
        while len(self.states) < count:
            job = slurm("sbatch", "--parsable", self._ours[0].replace("--name", "--job-name"), script=self._script)
            self.states[job.strip().partition(";")[0]] = "submitted"

    def cancel(self) -> None:
        slurm("scancel", *self._ours)

    def __str__(self) -> str:
        return ", ".join(f"{count} {state}" for state, count in collections.Counter(self.states.values()).items())


def in_background(grid: str, **options: Any) -> concurrent.futures.Future[Any]:
    """Run the grid in a thread that the program need not wait for: every finished block is in the store."""
    future = concurrent.futures.Future[Any]()

    def run() -> None:
        try:
            future.set_result(mcengine.calibrate_grid(grid, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def supervise(flags: argparse.Namespace, client: Any, jobs: Jobs, first: Any, stop: threading.Event) -> Any:
    """The finished grid, or None if told to `stop`. `first` is the estimate of what there was to do."""
    running = in_background(flags.grid, store=flags.store, client=client, wait=1e9)  # this loop does the waiting
    left, barren, shown = first, 0, ""
    staffed = shown_at = estimate_at = time.monotonic()
    while not (running.done() or stop.is_set()):
        ended, now = jobs.ended(), time.monotonic()
        if ended or now >= estimate_at:
            before, left = left, mcengine.calibrate_grid(flags.grid, store=flags.store, dry_run=True)
            barren = 0 if left.realizations < before.realizations else barren + len(ended)
            estimate_at = now + (time.monotonic() - now) / ESTIMATE_SHARE
        if barren >= BARREN_ROUNDS * flags.jobs:
            raise mcengine.ClusterError(
                f"{barren} jobs in a row ended with no work done; see slurm-{ended[-1]}.out, and check --host, "
                "--memory and --walltime"
            )
        for job in ended:
            say(f"job {job} has ended; submitting another")
        jobs.fill(flags.jobs)
        workers = len(client.nthreads())
        staffed = now if workers else staffed
        if now - staffed > flags.wait:
            raise mcengine.ClusterError(f"no worker for {flags.wait:g} s (jobs: {jobs}); raise --wait")
        done = max(0.0, 1 - left.core_seconds / first.core_seconds)
        state = f"{left.tables - left.missing} of {left.tables} tables, {done:.0%}; workers: {workers}; jobs: {jobs}"
        if state != shown or now - shown_at > REMINDER_SECONDS:
            say(state)
            shown, shown_at = state, now
        while time.monotonic() < now + flags.poll and not (running.done() or stop.is_set()):
            time.sleep(0.1)
    return running.result() if running.done() else None


def run(flags: argparse.Namespace) -> Any:
    """The finished grid, or None after a signal."""
    first = mcengine.calibrate_grid(flags.grid, store=flags.store, dry_run=True)  # a mistake shows before any job
    if not first.missing:
        return mcengine.calibrate_grid(flags.grid, store=flags.store)

    import dask
    from dask_jobqueue import SLURMCluster
    from distributed import Client, Security

    stop = threading.Event()
    for number in STOPS:  # after the import of dask-jobqueue, whose own handler exits with 0
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: stop.set())
    dask.config.set({"distributed.scheduler.allowed-failures": 100})  # a block is not to blame for a job's time limit
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs every job that ends as an error
    folder = os.path.abspath(flags.certificates)
    files = {
        f"tls_{role}_{part}": f"{folder}/cluster.{ending}"
        for role in ("client", "scheduler", "worker")
        for part, ending in (("cert", "pem"), ("key", "key"))
    }
    for path in (authority := f"{folder}/ca.pem", *files.values()):
        if not os.path.isfile(path):
            raise mcengine.InputError(f"no such file: {path}; make-certificates.sh makes it")
    security = Security(tls_ca_file=authority, require_encryption=True, **files)
    local = ["--host", flags.host] if flags.host == "127.0.0.1" else []
    cluster = SLURMCluster(
        queue=flags.queue,
        cores=flags.cores,
        processes=1,  # the kernels release the GIL, so threads do
        memory=flags.memory,
        walltime=flags.walltime,
        security=security,
        protocol="tls://",
        scheduler_options={"host": flags.host, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=[*local, "--dashboard-address", "127.0.0.1:0"],
    )
    jobs = Jobs(cluster.job_script())
    try:
        return supervise(flags, Client(cluster, security=security), jobs, first, stop)
    finally:
        jobs.cancel()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid")
    parser.add_argument("--store", required=True)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cores", type=int, default=1, help="for each job")
    parser.add_argument("--memory", default="2GB", help="for each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--host", default="127.0.0.1", help="this machine's address as the nodes see it")
    parser.add_argument("--wait", type=float, default=3600, help="seconds to wait while there is no worker")
    parser.add_argument("--poll", type=float, default=15, help="seconds between looks at the queue")
    parser.add_argument(
        "--certificates", required=True, help="a folder from make-certificates.sh, with 'cluster' in it"
    )
    flags = parser.parse_args()
    if min(flags.jobs, flags.cores, flags.wait, flags.poll) <= 0:
        parser.error("--jobs, --cores, --wait and --poll must be positive")
    try:
        grid = run(flags)
    except (mcengine.McengineError, OSError, RuntimeError, ValueError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:  # before any job was submitted
        grid = None
    if grid is None:
        say("error: interrupted; the jobs are cancelled, and the same command resumes")
        return 2
    print(f"{len(grid.tables)} tables are in {flags.store}", flush=True)
    return 0


if __name__ == "__main__":
    os._exit(main())  # Dask would wait for its workers to say goodbye
