"""The kernel's units, each compiled when it is first needed and then kept in numba's cache.

numba optimises a function anew in every caller. Units call each other by address instead, which cuts
the wait severalfold, and a run waits only for those that it uses.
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

from estiblocks.runner.kernel.context import CONTEXT, SIMD_BATCH
from estiblocks.runner.kernel.intrinsics import OPTIONS, struct_at
from estiblocks.runner.progress import waiting

# Each unit's function, and the module that holds it.
_UNITS = {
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
    """numba watches only an entry's own file. It does key on closures, so each entry closes over this."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


# The function that is being compiled, and the view of its record. An entry cannot close over them, since the
# cache's key must be plain data.
_body: Any = None
_struct_at: Any = None


@cache
def unit(name: str) -> Any:
    """A C function of a machine's address, or a batch's, that returns a status."""
    key = name, _sources_digest()

    def run(address: int) -> int:
        _ = key
        return _body(_struct_at(address))  # type: ignore[no-any-return]

    # Only these have loops that are long enough to repay the time that vectorising them takes.
    return _compiled(
        run, types.int64(types.int64), _UNITS[name], name, vectorise=name in ("stiff_attempt", "fixed_step")
    )


@cache
def routine(name: str) -> Any:
    """A matrix routine as a C function, for generated code."""
    key = name, _sources_digest()

    def run(a: int, b: int, out: int, work: int, n: int, width: int) -> None:
        _ = key
        _body(a, b, out, work, n, width)

    return _compiled(run, types.void(*[types.int64] * 6), "linear_algebra", name, vectorise=True)


def _compiled(entry: Callable[..., Any], signature: Any, module: str, name: str, vectorise: bool) -> Any:
    """A cache that is damaged, or that has nowhere to live, costs a compilation and nothing else."""
    global _body, _struct_at
    entry.__qualname__ = entry.__name__ = name
    with _compiling, waiting("Compiling the kernel, on first use only"), _vectorising(vectorise):
        _body = numba.njit(inline="always")(getattr(importlib.import_module(f"{__package__}.{module}"), name))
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
