"""Whole commands on a long record, beside a script that loads the same file and calls `scipy.signal.welch`.

    python benchmarks/long_records.py [POWER ...] [--only TEXT]

The record is 10^POWER float32 samples of white noise in a .npy file, and every command starts with an empty store and
compiled kernels. Above 10^8 samples the script is left out, as it would take 35 GB.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from common import MCENGINE, process, scratch, show

SCRIPT = "import sys, numpy, scipy.signal; scipy.signal.welch(numpy.load(sys.argv[1]), nperseg=16384)"
COMMANDS = (
    "spectrum",
    "test --model white:2",
    "requirement --model white:3",
    "spectrum --average median",
    "scan --model white:2 --stretch 360000",
)
_BLOCK, _MOST_LOADED = 10**6, 10**8


def write_noise(path: Path, samples: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (samples,)})
        for _ in range(samples // _BLOCK):
            rng.standard_normal(_BLOCK, np.float32).tofile(file)


def timed(*words: object, program: Sequence[str] = MCENGINE) -> np.ndarray:
    began = time.perf_counter()
    seconds, megabytes = process(*words, program=program)
    return np.array([time.perf_counter() - began, seconds, megabytes])


def command(text: str, path: Path) -> np.ndarray:
    name, *flags = text.split()
    with scratch() as store:
        return timed(name, path, "--fs", 1, "--segment", 16384, "--store", store, *flags)


def rows(powers: Sequence[int], only: str) -> Iterator[Sequence[str]]:
    commands = [text for text in COMMANDS if only in text]
    with scratch() as folder:
        write_noise(path := folder / "noise.npy", 5 * _BLOCK)
        for text in commands:  # compiles
            command(text, path)
        for power in powers:
            write_noise(path, 10**power)
            script = timed(path, program=[sys.executable, "-c", SCRIPT]) if 10**power <= _MOST_LOADED else None
            if script is not None:
                yield f"1e{power}", "the script", *(f"{x:.1f}" for x in script[:2]), "1", "1", f"{script[2]:.0f}"
            for text in commands:
                used = command(text, path)
                ratios = ["", ""] if script is None else [f"{x:.2f}" for x in used[:2] / script[:2]]
                yield f"1e{power}", f"`{text}`", *(f"{x:.1f}" for x in used[:2]), *ratios, f"{used[2]:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("powers", nargs="*", type=int, default=[7, 8, 9])
    parser.add_argument("--only", default="", help="the commands that hold this")
    flags = parser.parse_args()
    columns = "wall, s", "processor, s", "wall over the script's", "processor over the script's", "peak MB"
    show(("samples", "command", *columns), rows(flags.powers, flags.only))


if __name__ == "__main__":
    main()
