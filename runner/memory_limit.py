"""The limit on the memory that a run may take."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from estiblocks.blocks.errors import LimitError

# Assumed where the system does not say.
_UNKNOWN_MEMORY = 16 * 2**30


def _physical_memory() -> int:
    if sys.platform == "win32":
        return _windows_memory(ctypes.windll.kernel32)
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _UNKNOWN_MEMORY


def _windows_memory(kernel32: Any) -> int:
    """The least of the machine's memory and what this process may commit, which a job object can limit."""
    # MEMORYSTATUSEX: its own size and the load, then total and free physical, committable and virtual bytes.
    status = (ctypes.c_uint64 * 8)(64)
    return min(status[1], status[3], status[5]) if kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN_MEMORY


def _control_group_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits of the process's control group and of those above it, in both of Linux's layouts."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in (root / "proc/self/cgroup").read_text().splitlines()]
    for folder in {
        each for group in groups for each in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents)
    }:
        for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / file).read_text())


@cache
def _machine_limit() -> int:
    return min([_physical_memory(), *_control_group_limits()])


def _room_under_ulimit() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. Libraries take much of the address space before any run."""
    if sys.platform != "win32":
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = 0
                with suppress(OSError):
                    used = int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
                yield max(limit - used, 2)


def default_memory_limit() -> int:
    """Half of the memory that this process may use."""
    return min([_machine_limit(), *_room_under_ulimit()]) // 2


def require_memory(needed: float, limit: float, what: str, remedy: str) -> None:
    if needed > limit:
        raise LimitError(
            f"{what} would take {needed / 2**30:.3g} GiB; the limit is {limit / 2**30:.3g} GiB. "
            f"{remedy}, or raise memory_limit."
        )
