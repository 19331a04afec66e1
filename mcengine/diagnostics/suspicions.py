"""Signs that a model, or a second series, is not what the test takes it for. Each gives a message, or None."""

import math

import numpy as np
from scipy import special

from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.points import inflation
from mcengine.diagnostics.sample import MEDIAN_TO_SIGMA
from mcengine.diagnostics.shaping import through
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import PsdTable

_FAR_OFF = 4.0  # data within this factor of the model are no reason to suspect its kind
_BETTER = 4  # times closer, in the logarithm, that the data must lie to the model read as another kind
_CALIBRATION = 0.03  # the least by which a measured level may be off
_DISTINCT = 0.25  # a level that is known less well than this is not seen to be double
_TOO_CLOSE = 0.85  # of the scatter of independent spectra; overlap and the median never bring it lower
_FEWEST_BINS = 8
_FEWEST_TURNS = 6  # peaks and dips, below which a model is smooth
_ROUNDING = 1e-6  # a smaller step in the logarithm of a model is arithmetic
_WIGGLY = 0.08  # of the bins are peaks or dips; a curve with lines, such as a published LIGO PSD, has up to 0.05
_RAGGED = 0.25  # of its rows are peaks or dips: a Welch spectrum has over a third, and no curve is tabulated so
_ROUGH = 0.1  # of a bin's own variance, or of IR's spread as a bias: less noise in a model does no harm
_MOST_LEFT, _CONTRADICTED = 0.5, 2.5  # the share of real wiggles that the data may lack; and in standard errors


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-300))


def confused_kind(psd: np.ndarray, bound: BoundModel) -> str | None:
    """The data match the model's square or its root, and not the model, even as the window smears it."""
    message = _other_kind(psd, bound)
    return message if message and _other_kind(psd / through(bound).moments.mean, bound) else None


def _other_kind(psd: np.ndarray, bound: BoundModel) -> str | None:
    """The kind that fits, judged in the model's own numbers."""
    gain = bound.model._gain(bound.setup.frequencies) if bound.model._gain else 1.0
    psd, model_psd = psd / gain, bound.psd / gain
    level, model_level = _log(psd), np.log(model_psd)
    if not (off := abs(np.median(level - model_level))) > math.log(_FAR_OFF):
        return None
    for power, is_a, read_as in ((2, "an ASD", "a PSD"), (0.5, "a PSD", "an ASD")):
        if abs(np.median(level - power * model_level)) < off / _BETTER:
            return (
                f"the data match the {'square' if power == 2 else 'square root'} of the model: is it {is_a} that was "
                f"given as {read_as}? See {option('model_kind')}"
            )
    if abs(np.median(level - model_psd * math.log(10) / 10)) < min(off / _BETTER, math.log(2)):
        return f"the data match the model if its numbers are decibels: are they? See {option('model_kind', 'db')}"
    return None


def twice_the_table(psd: np.ndarray, bound: BoundModel) -> str | None:
    """A hint only, since noise may well have doubled."""
    ratio, setup = float(np.mean(psd / bound.psd)), bound.setup
    error = math.sqrt(inflation(setup) / (psd.size * setup.averages))
    if not bound.model.tabulated or not abs(ratio / 2 - 1) < max(3 * error, _CALIBRATION) < _DISTINCT:
        return None
    if np.median(psd / bound.psd / special.gammaincinv(setup.counts, 0.5) * setup.counts) < math.sqrt(2):
        return None  # a few bins hold the excess, such as those under lines
    return f"the data lie at twice the model: if that is a two-sided PSD, give {option('model_kind', 'two-sided')}"


def _scatters_too_little(ratio: np.ndarray, variance: float) -> bool:
    """Whether the logarithm of a ratio has far less than this mean variance."""
    # Five standard errors, allowing for correlated bins and for the long tail of a logarithm.
    least = variance * min(_TOO_CLOSE, math.exp(-5 * math.sqrt(10 / ratio.size)))
    return ratio.size >= _FEWEST_BINS and np.var(_log(ratio)) <= least


def dependence(one: np.ndarray, two: np.ndarray, averages: tuple[int, int]) -> str | None:
    """The ratio of two spectra scatters far less than that of independent ones would."""
    if not _scatters_too_little(one / np.maximum(two, 1e-300), special.polygamma(1, averages).sum()):
        return None
    return (
        "the two spectra agree too closely for independent series, which the test takes them to be; "
        "compare measurements that share no samples and no source of noise"
    )


def doubt_dependence(one: np.ndarray, two: np.ndarray, averages: tuple[int, int], notes: Notes) -> None:
    if not notes.has_doubt("leakage"):  # which keeps a ratio from scattering too
        notes.doubt("dependent", dependence(one, two, averages))


def _wiggles(values: np.ndarray, width: int) -> np.ndarray:
    """What is left of the values after a broken line through the medians of their blocks."""
    blocks = values[: values.size // width * width].reshape(-1, width)
    centres = np.arange(len(blocks)) * width + (width - 1) / 2
    return values - np.interp(np.arange(values.size), centres, np.median(blocks, axis=1))


def _turns(level: np.ndarray) -> int:
    steps = np.diff(level)
    return int(np.count_nonzero(np.diff(steps[np.abs(steps) > _ROUNDING] > 0)))


def _ragged_table(bound: BoundModel) -> bool:
    if not isinstance(table := bound.model.function, PsdTable):
        return False
    first, stop = np.searchsorted(table.log_f, np.log(bound.setup.band))
    return _turns(table.log_psd[first:stop]) > _RAGGED * (stop - first)


def estimated_model(psd: np.ndarray, bound: BoundModel) -> str | None:
    """The model wiggles all along the band: from row to row, or in ways that the data follow not at all or too well."""
    setup, level = bound.setup, np.log(bound.psd)
    turns, ragged = _turns(level), _ragged_table(bound)
    if turns < _FEWEST_TURNS or (turns < _WIGGLY * level.size and not ragged):
        return None
    width = min(level.size, max(8, 5 * level.size // turns))
    size = MEDIAN_TO_SIGMA * np.median(np.abs(_wiggles(level, width)))
    variances, correlated = special.polygamma(1, setup.counts), inflation(setup)
    bin_variance = float(special.polygamma(1, setup.averages))
    if size**2 < _ROUGH * min(bin_variance, math.sqrt(correlated * bin_variance / level.size)):
        return None

    # Real structure is in the data too, and leaves none in their ratio to the model; the model's own noise leaves all.
    def contradicts(level: np.ndarray) -> bool:
        wiggles = np.clip(_wiggles(level, width), -3 * size, 3 * size)
        left = -(wiggles @ _wiggles(_log(psd) - level, width)) / (wiggles @ wiggles)
        error = math.sqrt(correlated * np.sum(variances * wiggles**2)) / (wiggles @ wiggles)
        return left > max(_MOST_LEFT, _CONTRADICTED * error)

    contradicted = contradicts(level) and contradicts(level + np.log(through(bound).moments.mean))  # as it is smeared
    if not (contradicted or ragged or _scatters_too_little(psd / bound.psd, bin_variance)):
        return None
    return (
        f"model {bound.model.name} scatters by {size:.0%} from bin to bin, like a measured spectrum, but the "
        f"thresholds take it to be exact; give the series that it was made from with {option('against')}, or fit a "
        "curve to it"
    )


def doubt_model(psd: np.ndarray, bound: BoundModel, notes: Notes) -> None:
    """Raise the doubts about a model that a spectrum at its bins can give rise to."""
    notes.doubt("model-kind", confused_kind(psd, bound))
    if not notes.has_doubt("estimated-model"):
        notes.doubt("estimated-model", estimated_model(psd, bound))
    notes.extend(filter(None, [twice_the_table(psd, bound)]))
