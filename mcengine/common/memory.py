"""Refusing at once what would exhaust the memory after minutes."""

from mcengine.common.errors import InputError
from mcengine.common.spelling import option

_ALWAYS_THERE = 2**30  # bytes, which are not worth the import that finds the limit


def check_memory(what: str, needed: float) -> None:
    """Raise unless this process may have so many bytes: by the machine, its container and its own limits."""
    if needed <= _ALWAYS_THERE:
        return
    from distributed.system import memory_limit

    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and there are {limit / 1e9:.1f} GB; take a shorter "
            f"{option('segment')} or fewer bins"
        )
