"""The lines of one C function, and its variables. Arrays share one work area, each for as long as it is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import wrap

from estiblocks.runner.compiler.c.text import Identifiers, comment, identifiers


@dataclass
class _Variable:
    """`size` is None for a number. `first` and `last` are the lines of its declaration and its last use."""

    name: str
    size: int | None
    value: str
    first: int
    last: int


class Statements:
    def __init__(self, names: Identifiers) -> None:
        self._names, self._depth = names, 1
        self._lines: list[tuple[int, str]] = []
        self._variables: dict[str, _Variable] = {}
        self._unnamed = 0
        # How many numbers of the work area the function needs. It is known once the text is.
        self.work = 0

    def add(self, line: str) -> None:
        for name in identifiers(line):
            if name in self._variables:
                self._variables[name].last = len(self._lines)
        self._lines.append((self._depth, line))

    def remark(self, text: str) -> None:
        if self._lines and not self._lines[-1][1].endswith("{"):
            self.add("")
        lines = wrap(comment(text), 100, break_long_words=False, break_on_hyphens=False)
        for k, line in enumerate(lines):
            self._lines.append((self._depth, f"{' *' if k else '/*'} {line}{' */' * (k == len(lines) - 1)}"))

    def open(self, head: str) -> None:
        self.add(f"{head} {{")
        self._depth += 1

    def close(self) -> None:
        self._depth -= 1
        self.add("}")

    @contextmanager
    def endless_loop(self) -> Iterator[None]:
        start = len(self._lines)
        self.open("for (;;)")
        yield
        for each in self._variables.values():
            if each.first < start <= each.last:
                each.last = len(self._lines)
        self.close()

    def number(self, wanted: str | None, value: str) -> str:
        return self._declare(wanted, None, value)

    def array(self, wanted: str | None, size: int) -> str:
        return self._declare(wanted, size, "")

    def _declare(self, wanted: str | None, size: int | None, value: str) -> str:
        self._unnamed += wanted is None
        name, line = self._names.new(wanted or f"v{self._unnamed}"), len(self._lines)
        self.add(value)
        self._variables[name] = _Variable(name, size, value, line, line)
        return name

    def text(self) -> str:
        lines, early = list(self._lines), []
        offsets = self._offsets()
        for each in self._variables.values():
            depth = lines[each.first][0]
            outlives = depth > 1 and any(d < depth for d, _ in lines[each.first : each.last + 1])
            if each.size is None:
                early += [f"real {each.name} = 0;"] * outlives
                line = f"{'' if outlives else 'const real '}{each.name} = {each.value};"
            else:
                line = f"real *const {each.name} = state->work + {offsets[each.name]};"
                early += [line] * outlives
            line += f" (void){each.name};" * (each.last == each.first)
            lines[each.first] = (depth, line) if each.size is None or not outlives else (0, "")
        lines[:0] = [(1, line) for line in [*early, *[""] * bool(early)]]
        return "\n".join(("    " * depth + line).rstrip() for depth, line in lines if depth)

    def _offsets(self) -> dict[str, int]:
        """Give each array the lowest place that is free from its declaration to its last use."""
        offsets, live = {}, list[tuple[int, int, int]]()
        for each in self._variables.values():
            if each.size is not None:
                live, offset = sorted(span for span in live if span[2] >= each.first), 0
                for start, stop, _ in live:
                    if start - offset >= each.size:
                        break
                    offset = stop
                live.append((offset, offset + each.size, each.last))
                offsets[each.name], self.work = offset, max(self.work, offset + each.size)
        return offsets
