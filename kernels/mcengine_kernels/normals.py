"""Gaussian numbers from a counter: Philox4x32-10 (Salmon et al., SC11) and the Box-Muller transform.

The key is the seed. The counter is (draw, stream, realization), so a realization's numbers depend on
neither its block nor its worker. The radius has 31 random bits: the tails reach 6.7 sigma.
"""

from typing import Any

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import bits, convert, fma, full, join, lane_numbers, load_complex, sqrt, store, where_above

_LOW, _ROUNDS = 0xFFFFFFFF, 10
_SQRT_HALF_BITS = 0x3F3504F3


@part
def _counter(draw: Any, stream: int, low: Any, high: int) -> Any:
    """Words ride in 64-bit lanes, where the widening product is one instruction; upper halves come to hold junk."""
    c1, c3 = full(stream, np.uint32), full(high, np.uint32)
    return convert(draw, np.uint64), convert(c1, np.uint64), convert(low, np.uint64), convert(c3, np.uint64)


@part
def _philox_round(x: Any, seed: int, number: int) -> Any:
    k0, k1 = (seed & _LOW) + number * 0x9E3779B9, ((seed >> 32) & _LOW) + number * 0xBB67AE85
    p0, p1 = (x[0] & _LOW) * 0xD2511F53, (x[2] & _LOW) * 0xCD9E8D57
    return (p1 >> 32) ^ x[1] ^ k0, p1, (p0 >> 32) ^ x[3] ^ k1, p0


@part
def box_muller(radial: Any, angular: Any) -> Any:
    """Two independent standard normal vectors from two vectors of random words.

    The polynomials are least-squares fits on Chebyshev nodes, good to float32's last bit.
    """
    # u = 2^e m with m in [1/sqrt 2, sqrt 2), and ln m = 2 artanh s, a short series in s = (m-1)/(m+1).
    u = bits(fma(convert(radial >> 1, np.float32), 2.0**-31, 2.0**-32))
    shifted = u + (0x3F800000 - _SQRT_HALF_BITS)
    minus_e = convert(127 - (shifted >> 23), np.float32)
    m = bits((shifted & 0x7FFFFF) + _SQRT_HALF_BITS)
    s = (1.0 - m) / (1.0 + m)
    s2 = s * s
    series = fma(fma(fma(s2, 0.59754104, 0.79954627), s2, 1.33333557), s2, 4.0)
    radius = sqrt(fma(minus_e, 2 * np.log(2.0), s * series))

    # An angle within pi/4 of zero; the two lowest bits reflect and swap it onto the whole circle.
    t = convert((angular & 0xFFFFFFFC) | 2, np.float32) * (np.pi / 4 * 2.0**-31)
    t2 = t * t
    sine = fma(fma(fma(t2, -1.9493300e-04, 8.3319564e-03), t2, -0.16666650) * t2, t, t)
    cosine = fma(fma(fma(t2, -1.3596423e-03, 4.1656169e-02), t2, -0.49999892), t2, 1.0)
    a, b = bits(radius * sine), bits(radius * cosine) ^ (angular << 31)
    swap = angular & 2
    return bits(where_above(swap, 0, a, b)), bits(where_above(swap, 0, b, a))


@part
def _normals_of(words: Any) -> Any:
    a, b = box_muller(convert(words[0], np.uint32), convert(words[1], np.uint32))
    c, d = box_muller(convert(words[2], np.uint32), convert(words[3], np.uint32))
    return a, b, c, d


@part
def four_normals(draw: Any, stream: int, low: Any, high: int, seed: int) -> Any:
    """Four normal vectors; `low` and `high` are the halves of the realization's number."""
    words = _counter(draw, stream, low, high)
    for number in range(_ROUNDS):
        words = _philox_round(words, seed, number)
    return _normals_of(words)


@part
def _eight_normals(draw: int, stream: int, first: int, seed: int) -> Any:
    """Those of two draws in a row, for the realizations from `first`. Each fills the time that the other waits."""
    low, high = lane_numbers() + first, first >> 32
    one, two = (
        _counter(full(draw, np.uint32), stream, low, high),
        _counter(full(draw + 1, np.uint32), stream, low, high),
    )
    for number in range(_ROUNDS):
        one, two = _philox_round(one, seed, number), _philox_round(two, seed, number)
    return _normals_of(one) + _normals_of(two)


@kernel
def fill_normals(out: np.ndarray, seed: int, stream: int, first: int) -> None:
    """Fill out[i], float32 and a multiple of 4 LANES long, with the normals of realization first + i."""
    draws = out.shape[1] // (4 * LANES)
    for i in range(out.shape[0]):
        low, high = full(first + i, np.uint32), (first + i) >> 32
        for draw in range(draws):
            a, b, c, d = four_normals(lane_numbers() + draw * LANES, stream, low, high, seed)
            row = 4 * (i * draws + draw)
            store(out, row, a)
            store(out, row + 1, b)
            store(out, row + 2, c)
            store(out, row + 3, d)


@kernel
def draw_normals(out: np.ndarray, seed: int, stream: int, first: int) -> None:
    """Fill `out`, (groups, dimension, LANES), with the normals of the realizations from `first`, one to a lane."""
    dimension = out.shape[1]
    for group in range(out.shape[0]):
        mine = out[group]
        for k in range(0, dimension, 8):
            normals = _eight_normals(k >> 2, stream, first + group * LANES, seed)
            for i in range(7, -1, -1):  # rows past the end fall on the last one, which is written last
                store(mine, min(k + i, dimension - 1), normals[i])


@part
def no_draw() -> Any:
    """The `last` of a first call of `pair_of_normals`."""
    zero = join(full(0.0, np.float32), full(0.0, np.float32))
    return -1, zero, zero, zero, zero


@part
def pair_of_normals(pair: int, held: np.ndarray, last: Any, seed: int, stream: int, first: int) -> Any:
    """Rows 2 pair and 2 pair + 1 of `draw_normals` as a complex vector, and the `last` for the next call.

    The rows that are `held` are read from there. The others are drawn as they are needed, which saves a trip through
    the memory; four pairs come at a time, so they should be asked for in order.
    """
    if 2 * pair < held.shape[0]:
        return load_complex(held, pair), last
    if pair >> 2 != last[0]:
        a, b, c, d, e, f, g, h = _eight_normals(pair >> 2 << 1, stream, first, seed)
        last = pair >> 2, join(a, b), join(c, d), join(e, f), join(g, h)
    if pair & 2:
        return (last[4] if pair & 1 else last[3]), last
    return (last[2] if pair & 1 else last[1]), last
