"""Several columns of one source, which is opened and parsed once."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mcengine.common.errors import InputError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.limits import holding
from mcengine.io.reading import ReadingChoices, column_series, items_of, table_of, whole_series
from mcengine.io.roles import assign_roles, data_columns
from mcengine.io.series import Series

Key = str | int | None


class Columns:
    """The columns of a file, of several that follow one another, or of an object.

    The `request`'s own column chooses among the sheets of a workbook or the members of an archive.
    """

    def __init__(self, source: Any, request: ReadingChoices) -> None:
        self._items, self._request = items_of(source), request
        self._tables = [table_of(item, request.column) for item in self._items]

    @property
    def table(self) -> ColumnTable:
        return self._tables[0]

    def has(self, key: str | int) -> bool:
        """Whether a column has this name or number."""
        try:
            return bool(self.table.find(key, "witness"))
        except InputError:
            return self.table.has(key)  # the name of one column and the number of another, which `read` will say

    def all_but(self, keys: Sequence[Key] = ()) -> list[Key]:
        """The keys of all columns of data except these."""
        table, time = self.table, self._request.time_column
        taken = {(column := assign_roles(table, key, time)[0]).target or column for key in keys}
        others = (column for column in data_columns(table, time) if (column.target or column) not in taken)
        names = [column.name for column in table.columns]
        plain = {name for name in names if name and not name.isdigit() and names.count(name) == 1}
        return [column.name if column.name in plain else f"#{table.columns.index(column) + 1}" for column in others]

    def read(self, keys: Sequence[Key]) -> list[Series]:
        """The series of these columns; the key None stands for the only column of data. Call it only once."""
        for table in self._tables:
            roles = [assign_roles(table, key, self._request.time_column) for key in keys]
            with holding(table.label):
                table.prepare([column for data, clock in roles for column in (data, *(clock.columns if clock else ()))])
        requests = (dataclasses.replace(self._request, column=key) for key in keys)
        return [whole_series([column_series(t, request) for t in self._tables], self._items) for request in requests]
