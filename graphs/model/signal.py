"""A handle on a block's output. Operators on handles add real blocks to the diagram."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.errors import ParameterError, WiringError, suggest
from estiblocks.blocks.library.arithmetic import Gain, Product, Ratio, Sum
from estiblocks.blocks.library.matrices import MatrixProduct, Select, Transpose
from estiblocks.blocks.library.nonlinear import ELEMENTARY, Comparator, Elementary, Power


class _Owner(Protocol):
    """What a signal needs of the Diagram that it belongs to."""

    name: str
    nodes: dict[str, Any]

    def _as_signal(self, value: Any) -> Signal: ...
    def _add_unnamed(self, block: Block, sources: Sequence[Any]) -> Signal: ...
    def _connect(self, name: str, sources: Sequence[Any], by_port: dict[str, Any]) -> None: ...


def _operator(ufunc: Any, reflected: bool = False) -> Callable[[Signal, Any], Signal]:
    def apply(self: Signal, other: Any) -> Signal:
        return self.__array_ufunc__(ufunc, "__call__", *((other, self) if reflected else (self, other)))

    return apply


@dataclass(frozen=True, repr=False)
class Signal:
    """A wire: one output of a block, subsystem or input port.

    `Diagram.add` and `Diagram.input` return signals. `signal["port"]` is another output of the same block.
    Arithmetic, comparisons, indices, `.T` and NumPy's elementary functions add real blocks to the diagram, and give
    their signal. A signal is a scalar, vector or matrix, and its shape is inferred when the diagram is run.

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

    def __getitem__(self, index: Any) -> Signal:
        if isinstance(index, str):
            ports = self.diagram.nodes[self.block].output_ports
            if index not in ports:
                raise WiringError(f"Block {self.block!r} has no output {index!r}. {suggest(index, ports)}")
            return Signal(self.diagram, self.block, index)
        picks = index if isinstance(index, tuple) else (index,)
        if len(picks) > 2 or any(isinstance(pick, slice) and pick.stop is None for pick in picks):
            raise WiringError("Index a signal by one or two numbers, lists, or slices that have an end.")
        rows = [list(range(p.start or 0, p.stop, p.step or 1)) if isinstance(p, slice) else p for p in picks]
        return self._through(Select(*rows), self)

    def __iter__(self) -> Any:
        raise TypeError("A signal's length is not known while wiring. Index it, as in signal[0].")

    def __bool__(self) -> bool:
        raise TypeError("A signal has no truth value while wiring. Use a Switch block.")

    def __repr__(self) -> str:
        return f"<signal {self.port!r} of {self.block!r}>"

    @property
    def T(self) -> Signal:
        """The transpose, through a Transpose block."""
        return self._through(Transpose(), self)

    def _through(self, block: Block, *sources: Any) -> Signal:
        return self.diagram._add_unnamed(block, sources)

    def _scaled(self, factor: Any) -> Signal:
        # A Gain would take a matrix as a matrix product, which `*` does not mean.
        if isinstance(factor, Signal) or (not isinstance(factor, Formula) and np.ndim(factor) == 2):
            return self._through(Product(), self, factor)
        return self._through(Gain(factor), self)

    def _compared(self, threshold: Any) -> Signal:
        if isinstance(threshold, Signal):
            return self._through(Comparator(wired=("threshold",)), self, threshold)
        return self._through(Comparator(threshold), self)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Signal:
        name = "abs" if ufunc is np.absolute else ufunc.__name__
        a, b = args[0], args[-1]
        match name if method == "__call__" else "":
            case "add" | "subtract":
                return self._through(Sum("++" if name == "add" else "+-"), a, b)
            case "multiply":
                return a._scaled(b) if isinstance(a, Signal) else self._scaled(a)
            case "divide" if isinstance(b, Signal):
                return self._through(Ratio(), a, b)
            case "divide":
                return self._scaled(_reciprocal(b))
            case "matmul" if not isinstance(a, Signal | Formula) and np.ndim(a) == 2:
                return self._through(Gain(a), b)
            case "matmul":
                return self._through(MatrixProduct(), a, b)
            case "negative":
                return -self
            case "power" if isinstance(a, Signal) and not isinstance(b, Signal):
                return self._through(Power(b), a)
            case "greater" | "less":
                high, low = (a, b) if name == "greater" else (b, a)
                return self.diagram._as_signal(high)._compared(low)
            case _ if name in ELEMENTARY:
                return self._through(Elementary(name), a)
        raise WiringError(f"There is no block for {name} of a signal. Add a Function block that computes it.")

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, reflected=True)
    __pow__, __gt__, __lt__ = _operator(np.power), _operator(np.greater), _operator(np.less)

    def __neg__(self) -> Signal:
        return self._scaled(-1.0)

    def __abs__(self) -> Signal:
        return self._through(Elementary("abs"), self)


def _reciprocal(divisor: Any) -> Any:
    if isinstance(divisor, Formula):
        return 1 / divisor
    if not np.all(divisor):
        raise ParameterError("A signal is divided by zero. Divide by another value.")
    return 1 / np.asarray(divisor, dtype=float)
