"""False alarms of every command, on noise as instruments make it and on the surrogates of real records.

Each row has its own length and segment, and draws its noise's frequencies, widths and depths afresh from `--seed`.
A cell gives the percentages of trials that were rejected, that were rejected with no doubt, and that had a doubt.
The real records are in the folder that the environment variable MCENGINE_DATA names.
"""

import argparse
import dataclasses
import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mcengine
from common import DATA, rng_of, scratch, show
from mcengine.calibration.nulls import NullSimulation

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import noises
import records

#: Samples and segment. The rows take them in turn.
SIZES = (4096, 512), (6000, 256), (2560, 512), (8192, 1024), (5000, 400), (8192, 512), (3000, 256)
STRETCHES = 8

Draw = Callable[[float, float], float]  # a number between two, evenly in the logarithm
#: Steady Gaussian noise, with or without lines.
STEADY: dict[str, Callable[[Draw], noises.Noise]] = {
    "white": lambda u: noises.white(),
    "red": lambda u: noises.red(1 - u(0.02, 0.1)),
    "slow_corner": lambda u: noises.slow_corner(u(1e-4, 4e-4)),
    "random_walk": lambda u: noises.random_walk(),
    "resonance": lambda u: noises.resonance(u(0.06, 0.4), u(5e-5, 4e-4), u(0.02, 0.1)),
    "mains": lambda u: noises.mains(u(0.04, 0.054), 9, u(1, 5)),
    "roll_off": lambda u: noises.roll_off(round(u(6, 10)), u(0.22, 0.36)),
    "crowded_tones": lambda u: noises.crowded_tones(u(0.1, 0.35) + u(0.005, 0.012) * np.arange(3), u(0.5, 2)),
    "crowded_modes": lambda u: noises.crowded_modes(
        u(0.1, 0.35) + u(0.003, 0.006) * np.arange(4), u(0.15, 0.6), u(3e-5, 1e-4)
    ),
    "ramp": lambda u: noises.drift(u(300, 3000)),
    "warm_up": lambda u: noises.drift(u(300, 3000), u(0.1, 0.4)),
    "decimated": lambda u: noises.decimated(round(u(3, 8))),
    "oversampled": lambda u: noises.oversampled(round(u(3, 6)), u(3e-5, 3e-4)),
    **{f"{name}_surrogate": lambda u, name=name: records.surrogate(name) for name in records.RECORDS},
    **{f"{name}_lookalike": lambda u, name=name: records.lookalike(name) for name in records.RECORDS},
}
OTHER: dict[str, Callable[[Draw], noises.Noise]] = {
    "heavy_tails": lambda u: noises.heavy_tails(u(4.5, 7), 1 - u(0.03, 0.5)),
    "wandering_line": lambda u: noises.wandering_line(u(0.1, 0.4), u(1e-3, 3e-3), u(0.6, 2), u(1000, 4000)),
    "breathing": lambda u: noises.breathing(u(0.08, 0.2), u(300, 1000)),
    "glitches": lambda u: noises.glitches(1 / u(2500, 6000), u(120, 350), u(0.06, 0.35), u(8, 20)),
    "held": lambda u: noises.held(round(u(3, 6))),
    **{f"{name}_pieces": lambda u, name=name: records.pieces(name) for name in records.RECORDS},
}
NOISES = STEADY | OTHER


class Trial(NamedTuple):
    """One draw of a row's noise, with the options of its commands."""

    noise: noises.Noise
    rng: np.random.Generator
    samples: int
    segment: int
    options: dict[str, Any]
    ragged: bool = False

    def series(self, count: int = 1) -> np.ndarray:
        return self.noise.draw(self.rng, count * self.samples)

    def call(self, function: Callable[..., Any], **options: Any) -> Any:
        setup = {"points": 100} if options.get("log") else {"segment": self.segment}
        return function(self.series(), **(setup | self.options | options))


class Outcome(NamedTuple):
    alarm: bool
    doubted: bool
    marked: float | None = None  # the share of a spectrum's points that are marked as biased
    widened: float = 0.0  # and that of the others, whose error bars allow for a bias


def witnesses(trial: Trial) -> list[np.ndarray]:
    return [trial.series() for _ in range(3)]


def verdict(result: Any) -> Outcome:
    return Outcome(result.reject, bool(result.doubts))


def against(trial: Trial, **options: Any) -> Outcome:
    return verdict(trial.call(mcengine.test, against=trial.series(), **options))


def saved(trial: Trial, **options: Any) -> Outcome:
    one, two = (trial.call(mcengine.spectrum, **options) for _ in range(2))
    return verdict(mcengine.test(one, against=two, locate=not options.get("log"), **trial.options))


def scan(trial: Trial) -> Outcome:
    stretch = 2 * trial.samples // STRETCHES
    return verdict(mcengine.scan(trial.series(2), stretch=stretch, segment=trial.segment // 2, **trial.options))


def band(trial: Trial, **options: Any) -> Outcome:
    """Whether the truth leaves the simultaneous band, at a point that is not marked.

    A lookalike's PSD has the scatter of a record, finer than these samples resolve. Its truth is the mean over one bin.
    """
    found = trial.call(mcengine.spectrum, **options)
    truth = records.bin_means(trial.noise, found) if trial.ragged else trial.noise.psd(found.frequencies)
    outside = (truth < found.simultaneous_lo) | (truth > found.simultaneous_hi)
    widened = (found.measurement.found.bias > 0) & ~found.biased
    return Outcome(bool(outside[~found.biased].any()), bool(found.doubts), found.biased.mean(), widened.mean())


def requirement(trial: Trial, factor: float, **options: Any) -> Outcome:
    """Whether noise is called violated whose limit is so many times its own level."""
    found = trial.call(mcengine.requirement, model=lambda f: factor * trial.noise.psd(f), **options)
    return Outcome(found.status == "violated", bool(found.doubts))


def fit(trial: Trial, **options: Any) -> Outcome:
    """Whether the interval misses the true level."""
    found = trial.call(mcengine.fit, model=lambda f, level=1.0: level * trial.noise.psd(f), method="whittle", **options)
    level = found.estimates["whittle"]["level"]
    return Outcome(level.status == "empty" or not level.lo <= 1 <= level.hi, bool(found.doubts))


#: Those that need the true PSD, and those that do not.
WITH_MODEL: dict[str, Callable[[Trial], Outcome]] = {
    "model": lambda trial: verdict(trial.call(mcengine.test, model=trial.noise.psd)),
    "model-log": lambda trial: verdict(trial.call(mcengine.test, model=trial.noise.psd, log=True)),
    "spectrum": band,
    "spectrum-log": lambda trial: band(trial, log=True),
    "spectrum-log-500": lambda trial: band(trial, log=True, points=500),
    "requirement": lambda trial: requirement(trial, 1),
    "requirement-half": lambda trial: requirement(trial, 2),
    "requirement-log": lambda trial: requirement(trial, 1, log=True),
    "requirement-half-log": lambda trial: requirement(trial, 2, log=True),
    "fit": fit,
    "fit-log": lambda trial: fit(trial, log=True),
}
COMMANDS: dict[str, Callable[[Trial], Outcome]] = {
    "against": against,
    "against-locate": lambda trial: against(trial, locate=True),
    "against-log": lambda trial: against(trial, log=True),
    "saved": saved,
    "saved-log": lambda trial: saved(trial, log=True),
    "scan": scan,
    "coherence": lambda trial: verdict(trial.call(mcengine.coherence, witness=trial.series())),
    "coherence-log": lambda trial: verdict(trial.call(mcengine.coherence, witness=trial.series(), log=True)),
    "coherence-three": lambda trial: verdict(trial.call(mcengine.coherence, witness=witnesses(trial))),
    "coherence-rank": lambda trial: verdict(trial.call(mcengine.coherence, witness=witnesses(trial), rank=True)),
    **WITH_MODEL,
}
OF_PIECES = "coherence", "coherence-log"


def remedied(command: str, **remedy: Any) -> Callable[[Trial], Outcome]:
    return lambda trial: COMMANDS[command](trial._replace(options=trial.options | remedy))


RESAMPLED = {"thresholds": "resampled", "realizations": 1024}  # every trial has resamples of its own
#: The remedies that doubts name. They are measured only if they are asked for.
REMEDIES = {
    f"{command}+{choice}": remedied(command, **remedy)
    for choice, remedy in (("measured", {"tails": "measured"}), ("resampled", RESAMPLED))
    for command in COMMANDS
    if not command.startswith(("saved", "coherence")) and (command, choice) != ("scan", "resampled")
}


def cell(command: str, trial: Trial, trials: int) -> str:
    began = time.process_time()
    try:
        outcomes = [(COMMANDS | REMEDIES)[command](trial) for _ in range(trials)]
    except mcengine.InputError as error:
        print(f"{command}: {error}", file=sys.stderr)
        return "refused"
    alarm, doubted = np.array([outcome[:2] for outcome in outcomes]).T
    text = " / ".join(f"{100 * share.mean():.1f}" for share in (alarm, alarm & ~doubted, doubted))
    if outcomes[0].marked is not None:
        text += ", {:.0%} marked, {:.0%} widened".format(*np.mean([outcome[2:] for outcome in outcomes], axis=0))
    print(f"{command}: {1e3 * (time.process_time() - began) / trials:.0f} ms a trial", file=sys.stderr)
    return text


def remembering(psd: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """The same PSD, which is evaluated once on each grid: some take longer than the verdict."""
    on_grid = functools.lru_cache(maxsize=32)(lambda grid: psd(np.frombuffer(grid)))
    return lambda f: on_grid(np.asarray(f, float).tobytes()).reshape(np.shape(f)).copy()


def row(name: str, commands: list[str], trials: int, seed: int, longer: int) -> list[str]:
    shape = rng_of(f"{name} {seed}")
    noise = NOISES[name](lambda low, high: float(np.exp(shape.uniform(np.log(low), np.log(high)))))
    noise = dataclasses.replace(noise, psd=noise.psd and remembering(noise.psd))
    samples, segment = SIZES[(list(NOISES).index(name) + seed) % len(SIZES)]
    samples, cells = longer * samples, []
    for command in commands:
        # Real pieces may truly differ, but two in turn share no noise.
        plain = command.partition("+")[0]
        if (plain in WITH_MODEL and noise.psd is None) or (name.endswith("pieces") and plain not in OF_PIECES):
            cells.append("")
            continue
        with scratch() as store:
            options = {"fs": 1, "realizations": 4000, "workers": 1, "store": store}
            rng = rng_of(f"{name} {command} {seed}")
            cells.append(cell(command, Trial(noise, rng, samples, segment, options, "lookalike" in name), trials))
    return [name, f"{samples}, {segment}", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=list(NOISES), metavar="NAME")
    parser.add_argument("--commands", nargs="+", choices=COMMANDS | REMEDIES, metavar="NAME", default=list(COMMANDS))
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=5, help="tune on 0 to 4, and take the figures from 5")
    parser.add_argument("--longer", type=int, default=1, help="a factor on the lengths of the series")
    asked = parser.parse_args()
    records.DATA = DATA
    NullSimulation._rough_tail_estimate = lambda *_: None  # it only refines the p-value of a strong rejection
    rows = (row(name, asked.commands, asked.trials, asked.seed, asked.longer) for name in asked.noises)
    show(("noise", "samples, segment", *asked.commands), rows)
