"""Several sensors: self-noise, the cleaned series, and different rates.

python benchmarks/sensors.py [PART ...] [--trials N]

The part `records` reads the Moku and STS2 files from the folder in the variable MCENGINE_DATA.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

import mcengine
from common import DATA, noise, process, rate, rng_of, run_parts, scratch, show
from mcengine.io import Series
from real_noise import noises

ALPHA, SAMPLES = 0.05, 16_384
WORDS: dict[str, Any] = {"fs": 1, "workers": 1}
SETUPS: dict[str, dict[str, Any]] = {
    "default, 16 averages": {},
    "Hann, 75%, 125 averages": {"segment": 512, "window": "hann", "overlap": 0.75},
    "log": {"log": True, "points": 60, "min_averages": 20},
}
GAINS, LEVELS = np.array([1, 0.7, -3]), np.array([1, 1.5, 2.25])  # of the sensors, and of their noise at the input
NAMES = [
    "white",
    "red",
    "slow_corner",
    "random_walk",
    "resonance",
    "mains",
    "roll_off",
    "heavy_tails",
    "crowded_tones",
    "crowded_modes",
    "wandering_line",
    "breathing",
    "glitches",
    "drift",
    "decimated",
    "oversampled",
    "held",
]


def _three(
    rng: np.random.Generator, common: np.ndarray, levels: np.ndarray = LEVELS, **words: Any
) -> mcengine.Coherence:
    own = np.sqrt(levels / 2)[:, None] * rng.standard_normal((3, SAMPLES))
    first, *others = GAINS[:, None] * (common + own)
    return mcengine.coherence(first, witness=others, self_noise=True, **words, **WORDS)


def _white(rng: np.random.Generator, decibels: float) -> np.ndarray:
    """So far above the loudest of the noises."""
    return np.sqrt(10 ** (decibels / 10) * LEVELS.max() / 2) * rng.standard_normal(SAMPLES)


def coverage(trials: int) -> None:
    """The share of the points whose interval holds, and the mean over the truth, for each of the three sensors."""
    rows = []
    for (setup, words), decibels in itertools.product(SETUPS.items(), (0, 10, 30, 60)):
        rng, found = rng_of(f"{setup}{decibels}"), []
        for _ in range(max(1, trials // (10 if words.get("log") else 50))):
            result = _three(rng, _white(rng, decibels), **words)
            pairs = zip(result.self_noise, LEVELS * GAINS**2, strict=True)
            found.append(
                [
                    (
                        np.mean((n.lo <= true) & (true <= n.hi)),
                        n.psd.mean() / true,
                        result.residual.psd.mean() / LEVELS[0],
                    )
                    for n, true in pairs
                ]
            )
        held, mean, residual = np.mean(found, axis=0).T
        cells = ", ".join(f"{x:.1%}" for x in held), ", ".join(f"{x:.3f}" for x in mean), f"{residual[0]:.2f}"
        rows.append((setup, decibels, *cells))
    show(("set-up", "signal, dB", "covered", "mean / truth", "residual / truth"), rows)


def shapes(trials: int) -> None:
    """A signal of each kind, over red noises; and the same where one sensor has a pole of its own."""
    rows, red = [], noises.red(0.9)
    for name in NAMES:
        rng, kind, cells = rng_of(f"shapes{name}"), getattr(noises, name)(), []
        for pole in (0, 0.5):
            found = []
            for _ in range(max(1, trials // 100)):
                common = 30 * kind.draw(rng, SAMPLES + 100)
                first, *others = (common + red.draw(rng, common.size) for _ in range(3))
                others = [others[0][100:], signal.lfilter([1], [1, -pole], others[1])[100:]]
                result = mcengine.coherence(first[100:], witness=others, self_noise=True, segment=1024, **WORDS)
                own, true = result.self_noise[0], red.psd(result.frequencies)
                held = ((own.lo <= true) & (true <= own.hi))[~own.biased]
                found.append((held.mean(), own.biased.mean(), any(d.code == "misaligned" for d in result.doubts)))
            cells += [f"{x:.1%}" for x in np.mean(found, axis=0)]
        rows.append((name, *cells))
    show(("signal", "covered", "biased", "misaligned", "with a pole: covered", "biased", "misaligned"), rows)


def limits(trials: int) -> None:
    """`requirement` with the limit right on each sensor's self-noise, and 30% off it."""
    rows = []
    for (setup, words), decibels in itertools.product(SETUPS.items(), (-10, 0, 40)):
        rng, found = rng_of(f"limits{setup}{decibels}"), []
        for _ in range(trials // 3):
            for own, true in zip(
                _three(rng, _white(rng, decibels), **words).self_noise, LEVELS * GAINS**2, strict=True
            ):
                on = mcengine.requirement(own, model=f"white:{true}")
                statuses = {band.status for band in on.bands}
                above = mcengine.requirement(own, model=f"white:{true / 1.3}")
                found.append(("violated" in statuses, "met" in statuses, above.status == "violated", bool(on.doubts)))
        violated, met, power, doubted = np.sum(found, axis=0)
        counts = rate(violated, len(found), ALPHA), rate(met, len(found), ALPHA)
        rows.append((setup, decibels, *counts, f"{power / len(found):.0%}", f"{doubted / len(found):.1%}"))
    rng, quiet = rng_of("quiet"), LEVELS.max() * np.array([0.1, 1, 1])
    found = [
        mcengine.requirement(_three(rng, _white(rng, 0), quiet), model=f"white:{quiet[0]}").bands for _ in range(trials)
    ]
    counts = (
        rate(sum(any(b.status == s for b in bands) for bands in found), trials, ALPHA) for s in ("violated", "met")
    )
    rows.append(("default, a sensor 10 times quieter", 0, *counts, "", ""))
    show(("set-up", "signal, dB", "any band violated", "any band met", "30% above: violated", "in doubt"), rows)


def misaligned(trials: int) -> None:
    """How often the doubt is raised, and the first sensor's estimate over its noise where the signal is largest."""
    shapes: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "a peak of 50 dB": lambda f: 10 + 1e5 / (1 + ((f - 0.05) / 0.004) ** 2),
        "f^-2 from 60 dB": lambda f: 1e6 / (1 + (f / 0.003) ** 2),
    }
    rows = []
    for (name, shape), degrees in itertools.product(shapes.items(), (0, 0.3, 1, 3)):
        rng, found = rng_of(f"{name}{degrees}"), []
        for _ in range(max(1, trials // 10)):
            along, across = (noise(rng, shape, SAMPLES) for _ in range(2))
            result = _three(rng, along + np.radians([degrees, 0, 0])[:, None] * across, segment=1024)
            top = shape(result.frequencies) > shape(result.frequencies).max() / 2
            found.append((any(d.code == "misaligned" for d in result.doubts), result.self_noise[0].psd[top].mean()))
        doubted, level = np.mean(found, axis=0)
        rows.append((name, degrees, f"{doubted:.0%}", f"{level:.1f}"))
    show(("signal", "degrees", "in doubt", "estimate / noise"), rows)


def _over(series: Any, result: mcengine.Coherence, reference: np.ndarray, **words: Any) -> np.ndarray:
    """The mean of a series' spectrum over that of the `reference`, in each quarter of the logarithmic band."""
    found = mcengine.spectrum(series, **words)
    _, mine, theirs = np.intersect1d(found.frequencies, result.frequencies, return_indices=True)
    clear = ~result.biased[theirs]
    psd, reference = found.psd[mine][clear], reference[theirs][clear]
    level = np.exp(np.convolve(np.pad(np.log(reference), 7, mode="edge"), np.ones(15) / 15, "valid"))
    starts = np.append(0, np.geomspace(24, psd.size, 4)[:-1].astype(int))
    return np.add.reduceat(psd / level, starts) / np.add.reduceat(reference / level, starts)


def _span(ratios: Any) -> str:
    return f"{np.min(ratios):.2f} to {np.max(ratios):.2f}"


def cleaned(trials: int) -> None:
    """The witness couples 30 dB above a noise of its own kind, through a filter; or it does not couple at all."""
    rows, words = [], {"segment": 1024, **WORDS}
    for name in NAMES:
        rng, kind, promised, true, fake = rng_of(name), getattr(noises, name)(), [], [], []
        for _ in range(max(1, trials // 100)):
            own, witness = kind.draw(rng, 2 * SAMPLES), kind.draw(rng, 2 * SAMPLES + 2)
            data = own + 30 * np.convolve(witness, [0.2, 0.7, 0.1], "valid")
            result, alone = (
                mcengine.coherence(data, witness=witness[1:-1], **words),
                mcengine.spectrum(own, **words).psd,
            )
            promised.append(_over(result.cleaned(), result, result.residual.psd, **words))
            true.append(_over(result.cleaned(), result, alone, **words))
            unrelated = mcengine.coherence(own, witness=witness[1:-1], **words)
            fake.append(1 - np.mean(mcengine.spectrum(unrelated.cleaned(), **words).psd / alone))
        rows.append((name, _span(promised), _span(true), f"{max(fake):.1%}"))
    show(("noise", "cleaned / residual", "cleaned / own noise", "most that an unrelated witness took"), rows)


def chance(trials: int) -> None:
    """The share of white noise that unrelated white witnesses take, at the default averages."""
    rows = []
    for count in (1, 2, 8):
        rng, taken = rng_of(f"chance{count}"), []
        for _ in range(trials):
            data, *witnesses = rng.standard_normal((count + 1, 4096))
            found = mcengine.coherence(data, witness=witnesses, **WORDS)
            taken.append((1 - found.cleaned().read().var() / data.var(), count / found.averages[0]))
        shares, bound = np.transpose(taken)
        rows.append((count, f"{np.mean(shares != 0):.1%}", f"{shares.max():.1%}", f"{bound[0]:.1%}"))
    show(("witnesses", "changed at all", "most taken", "witnesses / averages"), rows)


def records(_: int) -> None:
    moku, rows = DATA / "MokuPhasemeterData_MokuProTest.csv", []
    pairs = {
        "Moku, phase": (f"{moku}::4", f"{moku}::9"),
        "Moku, frequency": (f"{moku}::3", f"{moku}::8"),
        "STS2": (DATA / "ref_unknown.mseed", DATA / "ref_STS2.mseed"),
    }
    for (name, (data, witness)), log in itertools.product(pairs.items(), (False, True)):
        rng_of(name)
        result = mcengine.coherence(data, witness=witness, log=log)
        words = {"log": True} if log else {"segment": int(result.segments[0])}
        ratios = _over(result.cleaned(), result, result.residual.psd, **words)
        gain = 10 * np.log10(np.max(result.psd / result.residual.psd))
        rows.append((name, "log" if log else "default", f"{gain:.0f}", ", ".join(f"{x:.2f}" for x in ratios)))
    show(("record", "set-up", "most subtracted, dB", "cleaned / residual, from low to high frequency"), rows)


def _sampled(rng: np.random.Generator, fs: float, seconds: float, shape: Callable[..., np.ndarray]) -> Series:
    return mcengine.read_series(noise(rng, shape, round(fs * seconds), fs), fs=fs)


def rates(trials: int) -> None:
    """False alarms of two independent series; and the transfer between two samplings of one sum of many tones."""
    rows = []
    for fs, other in ((40, 10), (10, 25), (37.2529, 10)):
        rng, words = rng_of(f"{fs}{other}"), {"segment": "25.6s", "workers": 1}
        alarms = np.zeros((2, 2), int)
        for row, shape in zip(alarms, (lambda f: 1 + 0 * f, lambda f: 1 / (1 + (f / 0.1) ** 4) + 1e-6), strict=True):
            for _ in range(trials):
                first, second = (_sampled(rng, each, 400, shape) for each in (fs, other))
                verdicts = (
                    mcengine.test(first, against=second, **words),
                    mcengine.coherence(first, witness=second, **words),
                )
                row += [verdict.reject for verdict in verdicts]
        amplitudes = np.exp(2j * np.pi * rng.random(8192))  # up to 4.9 Hz, which both rates can hold
        first, second = (
            mcengine.read_series(
                signal.czt(amplitudes, round(800 * each), np.exp(2j * np.pi * 6e-4 / each)).real, fs=each
            )
            for each in (fs, other)
        )
        (transfer,) = mcengine.coherence(first, witness=second, **words).transfer
        errors = f"{np.abs(transfer.gain - 1).max():.0e}", f"{np.abs(transfer.phase).max():.0e}"
        rows.append((f"{fs:g}, {other:g}", *(rate(hits, trials, ALPHA) for hits in alarms.ravel()), *errors))
    show(
        ("rates, Hz", "test: white", "coherence: white", "test: steep", "coherence: steep", "gain error", "degrees"),
        rows,
    )


def cost(_: int) -> None:
    """The processor time of a self-noise over that of its coherence, and the memory of cleaning as the record grows."""
    rng, rows = rng_of("cost"), []
    for samples, words in ((2**14, {}), (2**20, {}), (2**20, {"segment": 4096}), (2**16, {"log": True})):
        data, *others = 10 * rng.standard_normal(samples) + rng.standard_normal((3, samples))
        seconds = np.empty((7, 2))
        for turn, wanted in np.ndindex(seconds.shape):  # in turns, so that both meet the same load
            began = time.process_time()
            mcengine.coherence(data, witness=others, self_noise=bool(wanted), **words, **WORDS)
            seconds[turn, wanted] = time.process_time() - began
        plain, own = seconds.min(axis=0)
        rows.append((f"{samples:,}", words, f"{plain:.3f}", f"{own / plain:.2f}"))
    show(("samples", "set-up", "coherence, s", "self-noise / coherence"), rows)
    rows = []
    with scratch() as folder:
        for samples in (10**7, 3 * 10**7):
            witness = rng.standard_normal(samples, np.float32)
            np.save(folder / "x.npy", witness)
            np.save(folder / "y.npy", 10 * witness + rng.standard_normal(samples, np.float32))
            command = "coherence", folder / "y.npy", "--witness", folder / "x.npy", "--fs", 1, "--segment", 4096
            used = (process(*command, *more) for more in ((), ("--cleaned", folder / "left.npy")))
            rows.append((f"{samples:,}", *(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in used)))
    show(("samples", "coherence", "with --cleaned"), rows)


if __name__ == "__main__":
    run_parts(__doc__, coverage, shapes, limits, misaligned, cleaned, chance, records, rates, cost)
