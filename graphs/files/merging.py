"""Carries the changes to a table into the TOML text that it came from, and leaves the rest of the text alone."""

import re
from collections import Counter
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable, Table

# A table's header or the end of the text, after comments that stand apart and then those that introduce it.
_INTRODUCED = re.compile(
    r"^((?:(?:[ \t]*#.*\n)+(?:[ \t]*\n)+)*)((?:[ \t]*#.*\n)*)([ \t]*\[.*$|\Z)", re.MULTILINE
)
_Keys = tuple[str, ...]
_TAG = " #\ue000{}"
_TAGGED = re.compile("^(.*?) ?#\ue000([0-9]+)$", re.MULTILINE)


def same(a: Any, b: Any) -> bool:
    """Equality of TOML values, in which order counts, NaN equals itself, and true is not 1."""
    if isinstance(a, dict) and isinstance(b, dict):
        return list(a) == list(b) and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    return isinstance(a, bool) == isinstance(b, bool) and bool(a == b or (a != a and b != b))


def merged(text: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    """`old` is what `text` means, with the defaults that it leaves out, and `new` is what it should mean."""
    apart: list[str] = []
    above: list[str] = []

    def lift(found: re.Match[str]) -> str:
        apart.append(found[1] if found[3] else found[0])
        above.append(found[2])
        return found[3] and found[3] + _TAG.format(len(above) - 1)

    def restore(found: re.Match[str]) -> str:
        """Comments that stand apart outlast the table that came after them."""
        k = int(found[2])
        waiting, apart[: k + 1] = "".join(apart[: k + 1]), [""] * (k + 1)
        return waiting + above[k] + found[1]

    # tomlkit counts the comments above a header to the table before. As a tag on the header, they stay with theirs.
    document = tomlkit.parse(_INTRODUCED.sub(lift, text if text.endswith("\n") else text + "\n"))
    before, after = _entries(old), _entries(new)
    moved = {(was, now): _at(document, was) for was, now in _moves(before, after).items()}
    _merge(document, old, new, inline=False)
    for (was, now), table in moved.items():
        if isinstance(table, Table) and isinstance(_at(document, now), Table):
            _merge(table, before[was], after[now], inline=False)
            table.invalidate_display_name()
            _at(document, now[:-1])[now[-1]] = table
    result = _TAGGED.sub(restore, tomlkit.dumps(document)) + "".join(apart)
    if after.keys() - before.keys():
        # What seems removed may be what is new, under another name. So its comments must not go with it.
        lost = Counter(comments(text)) - Counter(comments(result))
        result += "\n" * bool(lost) + "".join(f"{each}\n" for each in lost.elements())
    return result


def _entries(diagram: dict[str, Any], path: _Keys = ()) -> dict[_Keys, Any]:
    """The blocks, parameters and outputs of every level, by the keys that lead to them."""
    found = {
        (*path, kind, name): each
        for kind in ("blocks", "parameters", "outputs")
        if isinstance(diagram.get(kind), dict)
        for name, each in diagram[kind].items()
    }
    for name, block in diagram.get("blocks", {}).items():
        found |= _entries(block, (*path, "blocks", name))
    return found


def _moves(before: dict[_Keys, Any], after: dict[_Keys, Any]) -> dict[_Keys, _Keys]:
    """The blocks that have gone to another level under their own names. A subsystem takes its blocks along."""
    found: dict[_Keys, _Keys] = {}
    fresh = [keys for keys in after if keys not in before and keys[-2] == "blocks"]
    for was in (keys for keys in before if keys not in after):
        for now in fresh:
            is_same = now[-2:] == was[-2:] and after[now]["type"] == before[was]["type"]
            if is_same and now not in found.values() and not any(was[: len(each)] == each for each in found):
                found[was] = now
    return found


def _at(table: Any, keys: _Keys) -> Any:
    for key in keys:
        table = table.get(key, {})
    return table


def comments(text: str) -> list[str]:
    """Every comment of a TOML text, in order."""
    tokens = r'"""(?:\\.|[^\\])*?"{3,5}' + r"|'''.*?'{3,5}" + r'|"(?:\\.|[^\\"])*"' + r"|'[^']*'|(#[^\n]*)"
    return [each for each in re.findall(tokens, text, re.DOTALL) if each]


def _renamed(old: dict[str, Any], new: dict[str, Any]) -> dict[str, str]:
    """A key counts as renamed if a like entry with a new key stands in its place."""

    def alike(a: Any, b: Any) -> bool:
        if isinstance(a, dict) and isinstance(b, dict):
            return bool(a.get("type") == b.get("type"))
        return same(a, b) or (isinstance(a, str) and isinstance(b, str))

    found: dict[str, str] = {}
    kept, fresh = [key for key in old if key in new], [key for key in new if key not in old]
    for key in (key for key in old if key not in new):
        before = [each for each in list(old)[: list(old).index(key)] if each in kept]
        for other in fresh:
            in_place = before == [each for each in list(new)[: list(new).index(other)] if each in kept]
            if in_place and other not in found.values() and alike(old[key], new[other]):
                found[key] = other
                break
    return found


def _merge(table: Any, old: dict[str, Any], new: dict[str, Any], inline: bool) -> None:
    for key, other in _renamed(old, new).items():
        if key in table and (container := _holder(table, key)) is not None:
            # tomlkit has no public way to change a key in place.
            container._replace(key, other, item := container.item(key))
            if isinstance(item, Table):
                item.invalidate_display_name()
            old = {other if each == key else each: value for each, value in old.items()}
    for key in old.keys() - new.keys():
        if key in table:
            del table[key]
    for key, value in new.items():
        if key in old and same(old[key], value):
            continue
        if key in table and isinstance(value, dict) and isinstance(old.get(key, {}), dict):
            inner = table[key]
            _merge(inner, old.get(key, {}), value, inline or isinstance(inner, InlineTable))
        elif key in table and _is_tables(value) and _is_tables(old.get(key)):
            _merge_tables(table[key], old[key], value, inline)
        elif (
            key in table
            and _is_flat_list(value)
            and _is_flat_list(old.get(key))
            and isinstance(table[key], Array)
        ):
            _merge_entries(table[key], value)
        else:
            table[key] = _item(value, inline)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, dict) for each in value)


def _shortened(array: Any, old: list[Any], new: list[Any]) -> list[Any]:
    """Delete the entries of a TOML array that `new` has lost, and return what is left of `old`."""
    old = list(old)
    while len(old) > len(new):
        k = next((k for k, pair in enumerate(zip(old, new, strict=False)) if not same(*pair)), len(new))
        del array[k], old[k]
    return old


def _merge_entries(array: Any, new: list[Any]) -> None:
    """Entry by entry, which keeps the lines of a long list and their comments."""
    old = _shortened(array, array.unwrap(), new)
    for k, entry in enumerate(new):
        if k >= len(old):
            array.append(entry)
        elif not same(old[k], entry):
            array[k] = entry


def _merge_tables(tables: Any, old: list[Any], new: list[Any], inline: bool) -> None:
    old = _shortened(tables, old, new)
    for k, entry in enumerate(new):
        if k < len(old):
            _merge(tables[k], old[k], entry, inline)
        else:
            tables.append(entry)


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _holder(table: Any, key: str) -> Any:
    """tomlkit's container of the key. A table that is written in several places has several."""
    parts = getattr(table, "_tables", [table])
    containers = [part if isinstance(part, tomlkit.TOMLDocument) else part.value for part in parts]
    holders = [each for each in containers if key in each]
    return holders[0] if len(holders) == 1 else None


def _item(value: Any, inline: bool) -> Any:
    if isinstance(value, dict) and (inline or list(value) == ["math"]):
        braces = tomlkit.inline_table()
        braces.update({key: _item(each, True) for key, each in value.items()})
        return braces
    if isinstance(value, dict):
        table = tomlkit.table(
            all(isinstance(each, dict) and "type" in each for each in value.values()) or None
        )
        for key in sorted(value, key=lambda key: "type" in value and isinstance(value[key], dict)):
            table[key] = _item(value[key], False)
        return table
    return value
