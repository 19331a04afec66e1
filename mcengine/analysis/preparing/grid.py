"""Grids of set-ups: reading a grid file, estimating it, and running it."""

import collections
import contextlib
import dataclasses
import functools
import heapq
import itertools
import logging
import math
import os
import queue
import re
import tempfile
import threading
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, Unpack

from mcengine.analysis.preparing.rehearsal import Rehearsal
from mcengine.calibration.calibrate import Order, read_request
from mcengine.calibration.coherence_table import CoherenceTable
from mcengine.calibration.command_table import CommandTable
from mcengine.calibration.levels import missing_work
from mcengine.calibration.spectrum_table import Calibration
from mcengine.calibration.table_kind import setup_fields
from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.common.progress import progress
from mcengine.common.results import Result
from mcengine.common.settings import read_toml
from mcengine.common.spelling import named, option
from mcengine.engine.options import Run, alphas_of
from mcengine.engine.runner import NotSimulatedError, lacking, skipping_busy, suffices
from mcengine.options.declaration import given
from mcengine.options.shared import LogOptions, ModelOptions, SetupOptions
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import CalibrateOptions, ForOptions, GridOptions, check_for
from mcengine.spectra.models import beside, is_table
from mcengine.spectra.setup import check_window
from mcengine.store.ensemble import table_key
from mcengine.store.files import BusyError
from mcengine.store.store import Store

T = TypeVar("T")
AnyTable = Calibration | CoherenceTable | CommandTable

MAX_TABLES = 100_000
_AXES = (
    *(name for name in SetupOptions.__annotations__ if name not in ("exclude", "drop", "gap")),
    *LogOptions.__annotations__,
    "model",
    "law",
    "kurtosis",
    "witnesses",
    "seed",
    *(name for name in ForOptions.__annotations__ if name != "sub_band"),
)
_SETTINGS = (
    *ModelOptions.__annotations__,
    "exclude",
    "drop",
    "gap",
    "sub_band",
    "statistic",
    "alpha",
    "sigma",
    "precision",
    "locate",
    "realizations",
    "route",
)
_PLURALS = {"windows": "window", "overlaps": "overlap", "models": "model", "bands": "band", "alphas": "alpha"}
_EITHER = ({"realizations", "precision"}, {"alpha", "sigma"})  # one of a pair overrides both
_TABLE_SECONDS = 0.05  # to plan and store a table, however small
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


def _keys(content: Mapping[str, Any]) -> dict[str, Any]:
    entries = {(_PLURALS | {"for": "for_"}).get(key, key.replace("-", "_")): value for key, value in content.items()}
    if len(entries) < len(content):
        raise InputError("the grid gives one key twice, in two spellings")
    known_keys("grid key", entries, (*_AXES, *_SETTINGS))
    return entries


def _overridden(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {name for pair in _EITHER if overrides.keys() & pair for name in pair}
    return {name: value for name, value in entries.items() if name not in replaced} | dict(overrides)


def _axes(entries: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path | None) -> dict[str, list[Any]]:
    axes = {}
    for name in _AXES:
        if (values := entries.get(name)) is not None and name not in overrides:
            one = not isinstance(values, list) or (
                name == "band" and values and not isinstance(values[0], list | tuple)
            )
            axes[name] = [values] if one else values
            if not axes[name]:
                raise InputError(f"grid key {name!r} has no values")
    if "model" in axes and folder is not None:  # files lie beside the grid file
        axes["model"] = [beside(m, folder) if isinstance(m, str) else m for m in axes["model"]]
    if "response" in axes and folder is not None:
        axes["response"] = [str(folder / str(name)) for name in axes["response"]]
    return axes


def grid_points(grid: Any, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of each point of a grid, from its file or its mapping."""
    content, folder = (dict(grid), None) if isinstance(grid, Mapping) else (read_toml(grid), Path(grid).parent)
    if isinstance(content.get("grid"), dict):
        content |= content.pop("grid")
    if not content and folder is not None:
        raise InputError(f"the grid file {grid} is empty; give it lists of set-ups, such as bins = [100, 200]")
    sections = content.pop("table", [{}])
    if not (isinstance(sections, list) and sections and all(isinstance(each, Mapping) for each in sections)):
        raise InputError("start each of several grids with a line [[table]], in double brackets")
    parts = [_overridden(_keys(content), _keys(section)) for section in sections]
    if folder is not None and any(":" in str(entries.get("statistic", "")) for entries in parts):
        raise InputError(f"a grid file cannot name code to run; give your own function with {option('statistic')}")
    lists = [_axes(entries, overrides, folder) for entries in parts]
    if (count := sum(math.prod(map(len, axes.values())) for axes in lists)) > MAX_TABLES:
        raise InputError(f"the grid has {count:,} tables; the limit is {MAX_TABLES:,}")
    return [
        _overridden(entries | dict(zip(axes, point, strict=True)), overrides)
        for entries, axes in zip(parts, lists, strict=True)
        for point in itertools.product(*axes.values())
    ]


def order_of(options: Mapping[str, Any]) -> Order | Rehearsal:
    """The work that the options of `calibrate` ask for."""
    check_for(options)
    if options.get("for_") is not None:
        return Rehearsal.of(options)
    alpha = alphas_of(options)
    return Order.of(*read_request(options), alpha, options.get("precision"))


@dataclass(frozen=True)
class _Task:
    order: Order | Rehearsal
    #: What two tasks share if they read the same ensemble.
    ensemble: Hashable
    #: The rough number of values in a realization.
    size: int


Finished = tuple[_Task, tuple[AnyTable, ...]]


def _task(point: dict[str, Any]) -> _Task:
    entries = dict(point)
    for name in ("locate", "rank"):
        if not isinstance(entries.get(name, False), bool):
            raise InputError(f"{name} must be true or false, not {entries[name]!r}")
    if not is_table(entries.get("model")):
        entries = {name: value for name, value in entries.items() if name not in ModelOptions.__annotations__}
    try:
        if isinstance(order := order_of(entries), Rehearsal):
            return _Task(order, order, sum(order.lengths))
        check_window(setup := order.table.bound.setup)
        key = table_key(order.table.identity())
        order.table.bound.release()
        return _Task(order, (key, order.run.seed, order.run.route), setup.n_bins * setup.averages)
    except InputError as error:
        where = ", ".join(f"{name.rstrip('_')}={point[name]}" for name in _AXES if name in point)
        raise InputError(f"{error} (at {where})" if where else str(error)) from None


def _first_lack(rehearsal: Rehearsal, run: Run) -> TableEstimate:
    """The first ensemble that a command lacks. It cannot go on without that, and so does not tell of any more."""
    try:
        dataclasses.replace(rehearsal, run=dataclasses.replace(run, no_simulate=True)).carry_out()
    except NotSimulatedError as error:
        identity, job = error.experiment.identity(), error.experiment.plan(error.run.route)
        count = max(1, lacking(identity, error.run, job.route, error.run.realizations or error.size.fresh(job.seconds)))
        setup = setup_fields(noise["setup"]) if "setup" in (noise := identity.get("of", identity)) else {}
        described = setup.get("window", ""), setup.get("overlap", 0.0), setup.get("averages", 0), setup.get("n_bins", 0)
        return TableEstimate(*described, error.experiment.labels()["model"], job.route, count, count * job.seconds)
    return TableEstimate("", 0.0, 0, 0, "", "", 0, 0.0)


def _estimate(order: Order | Rehearsal, run: Run) -> TableEstimate:
    if isinstance(order, Rehearsal):
        return _first_lack(order, run)
    table, identity = order.table, order.table.identity()
    found = Store(run.store).find(identity, seed=run.seed, route=run.route)
    route, each = (found.lineage.route, found.attributes["seconds"]) if found else table.quick_cost(run.route)
    if suffices(found, run, size := order.size(lambda: each)):
        total, count, run = found.realizations, 0, dataclasses.replace(run, seed=found.lineage.seed)
    else:
        total = run.realizations or size.fresh(each)
        count = max(1, lacking(identity, run, route, total))  # drafts that lack nothing have yet to be put together
    seconds = count * each
    if far := order.far(total):
        far_count, far_seconds = missing_work(table, run, route, min(far), each, order.precision)
        count, seconds = count + far_count, seconds + far_seconds
    setup, model = table.bound.setup, table.bound.model.label
    table.bound.release()
    return TableEstimate(setup.window, setup.overlap, setup.averages, setup.n_bins, model, route, count, seconds)


def _counted(items: Collection[T], shown: bool, unit: str) -> Iterator[T]:
    with progress(shown, len(items), unit) as advance:
        for item in items:
            yield item
            advance(1)


def _estimates(tasks: list[_Task], **changes: Any) -> dict[Any, TableEstimate]:
    """For each ensemble, the most that any task lacks of it, with these `changes` to its run."""
    most: dict[Any, TableEstimate] = {}
    for task in _counted(tasks, any(task.order.run.progress for task in tasks), "estimates"):
        estimate = _estimate(task.order, dataclasses.replace(task.order.run, **changes))
        most[task.ensemble] = max(most.get(task.ensemble, estimate), estimate, key=lambda each: each.core_seconds)
    return most


def _dry_run(tasks: list[_Task]) -> GridEstimate:
    every = _estimates(tasks)
    estimates = tuple(estimate for estimate in every.values() if estimate.realizations)
    realizations, seconds = sum(e.realizations for e in estimates), sum(e.core_seconds for e in estimates)
    return GridEstimate(len(every), len(estimates), realizations, seconds, estimates)


def _shard_of(shard: Any) -> tuple[int, int]:
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())) or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"{named('shard')} must be I/N with I from 1 to N, such as 3/20, not {text!r}")
    return int(match[1]), int(match[2])


def _shard(tasks: list[_Task], number: int, count: int) -> list[_Task]:
    """The tasks of one shard. The costliest ensemble goes to the shard with the least work so far (Graham's rule).

    The shards must agree whenever and wherever they start. So costs are those for an empty store, and are rounded.
    """
    with tempfile.TemporaryDirectory() as empty:
        costs = {name: float(f"{each.core_seconds:.3g}") for name, each in _estimates(tasks, store=empty).items()}
    loads, own = [(0.0, shard) for shard in range(1, min(count, len(costs)) + 1)], set()
    for name in sorted(costs, key=lambda name: -costs[name]):
        load, shard = loads[0]
        heapq.heapreplace(loads, (load + costs[name] + _TABLE_SECONDS, shard))
        if shard == number:
            own.add(name)
    return [task for task in tasks if task.ensemble in own]


def _work_through(waiting: "collections.deque[tuple[_Task, bool]]", where: Callable[[Run], Run]) -> Iterator[Finished]:
    """Carry out the tasks. One that another process is at goes to the end of the queue, and is waited for there."""
    while True:
        try:
            task, may_skip = waiting.popleft()
        except IndexError:
            return
        try:
            with skipping_busy(may_skip):
                result = dataclasses.replace(task.order, run=where(task.order.run)).carry_out()
        except BusyError:
            waiting.append((task, False))
        else:
            yield task, result if isinstance(result, tuple) else (result,)


def _next(done: "queue.SimpleQueue[T]") -> T:
    while True:
        with contextlib.suppress(queue.Empty):
            return done.get(timeout=_POLL_SECONDS)


def _on_cluster(waiting: "collections.deque[tuple[_Task, bool]]") -> Iterator[Finished]:
    from mcengine.engine.cluster import DESERTED_SECONDS, connect
    from mcengine.engine.workers import TABLES_AT_ONCE

    count, done = len(waiting), queue.SimpleQueue[Finished | BaseException]()

    def through(client: Any, mine: Run) -> Run:
        # Once the grid is under way, a cluster without workers is one that they have left.
        wait = None if mine.wait is None and client.cluster else max(mine.wait or 0, DESERTED_SECONDS)
        return Run(
            mine.realizations, mine.seed, mine.route, mine.store, client=client, wait=wait, no_simulate=mine.no_simulate
        )

    def work(client: Any) -> None:
        try:
            for finished in _work_through(waiting, functools.partial(through, client)):
                done.put(finished)
        except BaseException as error:
            done.put(error)

    with connect(waiting[0][0].order.run) as cluster:
        try:
            for _ in range(TABLES_AT_ONCE):
                threading.Thread(target=work, args=(cluster.client,), daemon=True).start()
            for _ in range(count):
                if isinstance(finished := _next(done), BaseException):
                    raise finished
                yield finished
        finally:
            waiting.clear()


def _run(tasks: list[_Task]) -> Grid:
    # Small tables first: a run that is cut short then has the most to show.
    waiting = collections.deque((task, True) for task in sorted(tasks, key=lambda task: task.size))
    local = all(task.order.run.is_local for task in tasks)
    results: dict[int, tuple[AnyTable, ...]] = {}
    for task, tables in _work_through(waiting, lambda run: run) if local else _on_cluster(waiting):
        results[id(task)] = tables
        for table in (table for table in tables if table.computed):
            logging.getLogger("mcengine").info(
                "table %d of %d: %s, overlap %.3g, %d averages, %d bins",
                *(len(results), len(tasks), table.window, table.overlap, table.averages, table.n_bins),
            )
    return Grid(tuple(table for task in tasks for table in results[id(task)]))


@spelled_out
def calibrate_grid(
    grid: str | os.PathLike[str] | Mapping[str, Any], **options: Unpack[GridOptions]
) -> Grid | GridEstimate:
    """Calibrate the product of the lists in a TOML file or a mapping.

    Keywords override its keys. Every set-up is checked before any is run.

    Parameters
    ----------
    grid : path or mapping
        The words of the set-up, `model`, `law`, `witnesses` and `seed`; each may be a list. `table` may hold a list of
        such grids, for which the other keys are the defaults.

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
    overrides = given(CalibrateOptions, {**options, **{name: options.get(name) or None for name in ("locate", "rank")}})
    shard = None if options.get("shard") is None else _shard_of(options["shard"])
    points = grid_points(grid, overrides)
    tasks = [_task(point) for point in _counted(points, bool(options.get("progress")), "set-ups checked")]
    tasks = _shard(tasks, *shard) if shard else tasks
    return _dry_run(tasks) if options.get("dry_run") else _run(tasks)
