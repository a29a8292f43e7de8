"""A handle on a block's output. Operators and NumPy's functions on handles add real blocks to the diagram."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, Protocol

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.errors import WiringError, suggest, warn
from estiblocks.blocks.library.matrices import Transpose
from estiblocks.blocks.symbolic.moving import MOVING, items_of
from estiblocks.graphs.model import operators
from estiblocks.graphs.model.operators import Wire, Wiring, WiringTypeError

_GIVING_TRUTH: set[Any] = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_GIVING_TRUTH |= {np.logical_and, np.logical_or, np.logical_xor, np.logical_not, np.any, np.all}
_GIVING_TRUTH |= {np.isclose, np.allclose, np.isnan, np.isinf, np.isfinite}
_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert)
# Of truth values alone, these give truth values.
_KEEPING_TRUTH = {*MOVING, np.multiply, np.absolute, np.sort, np.outer, np.kron}
_KEEPING_TRUTH |= {np.maximum, np.minimum, np.max, np.min}
_SUMMING = (np.add, np.matmul, np.dot, np.diff)
# The methods of an array that NumPy also has as functions.
_METHODS = {"all", "any", "argmax", "argmin", "argsort", "clip", "copy", "cumprod", "cumsum", "diagonal"}
_METHODS |= {"dot", "max", "mean", "min", "prod", "ravel", "repeat", "round", "squeeze", "std", "sum"}
_METHODS |= {"swapaxes", "take", "trace", "var"}
_NOT_YET = "is not known while wiring"


class _Owner(Protocol):
    """What a signal needs of the Diagram that it belongs to."""

    name: str
    nodes: dict[str, Any]

    def _add_unnamed(self, block: Block, sources: Sequence[Any]) -> Signal: ...
    def _name_wire(self, signal: Signal, name: str) -> None: ...
    def _connect(self, name: str, sources: Sequence[Any], by_port: dict[str, Any]) -> None: ...


class _UnknownAttributeError(WiringError, AttributeError):
    """An array has the attribute, but a wire does not."""


def _operator(ufunc: Any, reflected: bool = False) -> Callable[..., Any]:
    def apply(self: Signal, *others: Any) -> Any:
        args = (*others, self) if reflected else (self, *others)
        if ufunc is np.divide and isinstance(args[1], Signal):
            return self._through(operators.quotient(*args))
        return self._apply(ufunc, args, {})

    return apply


def _refusing(message: str) -> Callable[..., Any]:
    def refuse(*_: Any) -> NoReturn:
        raise WiringTypeError(message)

    return refuse


def signals_in(value: Any) -> list[Signal]:
    """The signals in nested lists, tuples and arrays of objects."""
    items = items_of(value)
    inner = [each.tolist() for each in items if isinstance(each, np.ndarray) and each.dtype == object]
    return [each for each in (*items, *items_of(inner)) if isinstance(each, Signal)]


def _is_truth(value: Any) -> bool:
    return all(
        each._is_truth if isinstance(each, Wire) else np.asarray(each).dtype == bool
        for each in items_of(value)
    )


def _count_of_results(function: Any, args: Any, options: dict[str, Any]) -> int:
    if function is np.linalg.qr:
        return 1 if "r" in (options.get("mode"), *[each for each in args[1:] if isinstance(each, str)]) else 2
    if function is np.linalg.svd:
        return 3 if options.get("compute_uv", True) else 1
    return 2 if function in (np.divmod, np.linalg.slogdet, np.linalg.eigh) else 1


@dataclass(frozen=True, repr=False, eq=False)
class Signal(Wire):
    """A wire: one output of a block, subsystem or input port.

    `Diagram.add` and `Diagram.input` return signals. `signal["port"]` is another output of the same block.
    Operators, indices and NumPy's functions add real blocks to the diagram, and give their signal (see
    docs/own-code.md). A signal is a scalar, vector or matrix, and its shape is inferred when the diagram is run.

    Parameters
    ----------
    diagram : Diagram
        The diagram that it belongs to.
    block : str
        The name of the block that gives it.
    port : str
        The name of that block's output.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> t = d.add("t", eb.Time())
    >>> d.output("y", 3 * t**2 + 1)
    >>> eb.run(d, until=2, every=1)["y"]
    array([ 1.,  4., 13.])
    """

    diagram: _Owner
    block: str
    port: str

    def connect(self, *sources: Any, **by_port: Any) -> Signal:
        """Feed the inputs of this signal's block. This is how a loop is closed.

        Parameters
        ----------
        *sources : Signal, float or array
            Sources in the order of the ports. A number or an array becomes a Constant, and None skips a port.
        **by_port : Signal, float or array
            Sources by the port's name.

        Returns
        -------
        Signal
            This signal.
        """
        self.diagram._connect(self.block, sources, by_port)
        return self

    def named(self, name: str) -> Signal:
        """Write a name on this wire in pictures and equations, as in `(r - y).named("error")`.

        A wire that is kept in a variable whose name is a symbol, as in `e = r - y`, gets that name without this.

        Parameters
        ----------
        name : str or Math
            A symbol such as e or x_hat, any other text, or "" for no name.

        Returns
        -------
        Signal
            This signal.
        """
        self.diagram._name_wire(self, name)
        return self

    def __getitem__(self, index: Any) -> Signal:
        if isinstance(index, str):
            ports = self.diagram.nodes[self.block].output_ports
            if index not in ports:
                raise WiringError(f"Block {self.block!r} has no output {index!r}. {suggest(index, ports)}")
            return Signal(self.diagram, self.block, index)
        return self._through(operators.selected(self, index), self._is_truth)

    def __repr__(self) -> str:
        return f"<signal {self.port!r} of {self.block!r}>"

    @property
    def T(self) -> Signal:
        """The transpose, through a Transpose block."""
        return self._through((Transpose(), [self]), self._is_truth)

    def __getattr__(self, name: str) -> Any:
        if name in ("reshape", "transpose"):
            return lambda *sizes, **options: getattr(np, name)(
                self, *([sizes] if len(sizes) > 1 else sizes), **options
            )
        if name == "flatten":
            return self.ravel
        # NumPy's ufuncs on an array of signals call x.sin() and the like.
        if name in _METHODS or (not name.startswith("_") and isinstance(getattr(np, name, None), np.ufunc)):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise _UnknownAttributeError(
                f"A signal's {name} {_NOT_YET}. In a Function block the signal is an array."
            )
        raise AttributeError(f"A signal has no attribute {name!r}.")

    def _through(self, wiring: Wiring, is_truth: bool = False) -> Signal:
        result = self.diagram._add_unnamed(*wiring)
        vars(result)["_is_truth"] = is_truth
        return result

    def _apply(self, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if any(isinstance(each, np.matrix) for each in args) and function in (np.multiply, np.power):
            raise WiringTypeError(
                "With an np.matrix, * may mean a matrix product. Use arrays, and @ for that."
            )
        if isinstance(function, np.ufunc):
            lists = [not isinstance(each, Signal) and signals_in(each) for each in args]
            args = tuple(
                self._through(operators.gathered(a)) if b else a for a, b in zip(args, lists, strict=True)
            )
        operands = args[1:] if function is np.where else args if isinstance(function, np.ufunc) else args[:1]
        of_truths = _is_truth(args[:2] if function in (np.dot, np.outer, np.kron, np.append) else operands)
        if function in _BITWISE and not of_truths:
            raise WiringTypeError(
                "& | ^ and ~ combine comparisons. Write (a > 0) & (b > 0), or np.logical_and(a, b)."
            )
        if (
            of_truths
            and function is np.add
            and all("_is_in_array" in vars(each) for each in signals_in(args))
        ):
            raise WiringTypeError(
                "Comparisons in a list or an array cannot be added. Join them first: np.sum(np.stack([a > 0, b > 0]))."
            )
        if (count := _count_of_results(function, args, options)) > 1:
            return tuple(self._through(operators.called(function, args, options, k)) for k in range(count))
        plain_ufunc = isinstance(function, np.ufunc) and not options
        wiring = (plain_ufunc and operators.own_block(function, args[0], args[-1])) or None
        keeps = of_truths and (function in _KEEPING_TRUTH or function in _BITWISE or function is np.where)
        result = self._through(
            wiring or operators.called(function, args, options), keeps or function in _GIVING_TRUTH
        )
        if of_truths and function in _SUMMING:
            warn(
                "As in NumPy, a sum of comparisons is 0 or 1. Write a | b for that, or 1 * a + b to count them."
            )
            return self._apply(np.not_equal, (result, 0), {})
        return result

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__":
            raise WiringTypeError(
                f"There is no block for {ufunc.__name__}.{method}. Use np.sum, np.max and the like."
            )
        return self._apply(ufunc, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self._apply(function, args, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """NumPy takes a wire in np.array([a, b]) for one number. The run checks that it is one."""
        if dtype is not None and np.dtype(dtype) != object:
            raise WiringTypeError(f"A signal's value {_NOT_YET}. Use np.stack([a, b]), or a Function block.")
        self.diagram.nodes[self.block].taken_for_scalars.add(self.port)
        vars(self)["_is_in_array"] = True
        entry = np.empty((), object)
        entry[()] = self
        return entry

    def __eq__(self, other: object) -> Any:
        return _Equality(self, other, np.equal)

    def __ne__(self, other: object) -> Any:
        return _Equality(self, other, np.not_equal)

    def __hash__(self) -> int:
        return hash((self.diagram, self.block, self.port))

    def __round__(self, ndigits: int = 0) -> Any:
        return self._apply(np.round, (self, ndigits), {})

    def __pos__(self) -> Signal:
        return self

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, reflected=True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, reflected=True)
    __divmod__, __rdivmod__ = _operator(np.divmod), _operator(np.divmod, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, reflected=True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, reflected=True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, reflected=True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, reflected=True)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __neg__, __abs__, __invert__ = _operator(np.negative), _operator(np.absolute), _operator(np.invert)
    __len__ = __iter__ = _refusing(
        f"A signal's length {_NOT_YET}. Index it, as in signal[0], or use np.sum(signal)."
    )
    __bool__ = _refusing(
        f"A signal's truth {_NOT_YET}. Use np.where, np.maximum, & and |, or a Switch block; join a list of "
        "signals with np.stack first."
    )
    __float__ = __int__ = _refusing(
        f"A signal's value {_NOT_YET}. Use NumPy's functions, or a Function block."
    )
    __index__ = _refusing(
        f"A signal's value {_NOT_YET}. To pick from a table, index the signal of a Constant block."
    )
    __setitem__ = _refusing("A signal cannot be changed. Build another with np.hstack or np.where.")


class _Equality(Signal):
    """`a == b`. As a truth value it says whether they are one wire. Its block is added only if it is used as a wire."""

    _is_truth = True

    def __init__(self, signal: Signal, other: Any, relation: Any) -> None:
        vars(self).update(diagram=signal.diagram, port="y", _operands=(signal, other), _relation=relation)

    @cached_property
    def block(self) -> str:
        return str(self._operands[0]._apply(self._relation, self._operands, {}).block)

    def __bool__(self) -> bool:
        a, b = self._operands
        if isinstance(b, int | float | np.number):
            return bool(super().__bool__())
        is_same = isinstance(b, Signal) and (a.diagram, a.block, a.port) == (b.diagram, b.block, b.port)
        return is_same == (self._relation is np.equal)
