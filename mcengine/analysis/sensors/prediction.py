"""Linear prediction, by Burg's method: a series carried on past its ends and across its gaps."""

from dataclasses import dataclass

import numpy as np

from mcengine.spectra.prefilter import spans_between_gaps

PAST = 2048  # samples that a prediction rests on
_ORDER, _SAMPLES_EACH = 24, 8
_MOST_DIFFERENCES, _DRIFTING = 2, 0.01  # a series is differenced while that leaves less than this of its variance
_SUSPECT, _CLICK = 64, 5.0  # samples at an end, and the standard deviations by which one there is a click


@dataclass(frozen=True, eq=False)
class Predictor:
    """After its `differences`, and less their `mean`, a series goes through `taps` to white noise of this `scatter`."""

    differences: int
    mean: float
    taps: np.ndarray
    scatter: float

    @classmethod
    def of(cls, past: np.ndarray) -> "Predictor":
        differences, past = 0, past[-PAST:]
        while differences < _MOST_DIFFERENCES and past.size > _SAMPLES_EACH:
            if np.diff(past).var() >= _DRIFTING * past.var():
                break
            differences, past = differences + 1, np.diff(past)
        mean = float(past.mean()) if differences < _MOST_DIFFERENCES else 0.0
        forward, backward, taps = past - mean, past - mean, np.ones(1)
        for _ in range(min(_ORDER, past.size // _SAMPLES_EACH)):
            forward, backward = forward[1:], backward[:-1]
            if not (power := forward @ forward + backward @ backward):
                break
            reflection = -2 * (forward @ backward) / power
            forward, backward = forward + reflection * backward, backward + reflection * forward
            taps = np.append(taps, 0) + reflection * np.append(0, taps[::-1])
        return cls(differences, mean, taps, float(np.sqrt(np.mean(forward**2))))

    def errors(self, values: np.ndarray, count: int) -> np.ndarray:
        """By how much each of the last so many values is off the prediction from those before it."""
        return np.convolve(np.diff(values, self.differences) - self.mean, self.taps, "valid")[-count:]

    def continued(self, past: np.ndarray, count: int) -> np.ndarray:
        """The next so many values."""
        from scipy import signal

        recent, values = np.diff(past[-PAST:], self.differences) - self.mean, np.zeros(count)
        if self.taps.size > 1:
            values = signal.lfilter([1.0], self.taps, values, zi=signal.lfiltic([1.0], self.taps, recent[::-1]))[0]
        values += self.mean
        for order in reversed(range(self.differences)):
            values = np.diff(past[-1 - order :], order)[0] + values.cumsum()
        return values


def bridged(values: np.ndarray, reach: int) -> np.ndarray:
    """The series with each gap filled from both sides, as far as `reach`. The middle of a longer gap is 0."""
    spans, filled = spans_between_gaps(values), np.nan_to_num(values)
    for way, known, edges in ((filled, values, spans), (filled[::-1], values[::-1], values.size - spans[::-1, ::-1])):
        for (start, stop), following in zip(edges.tolist(), [*edges[1:, 0].tolist(), None], strict=False):
            past, length = known[start:stop], (following or values.size) - stop
            if following is not None and length <= 2 * reach:
                share = np.cos(np.pi / 2 * np.arange(1, length + 1) / (length + 1)) ** 2
                way[stop:following] += share * Predictor.of(past).continued(past, length)
            elif count := min(length, reach):
                way[stop : stop + count] = Predictor.of(past).continued(past, count)
    return filled


def mend_end(values: np.ndarray) -> None:
    """If one of the last few samples is a click, put the prediction in the place of it and of those after it."""
    if values.size < 3 * _SUSPECT:
        return
    predictor = Predictor.of(values[:-_SUSPECT])
    if (clicks := np.abs(predictor.errors(values[-PAST:], _SUSPECT)) > _CLICK * predictor.scatter).any():
        count = _SUSPECT - int(clicks.argmax())
        values[-count:] = predictor.continued(values[:-count], count)
