import io
import sys
import time

import pytest

from mcengine.analysis.preparing import grid
from mcengine.common import progress as module
from mcengine.common.progress import erase_progress, progress, waiting


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal

    def shows(self, text):
        deadline = time.monotonic() + 10
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.002)
        return text in self.getvalue()

    def screen(self):
        """What a terminal is left showing."""
        line = ""
        for piece in self.getvalue().split("\r"):
            line = piece + line[len(piece) :]
        return line.strip()


@pytest.fixture
def hurried(monkeypatch):
    for name in ("DELAY_SECONDS", "_TERMINAL_SECONDS", "_LOG_SECONDS"):
        monkeypatch.setattr(module, name, 0.005)


@pytest.mark.parametrize("terminal", [False, True])
def test_the_innermost_stage_shows_without_being_told(terminal, hurried, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal))
    with waiting(True, "working"):
        with waiting(True, "planning"):
            assert stream.shows("mcengine: planning [00:0")
        with progress(True, 200, "tables", 100) as advance:
            advance(50)
            assert stream.shows("150/200")
        assert stream.shows("mcengine: working")
    assert stream.screen() == "" if terminal else "\r" not in stream.getvalue()


def test_a_message_gets_a_clean_line(hurried, monkeypatch):
    monkeypatch.setattr(module, "_TERMINAL_SECONDS", 60)
    monkeypatch.setattr(sys, "stderr", stream := Stream(True))
    with waiting(True, "planning"):
        assert stream.shows("planning")
        erase_progress()
        assert stream.screen() == ""


def test_short_waits_and_quiet_ones_say_nothing(capsys, monkeypatch):
    with waiting(True, "planning"):
        time.sleep(0.02)
    monkeypatch.setattr(module, "DELAY_SECONDS", 0.001)
    with waiting(False, "planning"), progress(False, 10, "tables") as advance:
        advance(1)
        time.sleep(0.05)
    assert capsys.readouterr().err == ""


def test_a_long_dry_run_counts_its_estimates(hurried, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(False))
    counts = iter(("0.00/2.00", "1.00/2.00"))

    estimate = grid._estimate

    def slow_estimate(*given):
        assert stream.shows(f"{next(counts)} [")
        assert stream.shows("estimates/s")
        return estimate(*given)

    monkeypatch.setattr(grid, "_estimate", slow_estimate)
    assert grid.calibrate_grid({"bins": [10, 20]}, dry_run=True, progress=True).tables == 2
