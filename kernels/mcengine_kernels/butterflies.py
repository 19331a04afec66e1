"""Writes the code of short DFTs, with the sign of an inverse one, on complex vectors that stay in registers."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from mcengine_kernels import LANES
from mcengine_kernels.simd import FLOATS, address, call_llvm


def complex_places(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """Pointers to the two parts of a complex vector of an array."""
    re = address(context, builder, kind, array, builder.mul(index, index.type(2 * LANES)), FLOATS)
    return re, builder.gep(re, [index.type(1)])


@dataclass(frozen=True)
class Complex:
    """A complex vector in the code that `builder` is writing."""

    builder: Any
    re: Any
    im: Any

    @classmethod
    def read(cls, builder: Any, places: Sequence[Any]) -> "Complex":
        """From the pointers to its two parts."""
        return cls(builder, *(builder.load(place, align=4) for place in places))

    def write(self, places: Sequence[Any]) -> None:
        for place, part in zip(places, (self.re, self.im), strict=True):
            self.builder.store(part, place, align=4)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.builder, self.builder.fadd(self.re, other.re), self.builder.fadd(self.im, other.im))

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.builder, self.builder.fsub(self.re, other.re), self.builder.fsub(self.im, other.im))

    def times_i(self) -> "Complex":
        return Complex(self.builder, self.builder.fneg(self.im), self.re)

    def times(self, factor: Any, plus: "Complex | None" = None) -> "Complex":
        """By a real number or vector."""
        builder = self.builder
        factor = ir.Constant(self.re.type, [factor] * LANES) if isinstance(factor, float) else factor
        if plus is None:
            return Complex(builder, builder.fmul(self.re, factor), builder.fmul(self.im, factor))
        re, im = (call_llvm(builder, "fmuladd", a, factor, b) for a, b in ((self.re, plus.re), (self.im, plus.im)))
        return Complex(builder, re, im)

    def turned(self, cosine: Any, sine: Any) -> "Complex":
        return self.times_i().times(sine, self.times(cosine))


def _prime_butterfly(z: list[Complex]) -> list[Complex]:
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


def butterfly(z: list[Complex]) -> list[Complex]:
    """The DFT of a few values, in registers."""
    n = len(z)
    p = next(p for p in range(2, n + 1) if n % p == 0)
    if p == n:
        return _prime_butterfly(z)
    q = n // p
    if q % p:  # Good and Thomas: factors without a common divisor need no twiddles
        inner = [butterfly([z[(a * q + b * p) % n] for b in range(q)]) for a in range(p)]
        outer = [_prime_butterfly(list(column)) for column in zip(*inner, strict=True)]
        return [outer[k % q][k % p] for k in range(n)]

    def turned(value: Complex, turn: int) -> Complex:
        root = cmath.exp(2j * math.pi * turn / n)
        return value if not turn else value.times_i() if 4 * turn == n else value.turned(root.real, root.imag)

    inner = [butterfly(z[a::p]) for a in range(p)]
    outer = [_prime_butterfly([turned(inner[a][b], a * b) for a in range(p)]) for b in range(q)]
    return [outer[k % q][k // q] for k in range(n)]
