"""What a block is: named ports, parameters, and equations written as NumPy-style Python."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, cast, dataclass_transform

import numpy as np

from estiblocks.blocks.core import parameters
from estiblocks.blocks.core.clocks import Clock, Periodic, exact
from estiblocks.blocks.core.formula import Formula, as_formula, as_function
from estiblocks.blocks.core.keys import (
    CrossedKey,
    FirstTickKey,
    IntervalKey,
    NewSamplesKey,
    SeedKey,
    TickCountKey,
)
from estiblocks.blocks.core.parameters import Duration, require, require_choice, require_positive
from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.symbolic.expression import Expr, Shape, constant, leaf, node
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.blocks.user_code.calls import on_nodes
from estiblocks.blocks.user_code.ledger import Fault

# A number or an array. While a block is traced it is a symbolic stand-in that behaves like one.
Value = Any
# A composite block's inside: for each part, a block and the sources of its inputs. A source is an
# input port of the composite or a part's name. The last part gives the output.
Parts = dict[str, tuple["Block", list[str]]]

EDGES = ("rising", "falling", "either")


class Companion(NamedTuple):
    """An input port that follows the wire into the port `leader`, and takes that source's `output`."""

    leader: str
    output: str
    # Its value if the source has no such output. With None, that is an error.
    default: float | None = None


class _AssignmentError(ParameterError, dataclasses.FrozenInstanceError):
    """A block was to be changed."""


class _UndeclaredError(ParameterError, TypeError):
    """A class attribute was given as if it were a parameter."""


def _refuse_assignment(block: object, name: str, value: Any) -> None:
    raise _AssignmentError(
        f"{type(block).__name__}.{name} cannot be assigned, since a block never changes. Declare a parameter as an "
        "annotated field, with no __init__; keep memory in the state x, which `update` returns."
    )


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
@dataclass(frozen=True, eq=False)
class _Description:
    """Makes every subclass an immutable dataclass."""

    def __init_subclass__(cls) -> None:
        annotations = dict(inspect.get_annotations(cls))
        bases = filter(dataclasses.is_dataclass, cls.__bases__)
        for inherited in (each for base in bases for each in dataclasses.fields(base)):
            # `period = 0.1` in a subclass would otherwise lose to the inherited default.
            if inherited.name in vars(cls) and inherited.name not in annotations:
                annotations[inherited.name] = inherited.type
                setattr(cls, inherited.name, field(default=vars(cls)[inherited.name], kw_only=True))
        cls.__annotations__ = annotations
        dataclass(frozen=True, eq=False)(cls)
        cls.__setattr__ = _refuse_assignment  # type: ignore[method-assign]

    def __new__(cls, *args: Any, **options: Any) -> Self:
        for name in (options.keys() & vars(cls).keys()) - _kinds(cast(Any, cls)).keys():
            raise _UndeclaredError(
                f"{cls.__name__}.{name} is not a parameter. To make it one, annotate it: `{name}: float = …`."
            )
        return super().__new__(cls)


class Block(_Description):
    """The base of every block, and by itself a block without state.

    To write one, subclass it, declare its parameters as annotated fields, and write `output(t, x, *inputs)`. t is
    true time, x is the state (None here), and there is one further argument for each name in `inputs`. Values are
    scalars, vectors or matrices. A block is immutable, and holds nothing of any run.

    Parameters
    ----------
    wired : tuple of str
        Parameters that come from further input ports, and so vary in time.

    Attributes
    ----------
    inputs, outputs : tuple of str
        The names of the ports; by default u and y. Set them in the subclass.
    feedthrough : bool
        Set it to False if `output` cannot be traced and does not use the inputs.

    Examples
    --------
    >>> class Offset(eb.Block):
    ...     amount: float = 1.0
    ...
    ...     def output(self, t, x, u):
    ...         return u + self.amount
    >>> d = eb.Diagram()
    >>> d.output("y", d.add("shifted", Offset(amount=2), 5))
    >>> eb.run(d, until=0)["y"]
    array([7.])
    """

    wired: tuple[str, ...] = field(default=(), kw_only=True)

    # Where the block is in its diagram. It is set on the copy that is traced.
    _path: ClassVar[tuple[str, ...]] = ()
    # Where a traced function notes the exceptions that it would raise. Likewise.
    _faults: ClassVar[list[Fault]] = []
    # The parameters that are functions, each with the names of its arguments.
    _functions: ClassVar[dict[str, tuple[str, ...]]] = {}
    # The values of the named parameters that such functions use, if they are given as formulas.
    _named: ClassVar[dict[str, Any]] = {}
    # Whether its parameters are numbers that have passed their checks.
    _settled: ClassVar[bool] = False
    # Parameters in which infinity or NaN has a meaning.
    _unbounded: ClassVar[tuple[str, ...]] = ()
    # The shared keywords, such as "trigger", that `check` refuses. They are left out of the docstring.
    _refused_keywords: ClassVar[tuple[str, ...]] = ()
    # What to advise when its shapes do not fit, in place of the general advice.
    _shape_remedy: ClassVar[str] = ""
    # Whether its `_functions` are differentiated more than once, which a Python callback cannot be.
    _needs_traced_functions: ClassVar[bool] = False
    # The input ports that use each sample only once, and so ignore the value that a record holds after its end.
    _samples_used_once: ClassVar[tuple[str, ...]] = ()
    # Set this to False if `output` cannot be traced and does not use the inputs, so that the block can close a loop.
    feedthrough: ClassVar[bool] = True

    def __post_init__(self) -> None:
        values = vars(self)
        for name, kind in field_kinds(type(self)).items():
            # What a user's block keeps in a field of another kind may be meant to be shared.
            if values.get(name) is not None and (kind != "other" or is_from_library(self)):
                values[name] = parameters.own_copy(values[name])

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u",)

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("y",)

    @property
    def input_ports(self) -> tuple[str, ...]:
        """Every input port, in order: `inputs`, then wired parameters, then any trigger."""
        return (*self.inputs, *self.wired)

    def output(self, *args: Any, **kwargs: Any) -> Value:
        """Compute the outputs from `(t, x, *inputs)`: one value, or a tuple with one for each name in `outputs`."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise ParameterError if the parameters cannot be used. A wired parameter is None here."""

    def _normalised(self) -> dict[str, Any]:
        """Replacements for parameters that can be spelled in several ways. They are applied before `check`."""
        return {}

    def _structure(self) -> dict[str, Any]:
        """Attributes that follow from the parameters' values and that shape the block's equations."""
        return {}

    def _function(self, name: str) -> Callable[..., Any]:
        """The parameter of this name, which is a Python function or a formula, as a function of nodes."""
        given = getattr(self, name)
        if callable(given):
            return on_nodes(given, name, self._path, self._faults, not self._needs_traced_functions)
        return as_function(name, given, self._functions.get(name, self.inputs), self._named)

    def _clocks(self) -> tuple[Clock, ...]:
        """The schedules that the block adds to the run's calendar."""
        return ()

    def _named_in_functions(self) -> list[str]:
        """The named parameters that the block's functions use."""
        texts = {name: text for name in self._functions if (text := as_formula(getattr(self, name)))}
        return [n for name, text in texts.items() for n in text.names if n not in self._functions[name]]

    def _companions(self) -> dict[str, Companion]:
        """The input ports that need no wire, because they follow another port's. They come last in `inputs`."""
        return {}

    def _report(self, condition: Value, problem: Exception) -> None:
        """While a condition holds, stop the run with an error, or give a warning once. `{when}` stands for the time."""
        if lift(condition).op != "constant" or lift(condition).data:
            self._faults.append(Fault(lift(condition), problem))

    def _parts(self) -> Parts | None:
        """For a composite block, the blocks that it is made of."""
        return None

    def _ticks(self, clock: int | None = None) -> Expr:
        """How often the block's clock has ticked, this instant included."""
        return leaf(TickCountKey(self._path, clock))

    def _row(self, index: Value, width: int) -> Expr:
        """Row `index` of the block's `Stamps`: its time, then its `width` numbers. The index is clamped."""
        return node("row", (lift(index),), (1 + width,), self._path)

    def uniform(self, shape: Shape = (), *, draw: int = 0, tick: Value = None) -> Value:
        """Draw uniform numbers in (0, 1), which are new at each of the block's ticks.

        Parameters
        ----------
        shape : tuple of int
            The shape of the result.
        draw : int
            Calls with different values are independent, and calls with the same value give the same numbers.
        tick : Value, optional
            A counter to use in place of the block's tick count.
        """
        draws = constant(draw * 2**24 + np.arange(math.prod(shape)).reshape(shape))
        count = self._ticks() if tick is None else lift(tick)
        return node("uniform", (leaf(SeedKey(self._path)), count, draws), shape)

    def normal(self, shape: Shape = (), *, draw: int = 0, tick: Value = None) -> Value:
        """Draw standard normal numbers, which are new at each of the block's ticks.

        Parameters
        ----------
        shape : tuple of int
            The shape of the result.
        draw : int
            Calls with different values are independent, and calls with the same value give the same numbers.
        tick : Value, optional
            A counter to use in place of the block's tick count.
        """
        radius, angle = (self.uniform(shape, draw=-2 * draw - k, tick=tick) for k in (1, 2))
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


class Stateful(Block):
    """A block with a state, which it carries forward or in reverse time."""

    direction: str = field(default="forward", kw_only=True)
    trigger: str | None = field(default=None, kw_only=True)

    # Whether NaN may pass through the state as a missing sample. Inside a feedback loop it never may.
    _carries_missing: ClassVar[bool] = False
    # The shape of its guard or trigger. It is set on the copy that is traced.
    _guard_shape: ClassVar[Shape] = ()

    @property
    def input_ports(self) -> tuple[str, ...]:
        external = self.trigger is not None and not hasattr(self, "guard")
        return (*self.inputs, *self.wired, *(("trigger",) if external else ()))

    def _is_transport_delay(self) -> bool:
        """Whether the state is the input's past, which the runner keeps on a tape."""
        return False

    def crossed(self) -> Value:
        """In `update`: for each entry of the guard or trigger, 1 if it has just crossed zero on its edge, else 0."""
        return leaf(CrossedKey(self._path), self._guard_shape)

    def start(self, *args: Any, **kwargs: Any) -> Value:
        """Compute the state at the start from `(t, *inputs)`: a value or a tuple. By default, `initial`."""
        return getattr(
            self, "initial", 0.0 if hasattr(self, "update") or hasattr(self, "derivative") else None
        )

    def output(self, *args: Any, **kwargs: Any) -> Value:
        """Compute the outputs from `(t, x, *inputs)`. By default the output is the state."""
        return args[1]


class Continuous(Stateful):
    """The base of blocks whose state changes continuously.

    Write `derivative(t, x, *inputs)`, with the shape of the state. For jumps, add `update(t, x, *inputs)`, which
    gives the new state, and say when it acts: on an edge of a `trigger` port, when `guard(t, x, *inputs)` falls
    through zero, or at the time that `next_event(t, x)` gives. If the guard is a vector, any entry sets it off, and
    `self.crossed()` tells which.

    Parameters
    ----------
    wired : tuple of str
        Parameters that come from further input ports, and so vary in time.
    direction : {"forward", "reverse"}
        The way in which it runs through time.
    trigger : {"rising", "falling", "either"}, optional
        The edge on which `update` acts: of the guard if there is one, and else of an extra port.

    Examples
    --------
    >>> class Decay(eb.Continuous):
    ...     inputs = ()
    ...     initial: float = 1.0
    ...
    ...     def derivative(self, t, x):
    ...         return -x
    >>> d = eb.Diagram()
    >>> d.output("x", d.add("x", Decay()))
    >>> eb.run(d, until=1, at=[1])["x"].round(6)
    array([0.367879])
    """


class Sampled(Stateful):
    """The base of blocks that act at ticks and hold their outputs between them.

    At a tick, `output(t, x, *inputs)` is taken first, and then `update(t, x, *inputs)` gives the next state.

    Parameters
    ----------
    wired : tuple of str
        Parameters that come from further input ports, and so vary in time.
    direction : {"forward", "reverse"}
        The way in which it runs through time.
    trigger : {"rising", "falling", "either"}, optional
        Add a port after the others, and tick on this edge of it.
    period : float, optional
        The time between ticks. With no period or trigger, it ticks whenever an input is sampled.
    offset : float
        The time from the run's start to the first periodic tick.

    Examples
    --------
    >>> class Counter(eb.Sampled):
    ...     inputs = ()
    ...
    ...     def update(self, t, x):
    ...         return x + 1
    >>> d = eb.Diagram()
    >>> d.output("n", d.add("n", Counter(period=0.5)))
    >>> eb.run(d, until=1)["n"]
    array([0., 1., 2.])
    """

    period: Duration = field(default=None, kw_only=True)
    offset: Duration = field(default=0.0, kw_only=True)

    # Whether it inherits the ticks of its first input only, rather than those of all.
    _ticks_from_first_input: ClassVar[bool] = False
    # Whether it inherits ticks although it has clocks of its own.
    _always_inherits: ClassVar[bool] = False
    # Whether readers compute those of its outputs that are fixed for a run, so that these are never held or taped.
    _shares_constants: ClassVar[bool] = False

    def _clocks(self) -> tuple[Clock, ...]:
        return () if self.period is None else (Periodic(exact(self.period), exact(self.offset)),)

    def interval(self) -> Value:
        """The time since the block's previous tick in its own direction; 0 at the first."""
        return leaf(IntervalKey(self._path))

    def _new_samples(self, port: str, value: Value) -> Value:
        """See NewSamplesKey. `value` is the input on that port. The result has shape (2, value.size)."""
        return leaf(NewSamplesKey(self._path, self.input_ports.index(port)), (2, value.size))

    def first_tick(self) -> Value:
        """1 at the block's first tick, 0 afterwards."""
        return leaf(FirstTickKey(self._path))


@cache
def _kinds(cls: Any) -> dict[str, str]:
    fields = sorted(dataclasses.fields(cls), key=lambda each: each.kw_only is True)
    return {each.name: parameters.kind_of(each.type) for each in fields}


def field_kinds(cls: type[Block]) -> dict[str, str]:
    """Each parameter's name and kind (see `parameters.kind_of`), with the shared keywords last."""
    return _kinds(cast(Any, cls))


def is_from_library(block: Block) -> bool:
    return type(block).__module__.startswith("estiblocks.")


def holds_users_code(block: Block) -> bool:
    """Whether tracing it runs a user's Python, which may read variables that change."""
    return not is_from_library(block) or any(
        callable(getattr(block, name)) for name in field_kinds(type(block))
    )


def with_values(block: Any, values: dict[str, Any]) -> Any:
    """A copy of an immutable block with some attributes changed."""
    changed = object.__new__(type(block))
    vars(changed).update(vars(block) | values, _settled=False)
    return changed


def with_own_arrays(block: Block) -> Block:
    twin = copy.copy(block)
    Block.__post_init__(twin)
    return twin


def formulas(block: Block) -> dict[str, Any]:
    """The block's parameters that are given in terms of named parameters."""
    found = {
        name: as_formula(getattr(block, name))
        for name, kind in field_kinds(type(block)).items()
        if kind in (*parameters.NUMERIC_KINDS, "int") and not (kind == "Table" and _is_long(block, name))
    }
    return {name: formula for name, formula in found.items() if formula is not None}


def _is_long(block: Block, name: str) -> bool:
    value = getattr(block, name)
    return isinstance(value, list | tuple) and len(value) > 1000


def resolved(block: Block, named: dict[str, Any]) -> Block:
    """The block with its formulas computed and its parameters converted and checked."""
    if block._settled:
        return block
    # A block that was resolved before keeps the values that its functions got then.
    named = named | block._named if block._named else named
    kinds = field_kinds(type(block))
    values = {name: getattr(block, name) for name in kinds}
    values.update({name: formula.evaluate(named)[()] for name, formula in formulas(block).items()})
    values["wired"] = parameters.checked("wired", "names", block.wired)
    for name in values["wired"]:
        require_choice("wired", name, [n for n, kind in kinds.items() if kind in parameters.TRACED_KINDS])
        values[name] = None
    for name, kind in kinds.items():
        if values[name] is None:
            optional = name in values["wired"] or getattr(type(block), name, "required") is None
            require(optional, f"{name} has no value. Give one.")
        else:
            value = values[name] = parameters.checked(name, kind, values[name])
            if kind in parameters.NUMERIC_KINDS and name not in block._unbounded and not _finite(value):
                require(
                    False, f"{name} holds {np.asarray(value)[~np.isfinite(value)][0]}. Give finite numbers."
                )
    values["_named"] = {name: Formula(name).evaluate(named) for name in block._named_in_functions()}
    result: Block = with_values(block, values)
    for name in block._functions:
        if getattr(block, name) is not None:
            result._function(name)
    vars(result).update(result._normalised())
    if isinstance(result, Stateful):
        _check_timing(result)
    result.check()
    vars(result).update(result._structure())
    vars(result)["_settled"] = not result._named
    return result


def _finite(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())


def _check_timing(block: Stateful) -> None:
    require_choice("direction", block.direction, ("forward", "reverse"))
    if block.trigger is not None:
        require_choice("trigger", block.trigger, EDGES)
    if isinstance(block, Sampled):
        require_positive("period", block.period)
        require_positive("offset", block.offset, or_zero=True)
        require(block.period is None or block.trigger is None, "it has a period and a trigger. Give one.")
        require(block.period is not None or not block.offset, "it has an offset but no period. Give both.")
