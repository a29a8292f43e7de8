"""Writes a scene as TikZ for a person to edit: styles first, then named nodes, then wires that end at their anchors."""

import re
from collections import defaultdict

from estiblocks.graphs.drawing.output.latex_labels import as_latex, as_latex_math
from estiblocks.graphs.drawing.output.painting import REGION_DASHES, Theme, strokes
from estiblocks.graphs.drawing.scene import PAPER_SCALE, Bounds, Box, Label, Point, Scene

_HEAD = r"""% Put this in a document with \input; it needs only \usepackage{tikz}. It also compiles by itself.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\endschematic{}\else
  \documentclass{article}
  \usepackage[paperwidth=PAPER_WIDTHbp, paperheight=PAPER_HEIGHTbp, margin=5bp]{geometry}
  \usepackage{tikz}
  \pagestyle{empty}\def\endschematic{\end{document}}\begin{document}\noindent
\fi"""
_STYLES = r"""  >=latex, every node/.style={inner sep=0pt, outer sep=0pt, align=center},
  size/.style 2 args={minimum width=#1*UNIT, minimum height=#2*UNIT},
  block/.style={draw, line width=0.8pt, fill=PAPER, inner xsep=1pt},
  adder/.style={block, rounded corners=6pt},
  junction/.style={block, circle, inner sep=0pt},
  gain/.style n args={3}{append after command={[every edge/.style={draw, line width=0.8pt, line cap=round}]
    (\tikzlastnode.#1) edge (\tikzlastnode.#2) edge (\tikzlastnode.#3) (\tikzlastnode.#2) edge (\tikzlastnode.#3)}},
  gain right/.style={gain={north west}{south west}{east}}, gain left/.style={gain={north east}{south east}{west}},
  gain down/.style={gain={north west}{north east}{south}}, gain up/.style={gain={south west}{south east}{north}},
  wire/.style={->, line width=0.6pt}, vector/.style={wire, line width=1.3pt}, clock/.style={wire, dotted},
  dot/.style={circle, fill, minimum size=3.6pt},
  marked/.style={draw=ACCENT, line width=1.8pt},
  region/.style={draw=FAINT, rounded corners=4pt},
  terminal/.style={inner xsep=1.5pt}, body/.style={}, signal/.style={}, sign/.style={font=\footnotesize},
  port/.style={font=\scriptsize, text=FAINT}, caption/.style={port}, order/.style={port, text=ACCENT},
  title/.style={font=\footnotesize, text=FAINT}, legend/.style={font=\footnotesize, anchor=west},"""
_SHAPES = {"rectangle": "block", "rounded": "adder", "circle": "junction", "text": "terminal"}
_GAINS = {(False, 1): "gain right", (False, -1): "gain left", (True, 1): "gain down", (True, -1): "gain up"}


def as_tikz(scene: Scene, theme: Theme, has_width: bool) -> str:
    """Without a width, lengths are in tenths of an em, so the picture grows with the document's font."""
    unit, reduction = ("1bp", scene.scale / PAPER_SCALE) if has_width else ("0.1em", 1.0)
    colours = {"PAPER": theme.paper, "ACCENT": theme.accent, "FAINT": theme.faint}
    styles = re.sub("|".join(colours), lambda key: _colour(colours[key[0]]), _STYLES).replace("UNIT", unit)
    head = _HEAD
    for key, length in (("PAPER_WIDTH", scene.width), ("PAPER_HEIGHT", scene.height)):
        head = head.replace(key, f"{length * PAPER_SCALE * reduction + 12:.0f}")
    options = [f"x={unit}, y=-{unit}"]
    options += [f"scale={reduction:.4f}, transform shape"] * (reduction < 1)
    options += ["color=white"] * (theme.ink != "#000000")
    frame = f"(0,0) rectangle {_point((scene.width, scene.height))};"
    names = _names(scene)
    lines = [
        head,
        rf"\begin{{tikzpicture}}[{', '.join(options)},",
        styles,
        "]",
        rf"  \useasboundingbox {frame}",
    ]
    lines += [rf"  \fill[fill={_colour(theme.paper)}] {frame}"] * (theme.paper != "#ffffff")
    for title, part in (
        ("Regions", _regions(scene, theme)),
        ("Blocks", _boxes(scene, names)),
        ("Wires", _wires(scene, names)),
        ("Legend", _legend(scene)),
    ):
        lines += [f"  % {title}", *(f"  {line}" for line in part)] if part else []
    return "\n".join([*lines, r"\end{tikzpicture}%", "\\endschematic\n"])


def _colour(code: str) -> str:
    red, green, blue = bytes.fromhex(code[1:])
    return {"#ffffff": "white", "#000000": "black"}.get(
        code, f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"
    )


def _length(value: float) -> str:
    return f"{round(value * PAPER_SCALE, 1) + 0.0:g}"


def _point(point: Point) -> str:
    return f"({_length(point[0])},{_length(point[1])})"


def _middle(bounds: Bounds) -> Point:
    return (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2


def _relative(point: Point, origin: Point, anchor: str) -> str:
    shift = _point((point[0] - origin[0], point[1] - origin[1]))
    return f"({anchor})" if shift == "(0,0)" else f"([shift={{{shift}}}]{anchor})"


def _names(scene: Scene) -> list[str]:
    """Each box's path in letters and digits, which are safe in a node's name."""
    names: dict[str, None] = {}
    for box in scene.boxes:
        words = re.findall("[A-Za-z0-9]+", " ".join(box.path)) + ["out"] * (box.kind == "output")
        name = "-".join(words)[:40] or "block"
        while name in names:
            name += f"-{len(names)}"
        names[name] = None
    return list(names)


def _regions(scene: Scene, theme: Theme) -> list[str]:
    lines = []
    for region in scene.regions:
        dashes = REGION_DASHES[region.kind]
        pattern = " ".join(f"{('on', 'off')[k % 2]} {_length(each)}pt" for k, each in enumerate(dashes))
        fill = f", fill={_colour(theme.shades[region.kind])}" if region.kind in theme.shades else ""
        corners = f"{_point(region.bounds[:2])} rectangle {_point(region.bounds[2:])}"
        lines.append(rf"\draw[region, dash pattern={pattern}{fill}] {corners};")
    for label in (each for each in scene.labels if each.role == "region"):
        at = _point((label.bounds[0], _middle(label.bounds)[1]))
        lines.append(rf"\node[title, anchor=west] at {at} {{{as_latex(label.text)}}};")
    return lines


def _boxes(scene: Scene, names: list[str]) -> list[str]:
    labels: dict[int | None, list[Label]] = defaultdict(list)
    for label in scene.labels:
        labels[label.box].append(label)
    lines = []
    for k, (box, name) in enumerate(zip(scene.boxes, names, strict=True)):
        left, top, right, bottom = box.bounds
        centre, body = _middle(box.bounds), [each for each in labels[k] if each.role == "body"]
        # Text that is off the middle, to clear a port's name or a triangle's tip, is a node of its own.
        centred = box.shape != "triangle" and all(each.role != "port" for each in labels[k])
        text = r" \\{}".join(as_latex(each.text) for each in body) if centred else ""
        style = (_SHAPES.get(box.shape) or _GAINS[box.vertical, box.facing]) + ", marked" * box.highlighted
        if box.highlighted and box.shape == "triangle":
            style = style.replace("marked", "marked, draw=none")
        size = f"size={{{_length(right - left)}}}{{{_length(bottom - top)}}}"
        lines.append(rf"\node[{style}, {size}] ({name}) at {_point(centre)} {{{text}}};")
        lines += [_label(each, box, name) for each in labels[k] if not (centred and each.role == "body")]
        if box.sampled:
            corner = _relative((-12, 8), (0, 0), f"{name}.north east")
            lines.append(rf"  \draw {corner} -| ++(2.3,-1.9) -| ++(2.3,-1.9) -- ++(2.3,0);")
    return lines


def _label(label: Label, box: Box, name: str) -> str:
    """A label moves with its box. Its anchor is the end that must stay in place if the font is wider."""
    (x, y), centre = _middle(label.bounds), _middle(box.bounds)
    style = {"name": "caption"}.get(label.role, label.role)
    if label.role in ("signal", "port") and abs(x - centre[0]) > 1:
        from_left = (x > centre[0]) == (label.role == "signal")
        x, style = (
            (label.bounds[0], f"{style}, anchor=west")
            if from_left
            else (label.bounds[2], f"{style}, anchor=east")
        )
    return rf"  \node[{style}] at {_relative((x, y), centre, name)} {{{as_latex(label.text)}}};"


def _anchor(point: Point, box: Box, name: str) -> str:
    """A point on a box's edge, by the middle of that edge."""
    (left, top, right, bottom), (x, y) = box.bounds, _middle(box.bounds)
    sides = {"west": (left, y), "east": (right, y), "north": (x, top), "south": (x, bottom)}
    off = {side: abs(point[k // 2] - middle[k // 2]) for k, (side, middle) in enumerate(sides.items())}
    side = min(off, key=off.__getitem__)
    return _relative(point, sides[side], f"{name}.{side}")


def _wires(scene: Scene, names: list[str]) -> list[str]:
    lines = []
    for wire in scene.wires:
        for branch, points in strokes(wire):
            spots = [_point(point) for point in points]
            if points[0] == branch.points[0]:
                spots[0] = _anchor(points[0], scene.boxes[wire.box], names[wire.box])
            spots[-1] = _anchor(points[-1], scene.boxes[branch.box], names[branch.box])
            path, k = spots[0], 0
            # -| and |- keep a corner square when a block is moved.
            while k < len(points) - 1:
                step = 1 if (len(points) - k) % 2 == 0 else 2
                joint = "--" if step == 1 else "-|" if points[k][1] == points[k + 1][1] else "|-"
                k += step
                path += f" {joint} {spots[k]}"
            style = "clock" if branch.clock else "vector" if wire.vector else "wire"
            lines.append(rf"\draw[{style}{', marked' * branch.highlighted}] {path};")
        lines += [rf"\node[dot] at {_point(dot)} {{}};" for dot in wire.dots]
    return lines


def _legend(scene: Scene) -> list[str]:
    lines = []
    for entry in scene.legend:
        text = as_latex(entry.head)
        if entry.rows:
            cells = r" \\ ".join(" & ".join(map(as_latex_math, row)) for row in entry.rows)
            columns = "@{}" + r"@{\ \ }".join("r" * len(entry.rows[0])) + "@{}"
            text = rf"${as_latex_math(entry.head)} \left[\begin{{array}}{{{columns}}} {cells} \end{{array}}\right]$"
        at = _point((entry.left, _middle(entry.brackets)[1]))
        lines.append(rf"\node[legend, align=none] at {at} {{{text}}};")
    return lines
