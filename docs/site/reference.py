"""An MkDocs hook that writes the pages of the API reference, with an entry for each public name."""

import inspect

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import mcengine


def _page_of(item: object) -> str | None:
    if inspect.isclass(item):
        return "errors" if issubclass(item, Exception) else "classes"
    return "functions" if callable(item) else None


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page, title in (("functions", "Functions"), ("classes", "Results and models"), ("errors", "Errors")):
        names = [name for name in mcengine.__all__ if _page_of(getattr(mcengine, name)) == page]
        text = "\n\n".join([f"# {title}", *(f"::: mcengine.{name}" for name in names)])
        files.append(File.generated(config, f"reference/{page}.md", content=text))
