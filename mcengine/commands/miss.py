"""What a command prints under `--json` when the store lacks its table."""

from dataclasses import dataclass

from mcengine.calibration.identities import NearTable
from mcengine.common.results import Result


@dataclass(frozen=True)
class Miss(Result):
    """The `error` as it is printed, the `command` that makes the table, and the `nearest` that are stored."""

    error: str
    command: str | None
    nearest: tuple[NearTable, ...]
