"""One line on standard error that says what a long wait is for.

Stages nest, and the line tells of the latest. It appears once the outermost has lasted `DELAY_SECONDS`, so that many
short stages in a row show too, and a thread keeps it moving while the work itself reports nothing.
"""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

DELAY_SECONDS = 2.0  # a shorter wait needs no word
_TERMINAL_SECONDS, _LOG_SECONDS = 0.2, 10.0  # between two lines; a log file wants few


@dataclass(eq=False)
class _Activity:
    what: str
    total: int | None = None
    initial: int = 0
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def advance(self, count: int) -> None:
        self.done += count

    def text(self, columns: int | None) -> str:
        from tqdm import tqdm

        seconds = time.monotonic() - self.began
        if self.total is None:
            return f"mcengine: {self.what} [{tqdm.format_interval(seconds)}]"
        done, unit = self.initial + self.done, f" {self.what}"
        return tqdm.format_meter(
            done, self.total, seconds, columns, ascii=True, unit=unit, unit_scale=True, initial=self.initial
        )


class _Line:
    def __init__(self) -> None:
        self._stages: list[_Activity] = []
        self._lock, self._over, self._width = threading.RLock(), threading.Event(), 0

    @contextlib.contextmanager
    def showing(self, stage: _Activity) -> Iterator[None]:
        with self._lock:
            if not self._stages:
                self._over = threading.Event()
                threading.Thread(target=self._follow, args=(self._over,), name="mcengine-progress", daemon=True).start()
            self._stages.append(stage)
        try:
            yield
        finally:
            with self._lock:
                self._stages.remove(stage)
                if not self._stages:
                    self._over.set()
                    self.erase()

    def _follow(self, over: threading.Event) -> None:
        pause = DELAY_SECONDS
        with contextlib.suppress(OSError, ValueError):  # standard error may be full, or closed
            while not over.wait(pause):
                with self._lock:
                    if not over.is_set():
                        pause = self._write(self._stages[-1])

    def _write(self, stage: _Activity) -> float:
        """Returns how long the line may stand."""
        if not sys.stderr.isatty():
            print(stage.text(None), file=sys.stderr, flush=True)
            return _LOG_SECONDS
        text = stage.text(shutil.get_terminal_size().columns - 1)
        print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = len(text)
        return _TERMINAL_SECONDS

    def erase(self) -> None:
        with self._lock:
            if self._width:
                print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
                self._width = 0


_line = _Line()


def erase_progress() -> None:
    """Make room on a terminal for a message. The line comes back by itself."""
    _line.erase()


def waiting(shown: bool, what: str) -> contextlib.AbstractContextManager[None]:
    """A stage of unknown length, such as "planning"."""
    return _line.showing(_Activity(what)) if shown else contextlib.nullcontext()


@contextlib.contextmanager
def progress(shown: bool, total: int, unit: str, done: int = 0) -> Iterator[Callable[[int], object]]:
    """A stage of `total` items, of which some are `done` already. Call what it yields with each count of new ones."""
    stage = _Activity(unit, total, done)
    with _line.showing(stage) if shown else contextlib.nullcontext():
        yield stage.advance
