"""β at α = 0.05 on two slices of cluster/beta-grid.toml: python benchmarks/beta_table.py"""

from pathlib import Path

import mcengine
from common import scratch, show

GRID = Path(__file__).parents[1] / "cluster" / "beta-grid.toml"
BINS, AVERAGES = 341, 8


def main() -> None:
    with scratch() as store:
        by_averages = mcengine.calibrate_grid(GRID, bins=BINS, alpha=0.05, store=store).tables
        by_bins = mcengine.calibrate_grid(GRID, averages=AVERAGES, alpha=0.05, store=store).tables
    cells = {}
    for table in (*by_averages, *by_bins):
        key = table.window, round(table.overlap, 2), table.averages, table.n_bins
        cells[key] = f"{table.levels[0].beta.value:.2f}{'' if table.beta_meaningful else '†'}"
    averages, bins = (sorted({key[i] for key in cells}) for i in (2, 3))
    columns = [(k, BINS) for k in averages] + [(AVERAGES, n) for n in bins if n != BINS]
    header = [f"K = {k}" if n == BINS else f"n = {n}" for k, n in columns]
    rows = sorted({key[:2] for key in cells})
    show(
        ("window", "overlap", *header),
        [(*row, *(cells[*row, *column] for column in columns)) for row in rows],
    )


if __name__ == "__main__":
    main()
