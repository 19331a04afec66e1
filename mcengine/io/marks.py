"""Marks of missing values and packed integers, as attributes describe them in the manner of netCDF."""

import base64
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcengine.io.metadata import as_scalar, as_text
from mcengine.io.series import as_float

FILL = "the format's fill value"
"""The key under which a reader adds a mark that is no attribute."""
_MARK_NAME = re.compile(rf"{FILL}|_?(?:fill|missing|bad|no_?data|invalid)_?(?:data|val(?:ues?)?)?", re.IGNORECASE)
# What netCDF leaves where no float was written. No measurement has this value, so it counts in any file.
_NETCDF_FILL = 9.9692099683868690e36


def unpack(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The values with the marked ones masked, and with their sign, scale and offset applied."""
    if values.dtype.kind not in "iuf":
        return values
    missing, stored = np.ma.getmask(values), np.asarray(values)
    plain = _with_declared_sign(stored, attributes)
    marks = [mark for value in marks_among(attributes).values() for mark in _numbers(value)]
    for mark in marks:
        missing = missing | _matches(stored, mark) | _matches(plain, mark)
    if plain.dtype.kind == "f" and plain.dtype.itemsize >= 4:
        missing = missing | (plain == _NETCDF_FILL)
    scale, offset = (as_scalar(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    missing = missing | _out_of_range(plain, attributes, is_packed=scale is not None or offset is not None)
    values = np.ma.array(plain, mask=missing) if np.any(missing) else plain
    if scale is None and offset is None:
        return values
    return as_float(values) * float(1 if scale is None else scale) + float(offset or 0)


def marks_among(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that mark missing values."""
    return {key: value for key, value in attributes.items() if _is_mark(str(key), value)}


def netcdf_fill(dtype: np.dtype, attributes: Mapping[str, Any]) -> dict[str, int]:
    """The mark that netCDF leaves where no integer was written, unless the variable names another."""
    is_default = dtype.kind == "i" and dtype.itemsize in (2, 4) and not attributes.keys() & {"_FillValue", "_Unsigned"}
    return {FILL: np.iinfo(dtype).min + 1} if is_default else {}


def _is_mark(key: str, value: Any) -> bool:
    # `missing = 0` or `missing values = 3` is more likely a count than a mark.
    is_plain = re.search(r"val(?:ue)?$", key, re.IGNORECASE)
    return bool(_MARK_NAME.fullmatch(key) and (is_plain or any(mark < 0 or mark > 999 for mark in _numbers(value))))


def _with_declared_sign(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The integers as unsigned ones if `_Unsigned` says so, since classic netCDF has only signed types."""
    said = attributes.get("_Unsigned")
    is_unsigned = values.dtype.kind == "i" and (as_text(said) or str(said)).lower() == "true"
    return values.view(values.dtype.str.replace("i", "u")) if is_unsigned else values


def _numbers(value: Any) -> np.ndarray:
    """The numbers in an attribute, each in its own type."""
    if text := as_text(value):
        try:
            # xarray writes a float to Zarr as base64.
            value = struct.unpack("<d", base64.b64decode(text)) if re.fullmatch(r".{11}=", text) else float(text)
        except (ValueError, struct.error):
            return np.empty(0)
    array = np.ravel(value) if isinstance(value, int | float | tuple | list | np.generic | np.ndarray) else np.empty(0)
    return array if array.dtype.kind in "iuf" else np.empty(0)


def _matches(values: np.ndarray, mark: Any) -> np.ndarray:
    """A mask of the values that equal a mark in the coarser of their two precisions, since -999.9 differs in each."""
    if values.dtype.kind != "f":
        return values == mark.item()
    coarser = mark.dtype if mark.dtype.kind == "f" and mark.dtype.itemsize < values.dtype.itemsize else values.dtype
    with np.errstate(over="ignore", under="ignore"):
        if not mark.astype(coarser):  # tiny values would round to it
            return values == mark
        return values.astype(coarser, copy=False) == mark.astype(coarser)


def _limits(attributes: Mapping[str, Any], stored: np.dtype, *, is_packed: bool) -> list[Any]:
    """The least and the greatest valid value as they are stored; None for each that is not stated."""
    limits = [_numbers(attributes.get(key)) for key in ("valid_min", "valid_max")]
    if (both := _numbers(attributes.get("valid_range"))).size == 2:
        limits = [both[:1], both[1:]]
    # Limits of another type than packed data refer to the unpacked values in some files, and not in others.
    return [
        _with_declared_sign(limit, attributes)[0]
        if limit.size == 1 and not (is_packed and limit.dtype.kind == "f" and stored.kind != "f")
        else None
        for limit in limits
    ]


def _out_of_range(values: np.ndarray, attributes: Mapping[str, Any], *, is_packed: bool) -> Any:
    low, high = _limits(attributes, values.dtype, is_packed=is_packed)
    return (low is not None and values < low) | (high is not None and values > high)


def unpacked_limits(attributes: Mapping[str, Any], packing: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of values that xarray has unpacked as its `packing` says, with the valid range unpacked too."""
    scale, offset = (as_scalar(packing.get(key)) for key in ("scale_factor", "add_offset"))
    if scale is None and offset is None and "_Unsigned" not in packing:
        return dict(attributes)
    stored = np.dtype(packing.get("dtype", float))
    limits = _limits({**packing, **attributes}, stored, is_packed=scale is not None or offset is not None)
    margin = 0.0 if stored.kind == "f" else 0.5  # of a count, so that rounding moves no value across a limit
    ends = [
        sign * np.inf if limit is None else float(limit) + sign * margin
        for sign, limit in zip((-1, 1), limits, strict=True)
    ]
    return {**attributes, "valid_range": np.sort(np.array(ends) * float(scale or 1) + float(offset or 0))}
