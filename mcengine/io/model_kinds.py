"""What kind of spectrum a model's values are, by its header or by what the user says."""

import re
from dataclasses import dataclass

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.common.unit_spelling import PHASE_NOISE, is_stated, series_unit
from mcengine.common.units import PREFIXES
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.names import last_bracket

_SCALES = {"psd": "a PSD", "asd": "an ASD", "db": "decibels"}
_ROOT = r"(?:sqrt|√|root|rt)[\s_({\[]*"
_ROOT_OF_POWER = re.compile(rf"(?<![a-z])(?:square )?{_ROOT}(?:of )?(?:the )?(?:psd|power spectral density)")
_AMPLITUDE_WORD = re.compile(r"(?<![a-z])(?:[al]sds?(?![a-z])|(?:amplitude|linear)[ _]spectral)")
_AMPLITUDE_UNIT = re.compile(
    rf"{_ROOT}(?:\\mathrm{{)?hz|hz\s*(?:\^|\*\*)?[({{\s]*[-⁻]?\s*(?:1/2|0?[.,]5|½|¹[/ᐟ⁄]²)|(?<![a-z])s\(\d/2\)"
)
_POWER_WORD = re.compile(r"(?<![a-z])(?:psds?(?![a-z])|power[ _]spectral)")
_POWER_UNIT = re.compile(r"(?:/|(?<![a-z])per)[\s_(]*hz|hz\s*(?:\^|\*\*)?[({]?[-⁻][1¹]")
_SQUARED = re.compile(r"(?:[)\]]|asd)\s*(?:(?:\^|\*\*)\s*2|²|squared)(?!\s*/)")
_SQUARE_PER_HERTZ = re.compile(r"(?:2|²|squared)\)?[\s_]*(?:/|per)[\s_]*hz")
# In vibration testing, ASD is the acceleration or the auto spectral density, and that is a PSD.
_VIBRATION = re.compile(r"(?:acceleration|auto)[ _-]?spectr|(?<![a-z])g ?(?:\^|\*\*)?[2²]")
_QUOTED_LEVEL = re.compile(r"(?<![\w^*/(.-])(?<!re )\d[\d.]*(?:e[+-]?\d+)? [^\s,;]*hz\S*")  # as in `a 3 pm/√Hz sensor`
_DECIBEL = re.compile(r"(?<![a-z])(?:db(m|c|fs|[uµμ]?v|w|rad|g|spl|u|a)?|decibels?)(?![a-z])")
_DECIBEL_FIGURE = re.compile(r"\d\s*db\w*|db\w*\W{1,4}\d(?![^\n]*hz)")  # as in `20 dB` or `gain (dB): 20`
_OF_THE_VALUES = re.compile(r"psd|asd|spectr|level|values?|densit|noise|units?|hz|db re")
_OTHER_REFERENCE = re.compile(r"db\W*(?:re|ref|rel)\b\D{0,14}(?!1[^\d.e]|1\.0* )\d")
_LOGARITHM = re.compile(r"(?<![a-z])(?:log(?:10)?[ _(]|ln\(|dex\()")
_SIDES = {
    True: re.compile(r"(?:two|2|double)[ _-]?sided|bilateral"),
    False: re.compile(r"(?:one|1|single)[ _-]?sided|unilateral"),
}
_PER_PREFIXED_HERTZ = re.compile(r"((?:/|√|sqrt|rt)[\s(]*)([nuµμmkM])(?=Hz)")
_PHASE_NOISE = re.compile(r"(?<![a-z])dbc(?![a-z])")
_REFERENCE = re.compile(r"(?i:db)\s*(?:(?i:re[fl]?|relative|wrt)\b\.?(?: to)?)?\s*(?:1(?:\.0*)?(?![\d./e]))?\s*(.*)")
_ENDS_IN_ROOT = re.compile(rf"(?i){_ROOT}hz[)}}]$|hz\^?\([^(]*$")
_LEADING_WORDS = re.compile(r"(?i)^(?:(?:[alp]sd|in|[^\W\d_]{4,})[ _,:]+(?![ /*^]|per\b))+")
_UNIT_IN_HEADER = re.compile(r"(?i:\bunits?\s*[:=]|\b(?:psd|asd|density|values) in)[ \t]*([^\n,;]*Hz[^\s,;]*)")


@dataclass(frozen=True)
class Kind:
    """The kind of a spectrum's values.

    `scale` is psd, asd or db. `hertz` is the size of the unit of frequency that the density is per. `unit` is
    that of the series which the spectrum describes, if it is stated.
    """

    scale: str
    two_sided: bool
    hertz: float = 1.0
    unit: str = ""

    def one_sided_psd(self, values: np.ndarray, label: str) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            psd = values**2 if self.scale == "asd" else 10 ** (values / 10) if self.scale == "db" else values
        is_lost = np.isinf(psd) | ((psd < np.finfo(float).tiny) & ((values != 0) | (self.scale == "db")))
        if self.scale != "psd" and (is_lost & np.isfinite(values)).any():
            raise InputError(f"{label}: the PSD of these values is beyond floating point; rescale them")
        return psd * ((1 + self.two_sided) / self.hertz)


def given_kind(words: str | None, keyword: str) -> tuple[str | None, bool | None]:
    """The scale and whether it is two-sided, as far as the option `keyword` tells them."""
    parts = [] if words is None else [part.strip() for part in str(words).lower().split(",")]
    scales, sides = [p for p in parts if p in _SCALES], [p for p in parts if p in ("one-sided", "two-sided")]
    if max(len(scales), len(sides)) > 1 or len(scales) + len(sides) < len(parts):
        raise InputError(
            f"{option(keyword)} takes psd, asd, db, one-sided or two-sided, or a pair as asd,two-sided; not {words!r}"
        )
    return next(iter(scales), None), sides[0] == "two-sided" if sides else None


def spectrum_kind(table: ColumnTable, column: Column, words: str | None, keyword: str, *, default: str | None) -> Kind:
    """The kind of a column, from the user's `words` or else the header. `default` is the scale if neither tells."""
    given_scale, given_sides = given_kind(words, keyword)
    title = f"{column.name} {column.unit}"
    per = _PER_PREFIXED_HERTZ.search(title)
    own = _PER_PREFIXED_HERTZ.sub(r"\1", title).casefold()
    if _LOGARITHM.search(own) and not _DECIBEL.search(own):
        raise InputError(f"{table.label}: {table.title(column)} is logarithmic; give linear values or decibels")
    remarks = _remarks(table)
    # A header whose other columns have kinds of their own says nothing of this one.
    is_shared = not any(names_a_spectrum(other) for other in table.columns if other is not column)
    stated = _stated_scales(own, remarks if is_shared else "")
    if "db" in stated and given_scale in (None, "db") and _PHASE_NOISE.search(own if "db" in own else remarks):
        # L(f) is half the PSD of the phase. Told that they are plain decibels, the values stay as they are.
        as_radians = given_scale is None or bool(given_sides)
        return Kind("db", as_radians, unit="rad" if as_radians else PHASE_NOISE)
    scale = _choose_scale(table.label, keyword, stated, given_scale, "psd" if given_sides is not None else default)
    sides = _stated_sides(own) or _stated_sides(remarks)
    if given_sides is None and len(sides) > 1:
        raise InputError(
            f"{table.label}: the header speaks of both one-sided and two-sided spectra; "
            f"give {option(keyword, 'one-sided')} or {option(keyword, 'two-sided')}"
        )
    if given_sides is not None and sides == {not given_sides}:
        suggested = "one-sided" if given_sides else "two-sided"
        warn(f"{table.label} is read as {option(keyword)} says, but its header suggests a {suggested} spectrum")
    unit = _unit(_unit_text(column, table.notes if is_shared else ""), scale)
    return Kind(
        scale, any(sides) if given_sides is None else given_sides, 10.0 ** PREFIXES[per[2] if per else ""], unit
    )


def names_a_spectrum(column: Column) -> bool:
    """Whether a name such as `frequency noise (Hz/√Hz)` is that of values."""
    return bool(_scales(column.name.casefold()))


def _unit_text(column: Column, notes: str) -> str:
    """The unit of the values: beside the name, in its brackets, after its first words, or in the header."""
    name, bracket = column.name.strip(), last_bracket(column.name)
    if column.unit or (bracket and not _ENDS_IN_ROOT.search(name)):
        return column.unit or bracket
    if "hz" in name.lower():
        return _LEADING_WORDS.sub("", name)
    return in_header.pop() if len(in_header := set(_UNIT_IN_HEADER.findall(notes))) == 1 else ""


def _unit(stated: str, scale: str) -> str:
    """The `nV` of `nV/√Hz`, `nV²/Hz` or `dB re 1 nV²/Hz`. A density that cannot be read is given whole, in quotes."""
    text = _PER_PREFIXED_HERTZ.sub(r"\1", stated).strip()
    if scale == "db" and (match := _REFERENCE.fullmatch(text)):
        text = "" if re.match(r"(?i)db(?:m|w|fs|a|u|spl)\b", text) else match[1]  # these tell no unit of a series
    # The unit itself tells whether it is squared, even where the user says that the values are of another kind.
    is_density = "hz" in text.lower() or "hertz" in text
    guesses = (scale == "asd", scale != "asd") if is_density or scale == "db" else (scale == "asd",)
    unit = next(filter(None, (series_unit(text, is_amplitude=guess) for guess in guesses)), None)
    if unit is None:
        return repr(stated) if is_density and not text.startswith(("/", "per")) else ""
    return unit if is_stated(unit) and (is_density or unit != "1") else ""


def _remarks(table: ColumnTable) -> str:
    """The header, less the names of the columns and the levels that it only quotes."""
    notes = table.notes
    for name in sorted((column.name for column in table.columns if column.name), key=len, reverse=True):
        before, found, after = notes.rpartition(name)
        notes = f"{before} {after}" if found else notes
    return _QUOTED_LEVEL.sub(" ", notes.casefold())


def _scales(text: str, *, units_only: bool = False) -> set[str]:
    """The linear scales that a text speaks of."""
    # In `f/Hz` the stroke gives the unit of the frequency.
    text = re.sub(r"(?<![a-z/])(?:f|freq[a-z]*)\s*/\s*hz", " ", text)
    text = _ROOT_OF_POWER.sub(" asd ", text)
    rest, amplitude = _AMPLITUDE_UNIT.subn(" ", text)
    is_amplitude = amplitude or (not units_only and _AMPLITUDE_WORD.search(text))
    is_power = _POWER_UNIT.search(rest) or (not units_only and _POWER_WORD.search(rest))
    if is_amplitude and _SQUARED.search(text):
        return {"asd", "psd"}
    return {scale for scale, found in (("asd", is_amplitude), ("psd", is_power)) if found}


def _stated_scales(own: str, remarks: str) -> set[str]:
    """The scales that a column may have, by its own name and unit and by the header. One, if they make it plain."""
    has_unit = bool(_scales(own, units_only=True))
    if _DECIBEL.search(own):
        return _decibels(f"{own}\n{remarks}")
    mentions = [line for line in _DECIBEL_FIGURE.sub(" ", remarks).splitlines() if _DECIBEL.search(line)]
    if mentions and not has_unit:
        is_plain = all(_OF_THE_VALUES.search(line) and "convert" not in line for line in mentions)
        return _decibels(remarks) if is_plain else {"db", "psd"}
    said, both = _scales(own) or _scales(remarks), own if has_unit else f"{own}\n{remarks}"
    units = _scales(both, units_only=True)
    is_power = units == {"psd"} and _SQUARE_PER_HERTZ.search(both) and not re.search(r"sqrt|√|root|amplitude", both)
    if "asd" in said and is_power and _VIBRATION.search(f"{own}\n{remarks}"):
        return {"psd"}
    return said | units if len(units) == 1 else said


def _decibels(text: str) -> set[str]:
    """The scales of values in decibels. They include "referred" for dBm, dBc or `re 20 µPa`, which need a factor."""
    is_plain = not any(_DECIBEL.findall(_DECIBEL_FIGURE.sub(" ", text))) and not _OTHER_REFERENCE.search(text)
    return {"db"} if is_plain else {"db", "referred"}


def _stated_sides(text: str) -> set[bool]:
    return {two_sided for two_sided, pattern in _SIDES.items() if pattern.search(text)}


def _choose_scale(label: str, keyword: str, stated: set[str], given: str | None, default: str | None) -> str:
    if given is not None:
        if stated and given not in stated:
            suggested = _SCALES[min(stated)]
            warn(f"{label} is read as {_SCALES[given]}, as {option(keyword)} says, but its header suggests {suggested}")
        return given
    if len(stated) == 1 or (not stated and default):
        return stated.pop() if stated else str(default)
    if "referred" in stated:
        raise InputError(
            f"{label} is in decibels against a reference such as a milliwatt; if the data are in units "
            f"of that reference, give {option(keyword, 'db')}, and otherwise convert the values"
        )
    question = (
        f"in decibels; give {option(keyword, 'db')}, psd or asd"
        if "db" in stated
        else f"a PSD or an ASD; give {option(keyword, 'psd')} (per Hz), asd (per √Hz, to be squared) or db"
    )
    raise InputError(f"{label}: the header does not make plain whether the values are {question}")
