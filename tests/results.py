"""For comparing whole results."""


def numbers(value):
    """All the floats in a result's `to_dict()`."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return [value] * isinstance(value, float) if items is None else [x for item in items for x in numbers(item)]
