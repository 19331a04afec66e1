"""The tables that astropy writes as ECSV, HDF5 and Parquet, and describes in a YAML header."""

from typing import Any

from mcengine.io.arrays import Dataset
from mcengine.io.formats.source import require_library
from mcengine.io.objects.quantities import quantity_dataset
from mcengine.io.text.cells import cell_kind

_COUNTED_TIMES = ("mjd", "jd", "gps", "unix")


def column_units(header: str) -> dict[str, str]:
    """The unit of each column that has one. For times it is the format, such as `mjd`."""
    tree = _parse(header)
    units = {entry["name"]: entry["unit"] for entry in tree.get("datatype", ()) if "unit" in entry}
    for name, entry in _serialized(tree).items():
        if entry.get("__class__", "").endswith(".TimeDelta"):
            units[name] = {"jd": "d", "sec": "s"}.get(entry.get("format"), "")
        elif entry.get("format") in _COUNTED_TIMES:
            units[name] = entry["format"]
    return units


def table_attributes(header: str) -> dict[str, Any]:
    """The single values among the table's metadata."""
    texts = {key: value for key, value in _meta(_parse(header)).items() if isinstance(value, str)}
    return {
        key: float(text) if cell_kind(text) == "number" and "," not in text else text for key, text in texts.items()
    }


def needs_astropy(header: str) -> bool:
    """Whether a column is stored in parts, such as values and their mask, or is a time that is not plain UTC."""
    tree = _parse(header)
    is_split = any(entry["name"].endswith((".mask", ".jd1")) for entry in tree.get("datatype", ()))
    times = [entry for entry in _serialized(tree).values() if entry.get("__class__", "").endswith(".Time")]
    return is_split or not all(map(_is_plain_time, times))


def _is_plain_time(entry: dict[str, Any]) -> bool:
    form = entry.get("format")
    return form in ("gps", "unix") or (
        entry.get("scale") == "utc" and form in ("mjd", "jd", "iso", "isot", "datetime64")
    )


def _serialized(tree: dict[str, Any]) -> dict[str, Any]:
    """The descriptions of the columns that are objects of astropy's, by name."""
    return _meta(tree).get("__serialized_columns__", {})


def restored_datasets(label: str, stored: Any, group: str = "", **options: Any) -> list[Dataset]:
    """The columns of such a table, as astropy puts them together again."""
    require_library(f"{label} is a table of astropy's", "astropy", "fits")
    from astropy.table import Table

    table = Table.read(stored, **options)
    return [quantity_dataset(f"{group}/{name}".lstrip("/"), table[name]) for name in table.colnames]


def _parse(header: str) -> dict[str, Any]:
    if not header:
        return {}
    import yaml

    return yaml.load(header, yaml.BaseLoader)  # builds only text, lists and dicts, whatever the tags say


def _meta(tree: dict[str, Any]) -> dict[str, Any]:
    meta = tree.get("meta") or {}
    return meta if isinstance(meta, dict) else {key: value for item in meta for key, value in item.items()}
