"""A diagram's blocks as its author sees them, tied to the analysis of its flattened form."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from estiblocks.blocks.block import Block
from estiblocks.blocks.symbolic.expression import Expr, leaf
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.analysis import analyse
from estiblocks.graphs.diagram import Diagram, Input, Node
from estiblocks.graphs.flatten import parameter_values
from estiblocks.graphs.names import Port, dotted
from estiblocks.graphs.overrides import Overrides
from estiblocks.graphs.passes import direction_of
from estiblocks.graphs.unfed import with_unfed_inputs


@dataclass
class Member:
    """A block, a subsystem or an input of the top level. `content` keeps its parameters as formulas."""

    path: Path
    node: Node
    content: Any
    inputs: dict[str, Port]
    outputs: dict[str, Port]
    # The named parameters that its formulas can use.
    scope: dict[str, Expr]

    @property
    def kind(self) -> str:
        return "subsystem" if isinstance(self.content, Diagram) else type(self.content).__name__


@dataclass
class NamedParameter:
    symbol: Expr
    definition: Any
    value: Any
    scope: dict[str, Expr]


class Roster:
    def __init__(self, diagram: Diagram, inputs: Mapping[str, Block], settings: Mapping[str, Any]) -> None:
        self.diagram, self.settings = diagram, settings
        self.analysis = analysis = with_unfed_inputs(analyse, diagram, inputs, settings)
        self._overrides = Overrides(settings)
        self.members: dict[Path, Member] = {}
        self.parameters: list[NamedParameter] = []
        # The values of the named parameters inside each subsystem.
        self.values: dict[Path, dict[str, Any]] = {}
        self._open(diagram, (), {}, {})
        self._stages = {path: k for k, each in enumerate(analysis.passes) for path in each.paths}
        # The flat blocks of each member: itself, or all that it holds.
        self.parts: dict[Path, list[Path]] = defaultdict(list)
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
            key=lambda each: (self.stage(each[2][0]), ranks[each[2]]),
        )
        # All but the subsystems, each at the place of its last output.
        self.blocks = list({each.path: each for each, _, _ in reversed(self.sequence)}.values())[::-1]

    def used(self, member: Member) -> dict[str, Port]:
        """The outputs that something reads, or else the first."""
        read = {name: port for name, port in member.outputs.items() if self.uses[port]}
        return read or dict(islice(member.outputs.items(), 1))

    def label(self, member: Member, output: str) -> str:
        """An output's name, which is its block's unless that leaves a doubt."""
        sole = list(self.used(member)) == [output] and output == next(iter(member.outputs))
        return dotted(member.path if sole else (*member.path, output))

    def stage(self, path: Path) -> int:
        """The number of the pass that computes a flat block. Functions of time alone count to the first."""
        return self._stages.get(path, 0)

    def stages(self, member: Member) -> list[int]:
        """The passes in which a member carries a state or gives an output."""
        stateful = [path for path in self.parts[member.path] if direction_of(self.analysis.flat, path)]
        own = [path for path, _ in member.outputs.values() if path[: len(member.path)] == member.path]
        return sorted({self.stage(path) for path in (*stateful, *own)}) or [0]

    def owner(self, path: Path) -> Member:
        """The member that a flat block is, or is a part of."""
        return next(self.members[path[:k]] for k in range(len(path), 0, -1) if path[:k] in self.members)

    def outermost(self, path: Path) -> Path:
        """The outermost subsystem whose first output a flat block gives, or else the block."""
        around = (self.members[path[:k]] for k in range(1, len(path)) if path[:k] in self.members)
        return next(
            (each.path for each in around if next(iter(each.outputs.values()), ((),))[0] == path), path
        )

    def _open(self, diagram: Diagram, prefix: Path, outer: dict[str, Expr], known: dict[str, Any]) -> None:
        declared = self._overrides.parameters(prefix, diagram)
        values = self.values[prefix] = parameter_values(declared, known)
        scope = outer | {name: leaf("named", prefix, name, shape=np.shape(values[name])) for name in declared}
        for name, definition in declared.items():
            # A formula that uses its own name means the enclosing diagram's.
            seen = scope | {name: outer.get(name, scope[name])}
            self.parameters.append(NamedParameter(scope[name], definition, values[name], seen))
        signals = self.analysis.flat.signals
        for name, node in diagram.nodes.items():
            path, content = (*prefix, name), node.content
            if isinstance(content, Input) and prefix:
                continue
            if isinstance(content, Block):
                content = self._overrides.block(path, content)
            inputs = {port: signals[(*prefix, *node.sources[port])] for port in node.input_ports}
            outputs = {port: signals[(*path, port)] for port in node.output_ports}
            self.members[path] = Member(path, node, content, inputs, outputs, scope)
            if isinstance(content, Diagram):
                self._open(content, path, scope, values)
