"""Sorting networks that order every lane of an array of rows at once.

The network is Batcher's bitonic one, in the form whose comparators all point upwards, so that rows past
the end can be thought of as +infinity and need not exist. A *pass* takes 2 to 16 rows through several
stages while they stay in registers. Values compare as unsigned words: floats must not be negative.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import types

from mcengine_kernels import LANES
from mcengine_kernels.jit import intrinsic, kernel, part
from mcengine_kernels.simd import WORDS, address, bits, call_llvm, full, load, store

_LEAF = 16
_CACHED_ROWS = 256  # 16 kB: a piece this long goes through all its passes while it is in L1
_SORT_LEAF, _MERGE_LEAF, _MERGE, _FLIP = 0, 1, 10, 20  # _MERGE and _FLIP add their radix

Comparators = list[tuple[int, int]]
Pass = tuple[int, int, int, int]  # kind, first row, end row, length of the blocks


def _halvings(size: int, distance: int) -> Comparators:
    steps = [distance >> shift for shift in range(distance.bit_length())]
    return [(i, i + step) for step in steps for i in range(size) if not i & step]


def _flip(size: int) -> Comparators:
    return [(i, size - 1 - i) for i in range(size // 2)] + _halvings(size, size // 4)


def _odd_even_merge(wires: Sequence[int]) -> Comparators:
    if len(wires) == 2:
        return [(wires[0], wires[1])]
    inner = list(zip(wires[1:-1:2], wires[2::2], strict=True))
    return _odd_even_merge(wires[::2]) + _odd_even_merge(wires[1::2]) + inner


def _odd_even_sort(wires: Sequence[int]) -> Comparators:
    half = len(wires) // 2
    if not half:
        return []
    return _odd_even_sort(wires[:half]) + _odd_even_sort(wires[half:]) + _odd_even_merge(wires)


def _network(size: int, comparators: Comparators) -> Any:
    """An intrinsic that loads `size` rows, compares and exchanges them, and stores them again."""

    @intrinsic
    def apply(typing: Any, array: Any, lower: Any, upper: Any, stride: Any, end: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
            data, lower, upper, stride, end = args
            places = []
            for i in range(size):
                row = builder.add(lower if 2 * i < size else upper, builder.mul(stride, end.type(i)))
                if size < _LEAF:  # leaves are whole; other rows past the end are all the sentinel row
                    row = builder.select(builder.icmp_signed("<", row, end), row, end)
                places.append(address(context, builder, array, data, builder.mul(row, end.type(LANES)), WORDS))
            values = [builder.load(place, align=4) for place in places]
            for i, j in comparators:
                a, b = values[i], values[j]
                values[i], values[j] = call_llvm(builder, "umin", a, b), call_llvm(builder, "umax", a, b)
            for place, value in zip(places, values, strict=True):
                builder.store(value, place, align=4)
            return context.get_dummy_value()

        return types.none(array, *[types.intp] * 4), emit

    return apply


_sort16 = _network(16, _odd_even_sort(range(16)))
_merge2, _merge4, _merge8, _merge16 = (_network(r, _halvings(r, r // 2)) for r in (2, 4, 8, 16))
_flip2, _flip4, _flip8 = (_network(r, _flip(r)) for r in (2, 4, 8))


def _merge_passes(start: int, end: int, size: int, kind: int) -> Iterator[Pass]:
    if size == _LEAF:
        yield _MERGE_LEAF, start, end, size
        return
    radix = 2 << ((size // _LEAF).bit_length() - 2) % 3
    yield kind + radix, start, end, size
    size //= radix
    piece = max(size, _CACHED_ROWS)
    for first in range(start, end, piece):
        yield from _merge_passes(first, min(first + piece, end), size, _MERGE)


def _sort_passes(start: int, end: int, size: int) -> Iterator[Pass]:
    if size == _LEAF:
        yield _SORT_LEAF, start, end, size
        return
    piece = max(size // 2, _CACHED_ROWS)
    for first in range(start, end, piece):
        yield from _sort_passes(first, min(first + piece, end), size // 2)
    # A last block whose upper half is empty is in order already.
    end = start + (end - start) // size * size if (end - start) % size <= size // 2 else end
    if end > start:
        yield from _merge_passes(start, end, size, _FLIP)


def buffer_rows(n: int) -> int:
    """Rows that a buffer needs for `n` values: whole leaves, and the sentinel."""
    return -(-n // _LEAF) * _LEAF + 1


@functools.lru_cache(maxsize=32)
def sort_schedule(n: int) -> np.ndarray:
    """The passes that sort `n` rows."""
    return np.array(list(_sort_passes(0, buffer_rows(n) - 1, max(_LEAF, 1 << (n - 1).bit_length()))))


@functools.lru_cache(maxsize=32)
def merge_schedule(n: int) -> np.ndarray:
    """The passes that sort `n` rows which first fall and then rise."""
    size = max(_LEAF, 1 << (n - 1).bit_length())
    return np.array(list(_merge_passes(0, buffer_rows(n) - 1, size, _MERGE)))


@kernel
def run_network(buffer: np.ndarray, n: int, schedule: np.ndarray) -> None:
    """Order the first `n` rows of a (buffer_rows(n), LANES) buffer in place."""
    end = buffer.shape[0] - 1
    for row in range(n, end + 1):
        store(buffer, row, bits(full(0xFFFFFFFF, np.uint32)))
    for index in range(schedule.shape[0]):
        kind, size = schedule[index, 0], schedule[index, 3]
        base, stop = schedule[index, 1], schedule[index, 2]
        stride = size >> (3 if kind % 10 == 8 else 2 if kind % 10 == 4 else 1)
        while base < stop:
            last = base + stride - 1
            if kind == _MERGE_LEAF:
                _merge16(buffer, base, base, 1, end)
            elif kind == _SORT_LEAF:
                _sort16(buffer, base, base, 1, end)
            elif kind == _MERGE + 8:
                for i in range(stride):
                    _merge8(buffer, base + i, base + i, stride, end)
            elif kind == _MERGE + 4:
                for i in range(stride):
                    _merge4(buffer, base + i, base + i, stride, end)
            elif kind == _MERGE + 2:
                for i in range(min(stride, end - base - stride)):
                    _merge2(buffer, base + i, base + i, stride, end)
            elif kind == _FLIP + 8:
                for i in range(stride):
                    _flip8(buffer, base + i, last - i, stride, end)
            elif kind == _FLIP + 4:
                for i in range(stride):
                    _flip4(buffer, base + i, last - i, stride, end)
            else:
                for i in range(max(0, base + size - end), stride):
                    _flip2(buffer, base + i, last - i, stride, end)
            base += size


@part
def median(buffer: np.ndarray, n: int, schedule: np.ndarray) -> Any:
    """The median of the first `n` rows, which it sorts."""
    run_network(buffer, n, schedule)
    return (load(buffer, (n - 1) >> 1) + load(buffer, n >> 1)) * 0.5
