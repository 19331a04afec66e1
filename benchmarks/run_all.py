"""All the tables that docs/figures.md sums up, one after another.

    python benchmarks/run_all.py FOLDER [PART ...] [--data FOLDER]

Each part's tables are kept in FOLDER/PART.md once it has ended, and a part that is there is not run again. A part runs
on one core, unless it is timed on two. It needs Linux, and the `dev` and `bench` extras. The scripts have further
parts, for checks that the page does not show.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
STRAIN, PSD = "H-H1_LOSC_4_V2-1126259446-32.hdf5", "GWTC1_GW150914_PSDs.dat"

_VERDICTS = "model", "saved", "requirement", "fit", "spectrum", "coherence"
_REMEDIED = "model", "against", "spectrum"
#: The parts of each script, each with its flags. The first word that is no flag names it.
SCRIPTS = {
    "speed": ["rivals", "cliffs", "leakage", f"lines --ligo {PSD}"],
    "many_averages": ["tables", "others", "scans", "far", "ir", "cost"],
    "long_records": ["", "9 --only test"],
    "far_tails": ["time", "laws", "plain", "coverage"],
    "commands": ["startup", "paper", f"script --ligo {STRAIN} {PSD}"],
    "false_alarms": [
        *("tests", "changes", "estimators", "laws"),
        *("lines", "tails", "power", "resampling", "coverage", "limits", "shapes"),
    ],
    "real_records": [
        *(f"--commands {name}" for name in (*_VERDICTS, "against-locate", "scan")),
        *(f"--commands {name}-log" for name in (*_VERDICTS, "against")),
        *(f"--commands {name}+measured --noises heavy_tails" for name in _REMEDIED),
        *(f"--commands {name}+resampled --longer 4 --noises held glitches breathing" for name in _REMEDIED),
    ],
    "scans": ["events --trials 400", "alarms --trials 400"],
    "locating": ["power", "cost", "noises", "coverage"],
    "spectra": ["coverage", "speed"],
    "coherence": ["alarms", "others", "power --trials 300", "coverage", "residuals", "lpf", "tables", "ranking"],
    "sensors": [
        *(f"{name} --trials 400" for name in ("coverage", "shapes", "limits", "misaligned")),
        *(f"{name} --trials 200" for name in ("cleaned", "chance", "rates")),
        *("records", "cost"),
    ],
    "own": ["speed", "alarms", "allan"],
    "reading": ["text", "binary", "field"],
    "units": ["rates", "startup"],
    "cluster": ["overhead", "scaling"],
    "p_values": [""],
    "beta_table": [""],
}
PARTS = {
    "-".join([script, *[word for word in words.split() if not word.startswith("--")][:1]]): (script, words.split())
    for script, parts in SCRIPTS.items()
    for words in parts
}
ON_TWO_CORES = "long_records", "long_records-9", "commands-script", "coherence-ranking", "cluster-scaling"
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"


def run(part: str, data: Path, kept: Path) -> None:
    script, words = PARTS[part]
    flags = [data / word if word in (STRAIN, PSD) else word for word in words]
    command = [sys.executable, HERE / f"{script}.py", *flags]
    cores = sorted(os.sched_getaffinity(0))[-2 if part in ON_TWO_CORES else -1 :]
    env = os.environ | {"MCENGINE_DATA": str(data)} | ({} if part in ON_TWO_CORES else dict.fromkeys(_THREADS, "1"))
    unfinished, before = kept.with_suffix(".part"), os.times()
    with unfinished.open("w") as output:
        subprocess.run(command, stdout=output, check=True, env=env, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    unfinished.rename(kept)
    after = os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{part}: {after.elapsed - before.elapsed:.0f} s, {processor:.0f} s of processor time", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the tables are kept")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all by default: {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of the real records; see the page")
    flags = parser.parse_args()
    parts = flags.parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    to_run = [part for part in parts if not (flags.folder / f"{part}.md").exists()]
    for name in (STRAIN, PSD):
        if any(name in PARTS[part][1] for part in to_run) and not (flags.data / name).exists():
            parser.error(f"{flags.data / name} is missing: give its folder with --data")
    flags.folder.mkdir(parents=True, exist_ok=True)
    for part in to_run:
        run(part, flags.data, flags.folder / f"{part}.md")


if __name__ == "__main__":
    main()
