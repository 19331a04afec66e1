"""β at α = 0.05 from a store that holds cluster/beta-grid.toml: python benchmarks/beta_table.py STORE"""

import sys

import mcengine
from common import show


def main() -> None:
    cells = {
        (
            t.window,
            round(t.overlap, 2),
            t.averages,
            t.n_bins,
        ): f"{t.levels[0].beta.value:.2f}{'' if t.beta_meaningful else '†'}"
        for t in mcengine.tables(store=sys.argv[1], alpha=0.05).tables
    }
    averages, bins = (sorted({key[i] for key in cells}) for i in (2, 3))
    columns = [(k, 341) for k in averages] + [(8, n) for n in bins if n != 341]
    header = [f"K = {k}" if n == 341 else f"n = {n}" for k, n in columns]
    rows = sorted({key[:2] for key in cells})
    show(
        ("window", "overlap", *header),
        [(*row, *(cells.get((*row, *column), "") for column in columns)) for row in rows],
    )


if __name__ == "__main__":
    main()
