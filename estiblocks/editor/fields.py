"""Blocks' parameters as the text of a form, and back. The text is parsed, never executed."""

import ast
import dataclasses
import inspect
import re
from contextlib import suppress
from functools import cache
from typing import Any

from estiblocks.blocks.core.block import EDGES, Block, Stateful, field_kinds
from estiblocks.blocks.core.parameters import NUMERIC_KINDS, TRACED_KINDS, require_choice
from estiblocks.graphs.files.loading import unfinished_block
from estiblocks.graphs.files.saving import plain
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied
from estiblocks.graphs.model.names import Math

_SHARED = ("wired", "trigger", "offset", "like_numpy", "matmul")


def as_text(value: Any) -> str:
    value = plain(value, (), "a value")
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def from_text(text: str, kind: str = "Parameter") -> Any:
    """A value of this kind of field. What is not plain numbers stays text, which is a formula."""
    text = text.strip()
    if kind == "names":
        return tuple(re.findall(r"[^\s,\[\]'\"]+", text))
    if kind == "bool":
        return text.lower() == "true"
    if not text or kind == "str":
        return text or None
    with suppress(ValueError):
        return int(text) if kind == "int" else float(text)
    with suppress(ValueError, SyntaxError, RecursionError, TypeError, MemoryError):
        if _is_numbers(value := ast.literal_eval(text)):
            return value
    return text


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(type(each) in (int, float) or _is_numbers(each) for each in value)


def label_text(label: str | None) -> str:
    """Mathematics stands between dollar signs, and a pair of quotes is a label that is left empty on purpose."""
    text = f"${label}$" if isinstance(label, Math) else '""' if label == "" else label or ""
    return text.replace("\n", " ⏎ ")


def label_from(text: str) -> str | None:
    text = re.sub(" ?⏎ ?", "\n", text)
    if len(text) > 2 and text[0] == text[-1] == "$":
        return Math(text[1:-1])
    return "" if text == '""' else text or None


def summary(kind: type[Block]) -> str:
    return " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].split())


@cache
def _documented(kind: Any) -> dict[str, tuple[str, str]]:
    """Each parameter's type and description, from the docstring."""
    found = re.findall(r"^(\w[\w, ]*) : (.*)\n((?:    .*\n?)+)", inspect.getdoc(kind) or "", re.MULTILINE)
    return {
        name: (type_, " ".join(text.split())) for names, type_, text in found for name in names.split(", ")
    }


def form(block: Block) -> list[dict[str, Any]]:
    """One entry for each parameter that the block takes. Those that are `rare` start folded away."""
    kind: Any = type(block)
    entries = []
    for name, field_kind in field_kinds(kind).items():
        if name == "direction" or name not in _documented(kind):
            continue
        type_, about = _documented(kind)[name]
        value = getattr(block, name)
        choices = (
            re.findall(r'"([^"]*)"', type_) if type_.startswith("{") else list(EDGES) * (name == "trigger")
        )
        text = ", ".join(value or ()) if field_kind == "names" else as_text(value)
        entries.append(
            {
                "name": name,
                "kind": "flag"
                if field_kind == "bool"
                else "number"
                if field_kind in NUMERIC_KINDS
                else "text",
                "text": "" if name in block.wired else text,
                "about": about,
                "choices": [""] * (bool(choices) and "optional" in type_) + choices,
                "wired": name in block.wired and field_kind in TRACED_KINDS,
                "rare": name in _SHARED and text in ("", "0", "False"),
            }
        )
    return entries


def built(kind: type[Block], values: dict[str, Any]) -> Block:
    """A block with these parameters, which may be wrong. Those that are missing have no value."""
    required = [each.name for each in dataclasses.fields(kind) if each.default is dataclasses.MISSING]
    given: dict[str, Any] = dict.fromkeys(required) | values
    return unfinished_block(kind(**given))


def changed(block: Block, values: dict[str, Any]) -> Block:
    """A parameter that is left empty goes back to its default."""
    own = {name: getattr(block, name) for name in field_kinds(type(block))} | values
    return built(type(block), {name: value for name, value in own.items() if value is not None})


def with_text(block: Block, name: str, text: str) -> Block:
    kinds = field_kinds(type(block))
    require_choice("The parameter", name, kinds)
    value = from_text(text, "str" if name in ("function", "drift") else kinds[name])
    return changed(block, {name: value})


def directions(content: object) -> set[str]:
    """The ways in which a block's state runs, or all the states of a subsystem."""
    if isinstance(content, Diagram):
        return {way for node in content.nodes.values() for way in directions(node.content)}
    usable = isinstance(content, Stateful) and "direction" not in content._refused_keywords
    return {str(getattr(content, "direction", ""))} if usable else set()


def with_direction(content: Any, direction: str) -> Any:
    if isinstance(content, Diagram):
        content = copied(content)
        for node in content.nodes.values():
            node.content = with_direction(node.content, direction)
        return content
    return changed(content, {"direction": direction}) if directions(content) else content
