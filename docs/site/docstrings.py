"""A Griffe extension, by which the reference shows what `help()` shows.

Griffe reads the source without running it. It would miss the keywords that `spelled_out` adds
to a function, and would pass over every field of a result that has no docstring of its own.
"""

import inspect
import re
from typing import Any

import griffe

import mcengine


def _parameter(parameter: inspect.Parameter) -> griffe.Parameter:
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    return griffe.Parameter(parameter.name, kind=griffe.ParameterKind[parameter.kind.name.lower()], default=default)


class AsInHelp(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and any(found.callable_path.endswith(".spelled_out") for found in func.decorators):
            public = getattr(mcengine, func.name)
            func.docstring.value = inspect.getdoc(public) or ""
            func.parameters = griffe.Parameters(*map(_parameter, inspect.signature(public).parameters.values()))
        if func.docstring:  # without its braces, or the first of a set of choices would be shown as the default
            func.docstring.value = re.sub(r" : \{(.*?)\}", r" : one of \1", func.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        fields = [f"`{name}`" for name, member in cls.attributes.items() if member.annotation and name[0] != "_"]
        if cls.docstring and fields:
            cls.docstring.value += f"\n\n**Attributes:** {', '.join(fields)}."
