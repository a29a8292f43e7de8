"""Borrows the names of the user's Python variables: after `e = r - y` the wire is e, and in `A @ x` the gain is A.

A name is looked up when its value is wired to something. It becomes an ordinary `signal` or `label`, which changes
pictures and equations but never a run.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

from estiblocks.graphs.model.names import INVERSE, TRANSPOSE, is_short_symbol


def users_frame() -> FrameType | None:
    """The code that is wiring a diagram, unless it is the package's own."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return None if frame is None or frame.f_globals.get("__name__", "").startswith("estiblocks.") else frame


def _variables(kind: type) -> Iterator[tuple[str, Any]]:
    """The user's variables of this type whose names are symbols, the local ones first."""
    if frame := users_frame():
        for scope in (frame.f_locals, frame.f_globals):
            for name, value in list(scope.items()):
                if issubclass(type(value), kind) and isinstance(name, str) and is_short_symbol(name):
                    yield name, value


def _form(array: Any, known: Any) -> str | None:
    """How `array` was made of `known`, as a label with {} for the name. None if it was not."""
    if (
        known.dtype.kind not in "if"
        or np.shape(array) not in (known.shape, known.shape[::-1])
        or not known.any()
    ):
        return None
    if known.ndim == 2 and np.may_share_memory(array, known) and np.array_equal(known.T, array):
        return "{}" + TRANSPOSE
    if np.array_equal(-known, array):
        return "-{}"
    if known.ndim == 2 and np.array_equal(-known.T, array):
        return "-{}" + TRANSPOSE
    if known.ndim == 2 and len(known) == len(known.T) and not np.array_equal(known, array):
        with suppress(np.linalg.LinAlgError, TypeError):
            inverse = np.linalg.inv(known)
            for sign, each in (("", inverse), ("-", -inverse)):
                if np.array_equal(each, array):
                    return sign + "{}" + INVERSE
    return None


class Borrowed:
    """The names that one diagram has borrowed. A name that comes to mean two things, as in a loop, names neither."""

    def __init__(self) -> None:
        # For each name: what it means, and the nodes that show it, each with the attribute that holds it.
        self._uses: dict[str, tuple[Any, list[tuple[Any, str]]]] = {}

    def reserve(self, name: str, meaning: Any = None) -> None:
        """Note a name that the user gave outright, and take it back from anything else that borrowed it."""
        self._lend(name, meaning, None, "")

    def name_wire(self, signal: Any, node: Any) -> None:
        """A block that is named by a symbol already gives its wire that name."""
        attribute = "signal" if signal.block.startswith("_") else "variable"
        if node.signal is None and node.variable is None and not is_short_symbol(signal.block):
            name = next((name for name, each in _variables(type(signal)) if each is signal), None)
            if name is not None and self._lend(name, signal.block, node, attribute):
                setattr(node, attribute, name)

    def name_array(self, array: Any, node: Any) -> None:
        """NumPy works out -K, A.T and inv(R) before the diagram sees them, so they are known by their values."""
        if not isinstance(array, np.ndarray | list) or np.ndim(array) == 0:
            return
        found = [(name, each, "{}") for name, each in _variables(type(array)) if each is array] or [
            (name, each, form) for name, each in _variables(np.ndarray) if (form := _form(array, each))
        ]
        # Shared memory proves where an array came from. Equal values only suggest it.
        sure = [each for each in found if each[2] in ("{}", "{}" + TRANSPOSE)]
        if sure or len({name for name, _, _ in found}) == 1:
            name, value, form = (sure or found)[0]
            if self._lend(name, (np.shape(value), np.asarray(value, float).tobytes()), node, "label"):
                node.label = form.format(name)

    def _lend(self, name: str, meaning: Any, node: Any, attribute: str) -> bool:
        known, holders = self._uses.setdefault(name, (meaning, []))
        if meaning is not None and known == meaning:
            holders += [(node, attribute)] * (node is not None)
            return True
        for holder, held in holders:
            if (getattr(holder, held) or "").lstrip("-").rstrip(TRANSPOSE + INVERSE) == name:
                setattr(holder, held, None)
        self._uses[name] = None, []
        return False
