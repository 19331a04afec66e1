"""Many witnesses, each by itself."""

import collections
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from mcengine.analysis.coherence.cautions import caution
from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.recording import Track
from mcengine.analysis.coherence.regions import regions_of
from mcengine.analysis.coherence.results import Ranked
from mcengine.common.notes import Notes
from mcengine.common.progress import progress
from mcengine.engine.options import Run
from mcengine.engine.threads import thread_count

Judge = Callable[[Sequence[Track]], CoherenceJudgement]

_MOST_THREADS = 2  # each holds a channel and its DFTs, and more would mostly wait for the file


def _judged(tracks: Sequence[Track], judge: Judge, threads: int) -> Iterator[CoherenceJudgement]:
    """The tracks' judgements, in order. The heavy part of the next few is done meanwhile."""

    def prepared(track: Track) -> CoherenceJudgement:
        judged = judge([track])
        _ = judged.score, judged.witnesses[0].whitened.phases
        return judged

    yield prepared(tracks[0])  # by itself, as it also prepares what all share
    if threads == 1:
        yield from map(prepared, tracks[1:])
        return
    with ThreadPoolExecutor(threads, "mcengine") as pool:
        ahead = collections.deque[Future[CoherenceJudgement]]()
        for track in tracks[1:]:
            ahead.append(pool.submit(prepared, track))
            if len(ahead) >= threads:
                yield ahead.popleft().result()
        yield from (future.result() for future in ahead)


def ranked(
    tracks: Sequence[Track], judge: Judge, run: Run, notes: Notes, *, streams: bool
) -> tuple[CoherenceJudgement, tuple[Ranked, ...]]:
    """The judgement of the first witness, which alone is kept in memory; and all in their order.

    The `notes` get those of the first. A verdict that none is coherent rests on all of them, and gets all their doubts.
    A record that `streams` keeps all threads busy with one witness.
    """
    best, ranking = None, []
    with progress(run.progress, len(tracks), "witnesses") as advance:
        for judged in _judged(tracks, judge, 1 if streams else min(_MOST_THREADS, thread_count(run.workers))):
            caution(judged, regions := regions_of(judged), len(tracks), own := Notes(quiet=True))
            name, p_value = judged.witnesses[0].name, judged.p_value(judged.score)
            ranking.append(Ranked(name, judged.reject, *p_value, judged.score, regions, tuple(own), tuple(own.doubts)))
            best = judged if best is None or (judged.reject, judged.score) > (best.reject, best.score) else best
            advance(1)
    assert best is not None
    ranking.sort(key=lambda each: (not each.reject, -each.score))
    notes.extend(ranking[0].notes)
    for doubt in (doubt for each in (ranking[:1] if best.reject else ranking) for doubt in each.doubts):
        notes.doubt(doubt.code, doubt.message)
    return best, tuple(ranking)
