"""The calling convention that every back end follows, and how its functions report a Python exception."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.kernel.constants import ABORT

# void function(double *memory, double t, double *x, double *out)
FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


def numbers_at(address: int, count: int) -> Array:
    return np.frombuffer(memoryview((ctypes.c_double * count).from_address(address)))


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@dataclass
class Failure:
    """An exception from a callback. It cannot unwind through machine code, so it waits here while the kernel stops."""

    error: BaseException | None = None
    source: Any = None

    def keep(self, error: BaseException, source: Any, memory: Array) -> None:
        if self.error is None:
            self.error, self.source = error, source
        memory[ABORT] = 1
