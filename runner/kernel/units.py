"""Compiles the kernel as separate C functions, called units, each when it is first needed, and caches them.

numba optimises a function again inside every caller. Units call each other by address instead, which cuts the time to
compile severalfold, and a run waits only for the units that it uses.
"""

import contextlib
import hashlib
import importlib
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types

from estiblocks.blocks.symbolic import triangular
from estiblocks.runner.kernel.context import CONTEXT, SIMD_BATCH
from estiblocks.runner.kernel.intrinsics import OPTIONS, floats, struct_at
from estiblocks.runner.progress import waiting

# Each unit's function, and the module that holds it.
_UNITS = {
    "live_instant": "live_instant",
    "begin": "event_loop",
    "event_loop": "event_loop",
    "excursions": "excursions",
    "sliding_windows": "sliding_window",
    "simd_groups": "simd_groups",
    "fixed_step": "solvers.rk4",
    "controlled_step": "step_control",
    "adaptive_attempt": "solvers.dormand_prince",
    "stiff_attempt": "solvers.radau",
}
_compiling = threading.Lock()


@cache
def _sources_digest() -> str:
    """A hash of the kernel's source, for the cache's key.

    numba's cache checks only the file of the function that it compiles. It does include closures, so each unit closes
    over this.
    """
    files = [*sorted(Path(__file__).parent.rglob("*.py")), Path(triangular.__file__)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


# The function being compiled, and the cast from an address to its struct. They are globals because numba's cache key
# can hold only plain data from a closure.
_body: Any = None
_struct_at: Any = None


@cache
def unit(name: str) -> Any:
    """The named unit: a C function that takes the address of a Context or a SimdBatch, and returns a status."""
    key = name, _sources_digest()

    def run(address: int) -> int:
        _ = key
        return _body(_struct_at(address))  # type: ignore[no-any-return]

    # Only these have loops that are long enough to repay the time that vectorising them takes.
    return _compiled(
        run,
        types.int64(types.int64),
        f".{_UNITS[name]}",
        name,
        vectorise=name in ("stiff_attempt", "fixed_step"),
    )


@cache
def routine(name: str) -> Any:
    """A matrix routine as a C function, for generated code."""
    key = name, _sources_digest()

    def run(a: int, b: int, out: int, work: int, n: int, width: int) -> None:
        _ = key
        _body(a, b, out, work, n, width)

    def run_on_arrays(a: int, b: int, out: int, work: int, n: int, width: int) -> None:
        _ = key
        _body(floats(a), floats(b), floats(out), floats(work), n, width)

    signature = types.void(*[types.int64] * 6)
    if hasattr(triangular, name):
        return _compiled(run_on_arrays, signature, triangular.__name__, name, vectorise=True)
    return _compiled(run, signature, ".linear_algebra", name, vectorise=True)


def _compiled(entry: Callable[..., Any], signature: Any, module: str, name: str, vectorise: bool) -> Any:
    """Compile `entry`, or load it from the cache. If the cache is damaged or unwritable, just compile."""
    global _body, _struct_at
    entry.__qualname__ = entry.__name__ = name
    with _compiling, waiting("Compiling the kernel, on first use only"), _vectorising(vectorise):
        _body = numba.njit(inline="always")(getattr(importlib.import_module(module, __package__), name))
        _struct_at = struct_at(SIMD_BATCH if name == "simd_groups" else CONTEXT)
        try:
            from estiblocks.runner.kernel.checked_cache import cached_function

            return cached_function(entry, signature)
        except Exception:
            with contextlib.suppress(Exception):
                # With no signature to compile, this only empties the damaged index.
                numba.njit(cache=True)(entry).recompile()
            return numba.cfunc(signature, **OPTIONS)(entry)


@contextlib.contextmanager
def _vectorising(wanted: bool) -> Iterator[None]:
    usual = numba.config.LOOP_VECTORIZE
    numba.config.LOOP_VECTORIZE = usual and wanted
    try:
        yield
    finally:
        numba.config.LOOP_VECTORIZE = usual
