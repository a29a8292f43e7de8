"""Sets the legend in centred rows under a picture. Arrays are set entry by entry, since mathtext has no matrices."""

import math
from dataclasses import replace

from estiblocks.graphs.drawing.glyphs import extent
from estiblocks.graphs.drawing.layout.footprints import label_at
from estiblocks.graphs.drawing.scene import Entry, Scene

_SIZE, _LINE, _GAP, _BETWEEN = 11.0, 13.0, 9.0, 22.0


def _columns(entry: Entry) -> list[float]:
    return [max(extent(cell, _SIZE)[0] for cell in column) for column in zip(*entry.rows, strict=True)]


def _width(entry: Entry) -> float:
    return extent(entry.head, _SIZE)[0] + sum(each + _GAP for each in _columns(entry)) + 5 * bool(entry.rows)


def _row_width(entries: list[Entry]) -> float:
    return sum(_width(entry) + _BETWEEN for entry in entries) - _BETWEEN


def add_legend(scene: Scene, entries: list[Entry], margin: float) -> None:
    scene.width = max([scene.width, *(math.ceil(_width(entry) + 2 * margin) for entry in entries)])
    rows: list[list[Entry]] = []
    for entry in entries:
        if not rows or _row_width([*rows[-1], entry]) > scene.width - 2 * margin:
            rows.append([])
        rows[-1].append(entry)
    for row in rows:
        height = max(max(_LINE * len(entry.rows), extent(entry.head, _SIZE)[1]) for entry in row)
        x = (scene.width - _row_width(row)) / 2
        for entry in row:
            _place(scene, entry, x, scene.height + 6 + height / 2)
            x += _width(entry) + _BETWEEN
        scene.height = math.ceil(scene.height + 6 + height + max(margin / 2, 4))


def _place(scene: Scene, entry: Entry, left: float, middle: float) -> None:
    scene.labels.append(label_at(entry.head, _SIZE, "legend", left, middle, (1, 0)))
    start, half = scene.labels[-1].bounds[2] + 5, _LINE * len(entry.rows) / 2
    x = start - _GAP / 2
    for k, width in enumerate(_columns(entry)):
        x += _GAP + width
        for n, cells in enumerate(entry.rows):
            scene.labels.append(
                label_at(cells[k], _SIZE, "legend", x, middle - half + _LINE * (n + 0.5), (-1, 0))
            )
    scene.legend.append(
        replace(entry, left=left, brackets=(start, middle - half, x + _GAP / 2, middle + half))
    )
