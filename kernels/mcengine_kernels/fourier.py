"""Fourier transforms of complex vectors, in place and with the sign of an inverse one.

Every lane is a transform of its own, so nothing is ever shuffled. Nor is anything reordered: a transform either
leaves its result at the places that `Fourier.places` gives, or takes its input from there. Its passes go depth
first, so that all but the first few work within the cache.
"""

import cmath
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcengine_kernels import LANES, RADICES
from mcengine_kernels.jit import inlined, intrinsic
from mcengine_kernels.simd import FLOATS, address, call_llvm, spread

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


@dataclass(frozen=True)
class _Complex:
    """A complex vector in the code that `builder` is writing."""

    builder: Any
    re: Any
    im: Any

    def __add__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.builder, self.builder.fadd(self.re, other.re), self.builder.fadd(self.im, other.im))

    def __sub__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.builder, self.builder.fsub(self.re, other.re), self.builder.fsub(self.im, other.im))

    def times_i(self) -> "_Complex":
        return _Complex(self.builder, self.builder.fneg(self.im), self.re)

    def times(self, factor: Any, plus: "_Complex | None" = None) -> "_Complex":
        """By a real number or vector."""
        builder = self.builder
        factor = ir.Constant(self.re.type, [factor] * LANES) if isinstance(factor, float) else factor
        if plus is None:
            return _Complex(builder, builder.fmul(self.re, factor), builder.fmul(self.im, factor))
        re, im = (call_llvm(builder, "fmuladd", a, factor, b) for a, b in ((self.re, plus.re), (self.im, plus.im)))
        return _Complex(builder, re, im)

    def turned(self, cosine: Any, sine: Any) -> "_Complex":
        return self.times_i().times(sine, self.times(cosine))


def _prime_butterfly(z: list[_Complex]) -> list[_Complex]:
    n, half = len(z), range(1, (len(z) + 1) // 2)
    if n == 2:
        return [z[0] + z[1], z[0] - z[1]]
    sums, differences = [z[j] + z[-j] for j in half], [(z[j] - z[-j]).times_i() for j in half]
    out = [sum(sums, z[0])] * n
    for k in half:
        even, odd = z[0], None
        for j, both, difference in zip(half, sums, differences, strict=True):
            root = cmath.exp(2j * math.pi * j * k / n)
            even, odd = both.times(root.real, even), difference.times(root.imag, odd)
        assert odd is not None
        out[k], out[-k] = even + odd, even - odd
    return out


def _butterfly(z: list[_Complex]) -> list[_Complex]:
    """The DFT of a few values, in registers."""
    n = len(z)
    p = next(p for p in range(2, n + 1) if n % p == 0)
    if p == n:
        return _prime_butterfly(z)
    q = n // p
    if q % p:  # Good and Thomas: factors without a common divisor need no twiddles
        inner = [_butterfly([z[(a * q + b * p) % n] for b in range(q)]) for a in range(p)]
        outer = [_prime_butterfly(list(column)) for column in zip(*inner, strict=True)]
        return [outer[k % q][k % p] for k in range(n)]

    def turned(value: _Complex, turn: int) -> _Complex:
        root = cmath.exp(2j * math.pi * turn / n)
        return value if not turn else value.times_i() if 4 * turn == n else value.turned(root.real, root.imag)

    inner = [_butterfly(z[a::p]) for a in range(p)]
    outer = [_prime_butterfly([turned(inner[a][b], a * b) for a in range(p)]) for b in range(q)]
    return [outer[k % q][k // q] for k in range(n)]


def _emit_pass(context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], radix: int) -> None:
    work, twiddles, _, start, end, legs, first_twiddle, scrambled = args
    number, vector = start.type, context.get_value_type(FLOATS)
    table = context.make_array(kinds[1])(context, builder, twiddles).data
    held = [[cgutils.alloca_once(builder, vector) for _ in range(2)] for _ in range(radix)]  # LLVM makes registers

    def read(places: Sequence[Any]) -> _Complex:
        return _Complex(builder, *(builder.load(place, align=4) for place in places))

    def write(places: Sequence[Any], z: _Complex) -> None:
        for place, part in zip(places, (z.re, z.im), strict=True):
            builder.store(part, place, align=4)

    def turn(condition: Any, i: Any) -> None:
        with builder.if_then(builder.and_(condition, builder.icmp_signed("!=", i, number(0)))):
            offset = builder.mul(builder.add(first_twiddle, builder.mul(i, number(radix - 1))), number(2))
            for leg in range(1, radix):
                root = (
                    builder.load(builder.gep(table, [builder.add(offset, number(2 * leg - 2 + j))])) for j in (0, 1)
                )
                write(held[leg], read(held[leg]).turned(*(spread(builder, part, vector) for part in root)))

    with (
        cgutils.for_range_slice(builder, start, end, builder.mul(legs, number(radix))) as (block, _),
        cgutils.for_range(builder, legs) as loop,
    ):
        places = []
        for leg in range(radix):
            index = builder.add(builder.add(block, loop.index), builder.mul(legs, number(leg)))
            re = address(context, builder, kinds[0], work, builder.mul(index, number(2 * LANES)), FLOATS)
            places.append((re, builder.gep(re, [number(1)])))
            write(held[leg], read(places[leg]))
        turn(scrambled, loop.index)
        for leg, z in enumerate(_butterfly([read(pair) for pair in held])):
            write(held[leg], z)
        turn(builder.not_(scrambled), loop.index)
        for leg in range(radix):
            write(places[leg], read(held[leg]))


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
