"""Users' statistics, tapers and `--segment auto`: their speed, their false alarms, and the coverage of a band."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.fft
from scipy import signal

import mcengine
from common import rate, rng_of, run_parts, seconds_each, show
from mcengine.calibration.added import applied_to
from mcengine.calibration.custom import Custom
from mcengine.calibration.statistics import IR
from mcengine.calibration.thresholds import Thresholds
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.setup import PAPER_BAND
from real_noise import ALPHA, NOISES
from rivals import Rivals

WORDS: dict[str, Any] = {"fs": 1, "realizations": 10_000, "workers": 1}
SAMPLES, FACTORS = 2560, 4 ** np.arange(5)


def _seconds(experiment: Any, first: int) -> float:
    job = experiment.plan("auto")
    return seconds_each(lambda count: job.run(0, 0, count), first=first, seconds=0.5)


@numba.njit
def _total(ratio: np.ndarray) -> float:
    return ratio.sum()


def _statistic_rows() -> list[tuple[str, ...]]:
    bound = BoundModel(make_setup({}), mcengine.make_model("lpf"))
    forms = {
        "built in": IR,
        "Numba": mcengine.Statistic(_total),
        "batched NumPy": mcengine.Statistic(lambda ratio: ratio.sum(axis=-1), batched=True),
        "plain NumPy": mcengine.Statistic(lambda ratio: ratio.sum()),
    }
    times = {name: _seconds(Custom(bound, applied_to(each, bound, Run()), name), 3840) for name, each in forms.items()}
    return [(name, f"{1e6 * each:.2f} µs", f"{each / times['built in']:.2f}") for name, each in times.items()]


def _taper_row(model: str, averages: int) -> tuple[object, ...]:
    setup = make_setup({"window": "dpss:4", "averages": averages, "band": PAPER_BAND})
    bound, frame = BoundModel(setup, mcengine.make_model(model)), setup.as_welch()
    rivals, tapers = Rivals(frame.replace(window="boxcar"), bound.model), signal.windows.dpss(frame.segment, 4, 7)

    def batched(count: int) -> None:
        for _ in range(count // rivals.batch):
            series = rivals.series(rivals.batch)
            segments = np.lib.stride_tricks.sliding_window_view(series, frame.segment, axis=1)[:, :: frame.step]
            segments = segments - segments.mean(axis=-1, keepdims=True)
            power = sum(np.abs(scipy.fft.rfft(segments * x, overwrite_x=True)[..., frame.bins]) ** 2 for x in tapers)
            rivals.statistics(np.mean(power, axis=1) / (len(tapers) * rivals.shape))

    ours, theirs = _seconds(Thresholds(bound), 384), seconds_each(batched, first=rivals.batch, seconds=0.5)
    return (
        f"`{model}`",
        averages,
        setup.n_bins,
        f"{1e6 * ours:.0f} µs",
        f"{1e3 * theirs:.1f} ms",
        f"{theirs / ours:.0f}",
    )


def speed(_: int) -> None:
    show(("the sum of R", "a realization", "over the built-in one"), _statistic_rows())
    cases = [(model, averages) for model in ("white", "lpf") for averages in (4, 1)]
    show(("model", "segments", "bins", "mcengine", "batched NumPy", "ratio"), (_taper_row(*case) for case in cases))


def _quarters(series: np.ndarray) -> np.ndarray:
    return np.diff(series, prepend=series[0]).reshape(4, -1).var(axis=1)


def _alarm_row(name: str, trials: int) -> tuple[str, ...]:
    kind, cells = NOISES[name], []
    model = kind.psd and mcengine.make_model(kind.psd)
    own = [mcengine.Statistic(np.max, tail="upper"), mcengine.Statistic(_quarters, takes="series")]
    tapered = {"window": "dpss:4", "segment": 1024}
    cases: list[Callable[[np.random.Generator], dict[str, Any]] | None] = [
        model and (lambda _: {"model": model, "segment": 1024, "statistic": own}),
        model and (lambda _: {"model": model, **tapered}),
        lambda rng: {"against": kind.draw(rng, SAMPLES), **tapered},
        lambda rng: {"against": kind.draw(rng, SAMPLES), "segment": "auto"},
    ]
    for number, case in enumerate(cases):
        rng = rng_of(f"{name} {number}")
        found = [mcengine.test(kind.draw(rng, SAMPLES), **case(rng), **WORDS) for _ in range(trials if case else 0)]
        doubted = (
            f", {np.mean([bool(x.doubts) for x in found]):.0%} in doubt"
            if sum(bool(x.doubts) for x in found) > trials / 100
            else ""
        )
        cells.append(rate(sum(x.reject for x in found), trials, ALPHA) + doubted if found else "")
    return name, *cells


def alarms(trials: int) -> None:
    header = "noise", "with two added statistics", "tapers", "tapers, against a series", "`auto`, against a series"
    show(header, (_alarm_row(name, trials) for name in ("white", "red", "slow corner", "mains")))


def allan(trials: int) -> None:
    import allantools

    def deviation(frequency: np.ndarray) -> np.ndarray:
        return allantools.oadev(frequency, data_type="freq", taus=FACTORS)[1]

    rows = []
    for name, walk in (("white frequency noise", 0.0), ("and a random walk", 0.05)):
        options = {"takes": "series", "samples": 1024, "alpha": ALPHA, "realizations": 20_000, "workers": 1}
        table = mcengine.calibrate_statistic(
            deviation, model=lambda f, walk=walk: 2 + walk**2 / 2 / np.sin(np.pi * f) ** 2, **options
        )
        (level,), rng = table.levels, rng_of(name)
        values = np.array([deviation(x[0] + walk * x[1].cumsum()) for x in rng.standard_normal((20 * trials, 2, 1024))])
        singly = np.quantile(values, [ALPHA / 2, 1 - ALPHA / 2], axis=0)
        bands = (level.simultaneous_lower.value, level.simultaneous_upper.value), singly
        covered = (np.all((low <= values) & (values <= high), axis=1).mean() for low, high in bands)
        rows.append((name, len(values), *(f"{share:.1%}" for share in covered)))
    show(("clock", "series", "the simultaneous band holds", "five single 95% intervals hold"), rows)


if __name__ == "__main__":
    run_parts(__doc__, speed, alarms, allan)
