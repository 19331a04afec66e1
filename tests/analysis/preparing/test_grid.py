import _thread
import contextlib
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import mcengine
import processes
from mcengine.engine.tails import Effort
from mcengine.store.draft import Draft
from mcengine.store.ensemble import Lineage
from mcengine.store.store import Store
from mcengine_kernels import KERNEL_VERSION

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
    from mcengine.analysis.preparing.grid import grid_points

    points = grid_points(Path(__file__).parents[3] / "cluster" / "beta-grid.toml", {})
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


def test_sections_take_the_keys_above_them_as_defaults(grid):
    grid.write_text(
        "averages = 3\nprecision = 0.5\nalpha = 0.1\n[[table]]\nbins = [10, 12]\n"
        "[[table]]\nbins = 8\naverages = 5\nrealizations = 800\nsigma = 2\n"
    )
    found = [(t.n_bins, t.averages, t.realizations, t.levels[0].alpha) for t in mcengine.calibrate_grid(grid).tables]
    assert found == [(10, 3, 277, 0.1), (12, 3, 277, 0.1), (8, 5, 800, pytest.approx(stats.norm.sf(2)))]
    grid.write_text("[table]\nbins = 8\n")
    with pytest.raises(mcengine.InputError, match="double brackets"):
        mcengine.calibrate_grid(grid)


def test_shards_cover_the_grid_once_whatever_is_stored_and_cost_alike():
    small, keys = {"bins": [8, 9, 10, 11, 12], "realizations": 800}, []
    for number in (2, 1, 3):
        tables = mcengine.calibrate_grid(small, shard=f"{number}/3").tables
        assert all(table.computed == 800 for table in tables)
        keys += [table.key for table in tables]
    assert sorted(keys) == sorted(table.key for table in mcengine.calibrate_grid(small).tables)
    assert mcengine.calibrate_grid(small, shard=(7, 7)).tables == ()

    large = {"bins": [100, 300, 1000, 3000], "averages": [2, 4, 8, 16], "realizations": 10**6}
    whole = mcengine.calibrate_grid(large, dry_run=True)
    costs = [mcengine.calibrate_grid(large, dry_run=True, shard=(i, 3)).core_seconds for i in (1, 2, 3)]
    assert costs == pytest.approx([whole.core_seconds / 3] * 3, rel=0.05)


@pytest.mark.parametrize("shard", ["0/4", "5/4", "3", "/4", "a/b"])
def test_a_shard_out_of_range_is_refused(grid, cli, shard):
    status, _, error = cli("calibrate", grid, "--shard", shard)
    assert (status, "I from 1 to N" in error) == (2, True)


def test_a_table_that_another_process_writes_is_left_for_last(store, tmp_path):
    taken = mcengine.calibrate(bins=8, realizations=800, store=tmp_path / "other")
    with ThreadPoolExecutor(1) as pool:
        with Store(store).locked(taken.key, Lineage(taken.route, taken.seed, KERNEL_VERSION)):
            running = pool.submit(mcengine.calibrate_grid, {"bins": [8, 9, 10], "realizations": 800})
            processes.wait_until(lambda: len(Store(store).entries()) == 2)
            assert not running.done()
        assert running.result().tables[0].levels == taken.levels


def test_a_dry_run_counts_neither_drafts_nor_stored_climbs(monkeypatch):
    grid, add = {"bins": 8, "realizations": 4000}, Draft.add

    def killed_after_a_part(draft, span, result):
        add(draft, (0, 1600), result[:, :1600])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Draft, "add", killed_after_a_part)
        with pytest.raises(KeyboardInterrupt):
            mcengine.calibrate_grid(grid, workers=1)
    planned = mcengine.calibrate_grid(grid, dry_run=True).realizations
    assert planned == mcengine.calibrate_grid(grid).tables[0].computed == 2400

    with monkeypatch.context() as patch:
        patch.setattr("mcengine.calibration.levels.FOR_TABLES", Effort(4, 4, 0))
        mcengine.calibrate_grid(grid, sigma=4)
    monkeypatch.setattr("mcengine.calibration.levels.FOR_TABLES", Effort(6, 6, 0))
    planned = mcengine.calibrate_grid(grid, sigma=4, dry_run=True).realizations
    assert planned == mcengine.calibrate_grid(grid, sigma=4).tables[0].computed > 0


@pytest.mark.parametrize(("sizes", "cell"), [((900, 2000, 1100), 0), ((70_000, 3000, 80_000), 1 / 200)])
def test_pooled_seeds_give_the_thresholds_of_all_their_values(store, cli_json, sizes, cell):
    """A histogram places a value to within a `cell`, in standard deviations."""
    for seed, size in enumerate(sizes):
        mcengine.calibrate(bins=20, seed=seed, realizations=size, route="band")
    ir = np.sort(np.concatenate([np.fromfile(path) for path in store.glob("*/band-*/ir/c/0")]))
    mcengine.calibrate(bins=20, seed=0, realizations=800, route="time")  # of the same random numbers
    table, rank = cli_json("lookup", "--bins", 20, "--pool", "--alpha", 0.002), int(0.001 * (sum(sizes) + 1))
    assert (table["realizations"], table["seeds"]) == (sum(sizes), [0, 1, 2])
    bounds = [table["levels"][0][name]["value"] for name in ("ir_lower", "ir_upper")]
    assert bounds == pytest.approx([ir[rank - 1], ir[-rank]], rel=0, abs=cell * ir.std())
    assert sorted(t.realizations for t in mcengine.tables(pool=True).tables) == [800, sum(sizes)]
    assert mcengine.lookup(bins=20).realizations == max(sizes)
