"""A real scheduler and worker processes on loopback, and clients that are killed."""

import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

import mcengine
import mcengine_kernels
import processes
from mcengine.store.ensemble import KEPT

# Long enough to be interrupted, and past the realizations that are kept one by one.
LONG = {"bins": 150, "model": "powerlaw:-1", "realizations": 3_000_000}
FLAGS = ["calibrate", "--json", *(word for name, value in LONG.items() for word in (f"--{name}", value))]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return mcengine.calibrate(store=tmp_path_factory.mktemp("threads"), **LONG).to_dict()["levels"]


@pytest.fixture
def cluster(tmp_path):
    with processes.Cluster(tmp_path) as running:
        yield running


def drafted(store, pattern="samples-*"):
    return lambda: any(store.glob(f"work/*/{pattern}"))


def test_workers_die_and_join_and_the_numbers_stay(cluster, store, expected):
    first = cluster.worker("first")
    client = processes.start(*FLAGS, "--scheduler", cluster.address)
    processes.wait_until(drafted(store))
    first.kill()  # the only one, and the only holder of the plan
    assert client.poll() is None
    cluster.worker("second", wait=False)
    cluster.worker("third", wait=False)
    assert processes.finish(client)["levels"] == expected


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


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_every_kind_of_ensemble_runs_on_a_callers_client(cluster, tmp_path):
    import distributed

    def model(f, theta=1.0):
        return 1 + theta / f

    data = mcengine.simulate(model=model, samples=4096)
    calls = [
        lambda **run: mcengine.calibrate_grid({"bins": [10, 20, 30], "averages": [1, 2], "route": "time"}, **run),
        lambda **run: mcengine.calibrate_statistic(lambda ratio: ratio.max(), bins=20, **run),
        lambda **run: mcengine.fit(data, model=model, segment=128, **run),
        lambda **run: mcengine.scan(data, stretch=512, method="wavelet", **run),
    ]
    cluster.worker("only")
    with distributed.Client(cluster.address, set_as_default=False) as client:
        for call in calls:
            there = call(client=client, realizations=800, store=tmp_path / "there")
            assert there.to_dict() == call(realizations=800, store=tmp_path / "here").to_dict()
        assert client.status == "running"


def test_clusters_that_cannot_do_the_work(cluster, store, tmp_path):
    def error(address):
        client = processes.start(*FLAGS, "--scheduler", address, "--wait", 1)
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
    cluster.worker("oddball", env={"PYTHONPATH": str(edited.parent)})
    assert "worker oddball" in error(cluster.address)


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
