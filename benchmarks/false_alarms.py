"""False-alarm rates on fresh NumPy noise, through the public functions.

    python benchmarks/false_alarms.py [tests] [scans] [changes] [fits] [estimators] [loop] [laws]
                                      [noises] [lines] [tails] [power] [cost] [coverage] [limits] [shapes]

In brackets: the distance from alpha in binomial errors.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import mcengine
import real_noise
import requirements
from common import noise, rate, rng_of, show
from mcengine.engine.threads import thread_count

ALPHA = 0.05
N = 512  # samples in a segment of a test, and in a stretch of a scan


def knee(f: np.ndarray, floor: float = 1.0, corner: float = 0.05) -> np.ndarray:
    return floor + corner / (f + 0.01)


def line(f: np.ndarray) -> np.ndarray:
    return 1 + 1e3 / (1 + ((f - 0.2) / 2e-3) ** 2) ** 2


KNEE = mcengine.make_model((np.geomspace(1e-5, 0.5, 200), knee(np.geomspace(1e-5, 0.5, 200))))
RED, LINE = (
    mcengine.make_model("powerlaw:-2"),
    mcengine.make_model((np.linspace(1e-4, 0.5, 5000), line(np.linspace(1e-4, 0.5, 5000)))),
)
WHITE = mcengine.make_model("white")

# name: the noise, its length, the other series' length or 0, and the words
TESTS: dict[str, tuple[Any, int, int, dict[str, Any]]] = {
    "model: Blackman-Harris, white": (WHITE, 1280, 0, {}),
    "model: Hann, 1/f²": (RED, 2304, 0, {"window": "hann"}),
    "model: Kaiser, 75% overlap, a line": (LINE, 2304, 0, {"window": "kaiser:9", "overlap": 0.75}),
    "model: boxcar, no overlap, 1/f²": (RED, 2048, 0, {"window": "boxcar", "overlap": 0}),
    "model: Hann, median": (KNEE, 2048, 0, {"window": "hann", "average": "median"}),
    "model: Hann, median, exact law": (KNEE, 2048, 0, {"window": "hann", "average": "median", "law": "exact"}),
    "model: two gaps, 66.1% overlap": (KNEE, 4096, 0, {"overlap": 0.661, "gaps": [1000, 2500]}),
    "model: first bins, linear detrend": (RED, 1280, 0, {"window": "hann", "band": (0, 0.08), "detrend": "linear"}),
    "model: excess only": (KNEE, 1280, 0, {"alternative": "excess"}),
    "model: deficit only": (KNEE, 1280, 0, {"alternative": "deficit"}),
    "model: thresholds by β": (KNEE, 1280, 0, {"thresholds": "beta"}),
    "ratio, no model: 1/f²": (RED, 1280, 1280, {"model": None}),
    "ratio, no model: other length, a gap, median": (
        KNEE,
        2304,
        3328,
        {"model": None, "gaps": [1000], "average": "median"},
    ),
    "normalised: white": (WHITE, 1280, 1280, {}),
    "normalised: other length, Hann, 75%": (KNEE, 1280, 2304, {"window": "hann", "overlap": 0.75}),
    "raw: 1/f²": (RED, 1280, 1280, {"comparison": "raw"}),
    "raw, no model: estimated shape": (KNEE, 1280, 1280, {"comparison": "raw", "model": None, "realizations": 2000}),
}
ESTIMATED = {"realizations": 2000}  # each trial estimates a shape, and so has an ensemble of its own
SCANS: dict[str, tuple[int, dict[str, Any]]] = {
    "spectrogram, model, 40 stretches": (40, {"model": KNEE}),
    "spectrogram, model, stretches overlap by 75%": (
        30,
        {"model": KNEE, "stretch_overlap": 0.75, "realizations": 20_000},
    ),
    "spectrogram, typical, 6 stretches": (6, {}),
    "spectrogram, typical, 60 stretches, 3 sub-bands": (60, {"sub_band": [(0, 0.1), (0.1, 0.3), (0.3, 0.5)]}),
    "spectrogram, typical, overlap 50%, gaps": (30, {"stretch_overlap": 0.5, "gaps": [3000, 9000]}),
    "spectrogram, reference stretch, 30 stretches": (30, {"reference": 0}),
    "wavelet, model, 12 stretches": (12, {"method": "wavelet", "model": KNEE}),
    "wavelet, typical, 6 stretches": (6, {"method": "wavelet", **ESTIMATED}),
    "wavelet, reference stretch, 6 stretches": (6, {"method": "wavelet", "reference": 0, **ESTIMATED}),
    "plane, model, 12 stretches": (12, {"method": "plane", "model": KNEE}),
    "plane, typical, 12 stretches": (12, {"method": "plane"}),
    "gaussian, model, 12 stretches": (12, {"method": "gaussian", "model": KNEE}),
    "gaussian, estimated spectrum, 6 stretches": (6, {"method": "gaussian", "realizations": 2000}),
    "gaussian, estimated spectrum, one stretch of 4096": (
        8,
        {"method": "gaussian", "stretch": None, "realizations": 600},
    ),
}


def _holed(series: np.ndarray, words: dict[str, Any]) -> np.ndarray:
    series[words.get("gaps", [])] = np.nan
    return series


def test_row(name: str) -> tuple[object, ...]:
    (model, samples, other, given), rng, trials = TESTS[name], rng_of(name), 500
    words = {"model": model, "fs": 1, "segment": N, "realizations": 50_000, "workers": 1, **given}
    words.pop("gaps", None)
    counts = np.zeros(5, int)
    for _ in range(trials):
        data, against = _holed(noise(rng, model, samples), given), noise(rng, model, other) if other else None
        ours = mcengine.test(data, against=against, **words)
        textbook = mcengine.test(data, against=against, **{**words, "thresholds": "textbook", "law": None})
        counts += [
            ours.reject,
            *(x.tests[t].reject if t in x.tests else 0 for x in (ours, textbook) for t in ("ks", "ir")),
        ]
    usual = f"{counts[3] / trials:.0%}" + ("" if other else f", {counts[4] / trials:.0%}")
    return f"`test` {name}", trials, *(rate(count, trials, ALPHA) for count in counts[:3]), usual


def scan_row(name: str) -> tuple[object, ...]:
    (count, given), rng, trials = SCANS[name], rng_of(name), 300
    words = {"fs": 1, "stretch": N, "realizations": 40_000, "workers": 1, **given}
    words.pop("gaps", None)
    counts = np.zeros(3, int)
    for _ in range(trials):
        result = mcengine.scan(_holed(noise(rng, KNEE, count * N), given), **words)
        tests = result.stretches[-1].tests
        counts += [result.reject, *(t in tests and tests[t].reject for t in ("ks", "ir"))]
    alone = [
        rate(c, trials, ALPHA) if t in tests and result.method != "wavelet" else ""
        for t, c in zip(("ks", "ir"), counts[1:], strict=True)
    ]
    return f"`scan` {name}", trials, rate(counts[0], trials, ALPHA), *alone, ""


def change_row(name: str) -> tuple[object, ...]:
    rng, t, trials = rng_of(name), np.arange(16 * N), 60
    change: Callable[[np.ndarray], np.ndarray] = {
        "none": lambda x: x,
        "step: the last quarter has 60% more power": lambda x: x * np.where(t >= 12 * N, 1.6**0.5, 1),
        "burst: 16 samples at 5 times the amplitude": lambda x: (
            x * np.where(abs(t - rng.integers(N, 15 * N) + 0.5) < 8, 5, 1)
        ),
        "drift: power rises by 40% over the run": lambda x: x * np.sqrt(1 + 0.4 * t / t.size),
        "tone: amplitude 1 for one stretch": lambda x: x + np.sin(1.3 * t) * (t // N == 7),
        "heavy tails throughout": lambda x: x * np.sqrt(2 / rng.chisquare(4, t.size)),
    }[name]
    methods = ("spectrogram", "wavelet", "plane", "gaussian")
    found = np.zeros(4)
    for _ in range(trials):
        series = change(noise(rng, KNEE, t.size))
        found += [
            mcengine.scan(
                series, fs=1, stretch=N, method=m, realizations=600 if m == "wavelet" else 3000, workers=1
            ).reject
            for m in methods
        ]
    return name, *(f"{x / trials:.0%}" for x in found)


def fit_row(alpha: float) -> tuple[object, ...]:
    rng, model, trials, methods = rng_of(str(alpha)), mcengine.make_model("lpf"), 500, ("whittle", "ir", "ks")
    counts = np.zeros(4, int)
    for _ in range(trials):
        result = mcengine.fit(
            noise(rng, model, 86400),
            model=model,
            fs=1,
            band=(1e-4, 9.97e-3),
            alpha=alpha,
            method=methods,
            realizations=20_000,
            workers=1,
        )
        found = [result.estimates[method]["theta"] for method in methods]
        counts += [*(x.lo is not None and x.lo <= 0.1 <= x.hi for x in found), result.goodness_of_fit.reject]
    return (
        f"{1 - alpha:.0%}",
        trials,
        *(rate(count, trials, 1 - alpha) for count in counts[:3]),
        rate(counts[3], trials, alpha),
    )


def estimator_row(method: str) -> tuple[object, ...]:
    found = mcengine.estimators(model="lpf", method=method, realizations=5000, workers=1).estimators[method]
    coverages = [f"{share:.1%}" for share in found.coverages] if found.coverages else ["", ""]
    return f"`{method}`", f"{found.mean:.4f}", f"{found.std:.4f}", *coverages


def loop_row(theta: float) -> tuple[object, ...]:
    parts = {
        "h_sc": mcengine.Controller((250, 12, 0.2), (1, 2, 0)),
        "h_2": mcengine.Controller((-1e-3, -4e-6), (1, 0.1)),
    }
    truth, chain, trials = mcengine.Chain(theta=theta, **parts), mcengine.Chain(**parts), 400 if theta == 0.1 else 50
    series = (mcengine.project(mcengine.simulate_chain(truth, seed=seed), chain=chain) for seed in range(trials))
    hits = sum(mcengine.test(g, model=chain.model(), band=(1e-4, 1e-2), workers=1).reject for g in series)
    return theta, trials, rate(hits, trials, ALPHA) if theta == 0.1 else f"{hits / trials:.0%}"


def law_row(case: tuple[str, dict[str, Any], str]) -> tuple[object, ...]:
    name, words, law = case
    rng, trials = rng_of(name), 400
    betas = [
        mcengine.calibrate(bins=n, law=law, alpha=ALPHA, realizations=20_000, workers=1, **words).levels[0].beta.value
        for n in (100, 1000, 10_000)
    ]
    samples = 4096 + (words["averages"] - 1) * int(4096 * (1 - words["overlap"]))
    data = (rng.standard_normal(samples) * 1.04**0.5 for _ in range(trials))
    hits = sum(
        mcengine.test(x, model="white:2", fs=1, segment=4096, law=law, workers=1, **words).tests["ks"].reject
        for x in data
    )
    return name, law, *(f"{beta:.3f}" for beta in betas), f"{hits / trials:.0%}"


def main() -> None:
    changes = ["none", "step: the last quarter has 60% more power", "burst: 16 samples at 5 times the amplitude"]
    changes += ["drift: power rises by 40% over the run", "tone: amplitude 1 for one stretch", "heavy tails throughout"]
    setups = {
        "16 averages, 75% overlap": {"averages": 16, "overlap": 0.75},
        "median of 7, Hann": {"averages": 7, "overlap": 0.5, "average": "median", "window": "hann"},
    }
    rates = ("case", "trials", "verdict", "KS alone", "IR alone", "textbook KS, IR")
    parts: dict[str, tuple[Any, ...]] = {
        "tests": (rates, test_row, TESTS),
        "scans": (rates, scan_row, SCANS),
        "changes": (
            ("change in 16 stretches of 512 samples", "spectrogram", "wavelet", "plane", "gaussian"),
            change_row,
            changes,
        ),
        "fits": (
            ("interval", "trials", "Whittle covers", "IR covers", "KS covers", "goodness of fit rejects"),
            fit_row,
            (0.32, 0.05),
        ),
        "estimators": (
            ("estimator", "mean", "spread", "95% interval covers", "68% interval covers"),
            estimator_row,
            ("whittle", "ks", "ir", "mse", "huber"),
        ),
        "loop": (("true θ", "trials", "rejected against θ = 0.1"), loop_row, (0.1, 0.2)),
        "laws": (
            ("set-up", "law", "β, 100 bins", "1000", "10,000", "KS sees 4% more power in 2040 bins"),
            law_row,
            [(name, words, law) for name, words in setups.items() for law in ("gamma", "exact")],
        ),
        **real_noise.PARTS,
        **requirements.PARTS,
    }
    with tempfile.TemporaryDirectory() as store:
        os.environ["MCENGINE_STORE"] = store
        with ProcessPoolExecutor(thread_count(None)) as pool:
            for name in sys.argv[1:] or parts:
                header, row, cases = parts[name]
                rows: Iterator[tuple[object, ...]] = pool.map(row, cases)
                show(header, rows)


if __name__ == "__main__":
    main()
