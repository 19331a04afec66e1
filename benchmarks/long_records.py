"""Whole commands on a long record, beside a script that loads the same file and calls `scipy.signal.welch`.

    python benchmarks/long_records.py [POWER ...] [--only TEXT]

The record is 10^POWER float32 samples of white noise in a .npy file, and every command starts with an empty store and
compiled kernels. The default powers, 7 and 8, take two minutes. Above 8 the other tools are left out, as the script
alone would take 35 GB; 9 takes three minutes, and 8 GB of disk.
"""

import argparse
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from common import scratch, show, timed

SCRIPT = "import sys, numpy, scipy.signal; scipy.signal.welch(numpy.load(sys.argv[1]), nperseg=16384)"
COMMANDS = (
    "spectrum --segment 16384",
    "test --segment 16384 --model white:2",
    "scan --segment 16384 --model white:2 --stretch 360000",
    "coherence --segment 16384 --witness WITNESS",
    "spectrum --log",
    "spectrum --segment 16384 --average median",
    "test --segment 16384 --model white:2 --thresholds resampled",
)
#: The spectra of the scan's stretches, and no verdict. PPSD chooses its own segments.
BESIDE_SCAN = {
    ("obspy", "`PPSD`"): """
import sys, numpy, obspy
from obspy.signal import PPSD
trace = obspy.Trace(numpy.load(sys.argv[1]))
flat = {"poles": [], "zeros": [], "gain": 1.0, "sensitivity": 1.0}
assert PPSD(trace.stats, flat, ppsd_length=360000, overlap=0).add(trace)
""",
    ("gwpy", "`spectrogram`"): """
import sys, numpy
from gwpy.timeseries import TimeSeries
TimeSeries(numpy.load(sys.argv[1]), sample_rate=1).spectrogram(360000, fftlength=16384, overlap=8192, method="welch")
""",
}
_BLOCK, _MOST_LOADED, _COMPILING = 10**6, 10**8, 5 * 10**6


def write_noise(path: Path, samples: int, seed: int = 0) -> None:
    rng = np.random.Generator(np.random.SFC64(seed))
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (samples,)})
        for _ in range(samples // _BLOCK):
            rng.standard_normal(_BLOCK, np.float32).tofile(file)


def measured(folder: Path, samples: int, commands: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The wall and processor seconds and the megabytes of each command, after those of the script."""
    write_noise(path := folder / "noise.npy", samples)
    if any("WITNESS" in text for text in commands):
        write_noise(folder / "witness.npy", samples, 1)
    if others := _COMPILING < samples <= _MOST_LOADED:
        yield "the script", timed(path, program=[sys.executable, "-c", SCRIPT])
    for text in commands:
        name, *flags = (folder / "witness.npy" if word == "WITNESS" else word for word in text.split())
        with scratch() as store:
            yield f"`{text}`", timed(name, path, "--fs", 1, "--store", store, *flags)
        for (package, tool), code in BESIDE_SCAN.items() if others and name == "scan" else ():
            if importlib.util.find_spec(package):
                yield f"{package}'s {tool}", timed(path, program=[sys.executable, "-c", code])


def rows(powers: Sequence[int], only: str) -> Iterator[Sequence[str]]:
    commands = [text for text in COMMANDS if only in text]
    with scratch() as folder:
        list(measured(folder, _COMPILING, commands))
        for power in powers:
            script = None
            for name, used in measured(folder, 10**power, commands):
                script = used if name == "the script" else script
                ratios = ["", ""] if script is None else [f"{x:.2f}" for x in used[:2] / script[:2]]
                yield f"1e{power}", name, *(f"{x:.1f}" for x in used[:2]), *ratios, f"{used[2]:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("powers", nargs="*", type=int, default=[7, 8])
    parser.add_argument("--only", default="", help="the commands that hold this")
    flags = parser.parse_args()
    columns = "wall, s", "processor, s", "wall over the script's", "processor over the script's", "peak MB"
    show(("samples", "command", *columns), rows(flags.powers, flags.only))


if __name__ == "__main__":
    main()
