"""Plain functions as blocks."""

import inspect
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.parameters import require


def _argument_names(function: Any) -> tuple[str, ...]:
    if isinstance(function, str):
        return Formula(function).names
    if isinstance(function, np.ufunc):
        return ("u",) if function.nin == 1 else ("a", "b")
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ("u",)
    positional = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    return tuple(a.name for a in positional if a.default is a.empty)


class Function(Block):
    """y = function(inputs…)

    Parameters
    ----------
    function : callable or str
        NumPy-style Python, which gets a port for each required argument, or a formula such as "a * sin(b)", which
        gets one for each name in order of appearance. The result may be a scalar, a vector or a matrix.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("f", eb.Function(lambda a, b: np.hypot(a, b)), 3, 4))
    >>> eb.run(d, until=0)["y"]
    array([5.])
    """

    function: Any

    @property
    def inputs(self) -> tuple[str, ...]:
        return _argument_names(self.function)

    def check(self) -> None:
        usable = callable(self.function) or isinstance(self.function, str)
        require(usable, f"function is {self.function!r}. Give a function, or a formula as text.")
        self._function("function")

    def output(self, t: Value, x: None, *inputs: Value) -> Value:
        return self._function("function")(*inputs)


class TimeFunction(Block):
    """y = function(t), for a Python function or a formula such as "sin(2*t)"

    Parameters
    ----------
    function : callable or str
        A function of the time, or a formula in t and named parameters. It may give a scalar, a vector or a matrix.
    """

    inputs = ()
    function: Any
    _functions: ClassVar = {"function": ("t",)}

    def output(self, t: Value, x: None) -> Value:
        return self._function("function")(t)
