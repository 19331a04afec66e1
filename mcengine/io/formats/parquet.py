"""Parquet tables, with the index and attributes of pandas and the units of astropy."""

import json
from typing import Any

import pyarrow.parquet

from mcengine.io.arrays import array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.astropy_files import column_units, needs_astropy, restored_datasets, table_attributes
from mcengine.io.formats.limits import NUMBER_BYTES, check_numbers
from mcengine.io.formats.source import InputFile
from mcengine.io.objects.frames import pandas_table

_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4}


def read(source: InputFile) -> ColumnTable:
    with source.open() as file:
        metadata = pyarrow.parquet.read_metadata(file)
        check_numbers(source.label, _unpacked_size(metadata))
        # A text that repeats is held once, as it is stored.
        texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
        reader = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=texts)
        stored = reader.read(use_threads=False, use_pandas_metadata=True)
    attributes = _texts(stored.schema.metadata)
    units = {
        f.name: unit for f in stored.schema for key, unit in _texts(f.metadata).items() if key in ("unit", "units")
    }
    if header := attributes.get("table_meta_yaml"):
        units |= column_units(header)
        attributes |= table_attributes(header)
        if needs_astropy(header):
            with source.on_disk() as path:
                datasets = restored_datasets(source.label, path, format="parquet")
            return array_table(source.label, datasets, {"": attributes})
    for index, field in enumerate(stored.schema):
        if pyarrow.types.is_time(field.type):  # pandas would make a Python object of each
            ticks = stored[index].cast(f"int{field.type.bit_width}").cast("int64")
            stored = stored.set_column(index, field.name, ticks.cast(pyarrow.duration(field.type.unit)))
    frame = stored.to_pandas(use_threads=False)
    frame.attrs = attributes | json.loads(attributes.get("PANDAS_ATTRS", "{}"))
    return pandas_table(frame, source.label, units)


def _unpacked_size(metadata: Any) -> int:
    """The bytes that all columns take in memory, as far as the footer tells."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    return sum(
        max(c.total_uncompressed_size, c.num_values * _WIDTHS.get(c.physical_type, NUMBER_BYTES)) for c in chunks
    )


def _texts(metadata: dict[bytes, bytes] | None) -> dict[str, Any]:
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (metadata or {}).items()}
