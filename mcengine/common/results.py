"""What all result objects share."""

import dataclasses
import math
import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcengine.common import display
from mcengine.common.notes import KeyNote, MinorNote

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Pass as a field's `metadata` to keep it, say an array for plotting, out of the JSON.
NOT_IN_JSON = {"json": False}
#: And this, to put the entries of a mapping into the JSON in the place of the field.
INLINE = {"inline": True}


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON: what is not finite becomes None."""
    if dataclasses.is_dataclass(value):
        fields = (field for field in dataclasses.fields(value) if field.metadata.get("json", True))
        parts = ((field, plain(getattr(value, field.name))) for field in fields)
        return {
            key: item
            for field, part in parts
            for key, item in (part.items() if field.metadata.get("inline") else [(field.name, part)])
        }
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, KeyNote | MinorNote):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Result:
    """The base of the frozen dataclasses that public functions return."""

    #: The fields that the prompt and a notebook show; all of them if none is named.
    _shown: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]  # or `dataclass` would write its own

    def __repr__(self) -> str:
        return display.as_text(self, self._shown)

    def _repr_html_(self) -> str:
        """A result that shows a spectrum is drawn as well."""
        picture = self.plot()._repr_png_() if "frequencies" in self._shown else None  # type: ignore[attr-defined]
        return display.as_html(self, self._shown, picture)

    def to_dict(self) -> dict[str, Any]:
        """What the matching command prints with `--json`."""
        return plain(self)

    # Tables and figures are made in higher layers, with libraries that are slow to import. So they are found by name.

    def to_pandas(self, table: str | None = None) -> "DataFrame":
        """The result as a table: its points, samples, tests, bands, events, estimates or levels.

        `table` names another: any list of records, such as "regions"; "points", for the spectrum behind a verdict; or
        "summary", for one row with the single values. Values are linear, and an interval has the ends `_lo` and `_hi`.
        """
        return pkgutil.resolve_name("mcengine.report.frames:to_pandas")(self, table)

    def plot(self, ax: "Axes | None" = None, *, asd: bool | None = None, db: bool | None = None) -> "Figure":
        """Draw the result's figure, or only its main panel into the axes `ax`, as `mcengine.plot` does."""
        return pkgutil.resolve_name("mcengine:plot")(self, ax=ax, asd=asd, db=db)


class ArrayResult(Result):
    """A result that is a series: `test`, `fit` and `scan` take it as it is, and NumPy takes its `value`."""

    value: np.ndarray
    fs: float

    @property
    def sample_rate(self) -> float:
        return self.fs

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)
