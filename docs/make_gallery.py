"""Draws every ready-made topology into docs/gallery/, and writes docs/gallery.md."""

from pathlib import Path

import estiblocks as eb
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

HEAD = """# Gallery

Schematics I, II and III are the best linear smoother, filter and predictor. A generator is a block that produces one
of their signals by solving its equation.

This is every ready-made topology, as `estiblocks draw NAME --out NAME.svg` draws it, and with `--expand` where it has
subsystems. [Schematics](schematics.md) explains the symbols. `python docs/make_gallery.py` makes this page.
"""


def draw_first_filter(docs: Path) -> None:
    """The picture in the getting-started page, from that page's own code."""
    names: dict = {}
    exec(
        (docs / "getting-started.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0], names
    )
    names["tracker"].draw(docs / "first-filter.svg")


def main() -> None:
    docs = Path(__file__).parent
    (docs / "gallery").mkdir(exist_ok=True)
    page, stale = [HEAD], set((docs / "gallery").glob("*.svg"))
    for name, entry in TOPOLOGIES.items():
        diagram = eb.topology(name)
        page.append(f"## {name}\n\n{entry.summary}.\n")
        nested = any(isinstance(node.content, eb.Diagram) for node in diagram.nodes.values())
        for ending in ("", "-opened") if nested else ("",):
            file = f"gallery/{name}{ending}.svg"
            diagram.draw(docs / file, expand=bool(ending))
            stale.discard(docs / file)
            page.append(f"![{name}{ending.replace('-', ', ')}]({file})\n")
    (docs / "gallery.md").write_text("\n".join(page), encoding="utf-8")
    draw_first_filter(docs)
    for path in stale:
        path.unlink()


if __name__ == "__main__":
    main()
