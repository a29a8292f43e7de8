"""The calling convention that every back end follows, and how its functions report a Python exception."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.kernel.constants import ABORT

# void function(double *memory, double t, double *x, double *out)
FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)
# double listen(void), at the cell LISTEN
LISTENER = ctypes.CFUNCTYPE(ctypes.c_double)
# The signals with which programs are interrupted or timed out.
_SIGNALS = [
    getattr(signal, f"SIG{name}")
    for name in ("INT", "TERM", "HUP", "QUIT", "BREAK", "ALRM", "VTALRM", "PROF", "USR1", "USR2")
    if hasattr(signal, f"SIG{name}")
]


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

    @contextmanager
    def catching_signals(self, memory: Array) -> Iterator[None]:
        """Keep what a signal's handler raises, such as KeyboardInterrupt, and raise it at the end.

        A handler can run on the way into a callback or out of it, where ctypes would drop its exception.
        """
        in_main_thread = threading.current_thread() is threading.main_thread()
        handlers = {
            number: each
            for number in _SIGNALS
            if in_main_thread and callable(each := signal.getsignal(number))
        }
        raised: list[BaseException] = []

        def handle(number: Any, frame: Any) -> None:
            try:
                handlers[number](number, frame)
            except BaseException as error:
                raised.append(error)
                self.keep(error, None, memory)
                # The user's own code may be in an endless loop, which only an exception ends.
                if not frame.f_globals.get("__name__", "").startswith("estiblocks."):
                    raise

        try:
            for number in handlers:
                signal.signal(number, handle)
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        if raised:
            raise raised[0]
