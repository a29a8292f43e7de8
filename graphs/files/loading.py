"""Builds a diagram from a file. Nothing in the file is executed or imported."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from estiblocks.blocks.core.block import Block, field_kinds, formulas
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import NUMERIC_KINDS, require
from estiblocks.blocks.errors import EstiblocksError, FileError, suggest
from estiblocks.blocks.library.arithmetic import ManyInputs
from estiblocks.blocks.limits import MAX_NESTING
from estiblocks.blocks.registry import BLOCK_TYPES, PART_TYPES
from estiblocks.graphs.analysis.overrides import excursion_span, parameter_values
from estiblocks.graphs.files.references import parse_source
from estiblocks.graphs.files.toml import read_toml
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math, dotted
from estiblocks.graphs.model.signal import Signal

_DIAGRAM_KEYS = ("name", "parameters", "blocks", "excursions", "outputs", "output_labels")
_NODE_KEYS = ("type", "inputs", "label", "signal", "position")


def load(path: str | os.PathLike[str], types: Iterable[type[Block]] = ()) -> Diagram:
    """Read a diagram file. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        A TOML file, as `Diagram.save` writes or docs/diagram-files.md describes.
    types : iterable of type
        Your own block classes, which the file may then name.

    Returns
    -------
    Diagram
        The diagram that the file describes.

    Raises
    ------
    FileError
        If the file cannot be read or holds a mistake. The message names the block and the key.
    """
    reader = _Reader(os.fspath(path), {**BLOCK_TYPES, **{each.__name__: each for each in types}})
    table = read_toml(path)
    reader.check_keys(table, _DIAGRAM_KEYS, ())
    return reader.diagram(table, os.path.splitext(os.path.basename(path))[0], (), {})


@dataclasses.dataclass
class _Reader:
    file: str
    types: dict[str, type[Block]]

    @contextmanager
    def at(self, path: tuple[str, ...], key: str | None = None) -> Iterator[None]:
        """Puts the file, the block and the key before an error."""
        try:
            yield
        except FileError:
            raise
        except EstiblocksError as error:
            place = [
                self.file,
                *([f"block {dotted(path)!r}"] if path else []),
                *([f"key {key!r}"] if key else []),
            ]
            reason = str(error)
            if path and reason.startswith(f"Block {path[-1]!r} ("):
                reason = reason.partition("): ")[2]
            raise FileError(f"{', '.join(place)}: {reason}") from None

    def check_keys(self, table: dict[str, Any], known: Iterable[str], path: tuple[str, ...]) -> None:
        for key in table:
            with self.at(path, key):
                require(key in known, f"there is no such key. {suggest(key, known)}")

    def section(self, table: dict[str, Any], key: str, kind: Any, path: tuple[str, ...]) -> Any:
        with self.at(path, key):
            wanted = {
                dict: f"a table, as in [{key}]",
                list: "a list in square brackets",
                str: "text in quotes",
            }
            require(isinstance(table.get(key, kind()), kind), f"it must be {wanted[kind]}.")
        return table.get(key, kind())

    def diagram(
        self, table: dict[str, Any], name: str, path: tuple[str, ...], outer: dict[str, Any]
    ) -> Diagram:
        diagram = Diagram(self.section(table, "name", str, path) or name)
        with self.at(path, "parameters"):
            require(
                len(path) <= MAX_NESTING, f"subsystems are nested more than {MAX_NESTING} deep. Flatten some."
            )
            for parameter, default in self.section(table, "parameters", dict, path).items():
                diagram.parameter(parameter, default)
            named = parameter_values(diagram.parameters, outer)
        blocks = self.section(table, "blocks", dict, path)
        with self.at(path, "blocks"):
            require(blocks, 'there are none. Add a table such as [blocks.x] with type = "Integrator".')
        for block in blocks:
            self.node(diagram, block, self.section(blocks, block, dict, path), (*path, block), named)
        for block, entry in blocks.items():
            with self.at((*path, block), "inputs"):
                # An empty name leaves a port loose, so that an unfinished diagram can be saved.
                sources = [_signal(diagram, each) if each != "" else None for each in entry.get("inputs", [])]
                diagram[block].connect(*sources)
        labels = self.section(table, "output_labels", dict, path)
        outputs = self.section(table, "outputs", dict, path)
        self.check_keys(labels, outputs, path)
        for output, reference in outputs.items():
            with self.at(path, f"outputs.{output}"):
                diagram.output(output, _signal(diagram, reference), label=_label(labels.get(output)))
        for excursion in self.section(table, "excursions", list, path):
            with self.at(path, "excursions"):
                require(isinstance(excursion, dict), "write each as a table [[excursions]].")
                self.check_keys(excursion, ("blocks", "lag", "horizon"), path)
                members = [diagram[str(each)] for each in self.section(excursion, "blocks", list, path)]
                diagram.excursion(*members, lag=excursion.get("lag"), horizon=excursion.get("horizon"))
                excursion_span(diagram.excursions[-1], named)
        return diagram

    def node(
        self, diagram: Diagram, name: str, entry: dict[str, Any], path: tuple[str, ...], named: dict[str, Any]
    ) -> None:
        kind, known = self.section(entry, "type", str, path), ["Input", "Subsystem", *self.types]
        with self.at(path, "type"):
            require(
                kind, 'it is missing. Add one, such as type = "Gain"; `estiblocks list` shows the choices.'
            )
            general = [name for name in known if name not in PART_TYPES]
            require(kind in known, f"there is no block type {kind!r}. {suggest(kind, general)}")
        looks: dict[str, Any] = {"position": entry.get("position")}
        for key in ("label", "signal"):
            with self.at(path, key):
                looks[key] = _label(entry.get(key))
        self.section(entry, "inputs", list, path)
        if kind == "Input":
            self.check_keys(entry, ("type", "label", "position"), path)
            with self.at(path):
                diagram.input(name, label=looks["label"], position=looks["position"])
            return
        content: Block | Diagram
        if kind == "Subsystem":
            self.check_keys(entry, (*_NODE_KEYS, *_DIAGRAM_KEYS), path)
            content = self.diagram(entry, name, path, named)
        else:
            content = self.block(self.types[kind], entry, path, named)
        with self.at(path):
            diagram.add(name, content, **looks)
        diagram.nodes[name].origin = self.file

    def block(
        self, kind: type[Block], entry: dict[str, Any], path: tuple[str, ...], named: dict[str, Any]
    ) -> Block:
        kinds = field_kinds(kind)
        self.check_keys(entry, (*kinds, *_NODE_KEYS), path)
        given = {key: value for key, value in entry.items() if key not in _NODE_KEYS}
        for each in dataclasses.fields(kind):
            with self.at(path, each.name):
                optional = (
                    each.default is not dataclasses.MISSING or each.default_factory is not dataclasses.MISSING
                )
                if each.name not in given and not optional:
                    require(
                        each.name in given.get("wired", ()),
                        f"it is missing, and a {kind.__name__} needs it. Add it.",
                    )
                    given[each.name] = None
                if kinds[each.name] in NUMERIC_KINDS and isinstance(given.get(each.name), str):
                    as_formula(given[each.name])
        if issubclass(kind, ManyInputs) and entry.get("inputs"):
            given.setdefault("count", len(entry["inputs"]))
        block = kind(**given)
        with self.at(path):
            uses = formulas(block)
        for key, formula in uses.items():
            with self.at(path, key):
                formula.evaluate(named)
        return block


def _signal(diagram: Diagram, reference: Any) -> Signal:
    return Signal(diagram, *parse_source(diagram, reference))


def _label(entry: Any) -> str | None:
    if isinstance(entry, dict) and list(entry) == ["math"] and isinstance(entry["math"], str):
        return Math(entry["math"])
    require(entry is None or isinstance(entry, str), "a label is \"text\" or {math = '\\alpha'}.")
    return entry  # type: ignore[no-any-return]
