"""Linearisation, and the frequency and impulse responses between two signals.

A small change is added to the source signal, with every loop closed. The gains are those of a run
without noise, frozen at one time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Sampled, Value
from estiblocks.blocks.core.clocks import Periodic
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.library.arithmetic import Gain
from estiblocks.blocks.library.linear_systems import SampledStateSpace, StateSpace
from estiblocks.blocks.symbolic.differentiate import jacobian
from estiblocks.blocks.symbolic.expression import Array, Expr, leaf, leaves, node, substitute
from estiblocks.error_analysis import flat_copy
from estiblocks.error_analysis.flat_copy import AnalysisError, Name, refusal
from estiblocks.error_analysis.randomness import DrawKey, analyse_draws, ideal_sources
from estiblocks.error_analysis.weights import Weights, random_leaves
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import FlatExcursion, flatten
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.analysis.passes import direction_of
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.simulation import run

Given = Mapping[str, Any] | None


@dataclass(frozen=True)
class _ArgumentKey:
    """Stands for one argument of an operation while that operation is differentiated by itself."""

    position: int


class _Change(Block):
    def output(self, t: Value, x: None, u: Value) -> Value:
        return u + self.normal(u.shape)


class _Slopes(Weights):
    """Weights for small changes: nonlinear operations are differentiated, and sampled blocks taken at their tick."""

    _PHASES = ("flow",)

    def _holds(self, path: BlockPath) -> bool:
        return False

    def _linear(self, result: Expr, rows: list[Any]) -> Any:
        if (
            not (result.op == "where" and rows[0] is not None)
            and (found := super()._linear(result, rows)) is not None
        ):
            return found
        apart = [leaf(_ArgumentKey(k), arg.shape) for k, arg in enumerate(result.args)]
        alone = node(result.op, tuple(apart), result.shape, result.data)
        back = dict(zip(apart, result.args, strict=True))
        return sum(
            substitute(jacobian(alone, each), back).reshape(result.size, -1) @ row
            for each, row in zip(apart, rows, strict=True)
            if row is not None
        )


class _Model:
    """The linearised path from a source to a target.

    `rows` has a matrix for each of "derivatives", "updates", "delayed" and "target", and for the starts of each
    excursion. Its columns belong to the states, and then to the change that is added to the source.
    """

    def __init__(
        self, diagram: Diagram, source: Name, target: Name, at: float, inputs: Given, parameters: Given
    ):
        at = checked("at", "float", at)
        fed = {**dict.fromkeys(getattr(diagram, "inputs", ()), 0.0), **(inputs or {})}
        copy, (start, end) = flat_copy.copy_upstream(diagram, [source, target], fed, parameters)
        plain, readers = flat_copy.source(copy, start), list(copy.nodes.values())
        change = flat_copy.place(copy, "change", _Change(), start)
        flat_copy.join_excursion(copy, start[0], change[0])
        for reader in readers:
            reader.sources = {
                port: (change[0], "y") if s == plain else s for port, s in reader.sources.items()
            }
        self._analysis = analysis = analyse_draws(
            copy, ideal_sources(analyse(flatten(copy, {}, {})), False), {change}
        )
        shown = analysis.signal((change, 0) if end == start else end)
        change_itself = leaves(analysis.equations[change].outputs, DrawKey)
        self.flat = analysis.flat
        records = self.flat.record_times().values()
        began = min((float(times[0]) for times in records), default=math.inf)
        began = began if began <= at else 0.0
        require(
            began <= at < math.inf, f"at is {at}. Give a time that is zero or more, or within the records."
        )
        moved = list(dict.fromkeys([*random_leaves(analysis, shown), *change_itself]))
        slopes = _Slopes(analysis, moved, {})
        self.states = {each: slopes.columns([each]) for each in slopes.memories}
        self.size, self.shape = sum(map(len, self.states.values())), shown.shape + slopes.draws[0].shape
        self.period = self._common_period(sorted({each.data.path for each in moved}))
        rows = {"target": slopes.of(shown)}
        for kind in ("derivatives", "updates", "delayed") if self.states else ():
            rows[kind] = slopes.rules(slopes.memories, kind)
        for excursion in self.flat.excursions:
            if inside := self.states_in(excursion):
                rows[f"starts {excursion.paths}"] = slopes.rules(inside, "starts")
                for path, _ in ports_read([slopes.rules(inside, "derivatives")]):
                    if path in excursion.paths:
                        raise refusal(
                            self.flat, path, "it makes a gain vary over an excursion. Use moments()."
                        )
        looks_ahead = any(pass_.direction == "reverse" for pass_ in analysis.passes)
        if looks_ahead or self.flat.excursions:
            flat_copy.check_portable(self.flat, rows.values())
        # A sampled block's gains are those at its tick, before its state moves on.
        probe = (
            flat_copy.Ticking(period=self.period, offset=self._offset)
            if self.period and not looks_ahead
            else None
        )
        flat_copy.write_outputs(copy, {name: row[:, :-1] for name, row in rows.items()}, probe)
        until = max((float(times[-1]) for times in records), default=-math.inf) if looks_ahead else at
        if until < at:
            until = 2 * at - began + sum(excursion.span for excursion in self.flat.excursions)
        self.rows = {
            name: value[0] for name, value in run(copy, until, start=began, at=[at], tolerance=1e-11).items()
        }
        if not all(np.isfinite(each).all() for each in self.rows.values()):
            raise AnalysisError(
                f"The gains from {source!r} to {target!r} are not finite at t = {at:g}. Give another `at`."
            )

    def states_in(self, excursion: FlatExcursion) -> list[Expr]:
        return [each for each in self.states if each.data.path in excursion.paths]

    def _in_excursion(self, path: BlockPath) -> bool:
        return any(path in excursion.paths for excursion in self.flat.excursions)

    def _common_period(self, paths: list[BlockPath]) -> float | None:
        timing, equations = self._analysis.timing, self._analysis.equations
        sampled = [path for path in paths if isinstance(self.flat.parts[path].block, Sampled)]
        for path in paths:
            found = equations[path]
            if path not in sampled and found.states and (sampled or found.updates):
                reason = "it is continuous among ticks or resets, so the path has no one response. Take a part of it."
                raise refusal(self.flat, path, reason)
        clock: Any = None
        for path in sampled:
            first, *others = timing.ticks[path] | timing.ticks[sampled[0]]
            clock = timing.clocks[first] if isinstance(first, int) else None
            if others or self._in_excursion(path) or not isinstance(clock, Periodic):
                reason = "it must tick on one periodic clock with the rest of the path, outside excursions."
                raise refusal(self.flat, path, reason)
            self._offset = float(clock.offset)
        return float(clock.period) if sampled else None

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        for state in self.states:
            path = state.data.path
            if (
                self._in_excursion(path)
                or direction_of(self.flat, path) == "reverse"
                or self._analysis.equations[path].delayed
            ):
                reason = (
                    "a delay, a reverse pass or an excursion has no state space. Use frequency_response()."
                )
                raise refusal(self.flat, path, reason)
        n, shown = self.size, self.rows["target"]
        moving = self.rows.get("updates" if self.period else "derivatives", shown[:0])
        return moving[:, :n], moving[:, n:], shown[:, :n], shown[:, n:]

    def response(self, omega: float) -> Any:
        """The complex gain at one frequency, from a linear system with one equation for each state's amplitude."""
        from scipy.linalg import expm

        n, shown = self.size, self.rows["target"]
        unit = np.eye(n, shown.shape[1])
        system = np.zeros(unit.shape, dtype=complex)
        for state, k in self.states.items():
            block: Any = self.flat.parts[state.data.path].block
            s = 1j * omega * (1 if block.direction == "forward" else -1)
            if self._analysis.equations[state.data.path].delayed:
                system[k] = np.exp(s * block.time) * unit[k] - self.rows["delayed"][k]
            elif self.period:
                system[k] = np.exp(s * self.period) * unit[k] - self.rows["updates"][k]
            else:
                system[k] = s * unit[k] - self.rows["derivatives"][k]
        for excursion in self.flat.excursions:
            if k := [column for state in self.states_in(excursion) for column in self.states[state]]:
                slopes, identity = self.rows["derivatives"][k], np.eye(len(k))
                drift = slopes[:, k] + (1j * omega * identity if excursion.kind == "lag" else 0)
                both = expm(np.block([[drift, identity], [0 * identity, 0 * identity]]) * excursion.span)[
                    : len(k)
                ]
                entering = np.vstack(
                    [self.rows[f"starts {excursion.paths}"], slopes - slopes[:, k] @ unit[k]]
                )
                system[k] = unit[k] - both @ entering
        try:
            return shown[:, n:] - shown[:, :n] @ np.linalg.solve(system[:, :n], system[:, n:])
        except np.linalg.LinAlgError:
            raise AnalysisError(
                f"The path has a pole at omega = {omega:g}. Leave that frequency out."
            ) from None


def _finite(name: str, values: Any) -> Array:
    array = np.asarray(checked(name, "Table", values))
    require(np.isfinite(array).all(), f"{name} holds a value that is not finite. Give finite numbers.")
    return array


def linearise(
    diagram: Diagram,
    source: Name,
    target: Name,
    *,
    at: float = 0.0,
    inputs: Given = None,
    parameters: Given = None,
) -> Block:
    """Linearise the path from one signal to another.

    Parameters
    ----------
    diagram : Diagram
        Any diagram. It is linearised about a run without noise.
    source, target : str or tuple of str
        The signal to which a small change is added, and the one that is observed. Loops stay closed.
    at : float
        The time at which the gains are taken.
    inputs : dict, optional
        What feeds each input port, as for `run`. One that is not fed is 0.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.

    Returns
    -------
    Block
        A StateSpace, a SampledStateSpace, or a Gain if no state lies between the two.

    Examples
    --------
    >>> d = eb.Diagram()
    >>> x = d.add("x", eb.Integrator())
    >>> _ = x.connect(d.input("u") - 2 * np.sin(x))
    >>> eb.linearise(d, "u", "x").A
    array([[-2.]])
    """
    model = _Model(diagram, source, target, at, inputs, parameters)
    A, B, C, D = model.matrices()
    if not model.size:
        return Gain(D if model.shape else D.item())
    return SampledStateSpace(A, B, C, D, period=model.period) if model.period else StateSpace(A, B, C, D)


def frequency_response(
    diagram: Diagram,
    source: Name,
    target: Name,
    omega: Any,
    *,
    at: float = 0.0,
    inputs: Given = None,
    parameters: Given = None,
) -> Any:
    """Compute the complex gain from one signal to another, through any delays, reverse blocks and excursions.

    Parameters
    ----------
    diagram : Diagram
        Any diagram. It is linearised about a run without noise.
    source, target : str or tuple of str
        The signal to which a small change is added, and the one that is observed. Loops stay closed.
    omega : float or array
        Angular frequencies, in radians per unit of time.
    at : float
        The time at which the gains are taken.
    inputs : dict, optional
        What feeds each input port, as for `run`. One that is not fed is 0.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.

    Returns
    -------
    complex or array
        Its axes are those of omega, then of the target, then of the source.
    """
    omega, model = _finite("omega", omega), _Model(diagram, source, target, at, inputs, parameters)
    return np.reshape([model.response(each) for each in omega.flat], omega.shape + model.shape)[()]


def impulse_response(
    diagram: Diagram,
    source: Name,
    target: Name,
    times: Any,
    *,
    at: float = 0.0,
    inputs: Given = None,
    parameters: Given = None,
) -> Any:
    """Compute the response to a unit impulse at time 0, or in a sampled path to one sample of 1.

    An impulse that feeds straight through a continuous path is left out: it is the D of `linearise`.

    Parameters
    ----------
    diagram : Diagram
        Any diagram. It is linearised about a run without noise.
    source, target : str or tuple of str
        The signal to which a small change is added, and the one that is observed. Loops stay closed.
    times : float or array
        Times since the impulse.
    at : float
        The time at which the gains are taken.
    inputs : dict, optional
        What feeds each input port, as for `run`. One that is not fed is 0.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.

    Returns
    -------
    float or array
        Its axes are those of times, then of the target, then of the source.
    """
    from scipy.linalg import expm

    times, model = _finite("times", times), _Model(diagram, source, target, at, inputs, parameters)
    A, B, C, D = model.matrices()

    def response(t: float) -> Any:
        if not model.period:
            return C @ expm(A * t) @ B if t >= 0 and model.size else 0 * D
        ticks = int(np.floor(t / model.period + 1e-9))
        return C @ np.linalg.matrix_power(A, ticks - 1) @ B if ticks > 0 else D * (ticks == 0)

    return np.reshape([response(t) for t in times.flat], times.shape + model.shape)[()]
