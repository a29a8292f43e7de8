"""A run's `parameters`, handed out to the subsystems and blocks that they name."""

from collections.abc import Iterable, Mapping
from typing import Any

from estiblocks.blocks.block import Block, field_kinds, with_values
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.tracing import Path
from estiblocks.graphs.diagram import Diagram
from estiblocks.graphs.names import dotted


class Overrides:
    """`settings` replace named parameters ("alpha", "sub.alpha") or blocks' own ("x.initial")."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._settable: dict[str, None] = {}

    def parameters(self, path: Path, diagram: Diagram) -> dict[str, Any]:
        return diagram.parameters | self._given(path, diagram.parameters)

    def block(self, path: Path, block: Block) -> Block:
        changes = self._given(path, field_kinds(type(block)))
        return with_values(block, changes) if changes else block

    def _given(self, path: Path, names: Iterable[str]) -> dict[str, Any]:
        if not self._settings:
            return {}
        keys = {name: dotted((*path, name)) for name in names}
        self._settable.update(dict.fromkeys(keys.values()))
        return {name: self._settings[key] for name, key in keys.items() if key in self._settings}

    def refuse_unused(self, diagram: Diagram) -> None:
        """To be called once every subsystem and block has had its turn."""
        for name in self._settings:
            if name not in self._settable:
                near = [each for each in self._settable if ("." in each) == ("." in name)] or self._settable
                raise ParameterError(f"{diagram.name!r} has no parameter {name!r}. {suggest(name, near)}")
