"""The band route: WOSA spectra straight from the Fourier coefficients near the band.

Let the noise have a period of m segment steps and coefficients a[j]. Up to a phase, bin k of segment s is

    X[s, k] = sum over j of tap[k, j] a[j] exp(2 pi i j s / m)

with real taps. The exponential repeats in j, so the sum folds into m terms and one DFT of length m gives
every segment: the cost of a bin grows as m log m, not m squared. Coefficients are drawn as the bins
advance, into a ring that stays in the cache.
"""

from typing import NamedTuple

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.fourier import Fourier, transform
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.normals import no_draw, pair_of_normals
from mcengine_kernels.simd import fma, imag, load_complex, real, scaled, store
from mcengine_kernels.sorting import median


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
    out: np.ndarray,
) -> None:
    """Fill `out`, (groups, bins, LANES), with the realizations from `first`, a multiple of LANES.

    `held`, (groups, rows, LANES), stands in for the first of the seed's normals, or for all of them. An empty
    `median_schedule` means the mean. `scratch` is the ring (a power of two of complex vectors), m tile
    complex vectors, and a sorting buffer for the segments.
    """
    ring, work, powers = scratch
    n, m, tile, segments = out.shape[1], fourier.places.size, mixer.tile, mixer.segments
    count, pair, amplitude = segments.size, mixer.pair, mixer.amplitude
    for group in range(out.shape[0]):
        drawn, last, mine = 0, no_draw(), held[group]
        for index in range(mixer.needed.size):
            while drawn < mixer.needed[index]:
                slot = np.uint64(drawn)
                z, last = pair_of_normals(np.int64(pair[slot]), mine, last, seed, stream, first + group * LANES)
                store(ring, drawn & (ring.shape[0] - 1), scaled(z, amplitude[slot, 0], amplitude[slot, 1]))
                drawn += 1
            start = index * tile
            for b in range(tile):
                _fold(mixer, min(start + b, n - 1), ring, m, work, b * m)
            transform(work, fourier, False)
            for b in range(min(tile, n - start)):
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
