"""Ties the blocks and subsystems that the user wrote to the analysis of the flattened diagram."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.keys import BlockPath, NamedKey, Port
from estiblocks.blocks.symbolic.expression import Expr, leaf
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.overrides import Scope
from estiblocks.graphs.analysis.passes import direction_of
from estiblocks.graphs.analysis.placeholder_inputs import with_placeholder_inputs
from estiblocks.graphs.model.diagram import Diagram, Input, Node
from estiblocks.graphs.model.names import dotted


@dataclass
class Member:
    """A block, a subsystem or an input of the top level. `content` keeps its parameters as formulas."""

    path: BlockPath
    node: Node
    content: Any
    inputs: dict[str, Port]
    outputs: dict[str, Port]
    # The named parameters that its formulas can use.
    symbols: dict[str, Expr]

    @property
    def kind(self) -> str:
        return "subsystem" if isinstance(self.content, Diagram) else type(self.content).__name__


@dataclass
class NamedParameter:
    symbol: Expr
    definition: Any
    value: Any
    symbols: dict[str, Expr]


class Hierarchy:
    """Every member of a diagram by path, with its ports, its passes and its place in the order of execution."""

    def __init__(self, diagram: Diagram, inputs: Mapping[str, Block], overrides: Mapping[str, Any]) -> None:
        self.diagram, self.overrides = diagram, overrides
        self.analysis = analysis = with_placeholder_inputs(analyse, diagram, inputs, overrides)
        self.members: dict[BlockPath, Member] = {}
        self.parameters: list[NamedParameter] = []
        # The values of the named parameters inside each subsystem.
        self.values: dict[BlockPath, dict[str, Any]] = {}
        self._open(analysis.flat.scope, {})
        self._pass_numbers = {path: k for k, each in enumerate(analysis.passes) for path in each.paths}
        # The flat blocks of each member: itself, or all that it holds.
        self.parts: dict[BlockPath, list[BlockPath]] = defaultdict(list)
        for path in analysis.flat.parts:
            for depth in range(len(path)):
                self.parts[path[: depth + 1]].append(path)
        ranks = {port: k for k, port in enumerate(analysis.order)}
        blocks = [member for member in self.members.values() if member.kind != "subsystem"]
        self.uses = Counter(port for member in blocks for port in member.inputs.values())
        self.uses.update(analysis.flat.outputs.values())
        # The blocks' outputs that matter, pass by pass in the order of execution.
        self.sequence = sorted(
            ((member, name, port) for member in blocks for name, port in self.used(member).items()),
            key=lambda each: (self.pass_number(each[2][0]), ranks[each[2]]),
        )
        # Every member but the subsystems, in the order in which their last outputs are computed.
        self.blocks = list({each.path: each for each, _, _ in reversed(self.sequence)}.values())[::-1]

    def used(self, member: Member) -> dict[str, Port]:
        """The outputs that something reads, or else the first."""
        read = {name: port for name, port in member.outputs.items() if self.uses[port]}
        return read or dict(islice(member.outputs.items(), 1))

    def label(self, member: Member, output: str) -> str:
        """How to name an output: by its block alone if it is the first and only one in use, else as block.port."""
        sole = list(self.used(member)) == [output] and output == next(iter(member.outputs))
        return dotted(member.path if sole else (*member.path, output))

    def pass_number(self, path: BlockPath) -> int:
        """The number of the pass that computes a flat block. Functions of time alone count to the first."""
        return self._pass_numbers.get(path, 0)

    def passes_of(self, member: Member) -> list[int]:
        """The passes in which a member carries a state or gives an output."""
        stateful = [path for path in self.parts[member.path] if direction_of(self.analysis.flat, path)]
        own = [path for path, _ in member.outputs.values() if path[: len(member.path)] == member.path]
        return sorted({self.pass_number(path) for path in (*stateful, *own)}) or [0]

    def owner(self, path: BlockPath) -> Member:
        """The member that a flat block is, or is a part of."""
        return next(self.members[path[:k]] for k in range(len(path), 0, -1) if path[:k] in self.members)

    def outermost(self, path: BlockPath) -> BlockPath:
        """The outermost subsystem whose first output a flat block gives, or else the block."""
        around = (self.members[path[:k]] for k in range(1, len(path)) if path[:k] in self.members)
        return next(
            (each.path for each in around if next(iter(each.outputs.values()), ((),))[0] == path), path
        )

    def _open(self, scope: Scope, outer: dict[str, Expr]) -> None:
        prefix = scope.path
        values = self.values[prefix] = scope.values
        symbols = outer | {
            name: leaf(NamedKey(prefix, name), np.shape(values[name])) for name in scope.definitions
        }
        for name, definition in scope.definitions.items():
            # A formula that uses its own name means the enclosing diagram's parameter of that name.
            seen = symbols | {name: outer.get(name, symbols[name])}
            self.parameters.append(NamedParameter(symbols[name], definition, values[name], seen))
        signals = self.analysis.flat.signals
        for name, content in scope.contents.items():
            path, node = (*prefix, name), scope.diagram.nodes[name]
            if isinstance(content, Input) and prefix:
                continue
            inputs = {port: signals[(*prefix, *node.sources[port])] for port in node.wired_ports}
            outputs = {port: signals[(*path, port)] for port in node.output_ports}
            shown = node.content if isinstance(content, Scope) else content
            self.members[path] = Member(path, node, shown, inputs, outputs, symbols)
            if isinstance(content, Scope):
                self._open(content, symbols)
