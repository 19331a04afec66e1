"""`calibrate` and `lookup`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Unpack

from mcengine.analysis.preparing.grid import Grid, order_of
from mcengine.analysis.preparing.rehearsal import Rehearsal
from mcengine.calibration.calibrate import Order, calibrate_command, missing_table, stored_table
from mcengine.calibration.identities import nearest
from mcengine.calibration.spectrum_table import Calibration
from mcengine.engine.runner import NotSimulatedError
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import CalibrateOptions, QueryOptions, check_for
from mcengine.store.store import Store


@spelled_out
def calibrate(**options: Unpack[CalibrateOptions]) -> Calibration | Any:
    """Calibrate the thresholds of a Welch set-up by Monte Carlo, and store them.

    What the store already has is not computed again. With no keyword for the set-up, it is the paper's:
    341 bins from 0.1 to 9.97 mHz.

    Returns
    -------
    Calibration, or with `witnesses` a CoherenceTable
        Its `levels` hold the thresholds at each alpha, with their Monte Carlo intervals. With `for_`, a `Grid` of
        all the tables that this command reads.

    Examples
    --------
    >>> table = mcengine.calibrate(alpha=0.05)
    >>> round(table.levels[0].ks.value, 2)
    0.1
    """
    order = order_of(options)
    return order.carry_out() if isinstance(order, Order) else Grid(order.carry_out())


def _stored_for(options: Mapping[str, Any]) -> Grid:
    rehearsal = Rehearsal.of(options)
    run = dataclasses.replace(rehearsal.run, no_simulate=True)
    try:
        return Grid(dataclasses.replace(rehearsal, run=run).carry_out())
    except NotSimulatedError as error:
        near = nearest(Store(run.store), error.experiment.identity(), run.seed, run.route)
        raise missing_table(error.shortfall, calibrate_command(options), near) from None


@spelled_out
def lookup(**options: Unpack[QueryOptions]) -> Calibration | Any:
    """The stored thresholds of exactly this set-up. It computes and writes nothing.

    Returns
    -------
    Calibration, CoherenceTable or Grid
        As from `calibrate`, with the `p_values` of any `ks` and `ir`.

    Raises
    ------
    MissingTableError
        If the store lacks the table. The message gives the command that makes it, and the nearest tables.

    Examples
    --------
    >>> made = mcengine.calibrate(bins=20)
    >>> mcengine.lookup(bins=20).levels == made.levels
    True
    """
    check_for(options)
    return stored_table(options) if options.get("for_") is None else _stored_for(options)
