"""Writes docs/blocks.md from the blocks themselves: python docs/make_block_reference.py"""

import dataclasses
import inspect
from pathlib import Path

from estiblocks.blocks.core.block import field_kinds, with_values
from estiblocks.blocks.registry import FAMILIES

INTRODUCTION = """# Blocks

Every block that a diagram file can name, with its ports and its equation. The ports are those for the default
parameters. `python docs/make_block_reference.py` writes this page, and a test keeps it equal to the code.

Some keywords belong to whole kinds of block:

| keyword | blocks | meaning |
| --- | --- | --- |
| `wired=["name"]` | all | The parameter comes from a further input port, so it can vary in time. |
| `direction` | continuous, sampled | `"forward"` or `"reverse"`. |
| `trigger` | continuous, sampled | `"rising"`, `"falling"` or `"either"`: act on that edge of a last input port. |
| `period`, `offset` | sampled | The block's clock. With no period or trigger it ticks when its inputs are sampled. |
"""
SHARED = ("wired", "direction", "trigger")


def _entry(block):
    fields = {field.name: field for field in dataclasses.fields(block)}
    shown = [name for name in field_kinds(block) if name not in SHARED and not _is_timing(fields[name])]
    defaults = {name: None if f.default is dataclasses.MISSING else f.default for name, f in fields.items()}
    example = with_values(object.__new__(block), {**defaults, "function": "u"})
    arguments = [
        n if fields[n].default is dataclasses.MISSING else f"{n}={fields[n].default!r}" for n in shown
    ]
    kinds = [base.__name__.lower() for base in block.__mro__ if base.__name__ in ("Continuous", "Sampled")]
    equation, _, notes = inspect.getdoc(block).partition("\n\n")
    ports = [
        ", ".join(f"`{port}`" for port in side) or "none" for side in (example.input_ports, example.outputs)
    ]
    return "\n\n".join(
        part
        for part in (
            f"### {block.__name__}",
            f"`{block.__name__}({', '.join(arguments)})`{''.join(f', {kind}' for kind in kinds)}. "
            f"Inputs: {ports[0]}. Outputs: {ports[1]}.",
            "> " + equation.strip().replace("\n", " ").replace("*", r"\*"),
            notes.replace("*", r"\*"),
        )
        if part
    )


def _is_timing(field):
    return field.name in ("period", "offset") and field.kw_only


def reference():
    families = [f"## {name}\n\n" + "\n\n".join(map(_entry, blocks)) for name, blocks in FAMILIES.items()]
    return INTRODUCTION + "\n" + "\n\n".join(families) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("blocks.md").write_text(reference(), encoding="utf-8")
