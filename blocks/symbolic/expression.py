"""The node of an expression graph, and the walks over such graphs.

Nodes are whole scalars, vectors or matrices. Equal nodes are one object, so identity is equality and
common subexpressions are shared without a search.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from types import UnionType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from estiblocks.blocks.errors import LimitError
from estiblocks.blocks.limits import MAX_SIGNAL_SIZE

Shape = tuple[int, ...]
Array = NDArray[np.float64]

# Filled by numpy_api, which maps NumPy's functions to nodes.
NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_nodes: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()
_adding = threading.Lock()


class TraceError(TypeError):
    """Code asked a symbolic value for something that only a number has."""

    # The file and the line to blame, where the traceback does not show them.
    place: tuple[str, int] | None = None


class Expr(NDArrayOperatorsMixin):
    """A symbolic value that behaves like a NumPy array of floats. Truth values are 0 and 1."""

    __slots__ = ("__weakref__", "args", "data", "op", "shape")
    op: str
    args: tuple[Expr, ...]
    shape: Shape
    data: Any

    __hash__ = object.__hash__

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> Any:
        return NUMPY_FUNCTIONS[np.transpose](self)

    def reshape(self, *shape: Any) -> Any:
        return NUMPY_FUNCTIONS[np.reshape](self, shape[0] if len(shape) == 1 else shape)

    def __getitem__(self, index: Any) -> Any:
        return NUMPY_FUNCTIONS["getitem"](self, index)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar signal has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expr]:
        return iter([self[i] for i in range(len(self))])

    def __bool__(self) -> bool:
        raise TraceError("it branches on a signal's value; write np.where(condition, a, b)")

    def __float__(self) -> float:
        raise TraceError("it needs a plain number; use NumPy's functions")

    def __getattr__(self, name: str) -> Any:
        # Serves x.sum() and the like, and NumPy's ufuncs on arrays of objects, which call x.sin().
        function = None if name.startswith("_") else getattr(np, name, None)
        if not callable(function) or function not in NUMPY_FUNCTIONS:
            raise AttributeError(f"a traced signal has no attribute {name!r}")
        return lambda *args, **options: NUMPY_FUNCTIONS[function](self, *args, **options)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        target = options.pop("out", (self,))[0]
        # `x += 1` rebinds a symbolic x, but an array of numbers cannot take symbols in place.
        if method != "__call__" or options or not isinstance(target, Expr):
            raise TraceError(f"this use of np.{ufunc.__name__} cannot be traced")
        return self.__array_function__(ufunc, (), args, {})

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in NUMPY_FUNCTIONS:
            raise TraceError(f"np.{function.__name__} cannot be traced")
        return NUMPY_FUNCTIONS[function](*args, **options)

    def __repr__(self) -> str:
        return f"<{self.op} {self.data if self.op in ('leaf', 'constant') else self.shape}>"


def node(op: str, args: tuple[Expr, ...], shape: Shape, data: Any = None) -> Expr:
    """The node with this operation, these arguments and this fixed data. An equal node is reused if one exists."""
    fixed = data.tobytes() if isinstance(data, np.ndarray) else data
    key = (op, shape, fixed, *map(id, args))
    found = _nodes.get(key)
    if found is None:
        check_size(shape)
        new = Expr()
        new.op, new.args, new.shape, new.data = op, args, shape, data
        with _adding:
            found = _nodes.setdefault(key, new)
    return found


def check_size(shape: Shape) -> None:
    if math.prod(shape) > MAX_SIGNAL_SIZE:
        raise LimitError(
            f"a value of shape {shape} is beyond the limit of {MAX_SIGNAL_SIZE:,} numbers in one signal. "
            "Split it into smaller signals; a long series belongs in a Record."
        )


def leaf(key: Hashable, shape: Shape = ()) -> Expr:
    """A value that comes from outside the graph. The key's type says of what kind, and its fields which one."""
    return node("leaf", (), shape, key)


def constant(value: Any) -> Expr:
    array = np.array(value, dtype=float, order="C")
    return node("constant", (), array.shape, array)


def walk(
    roots: Iterable[Expr],
    skip: Container[Expr] = frozenset(),
    followed: Callable[[Expr], tuple[Expr, ...]] = attrgetter("args"),
) -> list[Expr]:
    """Every node under `roots` once, its `followed` arguments first. Iterative, because graphs can be very deep."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            order.append(current)
        elif current not in seen and current not in skip:
            seen.add(current)
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(followed(current)))
    return order


def leaves(roots: Iterable[Expr], kind: type | UnionType = object) -> list[Expr]:
    """The leaves under `roots`, or only those whose key is of this kind."""
    return [each for each in walk(roots) if each.op == "leaf" and isinstance(each.data, kind)]


def value_leaves(roots: list[Expr]) -> list[Expr]:
    """The leaves that are read for more than whether they are missing."""
    tests = {each for each in walk(roots) if each.op == "isnan"}
    return [each for each in walk(roots, skip=tests) if each.op == "leaf"]


def rebuilt(original: Expr, replaced: dict[Expr, Expr]) -> Expr:
    """A node like `original`, with each argument swapped for its entry in `replaced`."""
    if not original.args:
        return original
    return node(original.op, tuple(replaced[arg] for arg in original.args), original.shape, original.data)


def substitute(root: Expr, replaced: dict[Expr, Expr]) -> Expr:
    """`root` with nodes replaced by others of the same shape. `replaced` grows to remember the work."""
    for each in walk([root], skip=replaced):
        replaced[each] = rebuilt(each, replaced)
    return replaced[root]


@dataclass(frozen=True)
class TimeKey:
    """The key of TIME: true time, whichever way a pass runs."""


TIME = leaf(TimeKey())
ZERO = constant(0.0)
ONE = constant(1.0)
