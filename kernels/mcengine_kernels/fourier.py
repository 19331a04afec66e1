"""Fourier transforms of complex vectors, in place and with the sign of an inverse one.

Every lane is a transform of its own, so nothing is ever shuffled. Nor is anything reordered: a transform either
leaves its result at the places that `Fourier.places` gives, or takes its input from there. Its passes go depth
first, so that all but the first few work within the cache.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from mcengine_kernels import RADICES
from mcengine_kernels.butterflies import Complex, butterfly, complex_places
from mcengine_kernels.jit import inlined, intrinsic
from mcengine_kernels.simd import FLOATS, spread

_CACHED = 128  # complex vectors, 16 kB: a piece this long goes through all its passes while it is in L1


class Fourier(NamedTuple):
    """The plan of a transform."""

    passes: np.ndarray  # int64 (passes, 5): radix, first vector, end, distance of a butterfly's legs, first twiddle
    twiddles: np.ndarray  # float32 (twiddles, 2)
    places: np.ndarray  # int64 (length,): where each element lies on the scrambled side


@functools.cache
def _radices(length: int) -> tuple[int, ...]:
    """The fewest radices that multiply to `length`, and of those the most even ones."""
    ways = ((radix, *_radices(length // radix)) for radix in reversed(RADICES) if length % radix == 0)
    return () if length == 1 else min(ways, key=lambda way: (len(way), sum(way)))


def _passes(radices: Sequence[int], twiddle: int, start: int, end: int) -> Iterator[tuple[int, ...]]:
    if radices:
        legs = math.prod(radices[1:])
        yield radices[0], start, end, legs, twiddle
        piece = max(1, _CACHED // legs) * legs
        for first in range(start, end, piece):
            yield from _passes(radices[1:], twiddle + legs * (radices[0] - 1), first, min(first + piece, end))


@functools.lru_cache(maxsize=8)
def plan_fourier(length: int, count: int = 1) -> Fourier:
    """For `count` transforms that lie one after the other. `length` must be a product of `RADICES`."""
    radices, places = _radices(length), np.zeros(1, np.int64)
    angles: list[np.ndarray] = [np.zeros(0)]
    for number, radix in enumerate(radices):
        legs = math.prod(radices[number + 1 :])
        places = (legs * np.arange(radix)[:, None] + places).ravel()
        angles.append(np.outer(np.arange(legs), np.arange(1, radix)).ravel() * (2 * np.pi / (legs * radix)))
    twiddles = np.exp(1j * np.concatenate(angles)).astype(np.complex64).view(np.float32).reshape(-1, 2)
    return Fourier(np.array(list(_passes(radices, 0, 0, count * length)), np.int64).reshape(-1, 5), twiddles, places)


def _emit_pass(context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], radix: int) -> None:
    work, twiddles, _, start, end, legs, first_twiddle, scrambled = args
    number, vector = start.type, context.get_value_type(FLOATS)
    table = context.make_array(kinds[1])(context, builder, twiddles).data
    held = [[cgutils.alloca_once(builder, vector) for _ in range(2)] for _ in range(radix)]  # LLVM makes registers

    def turn(condition: Any, i: Any) -> None:
        with builder.if_then(builder.and_(condition, builder.icmp_signed("!=", i, number(0)))):
            offset = builder.mul(builder.add(first_twiddle, builder.mul(i, number(radix - 1))), number(2))
            for leg in range(1, radix):
                root = (
                    builder.load(builder.gep(table, [builder.add(offset, number(2 * leg - 2 + j))])) for j in (0, 1)
                )
                Complex.read(builder, held[leg]).turned(*(spread(builder, x, vector) for x in root)).write(held[leg])

    with (
        cgutils.for_range_slice(builder, start, end, builder.mul(legs, number(radix))) as (block, _),
        cgutils.for_range(builder, legs) as loop,
    ):
        places = []
        for leg in range(radix):
            index = builder.add(builder.add(block, loop.index), builder.mul(legs, number(leg)))
            places.append(complex_places(context, builder, kinds[0], work, index))
            Complex.read(builder, places[leg]).write(held[leg])
        turn(scrambled, loop.index)
        for leg, z in enumerate(butterfly([Complex.read(builder, pair) for pair in held])):
            z.write(held[leg])
        turn(builder.not_(scrambled), loop.index)
        for leg in range(radix):
            Complex.read(builder, held[leg]).write(places[leg])


@intrinsic
def _run_pass(
    typing: Any, work: Any, twiddles: Any, radix: Any, start: Any, end: Any, legs: Any, twiddle: Any, scrambled: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        for size in RADICES:
            with builder.if_then(builder.icmp_signed("==", args[2], args[2].type(size))):
                _emit_pass(context, builder, signature.args, args, size)
        return context.get_dummy_value()

    return types.none(work, twiddles, *[types.intp] * 5, types.boolean), emit


@inlined
def transform(work: np.ndarray, plan: Fourier, scrambled: bool) -> None:
    """Transform (vectors, 2, LANES): from natural order to the plan's places, or if it is `scrambled`, from them."""
    count = plan.passes.shape[0]
    for number in range(count):
        step = plan.passes[count - 1 - number if scrambled else number]
        _run_pass(work, plan.twiddles, step[0], step[1], step[2], step[3], step[4], scrambled)
