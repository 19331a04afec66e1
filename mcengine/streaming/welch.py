"""The spectrum of a record, in memory that does not grow with it."""

import dataclasses
import logging
from collections.abc import Iterator

import numpy as np

from mcengine.common.progress import progress
from mcengine.engine.threads import thread_count
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.medians import tapered_median_bias
from mcengine.spectra.windows import taper_count
from mcengine.streaming.median import column_medians
from mcengine.streaming.octaves import log_sums, total_power
from mcengine.streaming.pieces import Inspection, Pieces, Sums
from mcengine.streaming.record import Record
from mcengine.streaming.summing import on_threads, summed

MOST_WINDOWED = 2**23  # samples in all segments, up to which a series is simply held


def is_streamed(setup: Estimator) -> bool:
    if isinstance(setup, LogSetup):
        return setup.is_long
    return bool(setup.as_welch().span * setup.segment > MOST_WINDOWED)


def _by_octaves(record: Record, setup: LogSetup, inspect: Inspection | None) -> tuple[np.ndarray | None, Sums]:
    sums = log_sums([record], setup, total_power, inspect)
    psd = np.array([total / sums.counts[point] for point, total in sorted(sums.totals.items())])
    return psd if psd.size else None, dataclasses.replace(sums.seen, count=int(sums.counts.sum()))


def _by_the_mean(pieces: Pieces) -> tuple[np.ndarray | None, Sums]:
    total = summed(pieces)
    return np.asarray(total.power) / total.count if total.count else None, total


def _by_the_median(pieces: Pieces) -> tuple[np.ndarray | None, Sums]:
    run, totals = pieces.record.run, list[Sums]()
    if not run.is_local:
        logging.getLogger("mcengine").warning("a median is no sum of parts, so it is taken here, not on the cluster")

    def passing() -> Iterator[np.ndarray]:
        mine, total = Pieces(pieces.record, pieces.setup) if totals else pieces, Sums()
        with progress(run.progress, mine.setup.samples, f"samples in pass {len(totals) + 1}") as advance:
            parts = on_threads(mine.periodograms, range(len(mine)), thread_count(run.workers))
            for number, (rows, sums) in enumerate(parts):
                total += sums
                advance(mine.start(number + 1) - mine.start(number))
                yield rows
        totals.append(total)
        mine.record.require_unchanged(total.count, totals[0].count)

    if (medians := column_medians(passing)) is None:
        return None, totals[0]
    count, tapers = totals[0].count, taper_count(pieces.setup.window)
    return medians / tapered_median_bias(count // tapers, tapers), totals[0]


def survey(record: Record, setup: Estimator, inspect: Inspection | None = None) -> tuple[np.ndarray | None, Sums]:
    """The PSD of the segments that no gap touches, at the points that have any; and what the samples have shown."""
    if isinstance(setup, LogSetup):
        return _by_octaves(record, setup, inspect)
    return (_by_the_median if setup.average == "median" else _by_the_mean)(Pieces(record, setup, inspect))


def streamed_psd(record: Record, setup: Estimator) -> np.ndarray:
    """The PSD by a set-up that already goes without the segments of the record's gaps."""
    psd, sums = survey(record, setup)
    record.require_unchanged(sums.count, setup.averages if setup.uniform else int(setup.counts.sum()))
    assert psd is not None
    return psd
