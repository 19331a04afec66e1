"""The processor time of a p-value from a stored table, beside that of reading the table for each."""

import numpy as np

import mcengine
from common import scratch, seconds_each, show


def row(realizations: int, name: str, place: str) -> list[str]:
    with scratch() as store:
        mcengine.calibrate(bins=20, realizations=realizations, sigma=5, store=store)
        table = mcengine.lookup(bins=20, alpha=[0.05, 1e-6], store=store)
        level = table.levels[place == "far tail"]
        values = (level.ks if name == "ks" else level.ir_upper).value * np.linspace(0.99, 1.01, 10_000)
        singly = values.tolist()
        works = (
            lambda count: [table.p_value(name, value) for _ in range(count) for value in singly],
            lambda count: [table.p_value(name, values) for _ in range(count)],
        )
        one, array = (1e6 * seconds_each(work, seconds=0.2) / values.size for work in works)
        anew = seconds_each(lambda n: [mcengine.lookup(bins=20, ir=25, store=store) for _ in range(n)], seconds=0.2)
    return [f"{realizations:,}", name.upper(), place, f"{one:.1f} µs", f"{array:.2f} µs", f"{1e6 * anew / one:.0f}"]


if __name__ == "__main__":
    cases = [(size, name, "5%") for size in (50_000, 200_000) for name in ("ks", "ir")]
    show(
        ("realizations", "statistic", "near", "one call", "each of an array", "a `lookup` takes so many calls"),
        (row(*case) for case in [*cases, (200_000, "ks", "far tail"), (200_000, "ir", "far tail")]),
    )
