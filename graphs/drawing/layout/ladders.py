"""Finds ladders, and gives each the rigid shape that it has in books.

A ladder is a straight line of memory with rungs at right angles to it. In a direct form the rungs are taps, which lead
from a delay line to a long adder. In a transposed form they lead from a common wire to adders between the delays.
A chain of integrators has its taps nested, with feedback underneath.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from estiblocks.graphs.drawing.content.view import Link, View
from estiblocks.graphs.drawing.layout.layering import DOWN, LEFT, RIGHT, UP, Cell

_DELAYS = ("UnitDelay", "Delay")


@dataclass
class Ladder:
    cells: dict[int, Cell] = field(default_factory=dict)
    facing: dict[int, int] = field(default_factory=dict)

    def put(self, part: int | None, column: int, row: int, facing: int = RIGHT) -> None:
        if part is not None:
            self.cells[part], self.facing[part] = (column, row), facing


@dataclass
class _Rung:
    """The way from a net to an adder: `link` is the one that arrives, perhaps after a gain."""

    net: int
    gain: int | None
    link: Link


@dataclass
class _Line:
    """A delay line. Its taps are by their number of delays, for the adder that feeds it and the one that it feeds."""

    head: Link
    delays: list[int]
    back: dict[int, _Rung]
    forward: dict[int, _Rung]
    # A gain between the adder that feeds the line and the line.
    scale: int | None


def _adder(taps: dict[int, _Rung]) -> int | None:
    return next((rung.link.target for rung in taps.values()), None)


def with_ladders(view: View) -> tuple[View, list[Ladder]]:
    """A copy of the view in which long adders have a part for each of their cells, and its ladders."""
    view = copy.copy(view)
    view.parts, view.root = [replace(part) for part in view.parts], copy.deepcopy(view.root)
    view.links = [replace(link) for link in view.links]
    return view, _Finder(view).ladders()


class _Finder:
    def __init__(self, view: View) -> None:
        self._view = view
        self._inlets: dict[int, list[Link]] = defaultdict(list)
        self._outlets: dict[int, list[Link]] = defaultdict(list)
        for link in view.links:
            self._inlets[link.target].append(link)
            self._outlets[link.source].append(link)
        self._homes = view.innermost_homes()
        self._placed: set[int] = set()
        # The cell of a long adder at which each of its links is to end.
        self._arrivals: dict[Link, int] = {}

    def ladders(self) -> list[Ladder]:
        found = []
        for lines in list(self._cascades()):
            if self._claim_lines(lines, 3):
                found.append(self._upright(lines) if lines[0].back or lines[1:] else self._comb(lines[0]))
        for line in list(self._lines("Integrator")):
            # A circle serves as long as the feedback has both sides of the chain to itself.
            if self._claim_lines([line], 3 if line.back and line.forward else 4):
                found.append(self._nested(line))
        found += filter(None, map(self._transposed, list(self._homes)))
        for link, part in self._arrivals.items():
            link.target = part
        return sorted(found, key=lambda ladder: min(ladder.cells))

    def _is(self, part: int, *types: str) -> bool:
        return self._view.parts[part].type in types and (types == ("Sum",) or len(self._inlets[part]) == 1)

    def _claim(self, parts: list[int | None]) -> bool:
        """Take parts for one ladder, if they are distinct, free to move and in one group."""
        real = [k for k in parts if k is not None]
        usable = len(set(real)) == len(real) and len({self._homes[k] for k in real}) == 1
        if not usable or any(k in self._placed or self._view.parts[k].position for k in real):
            return False
        self._placed.update(real)
        return True

    def _claim_lines(self, lines: list[_Line], fewest_inputs: int) -> bool:
        """Take lines that have some length, and an adder with at least so many inputs."""
        adders = {k for line in lines for k in (_adder(line.back), _adder(line.forward)) if k is not None}
        gains = [rung.gain for line in lines for rung in (*line.back.values(), *line.forward.values())]
        delays = [k for line in lines for k in line.delays]
        worthwhile = len(delays) > 1 and any(len(self._inlets[k]) >= fewest_inputs for k in adders)
        return worthwhile and self._claim([*adders, *delays, *gains, *(line.scale for line in lines)])

    def _rung(self, link: Link) -> _Rung:
        """The rung that ends with this link."""
        if self._is(link.source, "Gain") and len(self._outlets[link.source]) == 1:
            return _Rung(self._inlets[link.source][0].net, link.source, link)
        return _Rung(link.net, None, link)

    def _lines(self, *types: str) -> Iterator[_Line]:
        taps: dict[int, list[_Rung]] = defaultdict(list)
        for link in self._view.links:
            if self._is(link.target, "Sum") and self._view.parts[link.target].look.lines == ("Σ",):
                taps[self._rung(link).net].append(self._rung(link))
        for first in range(len(self._view.parts)):
            if not self._is(first, *types) or self._is((head := self._inlets[first][0]).source, *types):
                continue
            delays = [first]
            for k in delays:
                delays += [link.target for link in self._outlets[k] if self._is(link.target, *types)][:1]
            nets = [head.net, *(link.net for k in delays for link in self._outlets[k][:1])]
            by_adder: dict[int, dict[int, _Rung]] = defaultdict(dict)
            for level, net in enumerate(nets):
                for rung in taps[net]:
                    by_adder[rung.link.target].setdefault(level, rung)
            scale = head.source if self._is(head.source, "Gain") else None
            back = by_adder.pop(head.source if scale is None else self._inlets[scale][0].source, {})
            back.pop(0, None)
            forward = max((each for each in by_adder.values() if len(each) > 1), key=len, default={})
            if back or forward:
                yield _Line(head, delays, back, forward, scale if back else None)

    def _cascades(self) -> Iterator[list[_Line]]:
        """Lines that follow each other, where one's taps feed the adder that feeds the next."""
        lines = list(self._lines(*_DELAYS))
        fed_by = {_adder(line.back): line for line in lines if line.back}
        feeding = {_adder(line.forward) for line in lines if line.forward}
        for line in lines:
            if _adder(line.back) not in feeding:
                cascade = [line]
                while (after := fed_by.pop(_adder(cascade[-1].forward), None)) is not None:
                    cascade.append(after)
                yield cascade

    def _comb(self, line: _Line) -> Ladder:
        """A line without feedback lies along the top, with its taps pointing down into the adder."""
        ladder, adder = Ladder(), next(iter(line.forward.values())).link.target
        for n, k in enumerate(line.delays):
            ladder.put(k, 2 * n + 1, 0)
        for level, rung in line.forward.items():
            ladder.put(rung.gain, 2 * level, 1, DOWN)
        ends = {rung.link: (2 * level, 2) for level, rung in line.forward.items()}
        first, last = 2 * min(line.forward), 2 * max(line.forward)
        for link in (link for link in self._inlets[adder] if link not in ends):
            first -= 1
            ends[link] = first, 2
        self._stretch(ladder, adder, [(column, 2) for column in range(last, first - 1, -1)], ends)
        self._put_ends(ladder, line.head, (min(first, 0) - 1, 0), adder, (last + 1, 2))
        return ladder

    def _upright(self, lines: list[_Line]) -> Ladder:
        """Lines with feedback hang from the signal's path, with feedback on their left and taps on their right."""
        ladder, column = Ladder(), 0
        ends: dict[int, dict[Link, Cell]] = defaultdict(dict)
        columns: dict[int, int] = {}
        for line in lines:
            for taps, side, facing in ((line.back, 0, LEFT), (line.forward, 4, RIGHT)):
                for level, rung in taps.items():
                    columns[rung.link.target] = column + side
                    ladder.put(rung.gain, column + 2 + facing, 2 * level, facing)
                    ends[rung.link.target][rung.link] = column + side, 2 * level
            ladder.put(line.scale, column + 1, 0)
            for n, k in enumerate(line.delays):
                ladder.put(k, column + 2, 2 * n + 1, DOWN)
            column += 4
        entering = lines[0].head
        for adder, at in columns.items():
            rows = [row for _, row in ends[adder].values()]
            for link in [link for link in self._inlets[adder] if link not in ends[adder]]:
                rows.append(max(rows) + 1 if 0 in rows else 0)
                ends[adder][link] = at, rows[-1]
                entering = link if (at, rows[-1]) == (0, 0) else entering
            self._stretch(ladder, adder, [(at, row) for row in range(max(rows) + 1)], ends[adder])
        last = _adder(lines[-1].forward)
        self._put_ends(
            ladder, entering, (-1, 0), lines[-1].head.source if last is None else last, (column + 1, 0)
        )
        return ladder

    def _nested(self, line: _Line) -> Ladder:
        """Integrators lie in a row. Each tap has a row of its own, further out the longer its way, so none cross."""
        ladder, entering, count = Ladder(), line.head, len(line.delays)
        ladder.put(line.scale, 1, 0)
        for n, k in enumerate(line.delays):
            ladder.put(k, n + 2, 0)
        for taps, column, down in ((line.back, 0, 1), (line.forward, count + 3, -1)):
            if (adder := _adder(taps)) is None:
                continue
            ends = {}
            for row, level in enumerate(sorted(taps)[::down], int(down > 0 or count not in taps)):
                ladder.put(
                    taps[level].gain, 2 if down > 0 else count + 2, down * row, LEFT if down > 0 else RIGHT
                )
                ends[taps[level].link] = column, down * row
            for link in [link for link in self._inlets[adder] if link not in ends]:
                is_first = down > 0 and (0, 0) not in ends.values()
                ends[link] = (0, 0) if is_first else (column, min(0, *(row for _, row in ends.values())) - 1)
                entering = link if is_first else entering
            rows = [0, *(row for _, row in ends.values())]
            self._stretch(
                ladder,
                adder,
                [(column, row) for row in sorted(range(min(rows), max(rows) + 1), key=abs)],
                ends,
            )
        last = _adder(line.forward)
        self._put_ends(ladder, entering, (-1, 0), line.delays[-1] if last is None else last, (count + 4, 0))
        return ladder

    def _stretch(self, ladder: Ladder, adder: int, cells: list[Cell], ends: dict[Link, Cell]) -> None:
        """Spread an adder over these cells. Its output leaves from the first."""
        view, at = self._view, {cells[0]: adder}
        view.parts[adder].continues = adder
        view.parts[adder].look = replace(view.parts[adder].look, shape="rounded")
        for cell in cells[1:]:
            at[cell] = len(view.parts)
            for group in view.homes(adder):
                group.members.append(at[cell])
            view.parts.append(replace(view.parts[adder], caption="", order=None))
        for cell, k in at.items():
            ladder.put(k, *cell)
        self._arrivals |= {link: at[cell] for link, cell in ends.items()}

    def _put_ends(self, ladder: Ladder, entering: Link, start: Cell, last: int, end: Cell) -> None:
        """The diagram's own input and output join a ladder that they meet directly."""
        outputs = [
            link.target for link in self._outlets[last] if self._view.parts[link.target].kind == "output"
        ]
        inputs = [entering.source] * (self._view.parts[entering.source].kind == "input")
        for parts, cell in ((inputs, start), (outputs, end)):
            if parts and self._homes[last] is self._view.root and self._claim([parts[0]]):
                ladder.put(parts[0], *cell)

    def _transposed(self, last: int) -> Ladder | None:
        """Adders and memory in turn, up to `last`. Rungs come down from one wire, and up from the line's own end."""

        def is_memory(part: int) -> bool:
            return self._is(part, *_DELAYS, "Integrator")

        def is_step(link: Link) -> bool:
            pair = link.source, link.target
            alternates = any(is_memory(a) and self._is(b, "Sum") for a, b in (pair, pair[::-1]))
            return alternates and len(self._outlets[link.source]) == 1

        if not self._outlets[last] or any(map(is_step, self._outlets[last])):
            return None
        spine, rungs = [last], []
        for k in spine:
            step = next(filter(is_step, self._inlets[k]), None)
            rungs.append([self._rung(link) for link in self._inlets[k] if link is not step])
            spine += [step.source] if step else []
        every, own = [rung for each in rungs for rung in each], self._outlets[last][0].net
        rails, gains = {rung.net for rung in every} - {own}, [rung.gain for rung in every]
        regular = len(rails) == 1 and all(len({rung.net for rung in each}) == len(each) for each in rungs)
        enough = sum(map(is_memory, spine)) > 1 and len(set(gains) - {None}) > 1
        if not (regular and enough and self._claim([*spine, *gains])):
            return None
        ladder = Ladder()
        for column, (k, each) in enumerate(zip(spine[::-1], rungs[::-1], strict=True), 1):
            ladder.put(k, column, 2)
            for rung in each:
                row, facing = (3, UP) if rung.net == own else (1, DOWN)
                ladder.put(rung.gain, column - is_memory(k), row, facing)
        entering = next(link for link in self._view.links if link.net in rails)
        self._put_ends(ladder, entering, (-1, 0), last, (len(spine) + 1, 2))
        return ladder
