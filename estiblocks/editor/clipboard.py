"""What was copied, and what has to come with it when it is pasted."""

from contextlib import suppress
from typing import Any, NamedTuple

from estiblocks.blocks.core.block import Block, formulas
from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import EstiblocksError
from estiblocks.editor.fields import as_text
from estiblocks.editor.picture import places_of
from estiblocks.editor.state import Item, Places, State, level_at, levels
from estiblocks.graphs.model import editing
from estiblocks.graphs.model.diagram import Diagram


class Clipboard(NamedTuple):
    """Some items of one level, in the state in which they were copied. Blocks that are cut take their outputs."""

    state: State
    path: BlockPath
    items: list[Item]
    is_cut: bool

    def places(self) -> Places:
        return places_of(self.state, self.path)

    def paste_blocks(self, level: Diagram) -> dict[Item, Item]:
        """Add the blocks and their outputs to a level, and return what each is called there."""
        origin = level_at(self.state.diagram, self.path)
        names = [item.name for item in self.items if not item.output]
        # Blocks that were copied with their input read the input of that name here, if there is one.
        blocks = [name for name in names if name not in origin.inputs or name not in level.inputs]
        copies = editing.paste(level, origin, blocks or names)
        for name in copies.values():
            level.pin(name, None)
        new = {Item(old): Item(name) for old, name in copies.items()}
        for old, (block, port) in origin.outputs.items():
            if block in copies and (self.is_cut or Item(old, True) in self.items):
                name = editing.free_name(old, level.outputs)
                label = origin.output_labels.get(old) if name == old else None
                level.output(name, level[copies[block]][port], label=label)
                new[Item(old, True)] = Item(name, True)
        return new

    def paste_parameters(self, around: list[Diagram], pasted: dict[Item, Item]) -> str:
        """Give the last of these levels the named parameters that the blocks lack there.

        Returns a notice of those that are there already, with other values.
        """
        origins = levels(self.state.diagram, self.path)
        offered, known = (
            {name: value for level in each for name, value in level.parameters.items()}
            for each in (origins, around)
        )
        blocks = [item.name for item in pasted if not item.output]
        excursions = [each for each in origins[-1].excursions if set(blocks) & set(each.nodes)]
        users = [origins[-1].nodes[name].content for name in blocks]
        spans = [span for each in excursions for span in (each.lag, each.horizon)]
        needed, differences = [name for each in (*users, *spans) for name in names_used(each)], {}
        # The list grows, since a parameter's formula may name others.
        for name in needed:
            if name not in offered:
                continue
            if name not in known:
                around[-1].parameters[name] = known[name] = offered[name]
                needed += names_used(offered[name])
            elif (here := as_text(known[name])) != (there := as_text(offered[name])):
                differences[name] = f"{name} is {here} here, and was {there} where they were copied."
        if not differences:
            return ""
        return " ".join(["The pasted blocks take this diagram's parameters.", *differences.values()])


def names_used(thing: Any) -> list[str]:
    """The named parameters that a block, a subsystem or a value takes from around it."""
    if isinstance(thing, Diagram):
        spans = [span for each in thing.excursions for span in (each.lag, each.horizon)]
        inside = (*(node.content for node in thing.nodes.values()), *thing.parameters.values(), *spans)
        return [name for each in inside for name in names_used(each) if name not in thing.parameters]
    with suppress(EstiblocksError):
        if isinstance(thing, Block):
            return [
                name for each in formulas(thing).values() for name in each.names
            ] + thing._named_in_functions()
        return list(formula.names) if (formula := as_formula(thing)) else []
    return []
