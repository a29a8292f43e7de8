"""Runs that record the signals on a diagram's wires."""

from collections.abc import Iterable, Mapping
from typing import Any

from estiblocks.blocks.core.keys import Port
from estiblocks.blocks.errors import WiringError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.graphs.analysis.flatten import flatten
from estiblocks.graphs.analysis.hierarchy import Hierarchy
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.graphs.model.names import dotted
from estiblocks.runner.inputs import source_blocks
from estiblocks.runner.result import Result
from estiblocks.runner.simulation import Simulation


class Probe:
    """`options` are those of `estiblocks.run`."""

    def __init__(
        self, diagram: Diagram, until: float | None, options: Mapping[str, Any], events: bool = False
    ) -> None:
        require_diagram(diagram)
        self._options = {**options, "until": until}
        self._engine, self._events = self._options.pop("engine", "native"), events
        self.parameters = dict(self._options.pop("parameters", None) or {})
        self.inputs = source_blocks(options.get("inputs"))
        # A run needs every input, where an explanation would make one up.
        flatten(diagram, self.inputs, self.parameters)
        self.hierarchy = Hierarchy(diagram, self.inputs, self.parameters)

    def watch(self, ports: Iterable[Port]) -> None:
        """Choose the signals to record. This must come before `run`."""
        known = {port: (*m.path, name) for m in self.hierarchy.blocks for name, port in m.outputs.items()}
        self._paths = {port: known[port] for port in ports}
        seen: dict[str, tuple[str, ...]] = {}
        for path in self._paths.values():
            if (other := seen.setdefault(dotted(path), path)) != path:
                raise WiringError(
                    f"{other[:-1]} and {path[:-1]} both read as {dotted(path[:-1])!r}. Rename one."
                )
        # With nothing to watch, the runner says so.
        record = list(self._paths.values()) or None
        self._simulation = Simulation(
            self.hierarchy.diagram, record=record, events=self._events, engine=self._engine
        )

    def run(
        self, parameters: Mapping[str, Any] | None = None, **changed: Any
    ) -> tuple[Result, dict[Port, Array]]:
        result = self._simulation.run(
            parameters={**self.parameters, **(parameters or {})}, **self._options | changed
        )
        return result, {port: result[path] for port, path in self._paths.items()}
