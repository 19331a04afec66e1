"""Time `read_series` on large files, beside each format's own library.

    python benchmarks/reading.py [text] [binary] [field] [--rows 10000000] [--samples 78000000] [--hours 24]

Each measurement runs in a fresh process, imports included. It needs the `dev` extra, and peak memory needs Linux.
"""

import argparse
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pymseed
import zarr

from common import scratch, show
from mcengine.io import write_series

Rows = Iterator[tuple[str, ...]]

PIECE = 1_000_000
IN_PIECES = f"""
import numpy
from mcengine.io import read_series
series = read_series(path, fs=100)
total = sum(numpy.nansum(series.read(i, i + {PIECE})) for i in range(0, len(series), {PIECE}))
"""
LOADTXT = "import numpy; total = numpy.loadtxt(path, delimiter=',', skiprows=2)[:, 1].sum()"
READ_CSV = "import pandas; total = pandas.read_csv(path, {options}).x.sum()"
HOUR, SHEET_ROWS, MIDNIGHT = 360_000, 200_000, 1_704_067_200
PYMSEED = """
import pymseed
traces = pymseed.MS3TraceList.from_file(path, unpack_data=True)
total = sum(segment.np_datasamples.sum(dtype=float) for trace in traces for segment in trace)
"""
OWN_LIBRARIES = {
    "a.sac": ("obspy", "obspy.read(path)[0].data.sum(dtype=float)"),
    "a.wav": ("scipy.io", "scipy.io.wavfile.read(path)[1].sum()"),
    "a.tdms": ("nptdms", "nptdms.TdmsFile.read(path)['run']['x'][:].sum()"),
    "a.nc": ("scipy.io", "scipy.io.netcdf_file(path, mmap=False).variables['x'][:].sum()"),
    "a.parquet": ("pandas", "pandas.read_parquet(path).x.sum()"),
    "a.xlsx": ("pandas", "pandas.read_excel(path, engine='calamine').x.sum()"),
    "a.fits": ("astropy.table", "astropy.table.Table.read(path)['x'].sum()"),
    "a.gwf": ("gwframe", "gwframe.read(path, 'X1:X').array.sum()"),
}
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


def compare(title: str, path: Path, others: dict[str, str]) -> Rows:
    seconds, memory, total = measure(IN_PIECES, path)
    for name, code in others.items():
        other_seconds, other_memory, other_total = measure(code, path)
        if abs(total - other_total) > 1e-6:
            raise SystemExit(f"{name} read other numbers: {other_total} against {total}")
        ratios = f"{seconds / other_seconds:.2f}", f"{memory / other_memory:.2f}"
        yield title, f"{seconds:.2f}", f"{memory:.0f}", f"`{name}`", *ratios


def write_dated(path: Path, values: np.ndarray) -> None:
    with path.open("w") as file:
        file.write("time,x\n")
        for start in range(0, values.size, PIECE):
            piece = values[start : start + PIECE]
            stamps = np.datetime64("2024-01-01", "ms") + 10 * np.arange(start, start + piece.size)
            file.writelines(f"{t},{x:.6f}\n" for t, x in zip(stamps.astype(str).tolist(), piece.tolist(), strict=True))


def text_files(folder: Path, values: np.ndarray) -> Rows:
    path = folder / "table.csv"
    write_series(path, {"x": values}, fs=100)
    others = {"numpy.loadtxt": LOADTXT, "pandas.read_csv": READ_CSV.format(options="skiprows=1")}
    yield from compare(f"CSV, {values.size:,} rows of seconds and 17 digits", path, others)
    path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
    others = {"pandas.read_csv": READ_CSV.format(options="skiprows=1, sep=';', decimal=','")}
    yield from compare("the same with decimal commas", path, others)
    write_dated(path, values)
    others = {"pandas.read_csv": READ_CSV.format(options="parse_dates=['time']")}
    yield from compare("ISO dates and 6 decimals", path, others)
    path.unlink()


def binary_files(folder: Path, values: np.ndarray) -> Rows:
    np.save(folder / "a.npy", values)
    with h5py.File(folder / "a.h5", "w") as file:
        file["x"] = values
    zarr.create_array(folder / "a.zarr", data=values, chunks=(PIECE,), compressors=None)
    whole = {
        "a.npy": ("numpy", "numpy.load(path).sum()"),
        "a.h5": ("h5py", "h5py.File(path)['x'][:].sum()"),
        "a.zarr": ("zarr", "zarr.open(path, mode='r')[:].sum()"),
    }
    for name, (library, code) in whole.items():
        yield from compare(
            f"`{name[1:]}`, {values.size:,} samples", folder / name, {library: f"import {library}; total = {code}"}
        )


def write_miniseed(path: Path, pieces: dict[int, np.ndarray], *, record: int = 4096, version: int = 2) -> None:
    """Counts at 100 Hz; each piece starts at the sample that is its key."""
    traces = pymseed.MS3TraceList()
    for first, counts in pieces.items():
        traces.add_data("FDSN:XX_AAA__H_H_Z", counts, "i", 100.0, starttime=MIDNIGHT * 10**9 + first * 10**7)
    traces.to_file(path, max_record_length=record, encoding=pymseed.DataEncoding.STEIM2, format_version=version)


def seismic_files(folder: Path, counts: np.ndarray) -> Rows:
    obspy = {"obspy.read": "import obspy; total = sum(t.data.sum(dtype=float) for t in obspy.read(path))"}
    others = {"pymseed": PYMSEED, **obspy}
    title, length = f"miniSEED, {counts.size:,} samples", counts.size // 1000
    write_miniseed(folder / "a.mseed", {0: counts})
    yield from compare(title, folder / "a.mseed", others)
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(folder / "a.mseed", "a.mseed")
    yield from compare("the same, zipped", folder / "a.zip", obspy)
    pieces = {first: counts[first : first + length - 50] for first in range(0, counts.size - length + 1, length)}
    write_miniseed(folder / "b.mseed", pieces, record=512)
    yield from compare("the same in records of 512 bytes, with 1000 gaps", folder / "b.mseed", others)
    write_miniseed(folder / "c.mseed", {0: counts}, version=3)
    yield from compare("the same in version 3", folder / "c.mseed", {"pymseed": PYMSEED})
    for hour, piece in enumerate(np.split(counts, range(HOUR, counts.size, HOUR))):
        write_miniseed(folder / f"hour{hour}.mseed", {hour * HOUR: piece})
    yield from compare("the same in a file for each hour", folder / "hour*.mseed", obspy)


def field_files(folder: Path, counts: np.ndarray) -> Rows:
    import gwframe
    import nptdms
    import obspy
    import pandas as pd
    from astropy.table import Table
    from scipy.io import wavfile

    yield from seismic_files(folder, counts)
    values, frame = counts.astype(float), pd.DataFrame({"x": counts})
    obspy.Trace(counts, {"sampling_rate": 100}).write(str(folder / "a.sac"), "SAC")
    wavfile.write(folder / "a.wav", 100, counts)
    with nptdms.TdmsWriter(folder / "a.tdms") as writer:
        for piece in np.array_split(values, 1000):
            writer.write_segment([nptdms.ChannelObject("run", "x", piece, {"wf_increment": 0.01})])
    frame.to_xarray().drop_vars("index").to_netcdf(folder / "a.nc", engine="scipy")
    frame.to_parquet(folder / "a.parquet")
    frame[:SHEET_ROWS].to_excel(folder / "a.xlsx", index=False)
    Table.from_pandas(frame).write(folder / "a.fits")
    gwframe.write(folder / "a.gwf", {"X1:X": values}, 10**9, 100)
    for name, (library, code) in OWN_LIBRARIES.items():
        size = min(counts.size, SHEET_ROWS) if name == "a.xlsx" else counts.size
        yield from compare(
            f"`{name[1:]}`, {size:,} samples", folder / name, {library: f"import {library}; total = {code}"}
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="text, binary or field (all)")
    parser.add_argument("--rows", type=int, default=10_000_000, help="rows of each text file")
    parser.add_argument("--samples", type=int, default=78_000_000, help="samples of each binary file")
    parser.add_argument("--hours", type=int, default=24, help="at 100 Hz, in each format of the field")
    options = parser.parse_args()
    rng, parts = np.random.default_rng(0), options.parts or ("text", "binary", "field")
    tables = {
        "text": lambda folder: text_files(folder, rng.normal(size=options.rows)),
        "binary": lambda folder: binary_files(folder, rng.normal(size=options.samples)),
        "field": lambda folder: field_files(folder, (1000 * rng.normal(size=options.hours * HOUR)).astype(np.int32)),
    }
    for part in parts:
        with scratch() as folder:
            show(("file", "seconds", "peak MB", "beside", "times its time", "times its memory"), tables[part](folder))


if __name__ == "__main__":
    main()
