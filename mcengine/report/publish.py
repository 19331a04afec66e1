"""`tables publish`: a store for a web server or a bucket, with its thresholds as CSV beside it."""

from dataclasses import dataclass
from pathlib import Path

from mcengine.calibration.tables import tables, verify_store
from mcengine.common.results import Result
from mcengine.options.shared import StorePath
from mcengine.report.export import export
from mcengine.store.publishing import publish
from mcengine.store.store import Store, local_path


@dataclass(frozen=True)
class Published(Result):
    store: str
    output: str
    ensembles: int


def publish_store(output: StorePath, *, store: StorePath | None = None) -> Published:
    """Write a store as a folder or a zip that any static web server or bucket can serve, and `store=` can read.

    Parameters
    ----------
    output : path
        A new folder, or a file that ends in .zip. An earlier publication there is replaced.
    store : path, optional
        The store to publish: by default MCENGINE_STORE, else a per-user one. It is verified first.

    Returns
    -------
    Published
        Where it is, and how many ensembles it holds.

    Examples
    --------
    >>> made = mcengine.calibrate(bins=20, store="ours")
    >>> mcengine.publish_store("tables.zip", store="ours").ensembles
    1
    >>> mcengine.lookup(bins=20, store="tables.zip").levels == made.levels
    True
    """
    target: Path = local_path("the output", output).resolve()
    name = verify_store(store=store).store
    count = publish(Store(store, alone=True), target, {"thresholds.csv": export(tables(store=store))})
    return Published(name, str(output), count)
