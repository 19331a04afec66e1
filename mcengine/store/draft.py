"""An ensemble in the making: the finished blocks, kept so that a killed run resumes. Lookups never see it."""

import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.store.ensemble import KEPT, SORTED, Ensemble, write_ensemble
from mcengine.store.files import replacing, scratch_name
from mcengine.store.histogram import Binning, Histogram, OccupiedCells

Span = tuple[int, int]  # realizations from the first up to, not including, the second

_SUMMARY = "summary.npz"
_CHECKPOINT_SECONDS = 0.5  # a summary is a megabyte, so it is not written after every block


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


def _gaps(spans: list[Span], end: int) -> list[Span]:
    edges = [0, *(min(edge, end) for span in _joined(spans) for edge in span), end]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


def _read(path: Path, *names: str) -> list[np.ndarray] | None:
    """The arrays of a draft file, or None if it is absent or damaged: its work is then done again."""
    try:
        with open(path, "rb") as file, np.load(file) as arrays:
            return [arrays[name] for name in names]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def still_to_do(folder: Path, finished: int, realizations: int) -> int:
    """The realizations that neither a `finished` ensemble nor the drafts in the folder hold."""
    spans = [(0, finished)]
    for path in folder.glob("samples-*.npz"):
        if block := _read(path, "start"):
            spans.append((int(block[0]), int(path.stem.rpartition("-")[2])))
    if summary := _read(folder / _SUMMARY, "spans"):
        spans += [(max(start, KEPT), stop) for start, stop in summary[0].tolist()]
    return sum(stop - start for start, stop in _gaps(spans, realizations))


class Draft:
    """The work towards `realizations`, on top of the lineage's finished ensemble if there is one.

    The first `KEPT` realizations come in as samples. Once they are all there, the rest come as cells.
    """

    def __init__(self, folder: Path, base: Ensemble | None, statistics: int, realizations: int) -> None:
        self._folder, self.realizations = folder, realizations
        self._samples = np.empty((statistics, min(realizations, KEPT)))
        self._sampled: list[Span] = []
        self._histogram: Histogram | None = None
        self._counted: list[Span] = [(0, KEPT)]
        self._saved = time.monotonic()
        if base is not None:
            self._place(0, np.stack([base.samples(name) for name in base.statistics]))
            if base.realizations > KEPT:
                self._histogram, self._counted = base.histogram(), [(0, base.realizations)]
        for path in folder.glob("samples-*.npz"):
            if block := _read(path, "start", "values"):
                self._place(int(block[0]), block[1])
        if realizations > KEPT and (summary := _read(folder / _SUMMARY, "spans", "count", "low", "high")):
            spans = [(start, stop) for start, stop in summary[0].tolist()]
            if sum(stop - start for start, stop in spans) > self._counted[0][1]:
                self._histogram, self._counted = Histogram(*summary[1:]), spans
                self.realizations = max(realizations, spans[-1][1])  # counts cannot be taken apart again

    def _place(self, start: int, values: np.ndarray) -> None:
        target = self._samples[:, start : start + values.shape[1]]
        target[:] = values[:, : target.shape[1]]
        self._sampled.append((start, start + values.shape[1]))

    def _write(self, name: str, arrays: dict[str, Any]) -> None:
        with replacing(self._folder / name) as temporary, open(temporary, "wb") as file:
            np.savez(file, **arrays)

    def missing_samples(self) -> list[Span]:
        return _gaps(self._sampled, self._samples.shape[1])

    def missing_cells(self) -> list[Span]:
        return _gaps(self._counted, self.realizations)

    def binning(self) -> Binning:
        return Binning.of(self._samples)

    def _summary(self) -> Histogram:
        if self._histogram is None:
            self._histogram = Histogram.empty(len(self._samples)).add(self.binning(), self._samples)
        return self._histogram

    def add(self, span: Span, result: np.ndarray | OccupiedCells) -> None:
        """Take in a finished block."""
        if isinstance(result, OccupiedCells):
            self._summary().merge(result)
            self._counted = _joined([*self._counted, span])
            if time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
                self._write(_SUMMARY, {"spans": self._counted, **vars(self._summary())})
                self._saved = time.monotonic()
        else:
            self._write(f"samples-{span[0]}-{span[1]}.npz", {"start": span[0], "values": result})
            self._place(span[0], result)

    def finish(self, attributes: dict[str, Any]) -> Path:
        """Write the complete group beside the drafts, for `Store.publish`."""
        if self.missing_samples() or self.missing_cells():
            raise RuntimeError("blocks are missing from the ensemble")
        group = scratch_name(self._folder)
        histogram = self._summary() if self.realizations > SORTED else None
        write_ensemble(group, {**attributes, "realizations": self.realizations}, self._samples, histogram)
        return group

    def discard(self) -> None:
        """Remove the drafts that the published ensemble holds; those of a larger run stay."""
        for path in self._folder.glob("samples-*.npz"):
            if int(path.stem.rpartition("-")[2]) <= self.realizations:
                path.unlink()
        if self.realizations > KEPT:
            (self._folder / _SUMMARY).unlink(missing_ok=True)
