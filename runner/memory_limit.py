"""The limit on the memory that a run may take."""

import os
from functools import cache
from pathlib import Path

from estiblocks.blocks.errors import LimitError

# Assumed where the system does not say.
_UNKNOWN_MEMORY = 16 * 2**30


@cache
def default_memory_limit() -> int:
    """Half of the machine's memory, or of its container's share."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _UNKNOWN_MEMORY
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text())) // 2
    except (OSError, ValueError):
        return total // 2


def require_memory(needed: float, limit: float, what: str, remedy: str) -> None:
    if needed > limit:
        raise LimitError(
            f"{what} would take {needed / 2**30:.3g} GiB; the limit is {limit / 2**30:.3g} GiB. "
            f"{remedy}, or raise memory_limit."
        )
