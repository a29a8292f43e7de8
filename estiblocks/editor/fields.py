"""Blocks' parameters as the text of a form, and back. The text is parsed, never executed."""

import ast
import dataclasses
import inspect
import re
from contextlib import suppress
from functools import cache
from typing import Any

from estiblocks.blocks.core.block import EDGES, Block, Stateful, field_kinds
from estiblocks.blocks.core.parameters import NUMERIC_KINDS, require_choice
from estiblocks.graphs.files.loading import unfinished_block
from estiblocks.graphs.files.saving import plain
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.editing import copied
from estiblocks.graphs.model.names import Math

# Parameters that are seldom set. At their defaults they are folded away.
_SELDOM_SET = {"wired", "trigger", "offset", "like_numpy", "matmul", "state_input", "obs_offset"}
_SELDOM_SET |= {"known", "parameters", "angles", "state_angles", "normalise", "sigma_points", "input_timing"}
_SELDOM_SET |= {"about", "apart", "per_sample", "watch"}
# The space between two entries of a MATLAB row. A sign belongs to the next entry if no space follows it.
_MATLAB_GAP = re.compile(r"(?<=[\w.)\]])\s+(?=[\w.(\[]|[-+]\S)")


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
    text = _from_matlab(text)
    with suppress(ValueError):
        return int(text) if kind == "int" else float(text)
    with suppress(ValueError, SyntaxError, RecursionError, TypeError, MemoryError):
        if _is_numbers(value := ast.literal_eval(text)):
            return value
    return text


def _from_matlab(text: str) -> str:
    """[1 -1; 0 1] as nested lists. Read as a formula, [1 -1] would be [0]."""
    if text[0] + text[-1] != "[]" or re.search(r"\b(if|and|or|not)\b", text):
        return text
    rows = [each.strip() for each in text[1:-1].split(";") if each.strip()]
    rows = [f"[{_MATLAB_GAP.sub(_comma_between_entries, each)}]" for each in rows]
    return f"[{', '.join(rows)}]" if ";" in text else rows[0] if rows else text


def _comma_between_entries(gap: re.Match[str]) -> str:
    before = gap.string[: gap.start()]
    return gap[0] if before.count("(") > before.count(")") else ", "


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
    return " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].replace("`", "").split())


@cache
def _documented(kind: Any) -> dict[str, tuple[str, str]]:
    """Each parameter's type and description, from the docstring."""
    found = re.findall(r"^(\w[\w, ]*) : (.*)\n((?:    .*\n?)+)", inspect.getdoc(kind) or "", re.MULTILINE)
    return {
        name: (type_, " ".join(text.replace("`", "").split()))
        for names, type_, text in found
        for name in names.split(", ")
    }


def form(block: Block) -> list[dict[str, Any]]:
    """One entry for each parameter that the block takes. Those that are `rare` start folded away."""
    kind: Any = type(block)
    entries, defaults = [], {each.name: each.default for each in dataclasses.fields(kind)}
    for name, field_kind in field_kinds(kind).items():
        if name == "direction" or name not in _documented(kind):
            continue
        type_, about = _documented(kind)[name]
        value = getattr(block, name)
        choices = (
            re.findall(r'"([^"]*)"', type_) if type_.startswith("{") else list(EDGES) * (name == "trigger")
        )
        text = ", ".join(value or ()) if field_kind == "names" else as_text(value)
        is_number = field_kind in NUMERIC_KINDS or type(value) is float
        is_default = name in _SELDOM_SET and as_text(value) == as_text(defaults[name])
        hint = "from its inputs" if name == "period" else "none" * ("optional" in type_)
        entries.append(
            {
                "name": name,
                "kind": "flag" if field_kind == "bool" else "number" if is_number else "text",
                "text": "" if name in block.wired else text,
                "about": about,
                "choices": [""] * (bool(choices) and "optional" in type_) + choices,
                "hint": "from its port" if name in block.wired else hint,
                "rare": is_default and name not in block.wired,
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
    if name == "signs":
        # In Simulink, | is a spacer.
        text = re.sub(r"[|\s]", "", text)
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
