"""What units cost at the start of a command, and the rates of verdicts that rest on a conversion or on a limit's ends.

python benchmarks/units.py [startup] [rates] [--other CHECKOUT] [--trials N]
"""

import argparse
import functools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal

import mcengine
from common import noise, process, rate, rng_of, scratch, show

ALPHA, REPEATS = 0.05, 9


def startup(folder: Path, other: Path | None) -> Iterator[tuple[str, str, str]]:
    """The least processor time of a `test` whose thresholds are stored. Runs of all the rows take turns."""
    values = np.random.default_rng(0).standard_normal(4096)
    np.savetxt(folder / "data.csv", values, header="a (m/s^2)", comments="")
    for name, column, level in (("same", "m^2/s^4/Hz", 2), ("other", "(mm/s^2)^2/Hz", 2e6)):
        (folder / f"{name}.csv").write_text(f"f,PSD ({column})\n0.001,{level}\n0.5,{level}\n")

    # An installed package has its bytecode.
    cached = {"PYTHONSAFEPATH": "1", "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}

    def run(model: str, checkout: Path | None) -> float:
        env = {"PYTHONPATH": os.pathsep.join(map(str, (checkout, checkout / "kernels")))} if checkout else {}
        store = folder / ("other" if checkout else "own")
        words = ("--model", folder / model, "--fs", 1, "--segment", 128, "--store", store)
        return process("test", folder / "data.csv", *words, env=env | cached)[0]

    rows = {"the other checkout": ("same.csv", other)} if other else {}
    rows |= {"units that are alike": ("same.csv", None), "units that differ": ("other.csv", None)}
    seconds = np.min([[run(*row) for row in rows.values()] for _ in range(REPEATS + 1)], axis=0)
    for name, own in zip(rows, seconds, strict=True):
        yield name, f"{own:.2f}", f"{own / seconds[0]:.2f}"


def rates(folder: Path, trials: int) -> Iterator[tuple[str, str]]:
    words = {"fs": 1, "store": folder, "workers": 1, "realizations": 20_000}
    geophone = signal.butter(2, 0.05, "highpass", fs=1)
    f = np.geomspace(1e-4, 0.5, 400)
    through = {"response": (f, signal.freqz(*geophone, f, fs=1)[1]), "segment": 256, **words}
    limit = np.array([0.02, 0.1, 0.3]), np.array([4.0, 4.0, 0.5])
    on_the_limit = functools.partial(noise, model=mcengine.make_model(limit), samples=8192)

    def recorded(rng: np.random.Generator) -> np.ndarray:
        return signal.lfilter(*geophone, rng.standard_normal(4096 + 512))[512:]

    cases = {
        "`test` through a geophone's response": lambda rng: (
            mcengine.test(recorded(rng), model="white:2", **through).reject
        ),
        "`test --against` a series that is in m/s already": lambda rng: (
            mcengine.test(
                {"x (counts)": recorded(rng)}, against={"v (m/s)": rng.standard_normal(4096)}, unit="m/s", **through
            ).reject
        ),
        "`requirement --log` on the limit: violated": lambda rng: (
            mcengine.requirement(on_the_limit(rng), model=limit, log=True, points=100, **words).status == "violated"
        ),
    }
    for name, case in cases.items():
        rng = rng_of(name)
        yield name, rate(sum(case(rng) for _ in range(trials)), trials, ALPHA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--other", type=Path, help="a checkout of another version, to compare the start with")
    parser.add_argument("--trials", type=int, default=400)
    flags = parser.parse_args()
    with scratch() as folder:
        if "startup" in (flags.parts or ["startup"]):
            show(("`test` with", "seconds", "times the first"), startup(folder, flags.other))
        if "rates" in (flags.parts or ["rates"]):
            show(("verdict", "false alarms"), rates(folder, flags.trials))


if __name__ == "__main__":
    main()
