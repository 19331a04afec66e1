"""What the user gives as a response: a file in any of its formats, arrays, or one of obspy's inventories."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from mcengine.common.errors import InputError
from mcengine.common.spelling import named
from mcengine.io.formats.catalogue import open_table
from mcengine.io.formats.source import reading
from mcengine.io.instants import Instant
from mcengine.io.objects.tables import object_table
from mcengine.io.response import Response
from mcengine.io.response_table import table_response
from mcengine.io.station_files import (
    ChannelEpoch,
    chosen_epoch,
    epoch_response,
    has_channel,
    inventory_epochs,
    read_epochs,
    station_format,
)

_HEAD = 2**14  # bytes that tell the format


class ResponseSource:
    """One table, or the epochs of a station's channels."""

    def __init__(self, source: Any) -> None:
        self._label, self._epochs = "the response", list[ChannelEpoch]()
        self._table: Response | None = None
        if isinstance(source, str | os.PathLike):
            self._read(Path(source).expanduser())
        elif hasattr(source, "networks"):
            self._epochs = inventory_epochs(self._label, source)
        elif isinstance(source, tuple | list) and len(source) in (2, 3):
            self._from_object(dict(zip(("frequency", "gain", "phase"), source, strict=False)))
        elif hasattr(source, "__len__"):
            self._from_object(source)
        else:
            raise InputError(f"{named('response')} is a file, a table or an Inventory, not {type(source).__name__}")

    def _from_object(self, source: Any) -> None:
        self._table = table_response(dataclasses.replace(object_table(source), label=self._label))

    def _read(self, path: Path) -> None:
        self._label = path.name
        if path.is_file():
            with reading(self._label), path.open("rb") as file:
                if form := station_format(head := file.read(_HEAD)):
                    self._epochs = read_epochs(self._label, head + file.read(), form)
                    return
        self._table = table_response(open_table(path, None))

    def names(self, column: str) -> bool:
        """Whether it has a response under the code of this channel."""
        return has_channel(self._epochs, column)

    def of(self, column: str, fs: float, start: Instant | None, seconds: float) -> Response:
        """The response of a channel through so many seconds from its start."""
        if self._table is not None:
            return self._table
        return epoch_response(self._label, chosen_epoch(self._label, self._epochs, column, start, seconds), fs)
