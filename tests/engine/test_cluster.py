"""A real scheduler and worker processes on loopback, and clients that are killed."""

import importlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import mcengine
import mcengine_kernels
import processes
from mcengine.store.ensemble import KEPT

# Long enough to be interrupted, and past the realizations that are kept one by one.
LONG = {"bins": 150, "model": "powerlaw:-1", "realizations": 3_000_000}
FLAGS = ["calibrate", "--json", *(word for name, value in LONG.items() for word in (f"--{name}", value))]

OWN = """
import numba
import mcengine

def variances(series):
    return series.reshape(2, -1).var(axis=1)

halves = mcengine.Statistic(variances, takes="series")

@numba.njit
def loudest(ratio):
    return ratio.max()
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return mcengine.calibrate(store=tmp_path_factory.mktemp("threads"), **LONG).to_dict()["levels"]


@pytest.fixture
def cluster(tmp_path):
    with processes.Cluster(tmp_path) as running:
        yield running


def drafted(store, pattern="samples-*"):
    return lambda: any(store.glob(f"work/*/{pattern}"))


@pytest.mark.slow
def test_workers_die_and_join_and_the_numbers_stay(cluster, store, expected):
    first = cluster.worker("first")
    client = processes.start(*FLAGS, "--scheduler", cluster.address)
    processes.wait_until(drafted(store))
    first.kill()  # the only one, and the only holder of the plan
    assert client.poll() is None
    cluster.worker("second", wait=False)
    cluster.worker("third", wait=False)
    assert processes.finish(client)["levels"] == expected


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_killed_client_resumes(request, store, expected, on_cluster):
    flags = [*FLAGS, "--workers", 1]
    if on_cluster:
        cluster = request.getfixturevalue("cluster")
        cluster.worker("only")
        flags = [*FLAGS, "--scheduler", cluster.address]
    for how, pattern in ((signal.SIGINT, "samples-*"), (signal.SIGKILL, "summary.npz")):
        client = processes.start(*flags)
        processes.wait_until(drafted(store, pattern))
        client.send_signal(how)
        error = client.communicate(timeout=60)[1]
        assert client.returncode == (2 if how == signal.SIGINT else -signal.SIGKILL)
        assert "Traceback" not in error
        with pytest.raises(mcengine.MissingTableError):
            mcengine.lookup(**{**LONG, "realizations": None})
    result = processes.finish(processes.start(*flags))
    assert result["levels"] == expected
    assert result["computed"] < LONG["realizations"] - KEPT


def test_processes_share_a_store(store):
    clients = [
        processes.start("calibrate", "--json", "--bins", bins, "--realizations", 300_000) for bins in (50, 50, 51)
    ]
    one, two, three = map(processes.finish, clients)
    assert one["levels"] == two["levels"] != three["levels"]
    assert one["computed"] + two["computed"] == 300_000
    assert mcengine.verify_store().ensembles == 2


def failing_on_workers(kind):
    client = os.getpid()

    def statistic(ratio):
        if os.getpid() != client:
            raise kind("the function's own words")
        return ratio.max()

    return statistic


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_workers(tmp_path, monkeypatch):
    import distributed

    monkeypatch.setattr("mcengine.engine.cluster.DEFAULT_WAIT", 0.5)  # a worker takes longer to start
    words = {"grid": {"bins": [10, 20]}, "realizations": 1000}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as pool:
        with pytest.raises(mcengine.ClusterError, match="no workers"):
            mcengine.calibrate_grid(client=pool, **words)
        pool.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
        there = mcengine.calibrate_grid(client=pool, **words)
    assert there == mcengine.calibrate_grid(store=tmp_path / "here", **words)
    with pytest.raises(mcengine.InputError, match="an address goes in scheduler"):
        mcengine.calibrate(client="tcp://127.0.0.1:1")


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_every_kind_of_ensemble_runs_on_a_callers_client(cluster, tmp_path, monkeypatch):
    import distributed

    def model(f, theta=1.0):
        return 1 + theta / f

    data = mcengine.simulate(model=model, samples=4096)
    (tmp_path / "own.py").write_text(OWN)  # which the worker cannot import
    named = [f"{tmp_path / 'own.py'}:{name}" for name in ("halves", "loudest")]
    calls = [
        lambda **run: mcengine.calibrate_grid({"bins": [10, 20, 30], "averages": [1, 2], "route": "time"}, **run),
        lambda **run: mcengine.calibrate_statistic(lambda ratio: ratio.max(), bins=20, **run),
        lambda **run: mcengine.calibrate(bins=4, averages=1, sigma=4, **run),
        lambda **run: mcengine.calibrate(samples=256, window="dpss:2", statistic=named, **run),
        lambda **run: mcengine.fit(data, model=model, segment=128, **run),
        lambda **run: mcengine.scan(data, stretch=512, method="wavelet", **run),
    ]
    cluster.worker("only")
    with distributed.Client(cluster.address, set_as_default=False) as client:
        for call in calls:
            there = call(client=client, realizations=800, store=tmp_path / "there")
            assert there.to_dict() == call(realizations=800, store=tmp_path / "here").to_dict()
        compared = [
            mcengine.estimators(setups={"segment": 64}, samples=256, realizations=800, **run).setups[0]
            for run in ({"client": client, "store": tmp_path / "there"}, {})
        ]
        assert len({(each.scatter, each.power) for each in compared}) == 1
        assert client.status == "running"

        # A function's own errors are reported as such, even those that look like a lost connection.
        for kind in (TimeoutError, FileNotFoundError, ZeroDivisionError):
            with pytest.raises(
                mcengine.InputError, match=f"realization [0-9]+ .* {kind.__name__}: the function's own words"
            ):
                mcengine.calibrate_statistic(failing_on_workers(kind), bins=20, client=client)
        lock = threading.Lock()
        with pytest.raises(mcengine.InputError, match="cannot be sent to the workers: cannot pickle"):
            mcengine.calibrate_statistic(lambda ratio: ratio.max() + lock.locked(), bins=20, client=client)
        (tmp_path / "mine").mkdir()
        (tmp_path / "mine" / "only_here.py").write_text("def loudest(ratio):\n    return ratio.max()\n")
        monkeypatch.syspath_prepend(tmp_path / "mine")
        with pytest.raises(mcengine.ClusterError, match=r"worker only .* No module named 'only_here'"):
            mcengine.calibrate_statistic(importlib.import_module("only_here").loudest, bins=20, client=client)


@pytest.mark.slow
def test_clusters_that_cannot_do_the_work(cluster, store, tmp_path):
    def error(address):
        client = processes.start(*FLAGS, "--scheduler", address, "--wait", 1, "--quiet")
        text = client.communicate(timeout=60)[1]
        assert (client.returncode, len(text.splitlines()), store.exists()) == (2, 1, False), text
        return text

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "cannot connect" in error(f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert "no workers" in error(cluster.address)

    edited = tmp_path / "edited" / "mcengine_kernels"
    shutil.copytree(Path(mcengine_kernels.__file__).parent, edited)
    (edited / "band.py").write_text((edited / "band.py").read_text() + "# another version\n")
    oddball = cluster.worker("oddball", env={"PYTHONPATH": str(edited.parent)})
    assert "worker oddball" in error(cluster.address)
    oddball.kill()

    # A worker that reports another Python, and dies of any code that it is sent, as it would of foreign bytecode.
    (tmp_path / "foreign.py").write_text(
        "import os, distributed\n"
        "def dask_setup(worker):\n"
        "    real = distributed.versions.get_package_info\n"
        "    distributed.versions.get_package_info = lambda names: real(names) | {'python': '3.99.0.final.0'}\n"
        "    worker.handlers['run'] = lambda **_: os._exit(11)\n"
    )
    foreign = cluster.worker("foreign", env={"DASK_DISTRIBUTED__WORKER__PRELOAD": "['foreign.py']"})
    text = error(cluster.address)
    assert "worker foreign" in text
    assert "has Python 3.99, but this client has Python {}.{}".format(*sys.version_info) in text
    assert foreign.poll() is None


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error(cluster, store):
    cluster.worker("only")
    client = processes.start(*FLAGS, "--scheduler", cluster.address, "--wait", 2)
    processes.wait_until(drafted(store))
    cluster.scheduler.kill()
    error = client.communicate(timeout=60)[1]
    assert client.returncode == 2
    assert "lost the cluster" in error
    assert "Traceback" not in error


@pytest.mark.skipif(not shutil.which("openssl"), reason="the TLS recipe needs openssl")
@pytest.mark.slow
def test_tls_refuses_a_client_without_a_certificate(tmp_path):
    script, ours, theirs = (
        Path(__file__).parents[2] / "cluster" / "make-certificates.sh",
        tmp_path / "a",
        tmp_path / "b",
    )
    for folder in (ours, theirs):
        subprocess.run(["sh", script, folder, "cluster", "user"], check=True, capture_output=True)
    keys = ["--tls-ca-file", ours / "ca.pem", "--tls-cert", ours / "cluster.pem", "--tls-key", ours / "cluster.key"]
    with processes.Cluster(tmp_path, *keys, protocol="tls") as cluster:
        cluster.worker("only")
        words = ["calibrate", "--json", "--bins", 10, "--realizations", 1000, "--wait", 2, "--scheduler"]

        def signed(folder):
            return ["--tls-ca", ours / "ca.pem", "--tls-cert", folder / "user.pem", "--tls-key", folder / "user.key"]

        refused = [
            processes.start(
                *words, cluster.address, env={"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(ours / "ca.pem")}
            ),
            processes.start(*words, cluster.address.replace("tls:", "tcp:")),
            processes.start(*words, cluster.address, *signed(theirs)),
        ]
        for client in refused:
            error = client.communicate(timeout=60)[1]
            assert (client.returncode, "cannot connect" in error, "Traceback" in error) == (2, True, False), error
        assert processes.finish(processes.start(*words, cluster.address, *signed(ours)))["computed"] == 1000
