"""Real `mcengine`, scheduler and worker processes, on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time


def start(*words, env=None):
    command = [sys.executable, "-m", "mcengine", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A suite that runs in the background ignores Ctrl-C, and would hand that on.
    listen = (lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if os.name == "posix" else None
    return subprocess.Popen(command, encoding="utf-8", env={**os.environ, **(env or {})}, preexec_fn=listen, **pipes)


def finish(process):
    """The JSON of a command that must succeed."""
    out, error = process.communicate(timeout=120)
    assert process.returncode == 0, error
    return json.loads(out)


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


class Cluster(contextlib.ExitStack):
    def __init__(self, folder, *flags, protocol="tcp"):
        super().__init__()
        self._folder, self._flags, self._protocol = folder, [*map(str, flags), "--no-dashboard"], protocol
        file = folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _dask(self, role, *words, env=None, log=subprocess.DEVNULL):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            *words,
            *self._flags,
            "--protocol",
            self._protocol,
        ]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        # Workers get no store: they must not need one.
        environment = {**os.environ, "MCENGINE_STORE": os.devnull, **(env or {})}
        process = subprocess.Popen(command, env=environment, cwd=self._folder, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def worker(self, name, env=None, wait=True):
        path = self._folder / f"{name}.log"
        with path.open("w") as log:
            process = self._dask(
                "worker", self.address, "--name", name, "--nthreads", "1", "--no-nanny", env=env, log=log
            )
        if wait:
            wait_until(lambda: "Registered to" in path.read_text())
        return process
