"""Builds a diagram from a file. Nothing in the file is executed or imported."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from estiblocks.blocks.core.block import Block, field_kinds, formulas
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.parameters import NUMERIC_KINDS, require
from estiblocks.blocks.errors import EstiblocksError, FileError, ParameterError, suggest
from estiblocks.blocks.library.arithmetic import ManyInputs
from estiblocks.blocks.limits import MAX_NESTING
from estiblocks.blocks.registry import BLOCK_TYPES, PART_TYPES
from estiblocks.graphs.analysis.overrides import excursion_span, parameter_values
from estiblocks.graphs.files.references import parse_source
from estiblocks.graphs.files.toml import parse_toml, read_bytes
from estiblocks.graphs.model.diagram import Diagram, Node, new_node
from estiblocks.graphs.model.names import Math, dotted
from estiblocks.graphs.model.signal import Signal

_DIAGRAM_KEYS = ("name", "parameters", "blocks", "excursions", "outputs", "output_labels", "output_positions")
_NODE_KEYS = ("type", "inputs", "label", "signal", "position", "facing")
_MOST_PORTS = 1000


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
    return DiagramFile(read_bytes(path), os.fspath(path), tuple(types)).diagram()


class DiagramFile(NamedTuple):
    """The bytes of a diagram file, its path, and the user's block classes that it may name."""

    raw: bytes
    path: str
    types: tuple[type[Block], ...] = ()

    def diagram(self, unfinished: bool = False) -> Diagram:
        """An `unfinished` diagram may be empty, and have parameters that are missing or wrong."""
        reader = _Reader(
            self.path, {**BLOCK_TYPES, **{each.__name__: each for each in self.types}}, unfinished
        )
        table = parse_toml(self.raw, self.path)
        reader.check_keys(table, _DIAGRAM_KEYS, ())
        diagram = reader.diagram(table, os.path.splitext(os.path.basename(self.path))[0], (), {})
        diagram._file = self
        return diagram


def unfinished_block(block: Block) -> Block:
    """The block as `Diagram.add` would keep it. Its parameters may be wrong, so long as they tell its ports."""
    try:
        content = new_node("", block).content
        assert isinstance(content, Block)
        problem, block = "", content
    except EstiblocksError as error:
        problem = str(error).partition("): ")[2]
    require(isinstance(block.wired, list | tuple), problem)
    counts = [getattr(block, name) for name, kind in field_kinds(type(block)).items() if kind == "int"]
    require(
        not problem or all(not isinstance(each, int | float) or each <= _MOST_PORTS for each in counts),
        problem,
    )
    with suppress(TypeError, AttributeError):
        if all(isinstance(port, str) for port in (*Node(block).wired_ports, *block.outputs)):
            return block
    raise ParameterError(
        problem or "its ports do not follow from its parameters. Give those as plain numbers."
    )


@dataclasses.dataclass
class _Reader:
    file: str
    types: dict[str, type[Block]]
    unfinished: bool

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
            named = {} if self.unfinished else parameter_values(diagram.parameters, outer)
        blocks = self.section(table, "blocks", dict, path)
        with self.at(path, "blocks"):
            require(
                blocks or self.unfinished,
                'there are none. Add a table such as [blocks.x] with type = "Integrator".',
            )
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
        positions = self.section(table, "output_positions", dict, path)
        self.check_keys(positions, outputs, path)
        for output, position in positions.items():
            with self.at(path, f"output_positions.{output}"):
                diagram.pin(output, position, output=True)
        for block in (block for block, entry in blocks.items() if "facing" in entry):
            with self.at((*path, block), "facing"):
                require(
                    "position" in blocks[block], "it pins the block, which then needs a position. Add one."
                )
                diagram.pin(block, blocks[block]["position"], blocks[block]["facing"])
        for excursion in self.section(table, "excursions", list, path):
            with self.at(path, "excursions"):
                require(isinstance(excursion, dict), "write each as a table [[excursions]].")
                self.check_keys(excursion, ("blocks", "lag", "horizon"), path)
                members = [diagram[str(each)] for each in self.section(excursion, "blocks", list, path)]
                diagram.excursion(*members, lag=excursion.get("lag"), horizon=excursion.get("horizon"))
                if not self.unfinished:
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
            self.check_keys(entry, ("type", "label", "position", "facing"), path)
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
            if self.unfinished and isinstance(content, Block):
                diagram.add(name, Diagram(), **looks)
                diagram.nodes[name].content = unfinished_block(content)
            else:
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
                        self.unfinished or each.name in given.get("wired", ()),
                        f"it is missing, and a {kind.__name__} needs it. Add it.",
                    )
                    given[each.name] = None
                if (
                    kinds[each.name] in NUMERIC_KINDS
                    and isinstance(given.get(each.name), str)
                    and not self.unfinished
                ):
                    as_formula(given[each.name])
        if issubclass(kind, ManyInputs) and entry.get("inputs"):
            given.setdefault("count", len(entry["inputs"]))
        block = kind(**given)
        with self.at(path):
            uses = {} if self.unfinished else formulas(block)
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
