"""Traces every block, and finds the shape of every signal on the way."""

import heapq
from collections import Counter

import networkx as nx

from estiblocks.blocks.core.keys import BlockPath, Port, SignalKey
from estiblocks.blocks.core.tracing import Equations, Tracer
from estiblocks.blocks.errors import LimitError, ParameterError, ShapeError
from estiblocks.blocks.symbolic.expression import Expr, Shape, leaf
from estiblocks.blocks.symbolic.operations import OperandError, describe
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.graphs.model.names import dotted

_MAX_CHANGES = 12


def wiring_graph(flat: Flat) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(flat.parts)
    graph.add_edges_from((source, path) for path, part in flat.parts.items() for source, _ in part.sources)
    return graph


def signal_leaf(port: Port, shape: Shape) -> Expr:
    return leaf(SignalKey(*port), shape)


def trace_blocks(flat: Flat, graph: nx.DiGraph) -> dict[BlockPath, Equations]:
    """Trace every block, and infer the shapes of all signals by iterating to a fixed point.

    Every signal starts as a scalar, and a block is traced again whenever one of its inputs changes shape. Inside a
    loop a block may fail on a shape that is not final yet, so failures count only at the end.
    """
    order = list(reversed(list(nx.dfs_postorder_nodes(graph))))
    rank = {path: k for k, path in enumerate(order)}
    shapes: dict[Port, Shape] = {}
    traced: dict[BlockPath, Equations] = {}
    failures: dict[BlockPath, OperandError] = {}
    changes: Counter[BlockPath] = Counter()
    waiting, queued = list(range(len(order))), set(order)
    while waiting:
        path = order[heapq.heappop(waiting)]
        queued.remove(path)
        part = flat.parts[path]
        tracer = Tracer(part.block, path, [signal_leaf(port, shapes.get(port, ())) for port in part.sources])
        failures.pop(path, None)
        try:
            traced[path] = tracer.trace()
        except OperandError as error:
            failures[path] = error
        except (LimitError, ParameterError) as error:
            raise type(error)(f"{flat.title(path)}: {error}") from None
        found = [output.shape for output in tracer.equations.outputs]
        if not found and path in failures and (likely := failures[path].likely) is not None:
            found = [likely]
        if any(shapes.get((path, k), ()) != shape for k, shape in enumerate(found)):
            shapes.update({(path, k): shape for k, shape in enumerate(found)})
            changes[path] += 1
            if changes[path] > _MAX_CHANGES + len(part.sources):
                raise ShapeError(
                    f"{flat.title(path)}: its output grows each time round a loop. Select a part of fixed size."
                )
            for reader in set(graph.successors(path)) - queued:
                queued.add(reader)
                heapq.heappush(waiting, rank[reader])
    for path in flat.scalars:
        if shape := shapes.get(flat.signals[path]):
            raise ShapeError(
                f"{dotted(path[:-1])!r} is {describe(shape)}, but np.array or np.asarray took its signal for one "
                "number. Use the signal as it is, join signals with np.stack, or do the work in a Function block."
            )
    if failures:
        # Report a block none of whose sources failed: any other failure may only be a consequence.
        path = min(
            failures, key=lambda p: (any(source in failures for source in graph.predecessors(p)), rank[p])
        )
        raise _explained(flat, path, failures[path], shapes) from failures[path].__cause__
    return traced


def _explained(flat: Flat, path: BlockPath, error: OperandError, shapes: dict[Port, Shape]) -> ShapeError:
    part = flat.parts[path]
    fed = [
        f"{name} is {describe(shapes.get(port, ()))} from {dotted(port[0])!r}"
        for name, port in zip(part.block.input_ports, part.sources, strict=True)
        if name not in part.block._companions()
    ]
    inputs = f" Input {', '.join(fed[:8])}." if fed else ""
    usual = (
        "Correct its code."
        if error.__cause__
        else "Make the sizes agree; Select and Stack change a signal's."
    )
    explained = ShapeError(f"{flat.title(path)}: {error}.{inputs} {part.block._shape_remedy or usual}")
    explained._block = path
    return explained
