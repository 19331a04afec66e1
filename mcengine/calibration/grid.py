"""Grids of set-ups: reading a grid file, estimating it, and running it."""

import contextlib
import dataclasses
import itertools
import logging
import math
import os
import queue
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, Unpack

from mcengine.calibration.calibrate import Order, read_request
from mcengine.calibration.coherence_table import CoherenceTable
from mcengine.calibration.levels import missing_work
from mcengine.calibration.spectrum_table import Calibration
from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.common.progress import progress
from mcengine.common.results import Result
from mcengine.common.settings import read_toml
from mcengine.common.spelling import option
from mcengine.engine.options import Run, alphas_of
from mcengine.engine.runner import suffices
from mcengine.options.declaration import given
from mcengine.options.shared import LogOptions, ModelOptions, SetupOptions
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import CalibrateOptions, GridOptions
from mcengine.spectra.models import beside, is_table
from mcengine.spectra.setup import check_window
from mcengine.store.ensemble import table_key
from mcengine.store.store import Store

T = TypeVar("T")
AnyTable = Calibration | CoherenceTable

MAX_TABLES = 100_000
_AXES = (
    *(name for name in SetupOptions.__annotations__ if name not in ("exclude", "drop", "gap")),
    *LogOptions.__annotations__,
    "model",
    "law",
    "kurtosis",
    "witnesses",
)
_SETTINGS = (
    *ModelOptions.__annotations__,
    "exclude",
    "drop",
    "gap",
    "statistic",
    "alpha",
    "sigma",
    "precision",
    "locate",
    "realizations",
    "seed",
    "route",
)
_PLURALS = {"windows": "window", "overlaps": "overlap", "models": "model", "bands": "band", "alphas": "alpha"}
_POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait that has no timeout


@dataclass(frozen=True)
class TableEstimate:
    """A table that a dry run would make: `realizations` are those that the store lacks."""

    window: str
    overlap: float
    averages: int
    n_bins: int
    model: str
    route: str
    realizations: int
    core_seconds: float


@dataclass(frozen=True)
class GridEstimate(Result):
    """The size of a grid, and the rough cost of what the store lacks of it."""

    tables: int
    missing: int
    realizations: int
    core_seconds: float
    estimates: tuple[TableEstimate, ...]


@dataclass(frozen=True)
class Grid(Result):
    """The tables of a grid, in the order of its file."""

    tables: tuple[AnyTable, ...]


def grid_points(grid: Any, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of each point of a grid, from its file or its mapping."""
    content = dict(grid) if isinstance(grid, Mapping) else read_toml(grid)
    if isinstance(content.get("grid"), dict):
        content |= content.pop("grid")
    if not content and not isinstance(grid, Mapping):
        raise InputError(f"the grid file {grid} is empty; give it lists of set-ups, such as bins = [100, 200]")
    entries = {_PLURALS.get(key, key.replace("-", "_")): value for key, value in content.items()}
    if len(entries) < len(content):
        raise InputError("the grid gives one key twice, in two spellings")
    known_keys("grid key", entries, (*_AXES, *_SETTINGS))
    if not isinstance(grid, Mapping) and ":" in str(entries.get("statistic", "")):
        raise InputError(f"a grid file cannot name code to run; give your own function with {option('statistic')}")
    axes = {}
    for name in _AXES:
        if (values := entries.pop(name, None)) is not None and name not in overrides:
            one = not isinstance(values, list) or (
                name == "band" and values and not isinstance(values[0], list | tuple)
            )
            axes[name] = [values] if one else values
            if not axes[name]:
                raise InputError(f"grid key {name!r} has no values")
    if "model" in axes and not isinstance(grid, Mapping):  # files lie beside the grid file
        axes["model"] = [beside(m, Path(grid).parent) if isinstance(m, str) else m for m in axes["model"]]
    if (count := math.prod(map(len, axes.values()))) > MAX_TABLES:
        raise InputError(f"the grid has {count:,} tables; the limit is {MAX_TABLES:,}")
    if "sigma" in entries:
        entries |= {"alpha": alphas_of(entries), "sigma": None}
    if overrides.keys() & {"realizations", "precision"}:
        entries = {name: value for name, value in entries.items() if name not in ("realizations", "precision")}
    return [
        {**entries, **dict(zip(axes, point, strict=True)), **overrides} for point in itertools.product(*axes.values())
    ]


@dataclass(frozen=True)
class _Task:
    order: Order
    key: str


def _task(point: dict[str, Any]) -> _Task:
    entries = dict(point)
    if not isinstance(locate := entries.get("locate", False), bool):
        raise InputError(f"locate must be true or false, not {locate!r}")
    if not is_table(entries.get("model")):
        entries = {name: value for name, value in entries.items() if name not in ModelOptions.__annotations__}
    try:
        table, run = read_request(entries)
        order = Order.of(table, run, entries.get("alpha"), entries.get("precision"))
        check_window(table.bound.setup)
        key = table_key(table.identity())
        table.bound.release()
        return _Task(order, key)
    except InputError as error:
        where = ", ".join(f"{name}={point[name]}" for name in _AXES if name in point)
        raise InputError(f"{error} (at {where})" if where else str(error)) from None


def _estimate(order: Order, store: Store) -> TableEstimate | None:
    table, run = order.table, order.run
    found = store.find(table.identity(), seed=run.seed, route=run.route)
    route, each = (found.lineage.route, found.attributes["seconds"]) if found else table.quick_cost(run.route)
    have, size = found.realizations if found else 0, order.size(lambda: each)
    total = have if suffices(found, run, size) else run.realizations or size.fresh(each)
    count, seconds = total - have, (total - have) * each
    if far := order.far(total):
        far_count, far_seconds = missing_work(table, run, min(far), each, order.precision)
        count, seconds = count + far_count, seconds + far_seconds
    setup, model = table.bound.setup, table.bound.model.label
    estimate = TableEstimate(setup.window, setup.overlap, setup.averages, setup.n_bins, model, route, count, seconds)
    return estimate if count else None


def _counted(items: Collection[T], shown: bool, unit: str) -> Iterator[T]:
    with progress(shown, len(items), unit) as advance:
        for item in items:
            yield item
            advance(1)


def _dry_run(tasks: list[_Task]) -> GridEstimate:
    store, distinct = Store(tasks[0].order.run.store), {task.key: task for task in tasks}
    shown = tasks[0].order.run.progress
    estimates = tuple(
        filter(None, (_estimate(task.order, store) for task in _counted(distinct.values(), shown, "estimates")))
    )
    realizations, seconds = sum(e.realizations for e in estimates), sum(e.core_seconds for e in estimates)
    return GridEstimate(len(distinct), len(estimates), realizations, seconds, estimates)


def _next(done: "queue.SimpleQueue[T]") -> T:
    while True:
        with contextlib.suppress(queue.Empty):
            return done.get(timeout=_POLL_SECONDS)


def _on_cluster(tasks: list[_Task]) -> Iterator[tuple[_Task, AnyTable]]:
    from mcengine.engine.cluster import DESERTED_SECONDS, connect
    from mcengine.engine.workers import TABLES_AT_ONCE

    waiting, done = list(reversed(tasks)), queue.SimpleQueue[tuple[_Task, AnyTable | BaseException]]()
    lock = threading.Lock()

    def work(client: Any) -> None:
        while True:
            with lock:
                if not waiting:
                    return
                task = waiting.pop()
            mine = task.order.run
            # Once the grid is under way, a cluster without workers is one that they have left.
            wait = None if mine.wait is None and client.cluster else max(mine.wait or 0, DESERTED_SECONDS)
            run = Run(mine.realizations, mine.seed, mine.route, mine.store, client=client, wait=wait)
            try:
                done.put((task, dataclasses.replace(task.order, run=run).carry_out()))
            except BaseException as error:
                done.put((task, error))

    with connect(tasks[0].order.run) as cluster:
        try:
            for _ in range(TABLES_AT_ONCE):
                threading.Thread(target=work, args=(cluster.client,), daemon=True).start()
            for _ in tasks:
                task, result = _next(done)
                if isinstance(result, BaseException):
                    raise result
                yield task, result
        finally:
            with lock:
                waiting.clear()


def _run(tasks: list[_Task]) -> Grid:
    # Small tables first: a run that is cut short then has the most to show.
    ordered = sorted(
        tasks, key=lambda task: task.order.table.bound.setup.n_bins * task.order.table.bound.setup.averages
    )
    local = tasks[0].order.run.is_local
    finished = ((t, t.order.carry_out()) for t in ordered) if local else _on_cluster(ordered)
    results: dict[int, AnyTable] = {}
    for task, result in finished:
        results[id(task)] = result
        if result.computed:
            logging.getLogger("mcengine").info(
                "table %d of %d: %s, overlap %.3g, %d averages, %d bins",
                *(len(results), len(tasks), result.window, result.overlap, result.averages, result.n_bins),
            )
    return Grid(tuple(results[id(task)] for task in tasks))


@spelled_out
def calibrate_grid(
    grid: str | os.PathLike[str] | Mapping[str, Any], **options: Unpack[GridOptions]
) -> Grid | GridEstimate:
    """Calibrate the product of the lists in a TOML file or a mapping.

    Keywords override its keys. Every set-up is checked before any is run.

    Parameters
    ----------
    grid : path or mapping
        The words of the set-up, `model`, `law` and `witnesses`; each may be a list.

    Returns
    -------
    Grid or GridEstimate
        The tables in the order of the grid, or the estimate of a dry run.

    Examples
    --------
    >>> grid = mcengine.calibrate_grid({"bins": [10, 20]}, realizations=1000)
    >>> [table.n_bins for table in grid.tables]
    [10, 20]
    """
    overrides = {**given(CalibrateOptions, options), "alpha": alphas_of(options), "sigma": None}
    overrides["locate"] = bool(options.get("locate")) or None
    points = grid_points(grid, {name: value for name, value in overrides.items() if value is not None})
    tasks = [_task(point) for point in _counted(points, bool(options.get("progress")), "set-ups checked")]
    return _dry_run(tasks) if options.get("dry_run") else _run(tasks)
