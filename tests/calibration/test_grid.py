import _thread
import contextlib
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import mcengine

GRID = """
window = ["hann", "blackmanharris"]
overlap = [0, 0.5]
bins = [20, 10]
averages = 3
model = ["white", "slope.txt"]
precision = 0.5
alpha = 0.05
"""


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "slope.txt").write_text("# f psd\n0.001 9\n0.5 1\n")
    (tmp_path / "grid.toml").write_text(GRID)
    return tmp_path / "grid.toml"


def test_a_grid_is_the_product_of_its_lists(grid, store, cli_json):
    planned = cli_json("calibrate", grid, "--dry-run")
    assert not store.exists()
    tables = cli_json("calibrate", grid)["tables"]
    assert planned["tables"] == planned["missing"] == len({table["key"] for table in tables}) == 16
    assert planned["realizations"] == sum(table["computed"] for table in tables)
    assert planned["core_seconds"] > 0
    one = cli_json("lookup", "--window", "hann", "--overlap", 0, "--bins", 20, "--averages", 3, "--alpha", 0.05)
    assert one["levels"] == tables[0]["levels"]
    assert cli_json("calibrate", grid, "--dry-run")["missing"] == 0
    assert cli_json("calibrate", grid, "--dry-run", "--averages", 2, "--realizations", 300)["realizations"] == 16 * 300


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_grid_as_windows_saves_it(grid, encoding):
    grid.write_bytes(("# Grüße\n" + GRID).replace("\n", "\r\n").encode(encoding))
    assert mcengine.calibrate_grid(grid, dry_run=True).tables == 16


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("window", "windw", "did you mean 'window'"),
        ("0.5]", "1.5]", "overlap must be"),
        ('"blackmanharris"', '"blackmanharis"', "blackmanharis"),
        ("[20, 10]", "[]", "no values"),
        ("[20, 10]", '["many"]', "whole number"),
        ("averages = 3", "averages = ", "not valid TOML"),
        ("averages = 3", "realizations = 5000", "not both"),
        ("slope.txt", "nowhere.txt", "neither a file"),
        ("averages = 3", f"averages = {list(range(1, 10_000))}", "the limit is"),
    ],
)
def test_a_mistake_stops_the_grid_before_any_work(grid, store, cli, old, new, cause):
    grid.write_text(GRID.replace(old, new))
    status, _, error = cli("calibrate", grid)
    assert (status, store.exists()) == (2, False)
    assert cause in error


def test_the_shipped_grid_goes_past_ltpda():
    from mcengine.calibration.grid import _points

    points = _points(Path(__file__).parents[2] / "cluster" / "beta-grid.toml", {})
    counts = [len({point[name] for point in points}) for name in ("window", "overlap", "averages", "bins")]
    assert all(have >= need for have, need in zip(counts, (5, 3, 6, 6), strict=True))


@pytest.mark.parametrize("text", ["", "# to do\n", "[grid]\n"])
def test_an_empty_grid_file_is_an_error(grid, store, cli, text):
    grid.write_text(text)
    status, _, error = cli("calibrate", grid)
    assert (status, "is empty" in error, store.exists()) == (2, True, False)


def test_the_wait_for_a_cluster_yields_to_ctrl_c(monkeypatch, request):
    """Like Ctrl-C on Windows, `interrupt_main` wakes no wait. Only one that polls ends before the table does."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread is interrupted")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    released, finished = threading.Event(), threading.Event()
    request.addfinalizer(released.set)

    def long_table(_):
        time.sleep(0.05)
        _thread.interrupt_main()
        released.wait(20)
        finished.set()

    cluster = SimpleNamespace(client=SimpleNamespace(cluster=None))
    monkeypatch.setattr("mcengine.engine.cluster.connect", lambda _: contextlib.nullcontext(cluster))
    monkeypatch.setattr("mcengine.calibration.calibrate.Order.carry_out", long_table)
    with pytest.raises(KeyboardInterrupt):
        mcengine.calibrate_grid({"bins": [10]}, client=cluster.client)
    assert not finished.is_set()
