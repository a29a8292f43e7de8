"""One self-contained page on which to explore a run: schematic, plots, equations and playback."""

import json
import os
import re
from html import escape
from importlib import resources
from typing import Any

from estiblocks.blocks.errors import EstiblocksError, warn
from estiblocks.explorer.columns import Columns
from estiblocks.explorer.probe import Probe
from estiblocks.explorer.sliders import Vary, sliders
from estiblocks.graphs.analysis.hierarchy import Hierarchy
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.notation.markup import visible

_PAGE_BYTES = 2_800_000
_STYLES, _SCRIPTS = (
    ("uplot.css", "explorer.css"),
    ("uplot.js", "charts.js", "explorer-plots.js", "explorer.js"),
)


class Explorer:
    """What `explore` returns: one self-contained web page. A notebook shows it inline.

    Parameters
    ----------
    html : str
        The whole page, which is kept as the attribute `html`.
    """

    def __init__(self, html: str) -> None:
        self.html = html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        with atomic_write(path) as temporary:
            temporary.write_text(self.html, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Explorer: a page of {len(self.html) / 1e6:.1f} MB; save(path) writes it>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="Explorer" sandbox="allow-scripts" style="width: 100%; height: 720px; border: 0" '
            f'srcdoc="{escape(self.html)}"></iframe>'
        )


def explore(diagram: Diagram, until: float | None = None, *, vary: Vary = None, **options: Any) -> Explorer:
    """Run a diagram, and make a page that plays the run on its schematic, with plots and equations.

    Parameters
    ----------
    diagram : Diagram
        The diagram to run.
    until : float, optional
        The time at which the run ends. By default, where its records do.
    vary : str, list or dict, optional
        The parameters for the page's slider: names, or names with values, such as {"N": [0.05, 0.2, 1]}. Each value
        costs a run. By default the noise and any lag or horizon; {} means none.
    **options
        Further options of `run`.

    Returns
    -------
    Explorer
        The page, which works offline.
    """
    # Imported here because pictures need matplotlib, which is slow to load.
    from estiblocks.explorer.content import Content

    probe = Probe(diagram, until, options)
    wanted = sliders(probe.hierarchy, vary)
    content = Content(probe.hierarchy, {each.name: each.own for each in wanted})
    probe.watch(content.ports)
    own = content.of_run(probe.hierarchy)
    fixed = len(_page(content.described()).encode())
    count = 1 + sum(len(each.values) - 1 for each in wanted)
    # Beside its numbers, each run has its own passes and parameters, and an index of its columns.
    columns = Columns((_PAGE_BYTES - fixed) / count - len(json.dumps(own)) - 100 * len(content.ports))

    def run(parameters: dict[str, float]) -> dict[str, Any]:
        result, values = probe.run(parameters)
        told = (
            content.of_run(Hierarchy(diagram, probe.inputs, probe.parameters | parameters))
            if parameters
            else own
        )
        return told | columns.add(result.t, list(values.values()))

    runs, controls = [run({})], []
    for slider in wanted:
        stops = []
        for value in slider.values:
            try:
                runs += [] if value == slider.own else [run({slider.name: value})]
            except EstiblocksError as error:
                if slider.asked:
                    error.args = (f"With {slider.name} = {value:g}: {error}",)
                    raise
                warn(f"The slider leaves out {slider.name} = {value:g}. {error}")
            else:
                stops.append(
                    {
                        "value": f"{value:g}".replace("inf", "∞"),
                        "run": 0 if value == slider.own else len(runs) - 1,
                    }
                )
        controls.append({"name": visible(slider.name), "stops": stops})
    return Explorer(
        _page(content.described() | {"runs": runs, "sliders": controls, "columns": columns.packed})
    )


def _file(name: str) -> str:
    return (resources.files("estiblocks.explorer") / "web" / name).read_text(encoding="utf-8")


def _page(data: dict[str, Any]) -> str:
    parts = {
        "title": escape(data["title"]),
        "licence": _file("uplot-licence.txt"),
        "styles": "\n".join(map(_file, _STYLES)),
        "scripts": "\n".join(map(_file, _SCRIPTS)),
        # Without a "<", no name can end the script element that holds the data.
        "data": json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], _file("explorer.html"))
