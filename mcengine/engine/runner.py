"""The one runner: serve an experiment's ensemble from the store, after computing what it lacks."""

import contextlib
import contextvars
import datetime
import functools
import math
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

import numpy as np

from mcengine._version import __version__
from mcengine.common.errors import InputError, MissingTableError
from mcengine.common.progress import progress, waiting
from mcengine.common.spelling import option
from mcengine.engine.blocks import BlockQueue
from mcengine.engine.callables import FunctionError
from mcengine.engine.experiment import Experiment, Job, Outcome
from mcengine.engine.options import Run
from mcengine.engine.threads import Threads
from mcengine.store.distribution import check_resolved, realizations_needed
from mcengine.store.draft import Draft, still_to_do
from mcengine.store.ensemble import STATISTIC_NAME, Ensemble, Lineage, table_key
from mcengine.store.files import writing_to
from mcengine.store.store import Store
from mcengine.synthesis.streams import DEFAULT_SEED
from mcengine_kernels import GENERATOR, KERNEL_VERSION, fingerprint

WANTED_BEYOND = 50  # values beyond a threshold, which fix its false-alarm rate to 14%
_USUAL_SIZE = 5000  # as in the paper; it fixes a false-alarm rate of 5% to within an eighth of itself
_AFFORDABLE_SECONDS = 15.0  # of one core, that are spent unasked on more than the least that resolves alpha
_CHEAP_SIZES, _CHEAP_SECONDS = (10_000, 20_000, 50_000), 0.5  # a wait that is lost in the start of the program


class Executor(Protocol):
    def execute(self, job: Job, queue: BlockQueue) -> None:
        """Run every block of the queue and deliver its outcome."""


@contextlib.contextmanager
def _executor(run: Run) -> Iterator[Executor]:
    if run.is_local:
        yield Threads(run.workers)
    else:
        from mcengine.engine.cluster import connect

        with connect(run) as cluster:
            yield cluster


_served = contextvars.ContextVar[list[Ensemble]]("served")
_skips_busy = contextvars.ContextVar("skips_busy", default=False)


@contextlib.contextmanager
def skipping_busy(skips: bool) -> Iterator[None]:
    """Within this block, an ensemble that another process is making raises `BusyError`, and is not waited for."""
    token = _skips_busy.set(skips)
    try:
        yield
    finally:
        _skips_busy.reset(token)


@dataclass(frozen=True)
class Size:
    """How large an ensemble must be where the user does not say: `alpha` is the least to be read from it."""

    alpha: float = 0.05
    floor: int = _USUAL_SIZE
    ceiling: int = 1_000_000  # an alpha that needs more is an error, which names the number
    beyond: int = WANTED_BEYOND

    def enough(self, seconds: float) -> int:
        """The values wanted beyond alpha if that is affordable, and never too few to resolve it."""
        affordable = int(float(f"{_AFFORDABLE_SECONDS / seconds:.1e}"))
        wanted = min(max(_USUAL_SIZE, math.ceil(self.beyond / self.alpha - 1e-6)), self.ceiling, affordable)
        return max(self.floor, realizations_needed(self.alpha), wanted)

    def fresh(self, seconds: float) -> int:
        """The size of a new ensemble: more than enough where that costs under half a second."""
        return max([self.enough(seconds), *(size for size in _CHEAP_SIZES if size * seconds <= _CHEAP_SECONDS)])


def suffices(found: Ensemble | None, run: Run, size: Size) -> TypeGuard[Ensemble]:
    return found is not None and found.realizations >= (run.realizations or size.enough(found.attributes["seconds"]))


def _seed(run: Run, found: Ensemble | None) -> int:
    return run.seed if run.seed is not None else found.lineage.seed if found else DEFAULT_SEED


def lacking(identity: dict[str, Any], run: Run, route: str, realizations: int) -> int:
    """How many of so many realizations on this route are neither finished nor drafted."""
    store = Store(run.store)
    key = table_key(identity)
    lineage = Lineage(route, _seed(run, store.find(identity, seed=run.seed, route=run.route)), KERNEL_VERSION)
    finished = max((entry.realizations for entry in store.entries(key) if entry.lineage == lineage), default=0)
    return still_to_do(store.work_folder(key, lineage), finished, realizations)


class NotSimulatedError(MissingTableError):
    """An ensemble that the store lacks, in a run that may not simulate."""

    shortfall: str
    experiment: Experiment
    run: Run
    size: Size

    def __reduce__(self) -> tuple[Any, ...]:  # an experiment need not be picklable, but an error must be
        return MissingTableError, self.args, {"command": self.command, "nearest": self.nearest}


@contextlib.contextmanager
def served() -> Iterator[list[Ensemble]]:
    """The ensembles that this thread obtains within the block."""
    token = _served.set(ensembles := list[Ensemble]())
    try:
        yield ensembles
    finally:
        _served.reset(token)


def obtain(experiment: Experiment, run: Run, size: Size) -> Ensemble:
    """The experiment's ensemble. A larger one in the store is served whole.

    Nothing but a grid's claim is written before planning has succeeded and the workers have answered.
    """
    _served.get([]).append(ensemble := _obtain(experiment, run, size))
    return ensemble


def _obtain(experiment: Experiment, run: Run, size: Size) -> Ensemble:
    store, identity = Store(run.store), experiment.identity()
    found = store.find(identity, seed=run.seed, route=run.route)
    if suffices(found, run, size) and found.realizations >= realizations_needed(size.alpha):
        return found
    check_resolved(size.alpha, run.realizations or size.ceiling)
    if run.no_simulate:
        lack = "no table" if found is None else f"only {found.realizations} realizations"
        shortfall = f"the store {store.name} has {lack} of the kind {identity['kind']!r} for this set-up"
        error = NotSimulatedError(f"{shortfall}, and {option('no_simulate', True)} forbids simulating it")
        error.shortfall, error.experiment, error.run, error.size = shortfall, experiment, run, size
        raise error
    for name in experiment.statistics:
        if not STATISTIC_NAME.fullmatch(name):
            raise InputError(f"a statistic's name must be letters, digits and underscores, not {name!r}")
    if len({name.lower() for name in experiment.statistics}) < len(experiment.statistics):
        raise InputError("two statistics have the same name")

    key, seed = table_key(identity), _seed(run, found)
    with contextlib.ExitStack() as stack:
        if skips := _skips_busy.get():
            stack.enter_context(store.claimed(key, seed))
        with waiting(run.progress, "planning"):
            job = experiment.plan(run.route)
        lineage = Lineage(job.route, seed, KERNEL_VERSION)
        with waiting(run.progress, "starting" if run.is_local else "waiting for the cluster"):
            executor = stack.enter_context(_executor(run))
        with waiting(run.progress, "opening the store"):
            work = stack.enter_context(store.locked(key, lineage, wait=not skips))
        base = store.find(identity, seed=seed, route=job.route, kernel=KERNEL_VERSION)
        if suffices(base, run, size):  # another process has made it meanwhile
            return base
        draft = Draft(work, base, len(experiment.statistics), run.realizations or size.fresh(job.seconds))
        missing = sum(stop - start for start, stop in draft.missing_samples() + draft.missing_cells())
        with progress(run.progress, draft.realizations, job.counts, draft.realizations - missing) as advance:

            def keep(outcome: Outcome) -> None:
                with writing_to(store.path):
                    draft.add((outcome.start, outcome.stop), outcome.result)
                advance(outcome.stop - outcome.start)

            try:
                if spans := draft.missing_samples():
                    executor.execute(job, BlockQueue(spans, seed, None, job.seconds, keep, job.unit))
                if spans := draft.missing_cells():
                    executor.execute(job, BlockQueue(spans, seed, draft.binning(), job.seconds, keep))
            except FunctionError:
                draft.discard()  # no run of this function could finish it
                raise
        with writing_to(store.path):
            group = draft.finish(_attributes(experiment, identity, job, lineage, base))
            ensemble = store.publish(group, key, lineage, draft.realizations)
            draft.discard()
    ensemble.computed = missing
    return ensemble


def run_unstored(job: Job, run: Run, size: Size) -> np.ndarray:
    """The values, (statistics, realizations), of a job that serves one data set alone, and so is not worth storing."""
    count = run.realizations or size.enough(job.seconds)
    check_resolved(size.alpha, run.realizations or size.ceiling)
    outcomes: list[Outcome] = []
    with _executor(run) as executor, progress(run.progress, count, job.counts, 0) as advance:

        def keep(outcome: Outcome) -> None:
            outcomes.append(outcome)
            advance(outcome.stop - outcome.start)

        seed = DEFAULT_SEED if run.seed is None else run.seed
        executor.execute(job, BlockQueue([(0, count)], seed, None, job.seconds, keep, job.unit))
    return np.hstack([np.asarray(each.result) for each in sorted(outcomes, key=lambda each: each.start)])


@functools.cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "dask", "zarr")}
    return {"mcengine": __version__, "kernels": fingerprint(), "python": platform.python_version(), **libraries}


def _attributes(
    experiment: Experiment, identity: dict[str, Any], job: Job, lineage: Lineage, base: Ensemble | None
) -> dict[str, Any]:
    earlier = base.attributes["versions"] if base else []
    return {
        "identity": identity,
        "labels": experiment.labels(),
        "facts": job.facts,
        "seconds": job.seconds,
        "statistics": list(experiment.statistics),
        **vars(lineage),
        "generator": GENERATOR,
        "versions": earlier if _versions() in earlier else [*earlier, _versions()],
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }
