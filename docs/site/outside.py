"""An MkDocs hook that brings into the site what lies outside docs/: the README as its home page, and linked files.

Links are written for readers of the repository, and are redirected here to the site's own paths.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def _in_site(path: str) -> str:
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def _target(page: str, link: str) -> str:
    """Where a link leads. Both the page and the answer are paths from the root of the repository."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def on_files(files: Files, config: MkDocsConfig) -> None:
    unread = ["README.md", *(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))]
    while unread:
        path = unread.pop()
        if _in_site(path) not in files.src_uris:
            files.append(File.generated(config, _in_site(path), abs_src_path=str(ROOT / path)))
        if path.endswith(".md"):
            targets = (_target(path, link) for link in _LINK.findall((ROOT / path).read_text("utf-8")))
            unread += [found for found in targets if (ROOT / found).is_file() and _in_site(found) not in files.src_uris]


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.abs_src_path is None:  # a page of the reference
        return markdown
    path = Path(page.file.abs_src_path).resolve().relative_to(ROOT.resolve()).as_posix()
    folder = posixpath.dirname(page.file.src_uri) or "."
    return _LINK.sub(lambda link: posixpath.relpath(_in_site(_target(path, link[0])), folder), markdown)
