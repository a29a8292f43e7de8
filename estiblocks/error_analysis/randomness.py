"""Replaces random sources by deterministic blocks plus symbolic draws, with the same means and second moments."""

from collections.abc import Container, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, Continuous, Sampled, Value, with_values
from estiblocks.blocks.core.keys import BlockKey, BlockPath, Port
from estiblocks.blocks.core.parameters import Parameter
from estiblocks.blocks.library.markov import JumpProcess, stationary_distribution
from estiblocks.blocks.library.noise import Diffusion, OrnsteinUhlenbeck, RandomWalk, WhiteNoise, gaussian
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Shape, constant, leaf
from estiblocks.blocks.symbolic.operations import lift
from estiblocks.graphs.analysis.analyse import Analysis, analyse
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.model.diagram import Diagram


@dataclass(frozen=True, slots=True)
class DrawKey(BlockKey):
    """A random draw of mean 0 and variance 1. `identity` tells it from the block's other draws."""

    new_each_tick: bool
    identity: Hashable


class _IdealProcess(Continuous):
    """dx/dt = −alpha·(x − mean) + white noise of density `intensity`, from x0 with variance p0"""

    inputs = ()
    alpha: float
    mean: Parameter
    intensity: Parameter
    x0: Parameter
    p0: Parameter

    def start(self, t: Value) -> Value:
        return self.x0 + gaussian(self, self.p0, self.x0, tick=0)

    def derivative(self, t: Value, x: Value) -> Value:
        return self.alpha * (self.mean - x) + gaussian(self, self.intensity, x)


class _IdealChain(Continuous):
    """A chain's one-hot state as its probabilities plus a deviation. Each kind of jump is a white noise."""

    inputs = ()
    rates: Parameter
    levels: Parameter
    weights: Parameter

    def start(self, t: Value) -> Value:
        draws = np.sqrt(self.weights) * self.normal(self.weights.shape, tick=0)
        return self.weights, draws - self.weights * np.sum(draws)

    def derivative(self, t: Value, x: Value) -> Value:
        generator = self.rates - np.diag(np.sum(self.rates, axis=1))
        jumps = np.sqrt(np.maximum(x[0], 0.0)[:, None] * self.rates) * self.normal(self.rates.shape)
        return x[0] @ generator, x[1] @ generator + np.sum(jumps, axis=0) - np.sum(jumps, axis=1)

    def output(self, t: Value, x: Value) -> Value:
        return (x[0] + x[1]) @ self.levels


def ideal_sources(analysis: Analysis, ideal: bool) -> dict[BlockPath, Block]:
    """Replacements whose draws are white noise of unit density. Chains always have one."""
    equations, parts = analysis.equations, analysis.flat.parts
    driving = _reaching(analysis, ports_read(e for found in equations.values() for e in found.derivatives))
    jumps = [each for found in equations.values() for each in (*found.starts, *found.updates)]
    ahead = [
        path
        for excursion in analysis.flat.excursions
        if excursion.kind == "horizon"
        for path in excursion.paths
    ]
    at_instants = _reaching(
        analysis, ports_read(jumps) + [port for path in ahead for port in parts[path].sources]
    )
    sampled = _reaching(
        analysis, [p for part in parts.values() if isinstance(part.block, Sampled) for p in part.sources]
    )
    found: dict[BlockPath, Block] = {}
    for path, part in parts.items():
        block: Any = part.block
        flows = ideal and (path, 0) in driving and (path, 0) not in sampled
        white = flows and (path, 0) not in at_instants
        if getattr(block, "direction", "forward") != "forward":
            continue
        if isinstance(block, JumpProcess) and _jumps_as_its_model_says(block):
            rates, levels, first = block._model()
            weights = stationary_distribution(lift(rates)) if first is None else np.eye(len(levels))[first]
            found[path] = _IdealChain(*evaluate(map(lift, (rates, levels, weights)), {}))
        elif (white and type(block) is WhiteNoise) or (ideal and type(block) is Diffusion):
            found[path] = with_values(block, {"period": 1.0, "_clocks": tuple})
        elif flows and type(block) is RandomWalk and not (block.wired or block.offset):
            found[path] = _IdealProcess(0.0, 0.0, block.intensity, block.initial, 0.0)
        elif flows and type(block) is OrnsteinUhlenbeck and not (block.wired or block.offset):
            start = (block.mean, block.variance) if block.initial is None else (block.initial, 0.0)
            found[path] = _IdealProcess(block.alpha, block.mean, 2 * block.alpha * block.variance, *start)
    return found


def _jumps_as_its_model_says(block: JumpProcess) -> bool:
    """A user's subclass may have changed that."""
    methods = ("start", "output", "next_event", "update")
    return all(getattr(type(block), name).__module__.startswith("estiblocks.") for name in methods)


def _reaching(analysis: Analysis, ports: list[Port]) -> set[Port]:
    """These signals, and those that reach them through no state and no sampled block."""
    reached = set(ports)
    for path, k in reversed(analysis.order):
        if (path, k) in reached and not isinstance(analysis.flat.parts[path].block, Sampled):
            reached.update(ports_read([analysis.equations[path].outputs[k]]))
    return reached


def analyse_draws(
    diagram: Diagram, replaced: dict[BlockPath, Block], drawing: Container[BlockPath]
) -> Analysis:
    """The equations of a flat diagram with the draws of `drawing` as leaves. It is left with none."""
    blocks = {(name,): replaced.get((name,), node.content) for name, node in diagram.nodes.items()}
    for path, block in blocks.items():
        diagram.nodes[path[0]].content = _with_draws(block, path if path in drawing else None)
    analysis = analyse(flatten(diagram, {}, {}))
    for path, block in blocks.items():
        diagram.nodes[path[0]].content = _with_draws(block, None)
    return analysis


def _with_draws(block: Any, path: BlockPath | None) -> Any:
    """The block with each draw replaced by its mean or, if `path` is given, by a leaf with a DrawKey."""

    def standard(kind: str, shape: Shape = (), *, draw: int = 0, tick: Value = None) -> Any:
        if path is None:
            return constant(np.zeros(shape))
        return leaf(DrawKey(path, tick is None, (kind, draw, repr(tick))), shape)

    return with_values(
        block,
        {
            "normal": lambda *shape, **which: standard("normal", *shape, **which),
            "uniform": lambda *shape, **which: 0.5 + standard("uniform", *shape, **which) / 12**0.5,
        },
    )
