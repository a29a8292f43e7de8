"""Judges a schematic by its geometry alone, and makes random diagrams to draw."""

import random
from collections import Counter
from itertools import combinations, pairwise

import networkx as nx

import estiblocks as eb


def runs(wire):
    """Straight pieces as bounds: left, top, right, bottom."""
    pieces = {tuple(sorted(pair)) for branch in wire.branches for pair in pairwise(branch.points)}
    return [(*a, *b) for a, b in pieces]


def overlap(a, b, gap=0.0):
    return a[0] < b[2] + gap and b[0] < a[2] + gap and a[1] < b[3] + gap and b[1] < a[3] + gap


def touch(a, b):
    return overlap(a, b, 1e-6)


def within(a, b):
    return b[0] <= a[0] and b[1] <= a[1] and a[2] <= b[2] and a[3] <= b[3]


def edges(bounds):
    left, top, right, bottom = bounds
    return [
        (left, top, right, top),
        (left, bottom, right, bottom),
        (left, top, left, bottom),
        (right, top, right, bottom),
    ]


def crossings(scene):
    pairs = combinations([runs(wire) for wire in scene.wires], 2)
    return len({(max(a[0], b[0]), max(a[1], b[1])) for p, q in pairs for a in p for b in q if touch(a, b)})


def faults(scene):
    """Everything that would spoil the picture, in words."""
    found = []
    pieces = [(k, run) for k, wire in enumerate(scene.wires) for run in runs(wire)]
    borders = [edge for region in scene.regions for edge in edges(region.bounds)]
    for thing in (*scene.boxes, *scene.labels, *scene.regions):
        found += [f"off the page: {thing}"] * (not within(thing.bounds, (0, 0, scene.width, scene.height)))
    for a, b in (*combinations(scene.boxes, 2), *combinations(scene.labels, 2)):
        found += [f"overlap: {a} and {b}"] if overlap(a.bounds, b.bounds) else []
    for label in scene.labels:
        inner = label.role in ("body", "port")
        if inner and not within(label.bounds, scene.boxes[label.box].bounds):
            found.append(f"label leaves its block: {label}")
        if inner and (box := scene.boxes[label.box]).shape == "triangle":
            left, top, right, bottom = box.bounds
            to_tip = right - label.bounds[2] if box.facing > 0 else label.bounds[0] - left
            across, room = label.bounds[3] - label.bounds[1], (bottom - top) * to_tip / (right - left)
            if box.vertical:
                to_tip = bottom - label.bounds[3] if box.facing > 0 else label.bounds[1] - top
                across, room = label.bounds[2] - label.bounds[0], (right - left) * to_tip / (bottom - top)
            if across + 2 > room:
                found.append(f"label leaves its triangle: {label}")
        others = [box.bounds for k, box in enumerate(scene.boxes) if not inner or k != label.box]
        if any(overlap(label.bounds, other) for other in (*others, *borders, *(run for _, run in pieces))):
            found.append(f"label is hit: {label}")
    for _, run in pieces:
        found += [f"not a straight run: {run}"] * ((run[0] == run[2]) == (run[1] == run[3]))
        found += [f"wire crosses block: {box}" for box in scene.boxes if overlap(run, box.bounds)]
    for (j, a), (k, b) in combinations(pieces, 2):
        if j != k and overlap(a, b, 4):
            flat, upright = (a, b) if a[1] == a[3] else (b, a)
            if not (
                flat[0] < upright[0] == upright[2] < flat[2] and upright[1] < flat[1] == flat[3] < upright[3]
            ):
                found.append(f"shared track: {a} and {b}")
    for region in scene.regions:
        for k, box in enumerate(scene.boxes):
            if (
                not within(box.bounds, region.bounds)
                if k in region.boxes
                else touch(box.bounds, region.bounds)
            ):
                found.append(f"wrong side of a region: {box}")
    for a, b in combinations(scene.regions, 2):
        if touch(a.bounds, b.bounds) and not (within(b.bounds, a.bounds) and set(b.boxes) <= set(a.boxes)):
            found.append(f"regions overlap: {a} and {b}")
    return found


def identity(box):
    return "loose" if box.kind == "loose" else ("output", *box.path) if box.kind == "output" else box.path


def read_back(scene):
    """(source, target) for each arrowhead, as a reader finds it: lines join at their corners and at dots."""
    dots = {dot for wire in scene.wires for dot in wire.dots}
    pieces = {run for wire in scene.wires for run in runs(wire)}
    stops = dots | {end for run in pieces for end in (run[:2], run[2:])}
    ink = nx.Graph()
    for run in pieces:
        nx.add_path(ink, sorted(stop for stop in stops if within(stop * 2, run)))
    assert {point for point, degree in ink.degree if degree > 2} == dots
    heads = {branch.points[-1] for wire in scene.wires for branch in wire.branches}

    def box_at(point):
        (box,) = (box for box in scene.boxes if within(point * 2, box.bounds))
        return identity(box)

    connections = Counter()
    for joined in nx.connected_components(ink):
        (tail,) = (point for point in joined - heads if ink.degree[point] == 1)
        connections.update((box_at(tail), box_at(head)) for head in joined & heads)
    return connections


def intended(scene):
    """The same, as the scene says it."""
    return Counter(
        (identity(scene.boxes[w.box]), identity(scene.boxes[b.box])) for w in scene.wires for b in w.branches
    )


def wiring(diagram, expand):
    """The same, from the diagram."""

    def origin(levels, prefix, source):
        if source is None:
            return "loose"
        name, port = source
        node = levels[-1].nodes[name]
        if prefix and name in levels[-1].inputs:
            return origin(levels[:-1], prefix[:-1], levels[-2].nodes[prefix[-1]].sources.get(name))
        if expand and isinstance(node.content, eb.Diagram):
            return origin([*levels, node.content], (*prefix, name), node.content.outputs[port])
        return (*prefix, name)

    def inside(levels, prefix):
        for name, node in levels[-1].nodes.items():
            if expand and isinstance(node.content, eb.Diagram):
                yield from inside([*levels, node.content], (*prefix, name))
            else:
                yield from (
                    (origin(levels, prefix, node.sources.get(p)), (*prefix, name)) for p in node.wired_ports
                )

    outputs = [(origin([diagram], (), source), ("output", name)) for name, source in diagram.outputs.items()]
    return Counter([*inside([diagram], ()), *outputs])


def random_diagram(seed, size, depth=1):
    """Mostly forward wiring, with feedback, wide sums, many outputs, both directions and a few loose ports."""
    chance = random.Random(seed)
    diagram = eb.Diagram(f"Random {seed}")
    signals = [diagram.input(name) for name in ("u", "v")[: chance.randint(1, 2)]]
    kinds = [
        lambda: eb.Gain(chance.choice([2.0, -0.25, "1 / (alpha + 1)"])),
        lambda: eb.Sum("".join(chance.choices("+-", k=chance.choice([2, 2, 2, 3, 6])))),
        lambda: eb.Sum("+-"),
        lambda: eb.Integrator(direction=chance.choice(["forward", "forward", "reverse"])),
        lambda: chance.choice([eb.Product(), eb.Switch(), eb.Ratio(2, 1), eb.Sine(), eb.UnitDelay(0.1)]),
        lambda: eb.TransferFunction([1, 2], [1, 3, 5]),
    ]
    blocks = []
    for k in range(size):
        nested = depth and chance.random() < 0.08
        content = random_diagram(chance.random(), 3, depth - 1) if nested else chance.choice(kinds)()
        name = chance.choice([f"_b{k}", f"_b{k}", f"x{k}", f"block {k}"])
        blocks.append(diagram.add(name, content, signal=chance.choice([None] * 5 + ["a signal"])))
    for k, block in enumerate(blocks):
        for n, port in enumerate(diagram.nodes[block.block].input_ports):
            pool = blocks[k : k + 4] if n and chance.random() < 0.3 else [*signals, *blocks[:k]][-2 - 3 * n :]
            source = chance.choice(pool)
            if chance.random() < 0.98:
                block.connect(**{port: source[chance.choice(diagram.nodes[source.block].output_ports)]})
    for k in range(chance.randint(1, 3)):
        diagram.output(f"out{k}", blocks[-1] if not k else chance.choice(blocks))
    if chance.random() < 0.3:
        diagram.excursion(*chance.sample(blocks, 2), horizon=1.0)
    return diagram
