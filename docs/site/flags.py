"""An MkDocs hook that writes the reference of the command line.

It reads the parser that is made from the declarations of the options, so the page says what `--help` says.
"""

import argparse
import html
import re
from collections import Counter
from typing import NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from mcengine.cli.parser import build_parser

#: A flag that means the same in so many commands is described once, after the commands.
SHARED_BY = 3
_OWN_SECTIONS = ("options", "positional arguments")


class Flag(NamedTuple):
    section: str
    name: str
    usage: str
    text: str


def _flags(parser: argparse.ArgumentParser) -> list[Flag]:
    formatter = argparse.HelpFormatter(parser.prog)
    return [
        Flag(
            "general" if group.title in _OWN_SECTIONS else str(group.title),
            (action.option_strings or [str(action.metavar or action.dest)])[-1],
            formatter._format_action_invocation(action),
            (action.help or "").replace("%%", "%"),
        )
        for group in parser._action_groups
        for action in group._group_actions
    ]


def _table(flags: list[Flag]) -> str:
    def cell(text: str) -> str:
        return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", html.escape(text, quote=False).replace("|", r"\|"))

    rows = (f"| `{flag.usage}` | {cell(flag.text)} |" for flag in flags)
    return "\n".join(["| flag | meaning |", "|---|---|", *rows]) if flags else ""


def _by_section(flags: list[Flag]) -> dict[str, list[Flag]]:
    sections: dict[str, list[Flag]] = {}
    for flag in flags:
        sections.setdefault(flag.section, []).append(flag)
    return sections


def _anchor(section: str) -> str:
    return re.sub(r"[^\w -]", "", section.lower()).replace(" ", "-")


def page() -> str:
    """Each command with its own flags and its examples, and then the flags that commands share."""
    commands = next(action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    flags = {name: _flags(parser) for name, parser in commands.choices.items()}
    counts = Counter(flag for found in flags.values() for flag in found)
    usual = {flag.name: flag for flag, _ in reversed(counts.most_common())}
    shared = [flag for flag, count in counts.items() if count >= SHARED_BY and flag == usual[flag.name]]

    parts = ["# Commands and flags", "In Python, a flag such as `--time-unit` is the keyword `time_unit`."]
    for name, parser in commands.choices.items():
        parts += [f"## {name}", parser.description, _table([flag for flag in flags[name] if flag not in shared])]
        links = [
            f"- [{section}](#{_anchor(section)}): " + ", ".join(f"`{flag.name}`" for flag in found)
            for section, found in _by_section([flag for flag in flags[name] if flag in shared]).items()
        ]
        parts += ["\n".join(links), f"```text\n{parser.epilog}\n```"]
    parts.append("## Shared flags")
    for section, found in _by_section(shared).items():
        parts += [f"### {section[0].upper()}{section[1:]}", _table(found)]
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "reference/flags.md", content=page()))
