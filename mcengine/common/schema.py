"""The JSON Schema of what `results.plain` makes of a type. It is read from the annotations, so it cannot go stale."""

import dataclasses
import inspect
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

import numpy as np

DIALECT = "https://json-schema.org/draft/2020-12/schema"
_SIMPLE: dict[Any, dict[str, Any]] = {
    Any: {},
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": ["number", "null"]},  # null if it is not finite
    str: {"type": "string"},
    types.NoneType: {"type": "null"},
    np.ndarray: {"type": "array", "items": {"type": ["number", "boolean", "null", "array"]}},
}


def _any_of(schemas: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}


def _with_subclasses(kind: Any) -> list[type]:
    return [kind, *(each for child in kind.__subclasses__() for each in _with_subclasses(child))]


class _Definitions(dict[str, dict[str, Any]]):
    """The schemas of the dataclasses that have been met, by their names."""

    def _record(self, kind: Any) -> dict[str, Any]:
        if kind.__name__ not in self:
            self[kind.__name__] = schema = dict[str, Any](type="object")
            hints, properties = typing.get_type_hints(kind), {}
            for field in (field for field in dataclasses.fields(kind) if field.metadata.get("json", True)):
                if field.metadata.get("inline"):
                    schema["additionalProperties"] = self.of(get_args(hints[field.name])[1])
                else:
                    properties[field.name] = self.of(hints[field.name])
            if (text := inspect.cleandoc(kind.__doc__ or "")) and not text.startswith(f"{kind.__name__}("):
                schema["description"] = text
            schema |= {"properties": properties, "required": list(properties)}
        return {"$ref": f"#/$defs/{kind.__name__}"}

    def of(self, hint: Any) -> dict[str, Any]:
        origin, parts = get_origin(hint), get_args(hint)
        if origin in (types.UnionType, typing.Union):
            return _any_of([self.of(part) for part in parts])
        if origin is Literal:
            return {"enum": list(parts)}
        if origin in (dict, Mapping):
            return {"type": "object", "additionalProperties": self.of(parts[1])}
        if origin in (list, Sequence) or (origin is tuple and parts[-1] is ...):
            return {"type": "array", "items": self.of(parts[0])}
        if hasattr(hint, "_fields"):  # a named tuple
            origin, parts = tuple, tuple(typing.get_type_hints(hint).values())
        if origin is tuple:
            items = [self.of(part) for part in parts]
            return {"type": "array", "prefixItems": items, "minItems": len(items), "maxItems": len(items)}
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            return _any_of([self._record(kind) for kind in _with_subclasses(hint)])
        return dict(_SIMPLE[origin or hint])


def json_schema(hint: Any, title: str) -> dict[str, Any]:
    """The schema of a type. It allows further keys, since later versions add some."""
    definitions = _Definitions()
    return {"$schema": DIALECT, "title": title, **definitions.of(hint), "$defs": dict(sorted(definitions.items()))}
