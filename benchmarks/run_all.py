"""The tables that docs/figures.md sums up, but for those of real_records.py, one after another on one core.

    python benchmarks/run_all.py FOLDER [PART ...] [--data FOLDER]

Each part's tables are kept in FOLDER/PART.md once it has ended, and a part that is there is not run again. It needs
Linux, and the `dev` and `bench` extras. The scripts have further parts, for checks that the page does not show.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
STRAIN, PSD = "H-H1_LOSC_4_V2-1126259446-32.hdf5", "GWTC1_GW150914_PSDs.dat"

# script: its parts, each with the flags that it needs
SCRIPTS = {
    "speed": ["rivals", "cliffs", "leakage", f"lines --ligo {PSD}"],
    "many_averages": ["tables", "others", "scans", "far", "ir", "cost"],
    "long_records": ["", "9"],
    "far_tails": ["time", "laws", "plain", "coverage"],
    "commands": ["startup", "paper", f"verdict --ligo {STRAIN} {PSD}", f"script --ligo {STRAIN} {PSD}"],
    "false_alarms": [
        *("tests", "changes", "estimators", "laws"),
        *("noises", "lines", "tails", "power", "coverage", "limits", "shapes"),
    ],
    "scans": ["events", "alarms"],
    "locating": ["power", "cost", "noises", "coverage"],
    "spectra": ["coverage", "alarms", "speed"],
    "coherence": ["alarms", "others", "coverage", "residuals", "lpf", "tables", "ranking"],
    "sensors": ["coverage", "shapes", "limits", "misaligned", "cleaned", "chance", "rates", "cost"],
    "own": ["speed", "alarms", "allan"],
    "reading": ["text", "binary", "field"],
    "units": ["rates"],
    "cluster": ["overhead"],
    "p_values": [""],
    "beta_table": [""],
}
PARTS = {
    "-".join([script, *words.split()[:1]]): [str(HERE / f"{script}.py"), *words.split()]
    for script, parts in SCRIPTS.items()
    for words in parts
}


def run(part: str, data: Path, kept: Path) -> None:
    words = [str(data / word) if word in (STRAIN, PSD) else word for word in PARTS[part]]
    unfinished, before = kept.with_suffix(".part"), os.times()
    with unfinished.open("w") as output:
        subprocess.run([sys.executable, *words], stdout=output, check=True)
    unfinished.rename(kept)
    after = os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{part}: {after.elapsed - before.elapsed:.0f} s, {processor:.0f} s of processor time", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the tables are kept")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all by default: {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, default=Path(), help=f"the folder that holds {STRAIN} and {PSD}")
    flags = parser.parse_args()
    parts = flags.parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    to_run = [part for part in parts if not (flags.folder / f"{part}.md").exists()]
    for name in (STRAIN, PSD):
        if any(name in PARTS[part] for part in to_run) and not (flags.data / name).exists():
            parser.error(f"{flags.data / name} is missing: give its folder with --data")

    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    flags.folder.mkdir(parents=True, exist_ok=True)
    for part in to_run:
        run(part, flags.data, flags.folder / f"{part}.md")


if __name__ == "__main__":
    main()
