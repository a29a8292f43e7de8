"""Turns a diagram into one that computes a signal's mean and covariance.

The blocks run as they are with every draw at its mean, which gives the means and the gains. Beside
them a block carries the covariance P of the forward memories z, for dz/dt = Az + Bξ and jumps z ← Φz + Gξ.
The states of a reverse pass or an excursion are w = Mz + e, where e depends on later noise alone
and has the covariance S. Blocks in that pass carry M and S.
"""

from typing import Any

import networkx as nx
import numpy as np

from estiblocks.blocks.core.block import Sampled
from estiblocks.blocks.core.clocks import Periodic, Stamps
from estiblocks.blocks.core.keys import BlockPath, FiresKey, Port, StateKey
from estiblocks.blocks.errors import SimulationError
from estiblocks.blocks.symbolic.expression import TIME, ZERO, Expr, leaf, leaves, substitute
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.error_analysis.flat_copy import (
    Flowing,
    Ticking,
    check_portable,
    join_excursion,
    needs_simulation,
    primed_name,
    refusal,
    source,
    write_block,
    write_outputs,
)
from estiblocks.error_analysis.randomness import DrawKey, analyse_draws, ideal_sources
from estiblocks.error_analysis.weights import HeldKey, Weights, random_leaves
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.passes import Pass, direction_of
from estiblocks.graphs.analysis.shapes import signal_leaf, wiring_graph
from estiblocks.graphs.analysis.timing import Trigger
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import Simulation

_NEVER = 1e300
_GATE_OPEN = "it tests a random value, as for a sensor without noise, so the variance is not finite"


def _lyapunov(drift: Any, covariance: Expr, spread: Any) -> Any:
    half = drift @ covariance
    return half + half.T + spread @ spread.T


class MomentEquations:
    """Gives `diagram`, a flat copy, the outputs "mean", "covariance", "white", "gross" and "rate".

    "white" is the density of ideal noise in the signal itself, "gross" the variance if none of its terms
    cancelled, and "rate" the size of A.
    """

    def __init__(self, diagram: Diagram, port: Port, ideal: bool) -> None:
        self.diagram, self.port, self.original = diagram, port, analyse(flatten(diagram, {}, {}))
        white = ideal_sources(self.original, ideal)
        self.analysis = analyse_draws(diagram, white, self.original.flat.parts)
        random = random_leaves(self.analysis, self.analysis.signal(port))
        later = self._later_passes(random)
        self._tickers = self._add_tickers(random, set(white))
        self._weights = weights = Weights(self.analysis, random, self._tickers)
        self._white = weights.columns(
            d for d in weights.draws if d.data.path in white and d.data.new_each_tick
        )
        elsewhere = {state for _, states in later for state in states}
        self._memories = [each for each in weights.memories if each not in elsewhere]
        self._z = weights.columns(self._memories) or [weights.width - 1]
        P, self._A, self._B = self._add_forward()

        shown = weights.of(self.analysis.signal(port))
        on_z, covariance = shown[:, self._z], 0.0
        for pass_, states in later:
            M, S = self._add_later(pass_, states)
            on_w = shown[:, weights.columns(states)]
            on_z, covariance = on_z + on_w @ M, covariance + on_w @ S @ on_w.T
        if len(self.analysis.passes) > 1 or later:
            check_portable(self.original.flat, [shown])
        direct = shown[:, self._white]
        found = {
            "covariance": covariance + on_z @ P @ on_z.T,
            "white": direct @ direct.T,
            "gross": np.diagonal(abs(on_z) @ abs(P) @ abs(on_z).T),
            "rate": np.sum(abs(self._A)),
        }
        write_outputs(diagram, found)
        diagram.outputs["mean"] = source(diagram, port)
        self._simulation = Simulation(diagram)

    def run(self, until: float | None, **options: Any) -> Result:
        gated = next(iter(self._weights.gated), None)
        try:
            result = self._simulation.run(until, **options)
        except SimulationError as error:
            if gated is None:
                raise
            raise self._refusal(gated, _GATE_OPEN) from error
        if (
            gated
            and np.isnan(result["covariance"][np.isfinite(result["mean"]).reshape(len(result.t), -1)]).any()
        ):
            raise self._refusal(gated, _GATE_OPEN)
        return result

    def _refusal(self, path: BlockPath, reason: str) -> Exception:
        return needs_simulation(self.original.flat, path, reason)

    def _later_passes(self, random: list[Expr]) -> list[tuple[Pass, list[Expr]]]:
        """The random states of each reverse pass and excursion, if the analysis can follow them."""
        flat, graph = self.analysis.flat, wiring_graph(self.analysis.flat)
        passes = [each for each in self.analysis.passes if each.excursion or each.direction == "reverse"]
        in_excursion = {path for excursion in flat.excursions for path in excursion.paths}
        turned = in_excursion | {path for path in flat.parts if direction_of(flat, path) == "reverse"}
        downstream = {path for layer in nx.bfs_layers(graph, list(turned)) for path in layer}
        for each in random:
            path = each.data.path
            found = self.analysis.equations[path]
            is_sampled = isinstance(flat.parts[path].block, Sampled)
            if found.delayed:
                raise refusal(
                    flat,
                    path,
                    "a delayed random signal has no finite state. Use `ahead`, or UnitDelay blocks.",
                )
            if path in turned and isinstance(each.data, DrawKey):
                raise self._refusal(path, "it draws noise in reverse or in an excursion")
            if path in turned and found.updates and not is_sampled:
                raise self._refusal(path, "it resets a random state in reverse or in an excursion")
            if path in in_excursion and is_sampled and direction_of(flat, path) == "forward":
                raise self._refusal(path, "it samples a random signal over a horizon")
            if path in downstream - turned and (isinstance(each.data, DrawKey) or direction_of(flat, path)):
                raise self._refusal(path, "it runs forward after a reverse pass or an excursion")
        later = []
        for pass_ in passes:
            states = [
                each for each in random if isinstance(each.data, StateKey) and each.data.path in pass_.paths
            ]
            later += [(pass_, states)] if states else []
        for k, (pass_, states) in enumerate(later):
            before = {each for path in pass_.paths for each in nx.ancestors(graph, path)}
            for other, others in later[:k]:
                if pass_.direction == other.direction == "reverse" or any(
                    s.data.path in before for s in others
                ):
                    raise self._refusal(states[0].data.path, "it is in a second pass beyond the forward one")
        return later

    def _add_tickers(self, random: list[Expr], white: set[BlockPath]) -> dict[BlockPath, BlockPath]:
        tickers = {}
        for path in sorted(
            {each.data.path for each in random if isinstance(each.data, DrawKey) and each.data.new_each_tick}
            - white
        ):
            block, found = self.analysis.flat.parts[path].block, self.analysis.equations[path]
            if not isinstance(block, Sampled):
                clocks: Any = block._clocks()
                if len(clocks) != 1 or not isinstance(clocks[0], Periodic) or found.updates:
                    raise self._refusal(path, "it draws noise, but not on one periodic clock")
                tickers[path] = self._add_ticker(clocks[0])[0]
        return tickers

    def _add_ticker(self, clock: Periodic) -> Port:
        kind = Ticking(period=float(clock.period or 0), offset=float(clock.offset))
        port: Port = write_block(self.diagram, "ticks", [ZERO], kind)[0].data.port
        return port

    def _add_forward(self) -> list[Expr]:
        weights, memories, z = self._weights, self._memories, self._z
        name = primed_name(self.diagram, "covariance")
        P = leaf(StateKey((name,), 0), (len(z), len(z)))
        first = slopes = jumps = lift(np.zeros((1, weights.width)))
        if memories:
            first, slopes = weights.starts(memories), weights.rules(memories, "derivatives")
            jumps = weights.jumps(memories)
        draws = weights.columns(weights.draws) or [-1]
        A, B = slopes[:, z], slopes[:, self._white or [-1]]
        self._jump = carried, fresh = jumps[:, z], jumps[:, draws]
        methods = {"start": first[:, draws] @ first[:, draws].T}
        if self._flow(memories):
            methods["derivative"] = _lyapunov(A, P, B)
        if jumping := self._jumping(memories):
            moved = carried @ P @ carried.T + fresh @ fresh.T
            fires = sum(leaf(FiresKey(self._tickers.get(path, path))) for path in jumping)
            methods.update(update=(moved + moved.T) / 2, next_event=np.where(fires, TIME, _NEVER))
        return write_block(self.diagram, name, [P, A, B], Flowing(), **methods)

    def _flow(self, memories: list[Expr]) -> bool:
        return any(self.analysis.equations[each.data.path].derivatives for each in memories)

    def _jumping(self, memories: list[Expr]) -> list[BlockPath]:
        equations = self.analysis.equations
        return sorted(
            {m.data.path for m in memories if isinstance(m.data, HeldKey) or equations[m.data.path].updates}
        )

    def _add_later(self, pass_: Pass, states: list[Expr]) -> list[Expr]:
        """Add the blocks that carry M and S. Each is a continuous part plus a part that jumps at ticks."""
        weights, z, w = self._weights, self._z, self._weights.columns(states)
        names = [primed_name(self.diagram, name) for name in ("later flow", "later jumps")]
        shapes = (len(w), len(z)), (len(w), len(w))
        flowed, jumped = ([signal_leaf(((name,), k), shapes[k]) for k in (0, 1)] for name in names)
        own = [[leaf(StateKey((name,), k), shapes[k]) for k in (0, 1)] for name in names]
        slopes, first = weights.rules(states, "derivatives"), weights.rules(states, "starts")
        steps, reverse = weights.reverse_jumps(states), pass_.direction == "reverse"
        # A reverse block's output is not held, so one that shows a state can stand in for it.
        shown = {
            output: self.analysis.signal((path, k))
            for path in (pass_.paths if reverse else ())
            for k, output in enumerate(self.analysis.equations[path].outputs)
            if isinstance(output.data, StateKey)
        }
        steps = substitute(steps, shown)
        check_portable(self.original.flat, [slopes, first, steps])
        if not reverse and TIME in set(leaves([slopes])):
            raise self._refusal(states[0].data.path, "a gain before it reads the time without a Time block")
        has_jumps = reverse and self._jumping([*self._memories, *states])
        M, S = (a + b if has_jumps else a for a, b in zip(flowed, jumped, strict=True))

        carried, noise = slopes[:, w] @ M + slopes[:, z], slopes[:, self._white or [-1]]
        if reverse:
            carried, noise = carried + M @ self._A, noise + M @ self._B
        zeros = tuple(lift(np.zeros(shape)) for shape in shapes)
        methods = {
            "start": (first[:, z], zeros[1]),
            "derivative": (carried, _lyapunov(slopes[:, w], S, noise)),
        }
        write_block(self.diagram, names[0], own[0], Flowing(direction=pass_.direction), **methods)
        join_excursion(self.diagram, states[0].data.path, *names[: 2 if has_jumps else 1])
        if has_jumps:
            carried, fresh = self._add_jump(states)
            ahead = steps[:, w] @ M + steps[:, z]
            spread = steps[:, w] @ S @ steps[:, w].T + (ahead @ fresh) @ (ahead @ fresh).T
            update = ahead @ carried - flowed[0], spread - flowed[1]
            write_block(
                self.diagram, names[1], own[1], Ticking(direction="reverse"), start=zeros, update=update
            )
        return [M, S]

    def _add_jump(self, states: list[Expr]) -> list[Expr]:
        """Φ and G as signals for a reverse pass, new at every tick of every clock."""
        timing = self.analysis.timing
        for path in self._jumping([*self._memories, *states]):
            ticks = timing.ticks.get(path, timing.own[path] or [Trigger(path)])
            if any(isinstance(each, Trigger) for each in ticks):
                raise self._refusal(path, "it follows a trigger, which a reverse pass cannot")
        ticks_of = [self._add_ticker(c) for c in timing.clocks if isinstance(c, Periodic) and c.period]
        ticks_of += [
            (p, 0) for p, own in timing.own.items() if any(isinstance(timing.clocks[k], Stamps) for k in own)
        ]
        return write_block(self.diagram, "jump", self._jump, Ticking(), ticks_of)
