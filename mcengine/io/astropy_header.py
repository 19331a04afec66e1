"""The YAML header with which astropy describes a table in ECSV, HDF5 and Parquet."""

from typing import Any

from mcengine.io.text.cells import cell_kind

_COUNTED_TIMES = ("mjd", "jd", "gps", "unix")


def column_units(header: str) -> dict[str, str]:
    """The unit of each column that has one. For times it is the format, such as `mjd`."""
    tree = _parse(header)
    units = {entry["name"]: entry["unit"] for entry in tree.get("datatype", ()) if "unit" in entry}
    for name, entry in _meta(tree).get("__serialized_columns__", {}).items():
        if entry.get("format") in _COUNTED_TIMES:
            units[name] = entry["format"]
    return units


def table_attributes(header: str) -> dict[str, Any]:
    """The single values among the table's metadata."""
    texts = {key: value for key, value in _meta(_parse(header)).items() if isinstance(value, str)}
    return {
        key: float(text) if cell_kind(text) == "number" and "," not in text else text for key, text in texts.items()
    }


def _parse(header: str) -> dict[str, Any]:
    import yaml

    return yaml.load(header, yaml.BaseLoader)  # builds only text, lists and dicts, whatever the tags say


def _meta(tree: dict[str, Any]) -> dict[str, Any]:
    meta = tree.get("meta") or {}
    return meta if isinstance(meta, dict) else {key: value for item in meta for key, value in item.items()}
