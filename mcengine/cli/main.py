"""Running a command: its output, its warnings and its exit status."""

import contextlib
import gc
import io
import json
import logging
import os
import signal
import stat
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn, TextIO

from mcengine.cli.parser import build_parser
from mcengine.commands.catalogue import COMMANDS
from mcengine.commands.command import load
from mcengine.common.errors import McengineError, McengineWarning, MissingTableError
from mcengine.common.layout import noted, printable
from mcengine.common.progress import erase_progress, waiting
from mcengine.common.spelling import spelling_flags


def _say(kind: str, message: object) -> None:
    erase_progress()
    print(f"mcengine: {kind}: " + "\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


def _making_room(record: logging.LogRecord) -> bool:
    erase_progress()
    return True


class _Warnings:
    """Warnings as single lines on standard error, each once. Doubts wait, since a report tells them itself."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._doubts: list[str] = []

    def show(self, warning: object, *_: object) -> None:
        if getattr(warning, "doubt", None):
            self._doubts.append(str(warning))
        else:
            self._say(str(warning))

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            _say("warning", message)

    def say_doubts(self, report: str) -> None:
        """Those that the report does not bring to the user's eyes."""
        is_hidden = sys.stderr.isatty() and _is_file(sys.stdout)
        for message in self._doubts:
            if is_hidden or printable(message) not in report:
                self._say(message)

    def left_of(self, report: str) -> str:
        """The report without the notes that have just been shown beside it as warnings."""
        shown = set(noted(self._said).splitlines()) if _share_output() else set()
        return "\n".join(line for line in report.split("\n") if line not in shown).rstrip()


def _is_file(stream: TextIO) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    return False


def _share_output() -> bool:
    """Whether standard output and standard error go to the same terminal, file or pipe."""
    with contextlib.suppress(OSError, ValueError):
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    return False


@contextlib.contextmanager
def _messages(quiet: bool, warned: _Warnings) -> Iterator[None]:
    """Within this block, notices and warnings go to standard error."""
    logger, handler = logging.getLogger("mcengine"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("mcengine: %(message)s"))
    handler.addFilter(_making_room)
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", McengineWarning)
            warnings.showwarning = warned.show  # type: ignore[assignment]
            yield
    except Exception:
        warned.say_doubts("")  # one may be the cause
        raise
    finally:
        logger.removeHandler(handler)


def _load_for_good(function: str) -> None:
    """What imports make stays to the end, and searching it for garbage would take a sixth of their time."""
    gc.disable()
    try:
        load(function)
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    """Run a command line, and return its exit status."""
    try:
        flags = vars(build_parser().parse_args(arguments))
    except SystemExit as stop:
        return int(stop.code or 0)
    command, as_json, quiet = COMMANDS[flags.pop("command")], flags.pop("json", False), flags.pop("quiet", False)
    strict, warned = flags.pop("strict", False), _Warnings()
    try:
        with spelling_flags(), _messages(quiet, warned), waiting(not quiet, "working"):
            if own_process:
                _load_for_good(command.function)
            result = command.run({**flags, "progress": not quiet})
            text = None if as_json else command.text_of(result, flags)
        from mcengine.common.results import plain

        warned.say_doubts(text or "")
        # A reader that has had enough, such as `head`, does not change the verdict.
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(plain(result), allow_nan=False) if text is None else warned.left_of(text), flush=True)
        return command.status_of(result, strict=strict)
    except MissingTableError as error:
        _say("error", error)
        if as_json:
            from mcengine.commands.miss import Miss

            with contextlib.suppress(BrokenPipeError):
                print(json.dumps(Miss(str(error), error.command, error.nearest).to_dict()), flush=True)
    except (McengineError, ImportError) as error:
        _say("error", error)
    except KeyboardInterrupt:
        _say("error", "interrupted; the same command resumes from the finished blocks")
    except MemoryError:
        _say("error", "out of memory; try fewer --workers, a narrower --band or a shorter series")
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except Exception as error:  # status 1 means "rejected", so no fault may leave with Python's own
        if os.environ.get("MCENGINE_DEBUG"):
            raise
        _say("internal error", f"{type(error).__name__}: {error} (set MCENGINE_DEBUG=1 for a traceback)")
    return 2


def run() -> NoReturn:
    """The `mcengine` program."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask brings the parallelism; BLAS would only spin against it
    # The libraries' logs repeat our errors as tracebacks: let Dask add no handler, and Python fall back on none.
    os.environ.setdefault("DASK_LOGGING", "{'version': 1, 'incremental': True}")
    logging.getLogger().addHandler(logging.NullHandler())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a file or a pipe in its local code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    status = main(own_process=True)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # Every file is closed by now, and taking Numba and SciPy down in order would add a tenth to a short run.
    os._exit(status)
