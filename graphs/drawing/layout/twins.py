"""Finds loops that repeat each other, as an observer repeats its plant, so that they can lie in aligned rows."""

from collections import defaultdict
from itertools import combinations

from estiblocks.graphs.drawing.content.view import View

_MEMORY = ("Integrator", "UnitDelay", "Delay", "TransferFunction", "SampledTransferFunction")
# Two loops with fewer like parts than this are alike by chance.
_FEWEST = 3
# Pairs of like parts. The first pair holds the loops' memory.
Twins = list[tuple[int, int]]


def find_twins(view: View, loops: dict[int, int]) -> list[Twins]:
    """`loops` has the number of the loop that each part is in. Loops in series are not twins."""
    before: dict[int, list[int]] = defaultdict(list)
    after: dict[int, list[int]] = defaultdict(list)
    for link in view.links:
        before[link.target].append(link.source)
        after[link.source].append(link.target)
    kinds = [
        (part.type, part.look.lines) if part.type and not part.position else k
        for k, part in enumerate(view.parts)
    ]
    found, paired = [], set[int]()
    for first, second in combinations([k for k in sorted(loops) if view.parts[k].type in _MEMORY], 2):
        if kinds[first] != kinds[second] or paired & {first, second}:
            continue
        pairs, used, shares_input = [(first, second)], {first, second}, False
        for a, b in pairs:
            shares_input |= bool(set(before[a]) & set(before[b]))
            for beside in (before, after):
                for one in beside[a]:
                    free = (k for k in beside[b] if k != one and not {k, one} & (used | paired))
                    if (other := next((k for k in free if kinds[k] == kinds[one]), None)) is not None:
                        pairs.append((one, other))
                        used |= {one, other}
        if shares_input and len(pairs) >= _FEWEST:
            found.append(pairs)
            paired |= used
    return found
