"""The exact median of each column of a table that is too long to be held, from a few passes over its rows.

A pass counts the values in a few hundred cells, and so narrows the range in which a column's median lies. Once the
values within these ranges fit in memory, a last pass gathers them. Values are compared by their bits, whose order is
their own if none is negative.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

MOST_HELD = 2**22  # values, and cells of all columns together

_FEWEST_CELLS, _MOST_CELLS = 16, 512
_OCTAVE = 2**52  # in the bits of a float
_END = np.iinfo(np.int64).max

Rows = Iterable[np.ndarray]


def _bits(batches: Rows) -> Iterator[np.ndarray]:
    return (np.abs(rows).view(np.int64) for rows in batches if len(rows))  # a NaN may have its sign set


def _counts(batches: Rows, low: np.ndarray, width: np.ndarray, cells: int) -> np.ndarray:
    """(columns, cells + 2): the values below `low`, in each cell of this `width` from there on, and above them."""
    counts, places = np.zeros(low.size * (cells + 2), int), np.arange(low.size) * (cells + 2) + 1
    for bits in batches:
        np.add.at(counts, (((bits - low) // width).clip(-1, cells) + places).ravel(), 1)
    return counts.reshape(low.size, -1)


def _middle(batches: Rows, low: np.ndarray, high: np.ndarray, inside: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The values of this rank among the `inside` ones from `low` up to `high`, and the next larger ones."""
    tied, above, columns, values = high - low == 1, np.full(low.size, _END), [], []
    for bits in batches:
        above = np.minimum(above, bits.min(axis=0, where=bits >= high, initial=_END))
        within = (bits >= low) & (bits < high) & ~tied
        columns.append(np.nonzero(within)[1].astype(np.int32))
        values.append(bits[within])
    column, found = np.concatenate(columns), np.concatenate(values)
    found, starts = np.append(found[np.lexsort((found, column))], 0), np.cumsum(inside * ~tied) - inside * ~tied
    lower, upper = (np.where(tied, low, found.take(starts + rank + step, mode="clip")) for step in (0, 1))
    return np.array([lower, np.where(rank + 1 < inside, upper, above)]).view(float)


def column_medians(passing: Callable[[], Rows]) -> np.ndarray | None:
    """`passing` gives all the rows, float64 and not negative, a few at a time. None if there is no row."""
    batches, held, size = _bits(passing()), [], 0
    for bits in batches:
        held.append(bits)
        if (size := size + bits.size) > MOST_HELD:
            break
    else:
        return np.median(np.concatenate(held).view(float), axis=0, overwrite_input=True) if held else None
    # The first cells span two octaves either side of the median of the first rows.
    guess = np.median(held[0].view(float), axis=0).view(np.int64)
    cells = int(np.clip(MOST_HELD // guess.size, _FEWEST_CELLS, _MOST_CELLS))
    start, width = guess.clip(2 * _OCTAVE, _END - 2 * _OCTAVE) - 2 * _OCTAVE, np.full(guess.size, 4 * _OCTAVE // cells)
    low, high, columns = np.zeros_like(guess), np.full(guess.size, _END), np.arange(guess.size)
    batches = itertools.chain((held.pop() for _ in range(len(held))), batches)
    while True:
        counts = _counts(batches, start, width, cells)
        reached = np.cumsum(counts, axis=1, out=counts)
        total = int(reached[0, -1])
        cell = np.argmax(reached > (total - 1) // 2, axis=1)
        below = np.where(cell, reached[columns, cell - 1], 0)
        inside = reached[columns, cell] - below
        low, high = (
            np.where(cell, start + (cell - 1) * width, low),
            np.where(cell <= cells, start + np.minimum(cell * width, _END - start), high),
        )
        del counts, reached
        if inside[high - low > 1].sum() <= MOST_HELD:
            middle = _middle(_bits(passing()), low, high, inside, (total - 1) // 2 - below)
            return middle[0] if total % 2 else middle.mean(axis=0)
        batches, start, width = _bits(passing()), low, -((low - high) // cells)
