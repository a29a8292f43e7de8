"""State-space models and transfer functions, and their exchange with scipy.signal and python-control."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value, resolved
from estiblocks.blocks.core.parameters import Parameter, require
from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.library.arithmetic import Gain
from estiblocks.blocks.symbolic.operations import OperandError, describe


class _Linear(Block):
    """A system with one input or output has a scalar there, and otherwise a vector."""

    def _system(self) -> tuple[Value, Value, Value, Value]:
        """A, B, C and D as matrices. D is None if nothing feeds through."""
        raise NotImplementedError

    def _coefficients(self) -> tuple[Any, ...]:
        """The arguments that scipy's and python-control's constructors take."""
        raise NotImplementedError

    def _advance(self, t: Value, x: Value, u: Value) -> Value:
        if x is None:
            return ()
        A, B, _, _ = self._system()
        return A @ x + B @ self._as_vector(u)

    def _as_vector(self, u: Value) -> Value:
        count = self._system()[1].shape[1]
        if u.size != count or u.ndim > 1:
            outputs = len(self._system()[2])
            likely = (outputs,) if outputs > 1 else ()
            raise OperandError(f"its input is {describe(u.shape)} where the system has {count}", likely)
        return u.reshape(count)

    def output(self, t: Value, x: Value, u: Value) -> Value:
        _, _, C, D = self._system()
        y = C @ x if D is None else C @ x + D @ self._as_vector(u)
        return y if len(C) > 1 else y[0]

    def _exported(self) -> tuple[tuple[Any, ...], Any]:
        block: Any = resolved(self, {})
        require(not block.wired, "a system with wired coefficients varies in time, and cannot be exported.")
        return block._coefficients(), (block.period or True) if isinstance(block, Sampled) else None

    def to_scipy(self) -> Any:
        """The same system as a scipy.signal `lti` or `dlti`."""
        from scipy import signal

        coefficients, period = self._exported()
        return signal.lti(*coefficients) if period is None else signal.dlti(*coefficients, dt=period)

    def to_control(self) -> Any:
        """The same system as a python-control object; needs that package."""
        import control

        coefficients, period = self._exported()
        return (control.ss if len(coefficients) == 4 else control.tf)(*coefficients, period or 0)


class _StateSpace(_Linear):
    A: Parameter
    B: Parameter
    C: Parameter
    D: Parameter = None
    initial: Parameter = 0.0

    def _normalised(self) -> dict[str, Any]:
        return {} if self.D is None or np.any(self.D) else {"D": None}

    def _system(self) -> tuple[Value, Value, Value, Value]:
        A, C = np.atleast_2d(self.A), np.atleast_2d(self.C)
        B = self.B if np.ndim(self.B) == 2 else np.reshape(self.B, (-1, 1))
        D = None if self.D is None else np.atleast_2d(self.D)
        size = len(A)
        wanted = {"A": (size, size), "B": (size, B.shape[1]), "C": (len(C), size), "D": (len(C), B.shape[1])}
        for (name, shape), matrix in zip(wanted.items(), (A, B, C, D), strict=True):
            if matrix is not None and matrix.shape != shape:
                raise OperandError(f"{name} is {describe(matrix.shape)} where {describe(shape)} is needed")
        return A, B, C, D

    def _coefficients(self) -> tuple[Any, ...]:
        A, B, C, D = self._system()
        return A, B, C, np.zeros((len(C), B.shape[1])) if D is None else D

    def start(self, t: Value, u: Value) -> Value:
        return self.initial * np.ones(len(self._system()[0]))


class _TransferFunction(_Linear):
    numerator: Parameter
    denominator: Parameter
    _refused_keywords = ("wired",)

    def _normalised(self) -> dict[str, Any]:
        require(not self.wired, "its coefficients cannot be wired. Use a StateSpace.")
        require(np.ndim(self.numerator) < 2 and np.ndim(self.denominator) < 2, "give coefficients as lists.")
        above, below = (np.trim_zeros(np.atleast_1d(p), "f") for p in (self.numerator, self.denominator))
        return {"numerator": above if len(above) else np.zeros(1), "denominator": below}

    def check(self) -> None:
        require(len(self.denominator), "its denominator is zero. Give one that is not.")
        require(
            len(self.numerator) <= len(self.denominator),
            "its numerator has a higher degree than its denominator, which needs the future. Add poles.",
        )

    def _system(self) -> tuple[Value, Value, Value, Value]:
        order, lead = len(self.denominator) - 1, self.denominator[0]
        below = self.denominator[1:] / lead
        above = np.concatenate([np.zeros(order + 1 - len(self.numerator)), self.numerator / lead])
        A = np.vstack([-below, np.eye(order)[:-1]])
        D = above[:1].reshape(1, 1) if len(self.numerator) > order else None
        return A, np.eye(order, 1), (above[1:] - above[0] * below).reshape(1, order), D

    def _coefficients(self) -> tuple[Any, ...]:
        return self.numerator, self.denominator

    def start(self, t: Value, u: Value) -> Value:
        return np.zeros(len(self.denominator) - 1) if len(self.denominator) > 1 else None

    def output(self, t: Value, x: Value, u: Value) -> Value:
        return self.numerator[0] / self.denominator[0] * u if x is None else super().output(t, x, u)


class StateSpace(_StateSpace, Continuous):
    """dx/dt = Ax + Bu, y = Cx + Du

    u has shape (m,) and y shape (p,); either is a scalar if it has one entry. `to_scipy()` and `to_control()` give
    the same system to those libraries.

    Parameters
    ----------
    A, B, C : array
        Matrices of shapes (n, n), (n, m) and (p, n), for n states, m inputs and p outputs.
    D : array, shape (p, m), optional
        The direct path from u to y. Without it, the block can close a loop.
    initial : float or array, shape (n,)
        The state at the start.
    """

    derivative = _Linear._advance


class SampledStateSpace(_StateSpace, Sampled):
    """x[k+1] = Ax[k] + Bu[k], y[k] = Cx[k] + Du[k]

    u has shape (m,) and y shape (p,); either is a scalar if it has one entry. `to_scipy()` and `to_control()` give
    the same system to those libraries.

    Parameters
    ----------
    A, B, C : array
        Matrices of shapes (n, n), (n, m) and (p, n), for n states, m inputs and p outputs.
    D : array, shape (p, m), optional
        The direct path from u to y. Without it, the block can close a loop.
    initial : float or array, shape (n,)
        The state at the start.
    """

    update = _Linear._advance


class TransferFunction(_TransferFunction, Continuous):
    """Y = numerator(s)/denominator(s)·U, from rest; coefficients run from the highest power down

    u and y are scalars, and s is in radians per unit of time.

    Parameters
    ----------
    numerator : float or sequence of float
        The coefficients above the line, of no higher degree than the denominator.
    denominator : sequence of float
        The coefficients below the line. [2, 1] is 2s + 1.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("lag", eb.TransferFunction([1], [2, 1]), 1.0))
    >>> eb.run(d, until=2, at=[2])["y"].round(4)  # 1 − 1/e
    array([0.6321])
    """

    derivative = _Linear._advance


class SampledTransferFunction(_TransferFunction, Sampled):
    """Y = numerator(z)/denominator(z)·U, from rest; coefficients run from the highest power of z down

    u and y are scalars.

    Parameters
    ----------
    numerator : float or sequence of float
        The coefficients above the line, of no higher degree than the denominator.
    denominator : sequence of float
        The coefficients below the line. [1, -0.5] is z − 0.5.
    """

    update = _Linear._advance


def from_system(system: Any) -> Block:
    """The block for a linear system of scipy.signal or python-control.

    Parameters
    ----------
    system : object
        A state-space model with any number of inputs and outputs, or a transfer function with one input. One of
        python-control must also have one output.

    Returns
    -------
    Block
        A StateSpace or a TransferFunction. For a discrete system it is their sampled form, with the system's period.
    """
    period = getattr(system, "dt", None)
    timing: dict[str, Any] = {} if not period or period is True else {"period": float(period)}
    if hasattr(system, "to_tf") and not hasattr(system, "A") and not hasattr(system, "num"):
        system = system.to_tf()
    if getattr(system, "outputs", 1) != 1:
        system = system.to_ss()
    if hasattr(system, "A"):
        if not np.size(system.A):
            return Gain(system.D if np.size(system.D) > 1 else np.asarray(system.D).item())
        space = SampledStateSpace if period else StateSpace
        return space(system.A, system.B, system.C, system.D, **timing)
    if not hasattr(system, "num"):
        raise ParameterError(
            f"{system!r} is not a linear system. Give one of scipy.signal or python-control."
        )
    if getattr(system, "ninputs", 1) * getattr(system, "noutputs", 1) > 1 or np.squeeze(system.num).ndim > 1:
        raise ParameterError(
            "The transfer function has several inputs or outputs. Convert it to state space."
        )
    fraction = SampledTransferFunction if period else TransferFunction
    return fraction(np.ravel(system.num), np.ravel(system.den), **timing)
