"""State-space models and transfer functions."""

import math
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value, resolved
from estiblocks.blocks.core.parameters import Parameter, require
from estiblocks.blocks.symbolic.operations import OperandError, describe


class _Linear(Block):
    """A system with one input or output has a scalar there, and otherwise a vector."""

    def _system(self) -> tuple[Value, Value, Value, Value]:
        """A, B, C and D as matrices. D is None if nothing feeds through."""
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

    def _exported(self) -> tuple[Any, Any]:
        """The block with its parameters as numbers, and its period as both libraries spell it."""
        block: Any = resolved(self, {})
        require(not block.wired, "a system with wired coefficients varies in time, and cannot be exported.")
        return block, (block.period or True) if isinstance(block, Sampled) else None

    def _matrices(self) -> tuple[Any, ...]:
        A, B, C, D = self._system()
        return A, B, C, np.zeros((len(C), B.shape[1])) if D is None else D

    def to_scipy(self) -> Any:
        """The same system as a scipy.signal `lti` or `dlti`. Sections become zeros and poles."""
        from scipy import signal

        block, period = self._exported()
        make = signal.lti if period is None else partial(signal.dlti, dt=period)
        if isinstance(block, _StateSpace):
            return make(*block._matrices())
        if block.numerator.ndim == 2:
            above, below = zip(*block._sections(), strict=True)
            gain = math.prod(b[0] / a[0] for b, a in zip(above, below, strict=True))
            return make(np.hstack([*map(np.roots, above)]), np.hstack([*map(np.roots, below)]), gain)
        system = make([1.0], block.denominator / block.denominator[0])
        # The constructor would drop leading coefficients below 1e-14, which a gain in small units has.
        system.num = block.numerator / block.denominator[0]
        return system

    def to_control(self) -> Any:
        """The same system as a python-control object; needs that package. Sections become a state-space model."""
        import control

        block, period = self._exported()
        if isinstance(block, _StateSpace) or block.numerator.ndim == 2:
            return control.ss(*block._matrices(), period or 0)
        return control.tf(block.numerator, block.denominator, period or 0)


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

    def start(self, t: Value, u: Value) -> Value:
        return self.initial * np.ones(len(self._system()[0]))


class _TransferFunction(_Linear):
    numerator: Parameter
    denominator: Parameter
    _refused_keywords = ("wired",)
    # For each section, the degrees of its numerator and of its denominator.
    _degrees: ClassVar[list[tuple[int, int]]]

    def _normalised(self) -> dict[str, Any]:
        require(not self.wired, "its coefficients cannot be wired. Use a StateSpace.")
        above, below = np.atleast_2d(self.numerator, self.denominator)
        require(
            len(above) == len(below),
            "give its coefficients as two lists, or as two matrices with a row for each section.",
        )
        if len(above) > 1:
            return {}
        return {
            "numerator": above[0, -1 - _degree(above[0]) :],
            "denominator": below[0, -1 - _degree(below[0]) :],
        }

    def check(self) -> None:
        for above, below in zip(*np.atleast_2d(self.numerator, self.denominator), strict=True):
            require(below.any(), "its denominator is zero. Give one that is not.")
            require(
                _degree(above) <= _degree(below),
                "its numerator has a higher degree than its denominator, which needs the future. Add poles.",
            )

    def _structure(self) -> dict[str, Any]:
        rows = zip(*np.atleast_2d(self.numerator, self.denominator), strict=True)
        return {"_degrees": [(_degree(above), _degree(below)) for above, below in rows]}

    def _sections(self) -> list[tuple[Value, Value]]:
        """The numerator and the denominator of each factor, without leading zeros."""
        above, below = np.atleast_2d(self.numerator), np.atleast_2d(self.denominator)
        return [(above[k, -1 - m :], below[k, -1 - n :]) for k, (m, n) in enumerate(self._degrees)]

    def _system(self) -> tuple[Value, Value, Value, Value]:
        sections = self._sections()
        gain = math.prod(above[0] / below[0] for above, below in sections if len(below) == 1)
        systems = [_controller_form(*pair) for pair in sections if len(pair[1]) > 1]
        if len(sections) > 1 and isinstance(self, Continuous):
            systems, gains = map(list, zip(*map(_balanced, systems), strict=True))
            gain = math.prod(gains) * gain
        A, B, C, D = reduce(_in_series, systems)
        return A, B, gain * C, None if any(m < n for m, n in self._degrees) else gain * D

    def start(self, t: Value, u: Value) -> Value:
        order = sum(n for _, n in self._degrees)
        return np.zeros(order) if order else None

    def output(self, t: Value, x: Value, u: Value) -> Value:
        if x is None:
            return math.prod(above[0] / below[0] for above, below in self._sections()) * u
        return super().output(t, x, u)


def _degree(coefficients: Any) -> int:
    return max(len(np.trim_zeros(coefficients, "f")) - 1, 0)


def _controller_form(numerator: Value, denominator: Value) -> tuple[Value, Value, Value, Value]:
    order, lead = len(denominator) - 1, denominator[0]
    below = denominator[1:] / lead
    above = np.concatenate([np.zeros(order + 1 - len(numerator)), numerator / lead])
    A = np.vstack([-below, np.eye(order)[:-1]])
    return A, np.eye(order, 1), (above[1:] - above[0] * below).reshape(1, order), above[:1].reshape(1, 1)


def _balanced(section: tuple[Value, ...]) -> tuple[Any, Value]:
    """A controller form whose states and output are about as large as its input, and the gain that was taken out.

    Along a chain of analogue sections the states would otherwise differ by powers of the cut-off, beyond what any
    solver can weigh against each other.
    """
    A, B, C, D = section
    powers = np.arange(1, len(A) + 1)
    frequency = np.max(abs(A[0]) ** (1 / powers))
    scales = np.where(frequency == 0, 1.0, frequency) ** powers
    C = C / scales
    gain = np.max(abs(np.hstack([C, D])))
    divisor = np.where(gain == 0, 1.0, gain)
    return (A * scales[:, None] / scales, B * scales[0], C / divisor, D / divisor), gain


def _in_series(first: tuple[Value, ...], second: tuple[Value, ...]) -> tuple[Value, Value, Value, Value]:
    """Each keeps its own states, so that no pole moves by the rounding of another's coefficients."""
    (A1, B1, C1, D1), (A2, B2, C2, D2) = first, second
    A = np.vstack([np.hstack([A1, np.zeros((len(A1), len(A2)))]), np.hstack([B2 @ C1, A2])])
    return A, np.vstack([B1, B2 @ D1]), np.hstack([D2 @ C1, C2]), D2 @ D1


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

    u and y are scalars, and s is in radians per unit of time. Two matrices give sections in series, one for each row,
    which keep a design of high order accurate.

    Parameters
    ----------
    numerator : float or array
        The coefficients above the line, of no higher degree than the denominator.
    denominator : array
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

    u and y are scalars. Two matrices give sections in series, one for each row, which keep a design of high order
    accurate.

    Parameters
    ----------
    numerator : float or array
        The coefficients above the line, of no higher degree than the denominator.
    denominator : array
        The coefficients below the line. [1, -0.5] is z − 0.5.
    """

    update = _Linear._advance
