"""What a result says beside its numbers: notes on what was allowed for, and doubts about what was not."""

from dataclasses import dataclass

from mcengine.common.errors import warn


@dataclass(frozen=True)
class Doubt:
    """An assumption that the data seem to break, and that was not allowed for. The message names the remedy."""

    code: str
    message: str


class KeyNote(str):
    """A note that no report leaves out."""


class MinorNote(str):
    """A note that only a verbose report has."""


class Notes(list[str]):
    """The notes of a result, and its `doubts`. `quiet` ones gather doubts without a warning."""

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__()
        self._quiet = quiet
        self.doubts: list[Doubt] = []

    def warn(self, message: str | None) -> None:
        """A note that is also a warning."""
        if message and message not in self:
            self.append(message)
            warn(message)

    def add(self, other: "Notes") -> None:
        """The notes and the doubts of another."""
        self.extend(other)
        for doubt in other.doubts:
            self.doubt(doubt.code, doubt.message)

    def has_doubt(self, code: str) -> bool:
        return any(doubt.code == code for doubt in self.doubts)

    def doubt(self, code: str, message: str | None) -> None:
        if message and Doubt(code, message) not in self.doubts:
            self.doubts.append(Doubt(code, message))
            if not self._quiet:
                warn(message, code)
