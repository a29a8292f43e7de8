"""Names the values inside JSON objects and MATLAB structs, as in gps.alt, and chooses the arrays of one table."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from estiblocks.blocks.errors import FileError
from estiblocks.reading.cells import folded

# So many items of an array show what the others hold.
LEADING_ITEMS = 20
# In series.2.points, the item of a list that holds the array, "series.2.", and that item's number.
_HOLDER, _INDEX = re.compile(r"^(?:.*\.)?\d+\."), re.compile(r"(?:^|\.)\d+\.")


def flattened(nested: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        if isinstance(value, dict | list) and prefix.count(".") < 20:
            inner = value if isinstance(value, dict) else dict(enumerate(value, 1))
            yield from flattened(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def equally_long(arrays: dict[str, Any], asked: Sequence[str], source: str) -> tuple[dict[str, Any], str]:
    """The arrays as long as the one that best fits the asked names, or else as the longest, and a note."""
    asked = [name for name in asked if not name.isdigit() or name in arrays]
    stem = [name.rstrip("0123456789").removesuffix(".") for name in asked[:1]]
    paths = {name: _paths(name, value) for name, value in arrays.items()}
    found = {name: _among(asked, paths[name]) | _among(asked, [name]) for name in arrays}

    def fit(name: str) -> tuple[int, ...]:
        """In order of weight: it has the first name, it is that name's matrix, it has many names, it is long."""
        return len(found[name] & {*asked[:1]}), len(_among(stem, [name])), len(found[name]), len(arrays[name])

    def is_rival(name: str) -> bool:
        """Metadata may have some of the asked names, and another series has a time of its own."""
        elsewhere = not best.startswith("".join(_HOLDER.findall(name)))
        return found[name] < found[best] and bool(found[name] or elsewhere)

    best = max(arrays, key=fit)
    nested = {name for name in arrays if _is_within(name, best) or _is_within(best, name)}
    names = [name for name in arrays if name not in nested and not is_rival(name)]
    alike = _INDEX.sub(".", best)
    siblings = [name for name in names if found[name] == found[best] and _INDEX.sub(".", name) == alike]
    if len(siblings) > 1 and isinstance(arrays[best], list):
        example = next((path for path in paths[best] if _among(asked[:1], [path])), [best, *paths[best]][-1])
        raise FileError(
            f"{source} holds {len(siblings)} series, from {siblings[0]!r} to {siblings[-1]!r}. "
            f"Choose one by its whole name, as with --column {shlex.quote(example)}."
        )
    rows = len(arrays[best])
    others = [repr(name) for name in names if len(arrays[name]) != rows]
    note = f" Left out for another length: {', '.join(others[:12])}." if others else ""
    return {name: arrays[name] for name in names if len(arrays[name]) == rows}, note


def _among(asked: Sequence[str], names: list[str]) -> set[str]:
    """Those of the asked names that are just one of the dotted names, or its end."""
    dotted = [f".{folded(name)}" for name in set(names)]
    return {given for given in asked if sum(name.endswith(f".{folded(given)}") for name in dotted) == 1}


def _is_within(name: str, outer: str) -> bool:
    return name != outer and name.startswith(f"{outer}.".lstrip("."))


def _paths(name: str, items: Any) -> list[str]:
    """The dotted names within an array's leading objects or lists."""
    rows = [item for item in items[:LEADING_ITEMS] if isinstance(item, dict | list)]
    return [path.lstrip(".") for row in rows for path, _ in flattened({name: row})]
