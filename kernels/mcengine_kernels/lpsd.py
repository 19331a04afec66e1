"""The DFT of many segments at one frequency, in double precision."""

import math

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import convert, fma, full, lane_numbers, lane_sum, load, load_at, store, tree_sum


@kernel
def kaiser(terms: np.ndarray, length: int, out: np.ndarray) -> None:
    """Fill whole rows of `out` with a polynomial in 1 - t², for t = 2 n / length - 1. The highest term comes first."""
    for row in range(out.size // LANES):
        n = convert(lane_numbers(), np.float64) + row * LANES
        x, value = n * (length - n) * (4 / (np.float64(length) * length)), full(0.0, np.float64)
        for term in terms:
            value = fma(value, x, term)
        store(out, row, value)


@kernel
def modulate(window: np.ndarray, coarse: np.ndarray, fine: np.ndarray, order: int, out: np.ndarray) -> None:
    """The window times the phasor coarse[n // fine.size] fine[n % fine.size], less `order` polynomials (0 to 2).

    `out` gets the real and the imaginary part. Detrending these is the same as detrending every segment.
    """
    length = window.size
    for block in range(coarse.size):
        first = block * fine.size
        values, re, im = window[first : first + fine.size], out[0][first:], out[1][first:]
        for n in range(values.size):
            phasor = coarse[block] * fine[n]
            re[n], im[n] = values[n] * phasor.real, values[n] * phasor.imag
    middle = (length - 1) / 2
    for side in range(2 if order else 0):
        taper, time = out[side], convert(lane_numbers(), np.float64) - middle
        sums = moments = full(0.0, np.float64)
        for row in range(taper.size // LANES):
            sums, moments, time = sums + load(taper, row), fma(load(taper, row), time, moments), time + LANES
        level = lane_sum(sums) / length
        slope = lane_sum(moments) * 12 / (length * (np.float64(length) * length - 1)) if order == 2 else 0.0
        for n in range(length):
            taper[n] -= level + slope * (np.int32(n) - middle)


@part
def _power(re: object, im: object) -> float:
    return lane_sum(re) ** 2 + lane_sum(im) ** 2


@kernel
def total_power(series: np.ndarray, starts: np.ndarray, taper: np.ndarray, detrended: bool) -> float:
    """The sum over the segments of |taper · segment|². The taper is padded with zeros to whole rows, and read whole.

    A detrended taper cannot see an offset, so the first sample is taken off, which keeps a large one from the sums.
    """
    total, cosines, sines = 0.0, taper[0], taper[1]
    for i in range(0, starts.size, 2):  # two at a time share the loads of the taper
        one, two = starts[i], starts[min(i + 1, starts.size - 1)]
        first, second = (series[one], series[two]) if detrended else (0.0, 0.0)
        a = b = c = d = full(0.0, np.float64)
        for row in range(cosines.size // LANES):
            x, y = load_at(series, one + row * LANES) - first, load_at(series, two + row * LANES) - second
            cosine, sine = load(cosines, row), load(sines, row)
            a, b, c, d = fma(x, cosine, a), fma(x, sine, b), fma(y, cosine, c), fma(y, sine, d)
        total += _power(a, b) + (_power(c, d) if i + 1 < starts.size else 0.0)
    return total


@kernel
def segment_transforms(
    series: np.ndarray, starts: np.ndarray, taper: np.ndarray, detrended: bool, out: np.ndarray
) -> None:
    """The same products one by one, into the complex `out`."""
    cosines, sines = taper[0], taper[1]
    for i in range(starts.size):
        first = series[starts[i]] if detrended else 0.0
        re = im = full(0.0, np.float64)
        for row in range(cosines.size // LANES):
            x = load_at(series, starts[i] + row * LANES) - first
            re, im = fma(x, load(cosines, row), re), fma(x, load(sines, row), im)
        out[i] = complex(lane_sum(re), lane_sum(im))


@kernel
def halve(even: np.ndarray, odd: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Whole rows of every second output of a half-band filter, whose `taps` lie 1, 3, 5, ... from its middle."""
    for row in range(out.size // LANES):
        middle = row * LANES + taps.size
        total = load_at(even, middle) * 0.5
        for k in range(taps.size):
            total = fma(load_at(odd, middle + k) + load_at(odd, middle - 1 - k), taps[k], total)
        store(out, row, total)


@part
def _product(series: np.ndarray, first: int, tapers: np.ndarray, number: int, detrended: bool) -> complex:
    rows, offset = tapers.shape[2] // LANES, series[first] if detrended else 0.0
    re = im = full(0.0, np.float64)
    for row in range(rows):
        x = load_at(series, first + row * LANES) - offset
        re, im = (
            fma(x, load(tapers, 2 * number * rows + row), re),
            fma(x, load(tapers, (2 * number + 1) * rows + row), im),
        )
    return complex(tree_sum(re), tree_sum(im))


@kernel
def decimated_transforms(
    series: np.ndarray,
    starts: np.ndarray,
    step: int,
    delays: np.ndarray,
    tapers: np.ndarray,
    turn: float,
    detrended: bool,
    out: np.ndarray,
) -> None:
    """The DFTs of segments, of whose samples the `series` has every `step`th: a power of two.

    `tapers`, (delays, 2, samples), are those for segments that start so many `delays` before a sample. For any other
    delay they are interpolated, without their carrier, which makes a `turn` in radians for each unit of it.
    """
    halvings = 0
    while 1 << halvings < step:
        halvings += 1
    for i in range(starts.size):
        delay = -starts[i] & (step - 1)
        first = (starts[i] + delay) >> halvings
        if delays.size == step:
            out[i] = _product(series, first, tapers, delay, detrended)
            continue
        total = 0j
        for j in range(delays.size):
            weight, angle = 1.0, turn * (delay - delays[j])
            for k in range(delays.size):
                weight *= 1.0 if k == j else (delay - delays[k]) / (delays[j] - delays[k])
            total += weight * complex(math.cos(angle), math.sin(angle)) * _product(series, first, tapers, j, detrended)
        out[i] = total
