"""Rare-event sampling of one tail of a statistic by subset simulation (Au and Beck, 2001).

A *run* (a "climb" in the manual) starts from a population of plain realizations. At each *stage* the less extreme
half retires, the other half is doubled, and Markov moves that stay beyond the retired spread it out again. After s
stages the population samples a tail of probability 2^-s, so the retired, weighted by that, sample the whole
distribution. Runs are independent: they are the blocks for workers, and their scatter gives the intervals.
"""

import enum
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import ResolutionError
from mcengine.engine.draws import DrawnJob, Given
from mcengine.engine.experiment import Job, Planned
from mcengine.store.tail_estimate import WEIGHT, Depth, Side, subset_run_rows, tail_identity
from mcengine_kernels import LANES
from mcengine_kernels.buffers import rows

# Members of a run. Where their normals take too much memory there are fewer, which are moved the more often.
_POPULATIONS = (192, 128, 64, 32)
_LIGHT_POPULATION = 64
_USUAL_BYTES, _MOST_BYTES = 2**26, 2**31  # of one population's normals
_BATCH_BYTES = 2**22  # of normals that are moved and measured together: enough to hide Python's share of the time
_SHARING_BYTES = 1024  # with fewer normals than this in a member, sharing fresh ones would save little

_MOVES = 2  # of every member at each stage; with fewer, twins stay too much alike
_ACCEPTED = 0.35  # the share of moves at which they mix fastest, as measured on KS and IR
_GAIN = 2.0  # by which a miss of that share changes the logarithm of the step
# In the tail of a smooth statistic, the step shrinks as 1 / sqrt(stage). Where it falls below this much of that, many
# limits hold a member at once, as for KS with few bins. Its moves are then a slow random walk, and more are made.
_SMOOTH_STEP, _MOST_SLOWING = 0.62, 6
_DEARER = 2.0  # than a plain realization, for the normals that are kept and copied

_TIE_STREAM = 2**30  # no job's stream is near


class _Normals:
    """The normals of some groups of realizations, for each stream. A stream is drawn when it is first asked for."""

    def __init__(self, groups: int, draw: Callable[[int, int], np.ndarray]) -> None:
        self.groups, self._draw = groups, draw
        self.streams: dict[int, np.ndarray] = {}

    def __call__(self, stream: int, dimension: int) -> np.ndarray:
        if stream not in self.streams:
            self.streams[stream] = self._draw(stream, dimension)
        return self.streams[stream]


class _Use(enum.IntEnum):
    """What a stage draws random numbers for. Its moves are counted from the last."""

    MEMBERS = 0
    TIES = 1
    RECORD = 2
    MOVES = 3


class _Population:
    """Several runs into one side, abreast. Each depends on the seed and its own number alone.

    Members are ordered by their score and then by a random tie, so that a statistic with few values still halves.
    """

    def __init__(self, job: "SubsetJob", side: Side, seed: int, subset_runs: np.ndarray) -> None:
        self._job, self._side, self._seed, self._size, self._stage = job, side, seed, job.population, 0
        self._firsts = (subset_runs[:, None] * self._size + np.arange(0, self._size, LANES)).ravel()  # of each group
        self._steps = np.ones(subset_runs.size)
        self._members = self._fresh(_Use.MEMBERS, self._firsts)
        self._scores = self._score(self._members).reshape(-1, self._size)
        self._ties = self._exponentials()
        # Kept from move to move: the system takes as long to hand out large arrays anew as it takes to fill them.
        self._spare = {s: rows(min(job.batch, len(a)), a.shape[1]) for s, a in self._members.streams.items()}

    def _counter(self, use: int) -> int:
        """A word of the generator's counter: a bit that plain realizations never set, the side, the stage, the use."""
        return 2**31 | (zlib.crc32(str(self._side).encode()) & 0x7FFF0000) | (self._stage << 8) | int(use)

    def _fresh(self, use: _Use, firsts: np.ndarray) -> _Normals:
        from mcengine_kernels.moves import propose

        seed, counter = self._seed, self._counter(use)

        def draw(stream: int, dimension: int) -> np.ndarray:
            normals = rows(firsts.size, dimension)
            normals[:] = 0
            propose(normals, np.ones(firsts.size), firsts, (seed, stream, counter), False, normals)
            return normals

        return _Normals(firsts.size, draw)

    def _exponentials(self) -> np.ndarray:
        pairs = self._fresh(_Use.TIES, self._firsts)(_TIE_STREAM, 2).astype(float)
        return (pairs**2).mean(axis=1).reshape(-1, self._size)

    def _score(self, normals: _Normals) -> np.ndarray:
        values = self._job.plain.measure(Given(normals, normals.groups), [self._side.name])[0]
        return values if self._side.upper else -values

    def _record(self, chosen: np.ndarray) -> np.ndarray:
        """The statistics of one group of members from each run, as (statistics, runs, LANES)."""
        from mcengine_kernels.moves import copy_lanes

        copies = self._fresh(_Use.RECORD, self._firsts[:: self._size // LANES].copy())
        for stream, normals in self._members.streams.items():
            copies.streams[stream] = self._spare[stream][: copies.groups]
            copy_lanes(normals, chosen.ravel(), copies.streams[stream], np.arange(chosen.size))
        return self._job.plain.measure(Given(copies, copies.groups), self._job.recorded)

    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The less and the more extreme members of each run, in order, as places in the whole population."""
        order = np.lexsort((self._ties, self._scores)) + self._size * np.arange(len(self._scores))[:, None]
        return order[:, : self._size // 2].copy(), order[:, self._size // 2 :].copy()

    def _move(self, number: int, level: np.ndarray, tie: np.ndarray) -> np.ndarray:
        """Offer every member a move, which it takes if it stays beyond its run's level. Gives the share that do."""
        from mcengine_kernels.moves import accept, propose

        per_run, batch, counter = self._size // LANES, self._job.batch, self._counter(_Use.MOVES + number)
        steps, levels = np.repeat(self._steps, per_run), np.repeat(level, per_run)[:, None]
        scores, wins_ties = self._scores.reshape(-1, LANES), (self._ties > tie).reshape(-1, LANES)
        taken = np.empty(scores.shape, np.uint32)
        for part in (slice(first, first + batch) for first in range(0, len(scores), batch)):
            offered = _Normals(len(scores[part]), self._members)
            for stream, normals in self._members.streams.items():
                offered.streams[stream] = out = self._spare[stream][: offered.groups]
                key = self._seed, stream, counter
                propose(normals[part], steps[part], self._firsts[part], key, self._job.sharing, out)
            new = self._score(offered)
            taken[part] = beyond = (new > levels[part]) | ((new == levels[part]) & wins_ties[part])
            np.copyto(scores[part], new, where=beyond)
            for stream, normals in self._members.streams.items():
                accept(normals[part], offered.streams[stream], taken[part])
        return taken.reshape(-1, self._size).mean(axis=1)

    def _replace(self, retired: np.ndarray, staying: np.ndarray) -> None:
        """Put twins of those who stay in the places of the retired, and move them all apart."""
        from mcengine_kernels.moves import copy_lanes

        level, tie = self._scores.take(retired[:, -1:]), self._ties.take(retired[:, -1:])
        for normals in self._members.streams.values():
            copy_lanes(normals, staying.ravel(), normals, retired.ravel())
        for values in (self._scores, self._ties):
            values.put(retired, values.take(staying))
        slowing = np.clip((_SMOOTH_STEP / self._steps) ** 2 / self._stage, 1, _MOST_SLOWING)
        moves = np.rint(self._job.moves * slowing).astype(int)
        # A run that has made its moves waits for the others at a level that nothing passes.
        accepted = sum(self._move(i, np.where(i < moves[:, None], level, np.inf), tie) for i in range(moves.max()))
        self._steps = np.minimum(1.0, self._steps * np.exp(_GAIN * (accepted / moves - _ACCEPTED)))
        # An exponential forgets how far it has come, so this is its exact law given the score.
        self._ties = self._exponentials() + np.where(self._scores == level, tie, 0)

    def run(self) -> np.ndarray:
        """The weight and the statistics of the recorded members, as (1 + statistics, runs, rows)."""
        stages, spacing = self._job.stages, self._size // 2 // LANES
        # The middle member of each equal part of a half stands for it; of two middles, each in turn.
        ranks = np.arange(LANES) * spacing + (spacing - np.arange(LANES) % 2) // 2
        records = []
        while self._stage < stages:
            self._stage += 1
            retired, staying = self._halves()
            records.append(self._record(retired[:, ranks]))
            if self._stage < stages:
                self._replace(retired, staying)
        values = np.concatenate([*records, self._record(staying[:, ranks])], axis=2)
        weights = np.repeat(0.5 ** np.minimum(np.arange(1, stages + 2), stages) / LANES, LANES)
        return np.concatenate([np.broadcast_to(weights, (1, *values.shape[1:])), values])


@dataclass(frozen=True, eq=False)
class SubsetJob(Job):
    """A job whose "realizations" are the recorded members of runs, `unit` to each, taking the sides in turn."""

    plain: DrawnJob
    sides: tuple[Side, ...]
    recorded: tuple[str, ...]
    stages: int
    population: int
    moves: int
    batch: int  # groups
    sharing: bool  # whether groups share their fresh normals; see `propose`

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        rounds, turns = np.divmod(np.arange(start // self.unit, stop // self.unit), len(self.sides))
        out = np.empty((1 + len(self.recorded), rounds.size, self.unit))
        abreast = max(1, self.batch * LANES // self.population)
        for turn, side in enumerate(self.sides):
            places = np.flatnonzero(turns == turn)
            for first in range(0, places.size, abreast):
                some = places[first : first + abreast]
                out[:, some] = _Population(self, side, seed, rounds[some]).run()
        return out.reshape(len(out), -1)


def _bytes_each(job: DrawnJob, sides: tuple[Side, ...]) -> int:
    """The memory that one member's normals take, found by letting the job ask for them."""
    random = np.random.default_rng(0)
    probe = _Normals(1, lambda _, dimension: random.standard_normal((1, dimension, LANES), np.float32))
    job.measure(Given(probe, 1), [side.name for side in sides])
    return sum(normals.nbytes for normals in probe.streams.values()) // LANES


@dataclass(frozen=True)
class SubsetSimulation:
    """Subset simulation to a `depth` into some `sides` of an experiment whose job is a `DrawnJob`."""

    plain: Planned
    sides: tuple[Side, ...]
    depth: Depth

    @property
    def statistics(self) -> tuple[str, ...]:
        return (WEIGHT, *dict.fromkeys([*self.plain.judged, *(side.name for side in self.sides)]))

    def identity(self) -> dict[str, Any]:
        return tail_identity(self.plain.identity(), self.sides, self.depth)

    def labels(self) -> dict[str, Any]:
        return self.plain.labels()

    def plan(self, route: str) -> SubsetJob:
        from mcengine_kernels.moves import SHARERS

        job = self.plain.plan(route)
        assert isinstance(job, DrawnJob), "only a job that takes its randomness from Draws has far tails"
        each = _bytes_each(job, self.sides)
        fitting = (size for size in _POPULATIONS if size <= _members(self.depth) and size * each <= _USUAL_BYTES)
        population, unit = next(fitting, _POPULATIONS[-1]), subset_run_rows(self.depth.stages)
        if population * each > _MOST_BYTES:
            raise ResolutionError(
                f"rare-event sampling of this set-up needs {population * each / 1e9:.1f} GB for each thread, and the "
                f"limit is {_MOST_BYTES / 1e9:.1f} GB; take a larger alpha, or fewer bins or samples"
            )
        batch = max(1, _BATCH_BYTES // (each * LANES))
        sharing = each >= _SHARING_BYTES and batch >= SHARERS and population % (SHARERS * LANES) == 0
        return SubsetJob(
            job,
            self.sides,
            self.statistics[1:],
            self.depth.stages,
            population,
            moves=_MOVES * _members(self.depth) // population,
            batch=batch - batch % SHARERS if sharing else batch,
            sharing=sharing,
            unit=unit,
            counts="steps into the tail",
            route=job.route,
            seconds=subset_run_seconds(job.seconds, self.depth) / unit,
            facts={**job.facts, "population": population},
        )


def _members(depth: Depth) -> int:
    return _LIGHT_POPULATION if depth.light else _POPULATIONS[0]


def subset_run_work(depth: Depth) -> int:
    """The realizations that one run measures, if its statistic is smooth."""
    return _members(depth) * _MOVES * depth.stages


def subset_run_seconds(plain_seconds: float, depth: Depth) -> float:
    """The rough cost of one run, from that of a plain realization."""
    return _DEARER * plain_seconds * subset_run_work(depth)
