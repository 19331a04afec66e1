"""Time `read_series` on large files, beside the plain readers of NumPy and pandas.

    python benchmarks/reading.py [--rows 10000000] [--samples 78000000]

Each measurement runs in a fresh process, imports included. Peak memory needs Linux.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import zarr

from mcengine.io import write_series

PIECE = 1_000_000
IN_PIECES = f"""
from mcengine.io import read_series
series = read_series(path, fs=100)
total = sum(series.read(i, i + {PIECE}).sum() for i in range(0, len(series), {PIECE}))
"""
LOADTXT = "import numpy; total = numpy.loadtxt(path, delimiter=',', skiprows=2)[:, 1].sum()"
READ_CSV = "import pandas; total = pandas.read_csv(path, {options}).x.sum()"
REPORT = """
import time
peak = next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM'))
print(time.process_time(), int(peak) / 1024, total)
"""


def measure(code: str, path: Path) -> tuple[float, float, float]:
    """CPU seconds, peak resident MB, and the sum of the samples."""
    script = f"import sys; path = sys.argv[1]\n{code}\n{REPORT}"
    output = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    seconds, memory, total = map(float, output.stdout.split())
    return seconds, memory, total


def compare(title: str, path: Path, others: dict[str, str]) -> None:
    seconds, memory, total = measure(IN_PIECES, path)
    print(f"{title}: {seconds:.2f} s CPU, {memory:.0f} MB")
    for name, code in others.items():
        other_seconds, other_memory, other_total = measure(code, path)
        if abs(total - other_total) > 1e-6:
            raise SystemExit(f"{name} read other numbers: {other_total} against {total}")
        print(f"    {seconds / other_seconds:.2f} x the time, {memory / other_memory:.2f} x the memory: {name}")


def write_dated(path: Path, values: np.ndarray) -> None:
    with path.open("w") as file:
        file.write("time,x\n")
        for start in range(0, values.size, PIECE):
            piece = values[start : start + PIECE]
            stamps = np.datetime64("2024-01-01", "ms") + 10 * np.arange(start, start + piece.size)
            file.writelines(f"{t},{x:.6f}\n" for t, x in zip(stamps.astype(str).tolist(), piece.tolist(), strict=True))


def text_files(folder: Path, values: np.ndarray) -> None:
    path = folder / "table.csv"
    write_series(path, {"x": values}, fs=100)
    others = {"numpy.loadtxt": LOADTXT, "pandas.read_csv": READ_CSV.format(options="skiprows=1")}
    compare(f"CSV, {values.size:,} rows of seconds and 17 digits", path, others)
    path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
    others = {"pandas.read_csv": READ_CSV.format(options="skiprows=1, sep=';', decimal=','")}
    compare("the same with decimal commas", path, others)
    write_dated(path, values)
    others = {"pandas.read_csv": READ_CSV.format(options="parse_dates=['time']")}
    compare("ISO dates and 6 decimals", path, others)
    path.unlink()


def binary_files(folder: Path, values: np.ndarray) -> None:
    np.save(folder / "a.npy", values)
    with h5py.File(folder / "a.h5", "w") as file:
        file["x"] = values
    zarr.create_array(folder / "a.zarr", data=values, chunks=(PIECE,), compressors=None)
    whole = {
        "a.npy": "import numpy; total = numpy.load(path).sum()",
        "a.h5": "import h5py; total = h5py.File(path)['x'][:].sum()",
        "a.zarr": "import zarr; total = zarr.open(path, mode='r')[:].sum()",
    }
    for name, code in whole.items():
        compare(f"{name}, {values.size:,} samples in pieces", folder / name, {"loading it whole": code})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="rows of each text file")
    parser.add_argument("--samples", type=int, default=78_000_000, help="samples of each binary file")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        text_files(Path(folder), rng.normal(size=options.rows))
        binary_files(Path(folder), rng.normal(size=options.samples))


if __name__ == "__main__":
    main()
