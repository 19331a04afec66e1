"""The band route: WOSA spectra straight from the Fourier coefficients near the band.

Let the noise have a period of m segment steps and coefficients a[j]. Up to a phase, bin k of segment s is

    X[s, k] = sum over j of tap[k, j] a[j] exp(2 pi i j s / m)

with real taps. The exponential repeats in j, so the sum folds into m terms and one DFT of length m gives
every segment: the cost of a bin grows as m log m, not m squared. Coefficients are drawn as the bins
advance, into a ring that stays in the cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcengine_kernels import LANES
from mcengine_kernels.butterflies import Complex, butterfly, complex_places
from mcengine_kernels.fourier import Fourier, transform
from mcengine_kernels.jit import intrinsic, kernel, part
from mcengine_kernels.normals import no_draw, pair_of_normals
from mcengine_kernels.simd import FLOATS, call_llvm, fma, imag, load_complex, real, scaled, spread, store
from mcengine_kernels.sorting import median

_SHORT = 8  # steps in a period, whose sums still fit in the registers


class Mixer(NamedTuple):
    """What the planner hands the kernel. A *slot* is a place in the list of coefficients in use."""

    pair: np.ndarray  # uint32 (slots,): the pair of normals behind each slot; mirror images share one
    amplitude: np.ndarray  # float32 (slots, 2): factors of its real and imaginary parts
    first: np.ndarray  # int64 (bins,): each bin's first slot
    offsets: np.ndarray  # int64 (bins + 1,): where its taps start; their number is a multiple of m
    taps: np.ndarray  # float32, scaled so that summed powers, or the median, give R
    needed: np.ndarray  # int64 (tiles,): slots that must have been drawn for each tile of bins
    tile: int  # bins transformed together
    segments: np.ndarray  # int64: where the transform leaves those of its m segments that are averaged


@part
def _fold(mixer: Mixer, k: int, ring: np.ndarray, m: int, work: np.ndarray, place: int) -> None:
    mask, taps = ring.shape[0] - 1, mixer.taps
    start, stop = mixer.offsets[k], mixer.offsets[k + 1]
    shift = mixer.first[k] - start
    if stop - start == 4 * m:  # a good window at half overlap; the same sum, unrolled
        for r in range(m):
            i = start + r
            total = load_complex(ring, (i + shift) & mask) * taps[np.uint64(i)]
            total = fma(load_complex(ring, (i + m + shift) & mask), taps[np.uint64(i + m)], total)
            total = fma(load_complex(ring, (i + 2 * m + shift) & mask), taps[np.uint64(i + 2 * m)], total)
            total = fma(load_complex(ring, (i + 3 * m + shift) & mask), taps[np.uint64(i + 3 * m)], total)
            store(work, place + r, total)
        return
    for r in range(m):
        i = start + r
        total = load_complex(ring, (i + shift) & mask) * taps[np.uint64(i)]
        i += m
        while i < stop:
            total = fma(load_complex(ring, (i + shift) & mask), taps[np.uint64(i)], total)
            i += m
        store(work, place + r, total)


@intrinsic
def _short_bin(typing: Any, ring: Any, taps: Any, start: Any, stop: Any, slot: Any, m: Any, averaged: Any) -> Any:
    """For a short period, a bin's whole sum of powers without leaving the registers.

    Its taps go from `start` to `stop`, and its coefficients from `slot`. `averaged` has a bit for each segment.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        ring, taps, start, stop, slot, m, averaged = args
        number, vector, kinds = start.type, context.get_value_type(FLOATS), signature.args
        table, zero = context.make_array(kinds[1])(context, builder, taps).data, ir.Constant(vector, None)
        mask = builder.sub(
            builder.extract_value(context.make_array(kinds[0])(context, builder, ring).shape, 0), number(1)
        )
        power = cgutils.alloca_once_value(builder, zero)
        for size in range(2, _SHORT + 1):
            with builder.if_then(builder.icmp_signed("==", m, number(size))):
                sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(2)] for _ in range(size)]
                with cgutils.for_range_slice(builder, start, stop, number(size)) as (row, _):
                    for r, total in enumerate(sums):
                        i = builder.add(row, number(r))
                        place = builder.and_(builder.add(slot, builder.sub(i, start)), mask)
                        z = Complex.read(builder, complex_places(context, builder, kinds[0], ring, place))
                        tap = spread(builder, builder.load(builder.gep(table, [i])), vector)
                        z.times(tap, Complex.read(builder, total)).write(total)
                for s, z in enumerate(butterfly([Complex.read(builder, total) for total in sums])):
                    with builder.if_then(builder.icmp_signed("!=", builder.and_(averaged, number(1 << s)), number(0))):
                        square = call_llvm(builder, "fmuladd", z.re, z.re, builder.fmul(z.im, z.im))
                        builder.store(builder.fadd(builder.load(power), square), power)
        return builder.load(power)

    return FLOATS(ring, taps, *[types.intp] * 5), emit


@kernel
def band_spectra(
    mixer: Mixer,
    fourier: Fourier,
    median_schedule: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    seed: int,
    stream: int,
    first: int,
    held: np.ndarray,
    unaveraged: bool,
    out: np.ndarray,
) -> None:
    """Fill `out`, (groups, bins, LANES), with the realizations from `first`, a multiple of LANES.

    If `unaveraged`, each bin has two rows for every segment instead, which get the parts of its DFT.

    `held`, (groups, rows, LANES), stands in for the first of the seed's normals, or for all of them. An empty
    `median_schedule` means the mean. `scratch` is the ring (a power of two of complex vectors), m tile
    complex vectors, and a sorting buffer for the segments.
    """
    ring, work, powers = scratch
    n, m, tile, segments = mixer.first.size, fourier.places.size, mixer.tile, mixer.segments
    count, pair, amplitude = segments.size, mixer.pair, mixer.amplitude
    averaged = 0
    # A short transform is one butterfly, which leaves the order as it is.
    if 2 <= m <= _SHORT and not median_schedule.size and not unaveraged:
        for s in segments:
            averaged |= 1 << s
    for group in range(out.shape[0]):
        drawn, last, mine = 0, no_draw(), held[group]
        for index in range(mixer.needed.size):
            while drawn < mixer.needed[index]:
                slot = np.uint64(drawn)
                z, last = pair_of_normals(np.int64(pair[slot]), mine, last, seed, stream, first + group * LANES)
                store(ring, drawn & (ring.shape[0] - 1), scaled(z, amplitude[slot, 0], amplitude[slot, 1]))
                drawn += 1
            start = index * tile
            if averaged:
                for k in range(start, min(start + tile, n)):
                    i = np.uint64(k)
                    lowest, beyond = mixer.offsets[i], mixer.offsets[np.uint64(k + 1)]
                    store(out, group * n + k, _short_bin(ring, mixer.taps, lowest, beyond, mixer.first[i], m, averaged))
                continue
            for b in range(tile):
                _fold(mixer, min(start + b, n - 1), ring, m, work, b * m)
            transform(work, fourier, False)
            for b in range(min(tile, n - start)):
                if unaveraged:
                    for s in range(count):
                        z = load_complex(work, b * m + segments[np.uint64(s)])
                        store(out, (group * n + start + b) * count + s, z)
                    continue
                if median_schedule.size:
                    for s in range(count):
                        z = load_complex(work, b * m + segments[np.uint64(s)])
                        store(powers, s, fma(real(z), real(z), imag(z) * imag(z)))
                    average = median(powers, count, median_schedule)
                else:
                    z = load_complex(work, b * m + segments[0])
                    squares = z * z
                    for s in range(1, count):
                        z = load_complex(work, b * m + segments[np.uint64(s)])
                        squares = fma(z, z, squares)
                    average = real(squares) + imag(squares)
                store(out, group * n + start + b, average)
