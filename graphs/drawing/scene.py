"""A finished schematic as plain geometry, in points, with y growing downward as in SVG."""

from dataclasses import dataclass, field

from estiblocks.blocks.core.keys import BlockPath

Point = tuple[float, float]
# Left, top, right and bottom.
Bounds = tuple[float, float, float, float]
# On paper, the 13 points of a block's text become the 10 points of a document's.
PAPER_SCALE = 10 / 13


@dataclass(frozen=True)
class Label:
    """One line of text, whose ink fills `bounds`. `box` is the index of the box that it belongs to.

    Its role is "body", "port" (inside the box), "sign", "signal", "name", "order", "region" or "legend".
    """

    text: str
    size: float
    bounds: Bounds
    role: str
    box: int | None = None


@dataclass(frozen=True)
class Box:
    """`kind` is "block", "subsystem", "input", "output" or "loose" (the free end of an unfed port).

    `shape` is "rectangle", "rounded", "circle", "triangle" or "text". `facing` is -1 in a feedback path.
    A `vertical` box points down, or up if `facing` is -1.
    """

    path: BlockPath
    kind: str
    shape: str
    bounds: Bounds
    facing: int = 1
    sampled: bool = False
    highlighted: bool = False
    vertical: bool = False
    # Its column and row, unless it hangs on another box.
    cell: tuple[int, int] | None = None


@dataclass(frozen=True)
class Branch:
    """The whole way from a wire's source to the input `port` of the box with the index `box`.

    `clock` says that the box takes only the times of the samples. At an adder, `sign` is + or −.
    """

    box: int
    port: str
    points: tuple[Point, ...]
    highlighted: bool = False
    clock: bool = False
    sign: str = ""


@dataclass(frozen=True)
class Wire:
    """One signal: the output `port` of the node at `source`, which is the box with the index `box`."""

    source: BlockPath
    port: str
    box: int
    branches: tuple[Branch, ...]
    dots: tuple[Point, ...] = ()
    vector: bool = False


@dataclass(frozen=True)
class Region:
    """`kind` is "reverse", "lag", "horizon", "iteration" or "subsystem". `boxes` are its members' indices."""

    kind: str
    bounds: Bounds
    boxes: tuple[int, ...]


@dataclass(frozen=True)
class Entry:
    """One entry of the legend: `head`, and then `rows` of numbers in brackets if it has any."""

    head: str
    rows: tuple[tuple[str, ...], ...] = ()
    left: float = 0.0
    brackets: Bounds = (0.0, 0.0, 0.0, 0.0)


@dataclass
class Scene:
    """Outer regions come before those that they hold. `scale` is the size on paper of one of its points."""

    title: str
    width: float = 0.0
    height: float = 0.0
    boxes: list[Box] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    legend: list[Entry] = field(default_factory=list)
    scale: float = 1.0
