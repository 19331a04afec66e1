"""The law of IR under mean averaging, with no ensemble.

IR is z^T z for a Gaussian z, so its law follows from the eigenvalues of z's covariance C. A small C is
diagonalised. Of a large one only the distribution of the eigenvalues is needed, and that comes from
Lanczos quadrature on *combs*: vectors that are non-zero on every p-th bin of every q-th segment. C is
nearly banded, so the teeth of a comb do not see each other and the combs' sum is all but the exact
trace. Combs are made sparser until the far quantiles stop moving. The few large eigenvalues that leakage
adds are taken out first, and the bins of lines get teeth of their own (`lines`).
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcengine.common.errors import InputError
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.exact_ir.lines import EigenBlock, line_blocks, line_combs, line_pieces, line_seconds
from mcengine.spectra.exact_ir.many_averages import many_averages_ir
from mcengine.spectra.exact_ir.operator import CovarianceOperator, cheapest_operator
from mcengine.spectra.many_averages import NotManyAverages
from mcengine.spectra.setup import MAX_SAMPLES, Setup
from mcengine.spectra.tapers import TaperNoise
from mcengine.spectra.windows import main_lobe, overlap_correlations, window_values

SMALLEST_ALPHA = 1e-9
TOLERANCE = 3e-3  # the last move of the quantiles at SMALLEST_ALPHA, in their distance from the mean over 6

_TOO_COSTLY = "the exact law of this set-up is too costly to compute; use calibrate"
_MOST_ROUNDING = 1e-5  # of a bin's mean, as for the covariance that a band matrix leaves out
_WIDEST_RANGE = 1e22  # of the noise's power over a bin's, at which the operator's FFTs round as much
_PLAIN_BIN, _PLAIN_SUM = 0.05, 2  # how far one mean, and all together, may be off with no large eigenvalue behind it
_SEEN = 0.02  # the correlation from which two segments count as seeing each other
_RESIDUAL = 0.005  # of an outlier, at which its square is too small to move a quantile
_LINE_COMBS, _LINE_STEPS = 8, 3  # to begin with; and the steps that they take more, for their wider range
_LEAST_WEIGHT = 0.05  # the largest eigenvalue weighs 1, so lighter nodes above all others stand for none

# Sizes of the covariance.
_TINY, _SMALL, _MOST_DENSE = 256, 1000, 6000  # it is diagonalised: always, if that is no wait, if combs cost as much
_HUGE = 50_000  # from here so many teeth average out what they see of each other

_NO_WAIT = 0.1  # seconds
_FEWEST_VECTORS = 60  # that any covariance needs
_LEAST_SECONDS = 3e-8  # what they cost at the least, for each windowed sample and level of its FFT
_SECONDS_A_VALUE, _SECONDS_A_PRODUCT = 6e-9, 1e-10  # around the operator, and to keep clear of one outlier
_SECONDS_A_CUBE = 1e-10  # of the size, to diagonalise
_BLOCK_VALUES, _OUTLIER_VALUES = 2**20, 2**24  # held in one block of combs, and in all outliers


class TooCostly(InputError):
    """The exact law would take longer than allowed; an ensemble serves instead."""


@functools.lru_cache(maxsize=4)
def _far_quantiles(form: QuadraticForm) -> np.ndarray:
    return np.array([form.bound(SMALLEST_ALPHA / 2, upper=side) for side in (False, True)]) - form.mean


def _agree(a: QuadraticForm, b: QuadraticForm, tolerance: float) -> bool:
    return bool(np.all(np.abs(_far_quantiles(a) / _far_quantiles(b) - 1) < tolerance / 6))


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows, by two passes with their Gram matrix: as good as a QR, and many times faster for long rows."""
    for _ in range(2):
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        values, turn = np.linalg.eigh(rows @ rows.T)
        rows = (turn / np.sqrt(np.maximum(values, np.finfo(rows.dtype).eps * values[-1]))).T[::-1] @ rows
    return rows


class _Solver:
    """The distribution of the sum of the spectra that these `noises` see, which differ in their windows alone."""

    def __init__(self, noises: Sequence[Noise], seconds: float) -> None:
        noise, self._windows = noises[0], [each.setup.window for each in noises]
        self._noise, self._setup, self._means = noise, noise.setup, np.array([each.mean for each in noises])
        self._operator = (
            cheapest_operator(noise, seconds) if len(noises) == 1 else CovarianceOperator(noise, windows=self._windows)
        )
        self._size, self._seconds, self._real = self._operator.size, seconds, self._operator.real
        self._random = np.random.Generator(np.random.Philox(0))  # signs that cancel what the teeth do see
        self._outliers, self._directions = np.empty(0), np.empty((0, self._size), self._real)
        self._lines: list[EigenBlock] = []
        self._steps = 2

    def _cost(self, vectors: int) -> float:
        around = self._size * (_SECONDS_A_VALUE + _SECONDS_A_PRODUCT * self._outliers.size)
        return vectors * (self._operator.seconds * len(self._windows) + around)

    def _afford(self, seconds: float) -> None:
        if seconds > self._seconds:
            raise TooCostly(_TOO_COSTLY)

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        self._afford(self._cost(len(vectors)))
        self._seconds -= self._cost(len(vectors))
        return self._operator(vectors)

    def _rest(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - (vectors @ self._directions.T) @ self._directions if self._outliers.size else vectors

    def _dense(self) -> QuadraticForm:
        self._afford(self._cost(self._size) + _SECONDS_A_CUBE * self._size**3)
        matrix = self._apply(np.eye(self._size, dtype=self._real)).astype(float, copy=False)
        return QuadraticForm(np.linalg.eigvalsh(matrix), np.ones(self._size))

    def _bulk_edge(self) -> float:
        """The largest eigenvalue that the window alone gives: where the squared windows pile up most."""
        setup = self._setup
        each = [window_values(window, setup.segment) ** 2 for window in self._windows]
        squares = each[0] if len(each) == 1 else np.sum([x / x.mean() for x in each], axis=0)
        piled = np.bincount(np.arange(setup.segment) % setup.step, squares).max()
        return float(min(piled, setup.averages * squares.max()) / squares.mean() * len(each) / (2 * setup.averages))

    def _take_out_outliers(self) -> None:
        """Subspace iteration, in blocks, for as long as it finds eigenvalues well clear of the bulk."""
        edge, width = 2 * self._bulk_edge(), 8
        while (self._outliers.size + width) * self._size <= _OUTLIER_VALUES and 4 * width < self._size:
            image = self._random.standard_normal((width, self._size), self._real)
            for _ in range(6):
                basis = _orthonormal(self._rest(image))
                image = self._rest(self._apply(basis))
            values, turn = np.linalg.eigh(basis @ image.T)
            vectors = turn.T @ basis
            residual = np.linalg.norm(turn.T @ image - values[:, None] * vectors, axis=1)
            found = (values > edge) & (residual < _RESIDUAL * values)
            self._outliers = np.append(self._outliers, values[found])
            self._directions = np.concatenate([self._directions, vectors[found]])
            if np.count_nonzero(values > edge) < width // 2 or (not found.any() and width >= 64):
                return
            width = min(2 * width, 64)

    def _quadrature(self, combs: np.ndarray, steps: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Nodes and weights for the eigenvalues as the combs see them: after the last step, and the one before."""
        combs = self._rest(combs[combs.any(axis=1)])
        mass = np.square(combs).sum(axis=1)
        current, previous = combs / np.sqrt(mass)[:, None], np.zeros_like(combs)
        jacobi, beta = np.zeros((len(combs), steps + 1, steps + 1)), np.zeros_like(mass)
        for step in range(steps):
            image = self._rest(self._apply(current)) - beta[:, None] * previous
            jacobi[:, step, step] = alpha = np.sum(image * current, axis=1)
            image -= alpha[:, None] * current
            jacobi[:, step + 1, step] = beta = np.linalg.norm(image, axis=1)
            current, previous = image / np.maximum(beta, 1e-30)[:, None], current
        rules = []
        for size in (steps + 1, steps):
            # The last diagonal element is unknown; its neighbour stands in, which keeps one more moment exact.
            matrix = jacobi[:, :size, :size].copy()
            matrix[:, -1, -1] = matrix[:, -2, -2]
            nodes, vectors = np.linalg.eigh(matrix)
            if size > 2 and np.any(nodes < 0):  # a Gauss rule proper has no negative node
                nodes, vectors = np.linalg.eigh(matrix[:, :-1, :-1])
            rules.append((nodes.ravel(), (vectors[:, 0] ** 2 * mass[:, None]).ravel()))
        return rules

    def _form(self, rules: list[tuple[np.ndarray, np.ndarray]]) -> QuadraticForm:
        nodes, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
        nodes, weights = np.append(nodes, self._outliers), np.append(weights, np.ones(self._outliers.size))
        falling = np.argsort(-nodes)
        nodes = np.minimum(nodes, nodes[falling[np.argmax(np.cumsum(weights[falling]) > _LEAST_WEIGHT)]])
        # The mean is known exactly, and scaling to it removes most of what error is left.
        return QuadraticForm(nodes * (self._means.sum() / np.sum(np.maximum(nodes, 0) * weights)), weights)

    def _combs(self, bins: int, segments: int, of_lines: int) -> Iterator[tuple[np.ndarray, int]]:
        """A few at a time, with the steps that they need."""
        setup, block = self._setup, max(1, _BLOCK_VALUES // self._size // 4 * 4)
        tapers = len(self._windows)
        colour = (
            np.arange(setup.averages * tapers)[:, None] % (segments * tapers) * bins + np.arange(setup.n_bins) % bins
        )
        for line in self._lines:
            colour[:, line.bins] = -1
        colour, signs = np.repeat(colour.ravel(), 2), self._random.choice([-1, 1], self._size).astype(self._real)
        used = np.unique(colour[colour >= 0])
        for first in range(0, used.size, block):
            yield signs * (colour == used[first : first + block, None]), self._steps
        teeth = line_combs(self._lines, of_lines, self._random) if self._lines else []
        for first in range(0, of_lines, block):
            shape = min(block, of_lines - first), setup.averages, setup.n_bins
            combs = np.zeros(shape, np.result_type(self._real, np.complex64))
            for line, some in zip(self._lines, teeth, strict=True):
                combs[..., line.bins] = some[first : first + block].swapaxes(1, 2)
            yield combs.view(self._real).reshape(len(combs), -1), self._steps + _LINE_STEPS

    def _combed(self, bins: int, segments: int, of_lines: int) -> QuadraticForm:
        while True:
            self._afford(
                self._cost((bins * segments * len(self._windows) + of_lines) * self._steps + of_lines * _LINE_STEPS)
            )
            rules = [self._quadrature(*combs) for combs in self._combs(bins, segments, of_lines)]
            last, before = (self._form([pair[i] for pair in rules]) for i in (0, 1))
            if _agree(last, before, 3 * TOLERANCE):
                return last
            self._steps += 1 + self._steps // 3

    def _set_aside(self) -> None:
        """Deal with what lines and leakage add, if the bins' means show any."""
        off = np.abs(self._means - 1)
        if off.max() <= _PLAIN_BIN and off.sum() <= _PLAIN_SUM:
            return
        if len(self._windows) == 1 and (pieces := line_pieces(self._noise)):
            self._afford(seconds := line_seconds(self._noise, pieces))
            self._lines, self._seconds = line_blocks(self._noise, pieces), self._seconds - seconds
        else:
            self._take_out_outliers()

    def solve(self) -> QuadraticForm:
        setup, size = self._setup, self._size
        if size <= _TINY or (size <= _SMALL and self._cost(size) < _NO_WAIT):
            return self._dense()
        self._afford(self._cost(_FEWEST_VECTORS))
        self._set_aside()
        correlations = overlap_correlations(self._windows[-1], setup.segment, setup.step, setup.averages)
        reach = int(np.count_nonzero(np.abs(correlations) > _SEEN))
        bins, segments = 2 * math.ceil(main_lobe(setup.window, setup.segment)) + 2, reach
        self._steps = 4
        if size > _HUGE:
            bins, segments, self._steps = bins // 2 + 1, reach if self._lines else 1 + reach // 3, 3
        earlier, of_lines = None, _LINE_COMBS if self._lines else 0
        while True:
            bins, segments = min(bins, setup.n_bins), min(segments, setup.averages)
            if bins * segments * len(self._windows) * self._steps > size / 2 and size <= _MOST_DENSE:
                return self._dense()
            form = self._combed(bins, segments, of_lines)
            if earlier is not None and _agree(form, earlier, TOLERANCE):
                return form
            earlier, bins, segments = form, bins + 1 + bins // 3, segments + 1 + segments // 2
            of_lines += of_lines // 8 * 4


def _least_seconds(setup: Estimator) -> float:
    return _LEAST_SECONDS * setup.averages * setup.segment * math.log2(setup.segment)


def _solved(noises: Sequence[Noise], seconds: float) -> QuadraticForm:
    if any(x.rounding > _MOST_ROUNDING or x.reference.power > _WIDEST_RANGE * x.variance.min() for x in noises):
        raise TooCostly("the model spans too many decades for the exact law; use calibrate")
    return _Solver(noises, seconds).solve()


def solve_tapered_ir(bound: BoundModel, each: Sequence[Setup], *, seconds: float) -> QuadraticForm:
    """The law for the mean of the spectra of these set-ups, one for each taper."""
    if len(each) ** 2 * _least_seconds(each[0]) > seconds or bound.setup.samples > MAX_SAMPLES:
        raise TooCostly(_TOO_COSTLY)
    total = _solved([TaperNoise(bound, setup) for setup in each], seconds)
    return QuadraticForm(total.scales / len(each), total.degrees)


def solve_ir(bound: BoundModel, *, seconds: float) -> QuadraticForm:
    """The law from the covariance of all segments."""
    if _least_seconds(bound.setup) > seconds or bound.setup.samples > MAX_SAMPLES:
        raise TooCostly(_TOO_COSTLY)
    return _solved([Noise(bound)], seconds)


def exact_ir_distribution(bound: BoundModel, *, seconds: float) -> QuadraticForm:
    """The law of IR for noise that follows the model. Raises `TooCostly` past roughly `seconds` of work."""
    if _least_seconds(bound.setup) > _NO_WAIT:
        with contextlib.suppress(NotManyAverages):
            return many_averages_ir(bound)
    return solve_ir(bound, seconds=seconds)
