"""A model's terms, such as f and R: each a constant, a formula, or a function whose arguments go by name."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import Table, checked, require, require_covariance
from estiblocks.blocks.symbolic.expression import Expr, walk
from estiblocks.blocks.symbolic.operations import OperandError, describe, lift, rarely, split
from estiblocks.blocks.user_code.calls import on_nodes

VARIABLES = ("x", "t", "dt")


@dataclass(frozen=True)
class OfState:
    """Marks a function whose one argument is the state, whatever that argument is called."""

    function: Callable[..., Any]

    def __call__(self, x: Any) -> Any:
        return self.function(x)


def _arguments(function: Callable[..., Any], offered: Collection[str]) -> tuple[list[str], list[str]]:
    """The names to pass by position, and by keyword. An argument keeps its default unless its name is `offered`."""
    if isinstance(function, OfState | np.ufunc):
        return ["x"], []
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ["x"], []
    plain = [each for each in listed if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    wanted = [each for each in plain if each.default is each.empty or each.name in offered]
    by_position = [each.name for each in wanted if each.kind is each.POSITIONAL_ONLY]
    return by_position, [each.name for each in wanted if each.name not in by_position]


def names_in(term: Any, offered: Collection[str]) -> list[str]:
    """The variables, inputs and named parameters that a term uses."""
    if callable(term):
        return [name for names in _arguments(term, offered) for name in names]
    return list(formula.names) if (formula := as_formula(term)) else []


def only_if(condition: Value, value: Value, otherwise: Any = 0.0) -> Value:
    """np.where, except that Python code and loops in `value` do not run unless the condition holds."""
    is_costly = any(each.op in ("call", "iterate") for each in walk([lift(value)]))
    return (rarely if is_costly else np.where)(condition, value, otherwise)


def is_broken(*values: Value) -> Value:
    """Whether any entry is NaN or infinite."""
    return np.isnan(sum(np.sum(lift(each) - each) for each in values))


def require_angles(angles: Any) -> None:
    usable = angles is None or (np.ndim(angles) < 2 and np.all(np.mod(angles, 1) == 0))
    require(usable, "angles must list the entries that are angles, by their numbers from 0.")


def wrapped_at(value: Value, angles: Any) -> Value:
    """A vector, or the rows of a matrix, with the listed entries brought into the range from −π to π."""
    if angles is None or not np.size(angles):
        return value
    listed = np.atleast_1d(angles).astype(int)
    if listed.max() >= len(value) or listed.min() < -len(value):
        raise OperandError(
            f"its angles are {listed.tolist()}, counted from 0, but there are {len(value)} entries",
            value.shape,
        )
    turns = np.zeros(len(value))
    turns[listed] = 2 * np.pi
    turns = turns if value.ndim == 1 else turns[:, None]
    return value - np.where(turns, turns * np.floor(value / (2 * np.pi) + 0.5), 0.0)


class WithTerms(Block):
    """A block some of whose parameters are a model's terms."""

    known: tuple[str, ...] = field(default=(), kw_only=True)
    parameters: tuple[str, ...] = field(default=(), kw_only=True)
    angles: Table = field(default=None, kw_only=True)

    _terms: ClassVar[tuple[str, ...]] = ()
    # The ports that come before those of the known inputs.
    _leading: ClassVar[tuple[str, ...]] = ("x",)
    _shape_remedy = (
        "Check the model's code and sizes: x0 needs an entry for each state, and a sensor's record a column for "
        "each entry of h. --input PORT=FILE:COLUMN,… picks a file's columns."
    )

    def _known_ports(self) -> tuple[str, ...]:
        taken = {*self._leading, *self._companions(), "about", *self.wired}
        names = (self.known,) if isinstance(self.known, str) else self.known
        return tuple(f"{name}_input" if name in taken else name for name in names)

    @property
    def inputs(self) -> tuple[str, ...]:
        about = ("about",) if getattr(self, "about", False) else ()
        return (*self._leading, *self._known_ports(), *about, *self._companions())

    def _by_port(self, inputs: tuple[Value, ...]) -> dict[str, Value]:
        return dict(zip(self.inputs, inputs, strict=True))

    def _known(self, ports: dict[str, Value]) -> list[Value]:
        return [ports[port] for port in self._known_ports()]

    def _uses(self, *terms: str) -> list[str]:
        offered = (*VARIABLES, *self._known_ports(), *self.known, *self.parameters)
        return [name for term in terms for name in names_in(getattr(self, term), offered)]

    def _named_in_functions(self) -> list[str]:
        known = checked("known", "names", self.known)
        return [name for name in self._uses(*self._terms) if name not in (*VARIABLES, *known)]

    def _normalised(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in self._terms}
        return {
            name: checked(name, "Parameter", term)
            for name, term in given.items()
            if term is not None and not callable(term) and as_formula(term) is None
        }

    def check(self) -> None:
        require_angles(self.angles)
        for name in self.known:
            require(name not in VARIABLES, f"an input cannot be called {name!r}. Give it another name.")
        for name in self._terms:
            if (value := self._constant(name)) is not None:
                require(np.isfinite(value).all(), f"{name} is not finite. Give finite numbers.")
                if name in ("Q", "R"):
                    require_covariance(name, np.asarray(value))

    def _constant(self, name: str) -> Any:
        """The value of a term that uses named parameters alone and is no Python function; else None."""
        term = getattr(self, name)
        if callable(term) or not set(self._uses(name)) <= set(self._named):
            return None
        return formula.evaluate(self._named) if (formula := as_formula(term)) else term

    def _term(self, name: str, variables: dict[str, Value]) -> Any:
        """A term's value, given those of x, t, dt and the known inputs."""
        term, values = getattr(self, name), self._named | variables
        if not callable(term):
            return lift(formula.evaluate(values) if (formula := as_formula(term)) else term)
        by_position, by_keyword = _arguments(term, (*variables, *self.parameters))
        function = term.function if isinstance(term, OfState) else term
        # What the code would raise shows as NaN, which the block reports if it uses the value.
        traced = on_nodes(function, name, self._path, [], True, by_keyword)
        return lift(traced(*(values[each] for each in (*by_position, *by_keyword))))

    def _covariance(self, name: str, variables: dict[str, Value], size: int) -> Value:
        """A term that is a covariance: a matrix, a diagonal or a number."""
        value: Expr = self._term(name, variables)
        # A function of a scalar input or state often gives its one number in an array.
        is_number = not value.shape or (value.size == 1 and callable(getattr(self, name)))
        if not is_number and value.shape not in ((size,), (size, size)):
            raise OperandError(f"{name} is {describe(value.shape)} where a {size}×{size} matrix is needed")
        return value.reshape(()) if value.size == 1 else value

    def _apply_normalise(self, x: Value, t: Value, ports: dict[str, Value]) -> Value:
        """The state x after the term `normalise`, for the blocks that have one."""
        require("dt" not in self._uses("normalise"), "normalise cannot use dt. Give a function of x.")
        known = dict(zip(self.known, self._known(ports), strict=True))
        value = self._term("normalise", {"x": x, "t": t, **known}).reshape(-1)
        if value.shape != x.shape:
            raise OperandError(
                f"normalise gives {describe(value.shape)} for a state that is {describe(x.shape)}", x.shape
            )
        return value


def held_inputs(state: Value, present: list[Value], holds: bool) -> list[Value]:
    """The known inputs' present values. If it `holds`, a missing entry keeps its last value, which `state` has."""
    earlier = recalled_inputs(state, present)
    return [
        np.where(np.isnan(now), old, now) if holds else now for now, old in zip(present, earlier, strict=True)
    ]


def stored_inputs(values: list[Value]) -> Value:
    """Inputs as a state, which cannot hold NaN: a row of their entries, and a row that marks those with a value."""
    flat = np.concatenate([np.zeros(0 if values else 1), *(each.reshape(-1) for each in values)])
    return np.stack([np.where(np.isnan(flat), 0.0, flat), 1 - np.isnan(flat)])


def recalled_inputs(state: Value, like: list[Value]) -> list[Value]:
    return split(lift(np.where(state[1], state[0], np.nan)), [each.shape for each in like])


def no_inputs(like: list[Value]) -> Value:
    """The state of `stored_inputs` before any sample."""
    return np.zeros((2, max(sum(each.size for each in like), 1)))
