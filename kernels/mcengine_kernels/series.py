"""Series and their WOSA spectra, with one realization to a lane.

A real series is float32 (groups, samples, LANES). In memory that is also a complex one of half the length, with the
even samples as its real parts, and so it is transformed: coefficient j of the one mixes j and half - j of the other.
"""

from typing import Any, NamedTuple

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.fourier import Fourier, transform
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.normals import no_draw, pair_of_normals
from mcengine_kernels.simd import (
    conjugate,
    convert,
    fma,
    full,
    imag,
    join,
    load,
    load_complex,
    real,
    scaled,
    store,
    times,
    times_i,
)
from mcengine_kernels.sorting import median

_SUMMED = 64  # samples that are added in single precision before their sum joins one in double


class Colour(NamedTuple):
    """The Fourier coefficients of a series. A step makes two of them, j and half - j."""

    pairs: np.ndarray  # uint32 (steps, 2): the pair of normals behind each
    amplitudes: np.ndarray  # float32 (steps, 2, 2): the factors of its real and imaginary parts
    roots: np.ndarray  # float32 (steps, 2): exp(2 pi i j / period)
    places: np.ndarray  # uint32 (steps, 2): where the transform wants each


class Segments(NamedTuple):
    """How a series becomes a spectrum. A window that is longer than the transform wraps round in it."""

    starts: np.ndarray  # int64 (segments,)
    kinds: np.ndarray  # int64 (segments,): the row of `shapes` for each
    shapes: np.ndarray  # float32 (kinds, 1, 3 or 5, span): the window; then each trend, and that trend windowed
    places: np.ndarray  # uint32 (bins, 2): the two values of the transform that make a bin
    weights: np.ndarray  # float32 (1 or segments, bins, 2, 2): complex factors of the first, and the second's conjugate
    patterns: np.ndarray  # float32 (bins, factors, 2): what each of a segment's real factors adds to a bin
    # A length that the transform does not take becomes a convolution (Bluestein, 1970). For others these are empty.
    chirp: np.ndarray  # float32 (span, 2): the factor on each sample
    response: np.ndarray  # float32 (transform's length, 2): the factor on the value at each place


@kernel
def synthesise(
    colour: Colour, fourier: Fourier, seed: int, stream: int, first: int, held: np.ndarray, out: np.ndarray
) -> None:
    """The series of the realizations from `first`. Samples past the period repeat its start.

    `held`, (groups, rows, LANES), stands in for the first of the seed's normals, or for all of them.
    """
    period, pairs, amplitudes = 2 * fourier.places.size, colour.pairs, colour.amplitudes
    for group in range(out.shape[0]):
        mine, series, last, lanes = held[group], out[group], no_draw(), first + group * LANES
        for index in range(pairs.shape[0]):
            step = np.uint64(index)
            a, last = pair_of_normals(np.int64(pairs[step, 0]), mine, last, seed, stream, lanes)
            b, last = pair_of_normals(np.int64(pairs[step, 1]), mine, last, seed, stream, lanes)
            a = scaled(a, amplitudes[step, 0, 0], amplitudes[step, 0, 1])
            b = scaled(b, amplitudes[step, 1, 0], -amplitudes[step, 1, 1])
            even, odd = a + b, times_i(times(a - b, colour.roots[step, 0], colour.roots[step, 1]))
            store(series, colour.places[step, 1], conjugate(even - odd))
            store(series, colour.places[step, 0], even + odd)
        transform(series, fourier, True)
        for t in range(period, series.shape[0]):
            store(series, t, load(series, t - period))


@part
def _projection(series: np.ndarray, start: int, trend: np.ndarray) -> Any:
    total = full(0.0, np.float64)
    for first in range(0, trend.size, _SUMMED):
        some = full(0.0, np.float32)
        for t in range(first, min(first + _SUMMED, trend.size)):
            some = fma(load(series, start + t), trend[np.uint64(t)], some)
        total = total + convert(some, np.float64)
    return convert(total, np.float32)


@part
def _window(series: np.ndarray, start: int, shapes: np.ndarray, work: np.ndarray) -> None:
    trends, span, length = shapes.shape[0] // 2, shapes.shape[1], work.shape[0]
    level = slope = full(0.0, np.float32)
    if trends:
        level = level - _projection(series, start, shapes[1])
    if trends == 2:
        slope = slope - _projection(series, start, shapes[3])
    for first in range(0, span, length):
        for t in range(first, min(first + length, span)):
            value = load(series, start + t) * shapes[0, np.uint64(t)]
            if trends:
                value = fma(level, shapes[2, np.uint64(t)], value)
            if trends == 2:
                value = fma(slope, shapes[4, np.uint64(t)], value)
            store(work, t - first, value + load(work, t - first) if first else value)


@part
def _chirp(segments: Segments, windowed: np.ndarray, work: np.ndarray) -> None:
    chirp, zero = segments.chirp, full(0.0, np.float32)
    for t in range(chirp.shape[0]):
        x = load(windowed, t)
        store(work, t, join(x * chirp[np.uint64(t), 0], x * chirp[np.uint64(t), 1]))
    for t in range(chirp.shape[0], segments.response.shape[0]):
        store(work, t, join(zero, zero))


@part
def _filter(response: np.ndarray, work: np.ndarray) -> None:
    for i in range(response.shape[0]):
        store(work, i, times(load_complex(work, i), response[np.uint64(i), 0], response[np.uint64(i), 1]))


@kernel
def welch(
    segments: Segments,
    fourier: Fourier,
    median_schedule: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    series: np.ndarray,
    factors: np.ndarray,
    unaveraged: bool,
    out: np.ndarray,
) -> None:
    """Fill `out`, (groups, bins, LANES), with the sum of each bin's powers, or with a schedule their median.

    If `unaveraged`, each bin has two rows for every segment instead, which get the parts of its DFT.
    `factors` is (groups, segments times factors, LANES). `scratch` is the rows of one segment, those of its
    transform, which are the same without a chirp, and for the median a sorting buffer for each bin.
    """
    windowed, work, powers = scratch
    n, count, rank = segments.places.shape[0], segments.starts.size, segments.patterns.shape[1]
    places, patterns = segments.places, segments.patterns
    for group in range(out.shape[0]):
        spectrum, mine = out[group], factors[group]
        for s in range(count):
            _window(series[group], segments.starts[s], segments.shapes[segments.kinds[s]], windowed)
            if segments.chirp.size:
                _chirp(segments, windowed, work)
            for back in range(2 if segments.chirp.size else 1):
                if back:
                    _filter(segments.response, work)
                transform(work, fourier, back == 1)
            weights = segments.weights[min(s, segments.weights.shape[0] - 1)]
            for k in range(n):
                i = np.uint64(k)
                a, b = load_complex(work, places[i, 0]), load_complex(work, places[i, 1])
                p, q, u, v = weights[i, 0, 0], weights[i, 0, 1], weights[i, 1, 0], weights[i, 1, 1]
                re = fma(real(a), p, real(b) * u) + fma(imag(b), v, imag(a) * -q)
                im = fma(imag(a), p, real(a) * q) + fma(real(b), v, imag(b) * -u)
                for r in range(rank):
                    factor = load(mine, s * rank + r)
                    re, im = fma(factor, patterns[i, r, 0], re), fma(factor, patterns[i, r, 1], im)
                power = fma(re, re, im * im)
                if unaveraged:
                    store(spectrum, k * count + s, join(re, im))
                elif median_schedule.size:
                    store(powers, k * powers.shape[1] + s, power)
                else:
                    store(spectrum, k, power + load(spectrum, k) if s else power)
        if median_schedule.size:
            for k in range(n):
                store(spectrum, k, median(powers[k], count, median_schedule))
