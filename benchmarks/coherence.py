"""`coherence`: false alarms, coverage, a LISA Pathfinder day, and speed.

python benchmarks/coherence.py [PART ...] [--trials N]
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from scipy import signal

import mcengine
from common import noise, process, rate, rng_of, scratch, seconds_each, show
from mcengine.distributions.textbook import coherence_critical
from mcengine.estimation.registry import make_setup
from real_noise import NOISES

ALPHA, SAMPLES = 0.05, 4096
WORDS: dict[str, Any] = {"fs": 1, "workers": 1}
SETUPS: dict[str, dict[str, Any]] = {
    "Blackman-Harris": {"segment": 512},
    "Hann, 75%": {"segment": 512, "window": "hann", "overlap": 0.75},
    "log": {"log": True, "points": 60, "min_averages": 20},
}
COUPLING = [0.7, 0.4]  # the taps through which the witness enters the data
Rows = Iterator[tuple[object, ...]]


def _textbook(y: np.ndarray, x: np.ndarray, found: mcengine.Coherence) -> tuple[float, bool]:
    """SciPy's coherence against the thresholds for independent values: the share of bins above, and the verdict."""
    length, averages = int(found.segments[0]), int(found.averages[0])
    f, plain = signal.coherence(x, y, window=found.window, nperseg=length, noverlap=round(found.overlap * length))
    plain = plain[np.isin(f, found.frequencies)]
    one, largest = (coherence_critical(ALPHA, averages, 1, n) for n in (1, plain.size))
    return float(np.mean(plain > one)), bool(plain.max() > largest)


def alarms(trials: int) -> Rows:
    """Two independent channels of each noise."""
    yield "noise", "set-up", "verdict", "one bin", "in doubt", "textbook: verdict", "one bin"
    for name, kind in NOISES.items():
        for setup, words in SETUPS.items():
            rng, rows = rng_of(name + setup), []
            for _ in range(trials):
                y, x = kind.draw(rng, SAMPLES), kind.draw(rng, SAMPLES)
                found = mcengine.coherence(y, witness=x, **words, **WORDS)
                textbook = (np.nan, np.nan) if found.log else _textbook(y, x, found)
                rows.append((found.reject, np.mean(found.coherence > found.threshold), bool(found.doubts), *textbook))
            reject, one, doubted, textbook_one, textbook_reject = np.mean(rows, axis=0)
            textbook_cells = ("", "") if words.get("log") else (f"{textbook_reject:.0%}", f"{textbook_one:.1%}")
            yield (
                name,
                setup,
                rate(round(reject * trials), trials, ALPHA),
                f"{one:.1%}",
                f"{doubted:.1%}",
                *textbook_cells,
            )


def _envelope(rng: np.random.Generator) -> np.ndarray:
    return np.repeat(np.exp(0.5 * rng.standard_normal(SAMPLES // 256)), 256)


def others(trials: int) -> Rows:
    """Unrelated white channels in other set-ups."""
    yield "case", "verdict", "one bin", "in doubt"
    hann: dict[str, Any] = {"segment": 256, "window": "hann"}
    cases: dict[str, tuple[int, int, dict[str, Any]]] = {
        "Hann, 90% overlap": (SAMPLES, 1, {**hann, "overlap": 0.9}),
        "4 averages": (SAMPLES, 1, {"averages": 4}),
        "five witnesses, 75% overlap": (SAMPLES, 5, {**hann, "overlap": 0.75}),
        "three witnesses, log": (SAMPLES, 3, SETUPS["log"]),
        "--rank of five": (SAMPLES, 5, {**hann, "rank": True}),
        "511 averages, 75% overlap": (4 * 2056, 1, {"segment": 64, "window": "hann", "overlap": 0.75}),
        "4089 bins, 7 averages": (8 * SAMPLES, 1, {"segment": 2 * SAMPLES}),
        "7 tapers, one segment": (SAMPLES, 1, {"window": "dpss:4", "tapers": 7, "averages": 1}),
        "5 tapers, 15 segments, two witnesses": (SAMPLES, 2, {"window": "dpss:3", "tapers": 5, "segment": 512}),
        "a witness at 1.5625 times the rate": (SAMPLES, 1, hann),
        "a gap": (SAMPLES, 1, hann),
        "mains in the witness alone, 75% overlap": (SAMPLES, 1, SETUPS["Hann, 75%"]),
        "a level that varies in both alike": (SAMPLES, 1, hann),
    }
    for name, (samples, count, words) in cases.items():
        rng, rows = rng_of(name), []
        for _ in range(trials):
            y, *witnesses = rng.standard_normal((count + 1, samples)) * (_envelope(rng) if "level" in name else 1)
            if "gap" in name:
                witnesses[0][1000:1400] = np.nan
            if "rate" in name:
                witnesses = [mcengine.read_series(rng.standard_normal(samples * 25 // 16), fs=25 / 16)]
            if "mains" in name:
                witnesses = [NOISES["mains"].draw(rng, samples)]
            found = mcengine.coherence(y, witness=witnesses, **words, **WORDS)
            rows.append((found.reject, np.mean(found.coherence > found.threshold), bool(found.doubts)))
        reject, one, doubted = np.mean(rows, axis=0)
        yield (
            name,
            rate(round(reject * trials), trials, ALPHA),
            "" if "rank" in name else f"{one:.1%}",
            f"{doubted:.1%}",
        )


def power(trials: int) -> Rows:
    """A weak coupling of white noise, over all of the band or over three bins."""
    yield "coupling", "set-up", "found"
    narrow = signal.firwin(301, [0.2, 0.206], pass_zero=False, fs=1)
    for name, taps, setup in (
        ("broad", np.array([0.18]), "Blackman-Harris"),
        ("narrow", narrow, "Blackman-Harris"),
        ("broad", np.array([0.1]), "log"),
    ):
        rng, hits = rng_of(name + setup), 0
        for _ in range(trials):
            own, x = rng.standard_normal((2, SAMPLES))
            hits += mcengine.coherence(own + np.convolve(x, taps, "same"), witness=x, **SETUPS[setup], **WORDS).reject
        yield name, setup, f"{hits / trials:.1%}"


def coverage(trials: int) -> Rows:
    """A witness of the same noise enters through `COUPLING`. All points count that are not marked as biased."""
    yield "noise", "set-up", "gain", "phase", "residual", "residual over the truth", "points marked biased"
    for name, kind in NOISES.items():
        for setup, words in SETUPS.items():
            rng, rows = rng_of(name + setup + "coupled"), []
            for _ in range(max(1, trials // 5)):
                own, x = kind.draw(rng, SAMPLES + 1)[1:], kind.draw(rng, SAMPLES + 1)
                found = mcengine.coherence(own + np.convolve(x, COUPLING, "valid"), witness=x[1:], **words, **WORDS)
                f, (t,), left = found.frequencies, found.transfer, found.residual
                true, smooth = np.polyval(COUPLING[::-1], np.exp(-2j * np.pi * f)), ~found.biased
                off = np.abs((np.angle(true, deg=True) - t.phase + 180) % 360 - 180)
                psd = kind.psd(f) if kind.psd else np.full(f.size, np.nan)
                rows.append(
                    (
                        np.mean(((t.gain_lo <= abs(true)) & (abs(true) <= t.gain_hi))[smooth]),
                        np.mean((off <= t.phase_hi - t.phase)[smooth]),
                        np.mean(((left.lo <= psd) & (psd <= left.hi))[smooth]),
                        np.mean((left.psd / psd)[smooth]),
                        np.mean(found.biased),
                    )
                )
            gain, phase, covered, ratio, biased = np.mean(rows, axis=0)
            residual = (f"{covered:.1%}", f"{ratio:.3f}") if kind.psd else ("", "")
            yield name, setup, f"{gain:.1%}", f"{phase:.1%}", *residual, f"{biased:.0%}"


def residuals(trials: int) -> Rows:
    """`test` of the residual against the true spectrum of the rest, after a strong coupling has been subtracted."""
    yield "noise", "set-up", "witnesses", "residual rejected"
    for name, setup, count in (
        ("white", "Blackman-Harris", 1),
        ("white", "Hann, 75%", 3),
        ("white", "log", 1),
        ("red", "Hann, 75%", 1),
        ("slow corner", "Blackman-Harris", 1),
    ):
        rng, kind, hits = rng_of(f"{name} {setup} {count}"), NOISES[name], 0
        for _ in range(trials):
            own, *witnesses = (kind.draw(rng, SAMPLES) for _ in range(count + 1))
            found = mcengine.coherence(own + 3 * sum(witnesses), witness=witnesses, **SETUPS[setup], **WORDS)
            hits += mcengine.test(found, model=kind.psd, workers=1).reject
        yield name, setup, count, rate(hits, trials, ALPHA)


def lpf(trials: int) -> Rows:
    """A day at 1 Hz in the paper's band. One of 20 red channels leaks in, and doubles the noise at 1 mHz."""
    yield (
        "averages",
        "days",
        "`test` rejects",
        "the right channel is first",
        "a wrong one is named",
        "residual rejected",
    )
    model, day = mcengine.make_model("lpf"), 86_400
    drift = mcengine.make_model(lambda f: 1 / (1 + (f / 3e-3) ** 2))
    coupling = float(np.sqrt(model(np.array([1e-3])) / drift(np.array([1e-3])))[0])
    for averages, band in ((4, (1e-4, 9.97e-3)), (16, (4e-4, 9.97e-3))):
        rng, rows, days = rng_of(f"lpf {averages}"), [], max(1, trials // 5)
        words = {"averages": averages, "band": band, **WORDS}
        for _ in range(days):
            channels = {f"c{i}": signal.lfilter([0.0132], [1, -0.9813], rng.standard_normal(day)) for i in range(20)}
            data = noise(rng, model, day) + coupling * channels["c7"]
            ranked = mcengine.coherence(data, witness=channels, rank=True, **words)
            first, *rest = ranked.ranking or ()
            rows.append(
                (
                    mcengine.test(data, model=model, **words).reject,
                    first.witness == "c7" and first.reject,
                    any(other.reject for other in rest),
                    mcengine.test(ranked, model=model, workers=1).reject,
                )
            )
        rejects, right, wrong, left = np.sum(rows, axis=0)
        yield (
            averages,
            days,
            f"{rejects / days:.0%}",
            f"{right / days:.0%}",
            *(rate(n, days, ALPHA) for n in (wrong, left)),
        )


def _batched_numpy(witnesses: int, white: bool) -> Callable[[int], object]:
    """The paper's set-up as fast as NumPy and `scipy.fft` go: white noise needs no synthesis."""
    setup, rng, batch = make_setup({}), np.random.Generator(np.random.SFC64(0)), 4
    window = signal.get_window("blackmanharris", setup.segment)
    f = np.maximum(np.fft.rfftfreq(setup.samples), 1 / setup.samples)
    amplitude = np.sqrt(mcengine.make_model("lpf")(f) * 1e28)

    def work(count: int) -> None:
        for _ in range(count // batch):
            if white:
                series = rng.standard_normal((batch, witnesses + 1, setup.samples))
            else:
                series = scipy.fft.irfft(
                    rng.standard_normal((batch, witnesses + 1, 2 * f.size)).view(complex) * amplitude
                )
            cut = np.lib.stride_tricks.sliding_window_view(series, setup.segment, axis=-1)[..., :: setup.step, :]
            z = scipy.fft.rfft((cut - cut.mean(axis=-1, keepdims=True)) * window)[..., setup.bins]
            gram = np.einsum("bisk,bjsk->bkij", z.conj(), z)
            (1 - 1 / (gram[..., 0, 0] * np.linalg.inv(gram)[..., 0, 0]).real).max(axis=1)

    return work


def tables(_: int) -> Rows:
    """Through `calibrate`, into an empty store."""
    yield "model", "witnesses", "µs a realization", "speed over batched NumPy"
    for model, witnesses in (("white", 1), ("lpf", 1), ("lpf", 3)):

        def ours(count: int, model: str = model, witnesses: int = witnesses) -> None:
            with scratch() as folder:
                mcengine.calibrate(model=model, witnesses=witnesses, realizations=count, store=folder / "s", workers=1)

        each = seconds_each(ours, first=50_000)
        rival = seconds_each(_batched_numpy(witnesses, model == "white"), first=16)
        yield model, witnesses, f"{1e6 * each:.1f}", f"{rival / each:.0f}"


def ranking(_: int) -> Rows:
    """The whole command on 100 witnesses of a million samples, a third of them steep, into an empty store."""
    yield "file", "flags", "seconds waited", "peak MB"
    rng, samples = rng_of("ranking"), 10**6
    channels = {f"c{i}": rng.standard_normal(samples) for i in range(100)}
    channels |= {name: channels[name].cumsum() for name in list(channels)[::3]}
    channels["y"] = rng.standard_normal(samples) + 0.1 * channels["c41"]
    with scratch() as folder:
        np.savez(folder / "run.npz", **channels)
        np.save(folder / "run.npy", np.column_stack(list(channels.values())))
        del channels
        os.sync()  # or the command would share the machine with the writing of these files
        for number, (file, *flags) in enumerate(
            (
                ("run.npz", "--column", "y"),
                ("run.npz", "--column", "y", "--segment", 4096),
                ("run.npy", "--column", 101),
            )
        ):
            began = time.perf_counter()
            _, megabytes = process(
                "coherence", folder / file, "--fs", 1, "--rank", *flags, "--store", folder / f"{number}"
            )
            waited = time.perf_counter() - began
            yield file, " ".join(map(str, flags[2:])), f"{waited:.1f}", f"{megabytes:.0f}"


PARTS = {part.__name__: part for part in (alarms, others, power, coverage, residuals, lpf, tables, ranking)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (all)")
    parser.add_argument("--trials", type=int, default=1000)
    flags = parser.parse_args()
    for name in flags.parts or PARTS:
        rows = PARTS[name](flags.trials)
        show([str(title) for title in next(rows)], rows)
