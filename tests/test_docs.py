"""The examples of the manual run in an empty folder, and print what the pages say that they print."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = ("own.md", "lpf.md", "fitting.md", "strain.md", "seismometer.md", "clock.md")

EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[+-]?\d+)?")


def sessions():
    """The examples of a page build on each other, but each of the README's must run by itself."""
    for page in PAGES:
        examples = EXAMPLE.findall(page.read_text("utf-8"))
        if page == README:
            yield from (pytest.param([one], id=f"{page.name}-{i}") for i, one in enumerate(examples, 1))
        elif examples:
            yield pytest.param(examples, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))


def same_number(shown, printed):
    """A small number may be a p-value from a rough climb, which is good to a factor of three."""
    if 0 < shown < 1e-3:
        return shown / 3 <= printed <= 3 * shown
    return shown == pytest.approx(printed, rel=0.02, abs=1e-3)


def same_line(shown, printed):
    """Another machine may give a seed slightly different numbers, which also moves the columns of a table."""
    words = [re.sub("--+", "-", NUMBER.sub("0", line)).split() for line in (shown, printed)]
    numbers = [[float(number) for number in NUMBER.findall(line)] for line in (shown, printed)]
    return words[0] == words[1] and all(map(same_number, *numbers))


def check_shown(shown, printed):
    """Each line that is shown was printed, in that order."""
    rest = iter(printed.splitlines())
    for line in shown.splitlines():
        assert line in ("", "...") or any(same_line(line, other) for other in rest), f"{line}\nis not in\n{printed}"


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize("examples", list(sessions()))
def test_examples_run_as_shown(examples, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}  # Numba asks for the module of a function
    for language, code, shown in examples:
        printed = ""
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "toml":  # its first line names the file
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            for line in code.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                status, text, error = cli(*words)
                assert program == "mcengine"
                assert status in (0, 1), f"{line}\n{error}"
                printed += text
        check_shown(shown, printed)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "cluster" / "README.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_help_and_readme_list_every_command_in_the_same_groups(cli):
    accepted = re.findall(r"\w+", re.search(r"choose from (.*?)\)", cli("no-such-command")[2])[1])
    groups = re.findall(r"^([A-Z].*):\n((?:  .*\n)+)", cli("--help")[1], re.MULTILINE)
    in_help = {title: re.findall(r"^  (\w+)", rows, re.MULTILINE) for title, rows in groups}
    assert sorted(name for names in in_help.values() for name in names) == sorted(accepted)

    groups = re.findall(r"^\| \*\*(.*)\*\*(.*\n(?:\| \|.*\n)*)", README.read_text("utf-8"), re.MULTILINE)
    assert {title: re.findall(r"`(\w+)`", rows) for title, rows in groups} == in_help
