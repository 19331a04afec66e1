"""The responses of seismic channels: StationXML, RESP and dataless SEED through obspy, and SAC's poles and zeros."""

import datetime
import functools
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.io.formats.source import listed, reading, require_library
from mcengine.io.instants import Instant, as_instant
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.response import Response, tabulated_response

_FORMATS = {
    "STATIONXML": rb"<(?:\w+:)?FDSNStationXML",
    "RESP": rb"(?m)^B05[02]F0\d",
    "SEED": rb"\A\d{6}V 0",
    "SACPZ": rb"(?mi)^\s*(?:ZEROS|POLES)\s+\d+\s*$",
}
_CODE = re.compile(r"[\w-]*\.[\w-]+\.[\w-]*\.\w+")
# A response becomes a table from 10⁻⁹ of the rate up, which follows it to 0.0001 dB wherever it is not near zero.
_DECADES, _KNOTS, _KNOT_ERROR, _MAX_HALVINGS = 9, 1024, 1e-5, 6
_SI_LENGTHS = re.compile(r"(?i)^[NCM]M(?=$|/S)")  # which obspy's evalresp turns into metres
_SEED_UNITS = {"M": "m", "M/S": "m/s", "M/S**2": "m/s^2", "COUNTS": "counts", "COUNT": "counts", "PA": "Pa"}


@dataclass(frozen=True)
class ChannelEpoch:
    """A time through which a channel had one response. `evaluate` gives its complex values at frequencies in Hz."""

    code: str
    start: datetime.datetime | None
    end: datetime.datetime | None
    rate: float | None
    input_unit: str
    output_unit: str
    evaluate: Callable[[np.ndarray], np.ndarray]

    def __str__(self) -> str:
        start, end = (f"{time:%Y-%m-%dT%H:%M:%S}" if time else "any time" for time in (self.start, self.end))
        return f"{start} to {end}"

    def covers(self, first: Instant, seconds: float) -> bool:
        instants = (time and as_instant(time) for time in (self.start, self.end))
        start, end = (first.since(instant) if isinstance(instant, Instant) else None for instant in instants)
        return (start is None or start > -1) and (end is None or end + seconds < 1)  # epochs are given to the second


def station_format(head: bytes) -> str | None:
    """The format of a file that begins so, if it is one of these."""
    return next((name for name, pattern in _FORMATS.items() if re.search(pattern, head)), None)


def read_epochs(label: str, content: bytes, form: str) -> list[ChannelEpoch]:
    if form == "SACPZ":
        with reading(label):
            return [_poles_and_zeros(block) for block in _sac_blocks(content.decode("latin-1").upper())]
    require_library(f"{label} is a station's response", "obspy", "seismic")
    with reading(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its own imports, and of fields that have no bearing on a response
        import obspy

        return inventory_epochs(label, obspy.read_inventory(io.BytesIO(content), format=form))


def inventory_epochs(label: str, inventory: Any) -> list[ChannelEpoch]:
    """The epochs of the channels in one of obspy's inventories."""
    epochs = []
    for network, station, channel in ((n, s, c) for n in inventory for s in n for c in s):
        if channel.response is None or not channel.response.response_stages:
            continue
        stages = channel.response.response_stages
        times = (t and t.datetime.replace(tzinfo=datetime.UTC) for t in (channel.start_date, channel.end_date))
        overall = channel.response.instrument_sensitivity
        taken = stages[0].input_units or getattr(overall, "input_units", "") or ""
        given = next((stage.output_units for stage in reversed(stages) if stage.output_units), "")
        epochs.append(
            ChannelEpoch(
                f"{network.code}.{station.code}.{channel.location_code}.{channel.code}",
                next(times),
                next(times),
                channel.sample_rate,
                _unit(_SI_LENGTHS.sub("M", taken)),
                _unit(given),
                functools.partial(_evalresp, channel.response),
            )
        )
    if not epochs:
        raise InputError(f"{label} holds no channel with the stages of its response; fetch it with level=response")
    return epochs


def _unit(text: str) -> str:
    return _SEED_UNITS.get(text.upper(), text)


def _evalresp(response: Any, f: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of units that are not a motion's, which are not converted here
        return response.get_evalresp_response_for_frequencies(f, output="DEF")


def _sac_blocks(text: str) -> list[str]:
    """The text of each channel: its comments, and then its zeros, poles and constant in any order."""
    blocks, seen = [""], set[str]()
    for line in text.splitlines():
        word = next(iter(line.split()), "")
        if word in seen or (word.startswith("*") and len(seen) == 3):
            blocks, seen = [*blocks, ""], set()
        seen |= {word} & {"ZEROS", "POLES", "CONSTANT"}
        blocks[-1] += line + "\n"
    return [block for block in blocks if re.search(r"(?m)^\s*(?:ZEROS|POLES)", block)]


def _poles_and_zeros(block: str) -> ChannelEpoch:
    """SAC's response is to displacement in metres, unless a comment says otherwise. Zeros at 0 may be left out."""
    said = dict(re.findall(r"(?m)^\*\s*([A-Z][A-Z ]*?)\s*(?:\(\w+\))?\s*:[ \t]*(.*?)\s*$", block))
    roots, constant = {"ZEROS": np.empty(0, complex), "POLES": np.empty(0, complex)}, 1.0
    for word, number, rest in re.findall(r"(ZEROS|POLES|CONSTANT)\s+(\S+)([-+.\dE\s]*)", re.sub(r"\*.*", "", block)):
        if word == "CONSTANT":
            constant = float(number)
        elif (stated := np.array(rest.split(), float).view(complex)).size <= int(number) < 1000:
            roots[word] = np.pad(stated, (0, int(number) - stated.size))
        else:
            raise ValueError(f"it lists {stated.size} {word.lower()} under {word} {number}")

    def evaluate(f: np.ndarray) -> np.ndarray:
        s = 2j * np.pi * f[:, None]
        return constant * np.prod(s - roots["ZEROS"], axis=1) / np.prod(s - roots["POLES"], axis=1)

    code = ".".join(said.get(name, "").strip("-") for name in ("NETWORK", "STATION", "LOCATION", "CHANNEL"))
    start, end = (
        datetime.datetime.fromisoformat(said[name]).replace(tzinfo=datetime.UTC)
        if said.get(name, "")[:1].isdigit()
        else None
        for name in ("START", "END")
    )
    units = _unit(said.get("INPUT UNIT") or "M"), _unit(said.get("OUTPUT UNIT", ""))
    return ChannelEpoch(code if code.strip(".") else "", start, end, None, *units, evaluate)


def has_channel(epochs: Sequence[ChannelEpoch], column: str) -> bool:
    return any(epoch.code and epoch.code == _code_in(column) for epoch in epochs)


def _code_in(column: str) -> str:
    return match[0].upper().replace(".--.", "..") if (match := _CODE.fullmatch(column)) else ""


def chosen_epoch(
    label: str, epochs: Sequence[ChannelEpoch], column: str, start: Instant | None, seconds: float
) -> ChannelEpoch:
    """The epoch of the channel `column` that covers so many seconds from the start."""
    code, codes = _code_in(column), sorted({epoch.code for epoch in epochs})
    if has_channel(epochs, column):
        epochs = [epoch for epoch in epochs if epoch.code == code]
    elif len(codes) > 1 or (code and codes[0]):
        lack = f"no response of {code}" if code else "several channels, and the data do not name theirs"
        raise InputError(f"{label} holds {lack}; it has {listed(codes)}")
    is_dated = start is not None and start.is_absolute and start.scale != "file"
    covering = [epoch for epoch in epochs if not (start and is_dated) or epoch.covers(start, seconds)]
    if len({str(epoch) for epoch in covering}) == 1:
        return covering[0]
    spans = listed([str(epoch) for epoch in covering or epochs])
    if covering or start is None:
        cause = "all of which cover the data" if is_dated else "and the data tell no date"
        raise InputError(f"{label} has several epochs, {cause}: {spans}; keep only one in the file")
    raise InputError(
        f"no epoch in {label} covers all the data, from {start.time()} to {start.after(seconds).time()}: it has "
        f"{spans}; select a part with {option('start')} and {option('duration')}, or give another response"
    )


def epoch_response(label: str, epoch: ChannelEpoch, fs: float) -> Response:
    """The response up to the Nyquist frequency, with knots added until they follow it."""
    if epoch.rate and abs(epoch.rate / fs - 1) > CLOCK_ERROR:
        warn(f"{label} is for a rate of {epoch.rate:g} Hz, and lacks the filter that took the data to {fs:g} Hz")
    top = min(fs, epoch.rate or fs) / 2
    f = np.union1d(np.geomspace(fs / 10**_DECADES, top, _KNOTS)[:-1], np.linspace(0, top, _KNOTS)[1:])
    with reading(label), np.errstate(all="ignore"):
        values = epoch.evaluate(f)
        for _ in range(_MAX_HALVINGS):
            middles, gain = np.sqrt(f[:-1] * f[1:]), np.abs(values)
            between = epoch.evaluate(middles)
            is_off = np.abs(np.sqrt(gain[:-1] * gain[1:]) / np.abs(between) - 1) > _KNOT_ERROR
            if not (places := np.flatnonzero(is_off)).size:
                break
            f, values = np.insert(f, places + 1, middles[places]), np.insert(values, places + 1, between[places])
    which = ", ".join(filter(None, (epoch.code, str(epoch) if epoch.start else "")))
    name = f"{label} ({which})" if which else label
    return tabulated_response(name, f, np.abs(values), np.angle(values), epoch.input_unit, epoch.output_unit)
