"""Which clocks bring new samples to each entry of a signal, so that a block can tell a new sample from a held one."""

from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Stateful
from estiblocks.blocks.core.keys import Port, SignalKey
from estiblocks.blocks.symbolic.expression import Expr, walk
from estiblocks.blocks.symbolic.operations import ELEMENTWISE
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.graphs.analysis.ordering import ports_read
from estiblocks.graphs.analysis.timing import Trigger, inherited_ticks

# The ticks of one sampled source.
Ticks = frozenset[int | Trigger]


def sampled_sources(analysis: Analysis, port: Port) -> list[frozenset[Ticks]]:
    """For each entry of a signal, the ticks of each sampled source that it is computed from."""
    timing, needed, through = analysis.timing, {port}, set[Port]()
    for each in reversed(analysis.order):
        path, k = each
        is_plain = not isinstance(analysis.flat.parts[path].block, Stateful) and not timing.own[path]
        if each in needed and is_plain and len(inherited_ticks(timing, [each])) > 1:
            through.add(each)
            needed.update(ports_read([analysis.equations[path].outputs[k]]))
    sources: dict[Expr, Any] = {}
    for each in filter(needed.__contains__, analysis.order):
        signal, output = analysis.signal(each), analysis.equations[each[0]].outputs[each[1]]
        if each in through:
            for part in walk([output], skip=sources):
                assert not isinstance(part.data, SignalKey)
                sources[part] = _combined(part, [sources[arg] for arg in part.args])
            sources[signal] = sources[output]
        else:
            ticks = inherited_ticks(timing, [each])
            sources[signal] = np.full(signal.shape, frozenset([ticks] if ticks else []))
    return list(sources[analysis.signal(port)].flat)


def _combined(result: Expr, args: list[Any]) -> Any:
    """The sources of each entry of a node, from those of its arguments, as an array of sets."""
    if result.op == "gather":
        return np.asarray(args[0].ravel()[result.data])
    if result.op == "join":
        return np.concatenate([each.ravel() for each in args])
    found = np.full(result.shape, frozenset())
    for each in args:
        found = np.asarray(
            found | (each if result.op in ELEMENTWISE else np.array(frozenset().union(*each.flat)))
        )
    return found
