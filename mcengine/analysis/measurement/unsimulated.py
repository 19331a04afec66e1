"""The `calibrate` command that a command names when `no_simulate` stops it."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mcengine.calibration.calibrate import calibrate_command, missing_table
from mcengine.calibration.identities import nearest
from mcengine.common.spelling import option
from mcengine.engine.runner import NotSimulatedError
from mcengine.options.declaration import given
from mcengine.options.thresholds import CalibrateOptions
from mcengine.store.store import Store

F = TypeVar("F", bound=Callable[..., Any])

_data = contextvars.ContextVar[dict[str, Any]]("data")


def note_data(**options: Any) -> None:
    """Tell what only the data know, as options of `calibrate`. The first word on each holds."""
    known = _data.get({})
    known |= options | known


def names_its_tables(function: F) -> F:
    """Complete the error of a command that may not simulate."""

    @functools.wraps(function)
    def naming(*arguments: Any, **options: Any) -> Any:
        token = _data.set(data := dict[str, Any]())
        try:
            return function(*arguments, **options)
        except NotSimulatedError as error:
            if data.get("samples") is None:  # a saved spectrum
                raise
            name = (
                "against" if function.__name__ == "test" and options.get("against") is not None else function.__name__
            )
            own = given(CalibrateOptions, {**options, "model": None} if name == "spectrum" else options)
            if "data_unit" in own or not own.keys() & {"response", "unit", "carrier"}:
                del data["data_unit"]
            store = Store(error.run.store)
            shortfall = (
                f"{error}. Data with gaps, lines to leave out or heavy tails need a table of their own, which one run "
                f"without {option('no_simulate', True)} makes. For clean data"
            )
            near = nearest(store, error.experiment.identity(), error.run.seed, error.run.route)
            completed = missing_table(shortfall, calibrate_command({"for_": name, **own, **data}), near, ",")
            error.args, error.command, error.nearest = completed.args, completed.command, completed.nearest
            raise
        finally:
            _data.reset(token)

    return cast(F, naming)
