"""Sizes one part and places its labels, once it is known on which sides its wires meet it."""

from dataclasses import dataclass, field

from estiblocks.graphs.drawing.content.symbols import BODY_SIZE
from estiblocks.graphs.drawing.content.view import Part
from estiblocks.graphs.drawing.glyphs import EM, extent, typeset
from estiblocks.graphs.drawing.scene import Bounds, Label

SMALL, SIGNAL = 9.5, 12.0
# The distance between ports.
PITCH = 20.0
_RADIUS = 11.0
# How much wider LaTeX's Computer Modern sets a formula than the font that labels are measured in.
LATEX_STRETCH = 1.15


@dataclass(frozen=True)
class Spacing:
    """Horizontal distances. `slack` runs from 1, as a picture is by itself, down to 0, the tightest that is legible.

    `stretch` makes room in boxes for a wider font.
    """

    slack: float = 1.0
    stretch: float = 1.0

    def between(self, tight: float, loose: float) -> float:
        return tight + self.slack * (loose - tight)

    @property
    def stub(self) -> float:
        """The straight wire that an arrowhead needs before it."""
        return self.between(11, 16)


@dataclass(frozen=True)
class Pin:
    """Where a wire meets a part. `side` is "in", "out", "top" or "bottom", and `y` is measured from the middle.

    A long adder also takes wires at its "back", which is the side of its output.
    """

    side: str
    y: float = 0.0
    mark: str = ""
    label: str = ""
    leaving: bool = False


@dataclass
class Footprint:
    """A part's size and labels, measured from its middle. `x` and `y` are half its width and height."""

    x: float
    y: float
    labels: list[Label] = field(default_factory=list)
    # The bounds of the part with its labels and the stubs of its wires.
    room: Bounds = (0.0, 0.0, 0.0, 0.0)


def label_at(
    text: str, size: float, role: str, x: float, y: float, align: tuple[float, float] = (0, 0)
) -> Label:
    """An alignment of 0 centres the text on the point; 1 puts it after the point, and -1 before."""
    width, height = extent(text, size)
    left, top = x + (align[0] - 1) * width / 2, y + (align[1] - 1) * height / 2
    return Label(text, size, (left, top, left + width, top + height), role)


def _on_baseline(text: str, size: float, role: str, x: float, y: float, align: float) -> Label:
    return label_at(text, size, role, x, y + typeset(text).below * size / EM, (align, -1))


def body_labels(lines: tuple[str, ...], x: float = 0.0, y: float = 0.0) -> tuple[list[Label], float, float]:
    """Lines centred on a point, evenly spaced unless one is tall; and their width and height."""
    if len(lines) == 1:
        size = BODY_SIZE * {r"\int": 1.25, "÷": 1.4}.get(lines[0], 1)
        return [label_at(lines[0], size, "body", x, y)], *extent(lines[0], size)
    rises = [max(typeset(line).above, 70) * BODY_SIZE / EM for line in lines]
    drops = [max(typeset(line).below, 20) * BODY_SIZE / EM for line in lines]
    height = sum(rises) + sum(drops) + 4 * (len(lines) - 1)
    labels, top = [], y - height / 2 + 1
    for line, rise, drop in zip(lines, rises, drops, strict=True):
        labels.append(_on_baseline(line, BODY_SIZE, "body", x, top + rise, 0))
        top += rise + drop + 4
    return labels, max((extent(line, BODY_SIZE)[0] for line in lines), default=0.0), max(height, 0)


def footprint_of(
    part: Part, facing: int, pins: list[Pin], spacing: Spacing, least_width: float = 0.0
) -> Footprint:
    vertical, facing = (facing // 2, 1) if abs(facing) > 1 else (0, facing)
    labels, width, height = body_labels(part.look.lines)
    width *= spacing.stretch
    sides = {pin.side for pin in pins}
    match part.look.shape:
        case _ if part.continues is not None:
            footprint = Footprint(_RADIUS, _RADIUS + 1, [_sign(pin, facing) for pin in pins if pin.mark])
        case "text":
            footprint = Footprint(width / 2 + spacing.between(2.5, 5), max(height / 2 + 2, 7), labels)
        case "circle":
            footprint = Footprint(_RADIUS, _RADIUS, labels + [_sign(pin, facing) for pin in pins if pin.mark])
        case "triangle" if vertical:
            across = max(width / 2 + 4 + (height + 4) * 0.6, 17)
            length = max(across / 0.6, height + 16)
            shift = vertical * (4 + height / 2 - length / 2)
            footprint = Footprint(across, length / 2, body_labels(part.look.lines, 0, shift)[0])
        case "triangle":
            # The smallest triangle of this slope that clears the text's corners.
            point = (height / 2 + 2.5) / 0.475
            length = max(4 + width + point, (width / 2 + point) / 0.73, spacing.between(26, 36))
            shift = -length / 2 + max(4 + width / 2, 0.27 * length)
            footprint = Footprint(length / 2, length * 0.475, body_labels(part.look.lines, facing * shift)[0])
        case _:
            footprint = _boxed(part, facing, pins, max(width, least_width), height, spacing)
    for pin in pins:
        if pin.label and pin.side != "out":
            down = 1 if pin.side == "bottom" else -1
            footprint.labels.append(
                label_at(pin.label, SIGNAL, "signal", -5 * facing, down * (footprint.y + 5), (-facing, down))
            )
        elif pin.label:
            rise = max(6.0, 3 + typeset(pin.label).below * SIGNAL / EM)
            x = facing * (footprint.x + 5)
            footprint.labels.append(_on_baseline(pin.label, SIGNAL, "signal", x, pin.y - rise, facing))
    _caption(
        part,
        facing,
        sides | ({"bottom"} if part.continues is not None and "top" not in sides else set()),
        footprint,
    )
    before, after = (
        footprint.x + (spacing.stub if "in" in sides else 2),
        footprint.x + (spacing.stub if "back" in sides else spacing.stub - 8 if "out" in sides else 2),
    )[::facing]
    stubs = {pin.side: 4 if pin.leaving and vertical else 16 for pin in pins}
    above, below = (footprint.y + stubs.get(side, 0) for side in ("top", "bottom"))
    lefts, tops, rights, bottoms = zip(
        (-before, -above, after, below), *(each.bounds for each in footprint.labels), strict=True
    )
    # A wire's name runs on toward the next part, whose sign or outline a wider font would reach.
    for each in footprint.labels:
        if each.role == "signal" and spacing.stretch > 1:
            left, _, right, _ = each.bounds
            more = (spacing.stretch - 1) * (right - left) + 3
            lefts, rights = (*lefts, left - more * (left < 0)), (*rights, right + more * (right > 0))
    footprint.room = min(lefts), min(tops), max(rights), max(bottoms)
    return footprint


def _sign(pin: Pin, facing: int) -> Label:
    x, y = {
        "in": (-_RADIUS - 7, -9),
        "back": (_RADIUS + 7, -9),
        "top": (9, -_RADIUS - 8),
        "bottom": (-9, _RADIUS + 8),
    }[pin.side]
    return label_at(pin.mark, 11.0, "sign", facing * x, y)


def _boxed(
    part: Part, facing: int, pins: list[Pin], width: float, height: float, spacing: Spacing
) -> Footprint:
    size = 11.0 if part.look.shape == "rounded" else SMALL
    marked = [pin for pin in pins if pin.mark]

    def margin(side: str, axis: int) -> float:
        return max((extent(pin.mark, size)[axis] + 3 for pin in marked if pin.side == side), default=0.0)

    before, after, above, below = margin("in", 0), margin("out", 0), margin("top", 1), margin("bottom", 1)
    x = max((width + before + after) / 2 + spacing.between(3.5, 9), spacing.between(11, 17))
    x = max(x, *(margin(side, 0) / 2 + 5 + 12 * part.sampled for side in ("top", "bottom")))
    y = max((height + above + below) / 2 + 7 + 4 * part.sampled, 17)
    for pin in pins:
        if pin.side in ("in", "out"):
            y = max(y, abs(pin.y) + 10 + (max(above, below, 6 * part.sampled) if pin.mark else 0))
    footprint = Footprint(
        x, y, body_labels(part.look.lines, facing * (before - after) / 2, (above - below) / 2)[0]
    )
    for pin in marked:
        across = {"in": -facing, "out": facing}.get(pin.side, 0)
        down = {"top": -1, "bottom": 1}.get(pin.side, 0)
        spot = across * (x - 3.5), down * (y - 3.5) + pin.y
        footprint.labels.append(label_at(pin.mark, size, "port", *spot, (-across, -down)))
    return footprint


def _caption(part: Part, facing: int, sides: set[str], footprint: Footprint) -> None:
    """Place the part's name and its number in the execution order below it, or wherever no wire is in the way."""
    texts = [(str(part.order), "order")] * (part.order is not None)
    texts += [(text, "name") for text in (part.caption, part.note) if text]
    widths = [extent(text, SMALL)[0] + 5 for text, _ in texts]
    over = "bottom" in sides and "top" not in sides
    x = -(sum(widths) - 5) / 2
    if "bottom" in sides and not over:
        x = 7 if facing > 0 else -2 - sum(widths)
    rise = max((typeset(text).above * SMALL / EM for text, _ in texts), default=0.0)
    top = min((each.bounds[1] for each in footprint.labels), default=0.0)
    baseline = min(-footprint.y, top) - 6 if over else footprint.y + 4 + max(rise, 7)
    for (text, role), width in zip(texts, widths, strict=True):
        footprint.labels.append(_on_baseline(text, SMALL, role, x, baseline, 1))
        x += width
