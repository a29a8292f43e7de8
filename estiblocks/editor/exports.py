"""The files that the page can download."""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import require_choice
from estiblocks.blocks.errors import WiringError
from estiblocks.editor.feeds import fed, sampled_if_need_be, timeline_of
from estiblocks.editor.picture import as_shown
from estiblocks.editor.running import run_options
from estiblocks.editor.state import State
from estiblocks.editor.storage import Folder
from estiblocks.explorer.page import explore
from estiblocks.graphs.files.python_source import as_python
from estiblocks.graphs.files.saving import file_bytes
from estiblocks.graphs.model.editing import put
from estiblocks.runner.simulation import run
from estiblocks.runner.tables import write_csv

_Made = TypeVar("_Made")
_ENDINGS = {
    "svg": "svg",
    "pdf": "pdf",
    "png": "png",
    "tikz": "tex",
    "c": "zip",
    "explorer": "html",
    "python": "py",
}


def export(state: State, path: BlockPath, kind: str, folder: Folder, name: str) -> tuple[str, bytes]:
    """A file's name and its bytes. A picture is of the level that is open; the rest are of the whole diagram."""
    require_choice("The format", kind, [*_ENDINGS, "toml", "csv"])
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", Path(name).stem or state.diagram.name).strip("_") or "diagram"
    file = f"{stem}.{_ENDINGS.get(kind, kind)}"
    if kind == "toml":
        return file, file_bytes(state.diagram, file)
    if kind == "python":
        return file, as_python(state.diagram).encode()
    if kind == "explorer":
        return file, _with_feeds(explore, state, folder).html.encode()
    with folder.scratch() as scratch:
        if kind == "csv":
            result = _with_feeds(run, state, folder)
            write_csv(
                [("t", timeline_of(state, folder).stamps(result.t)), *result.columns().items()],
                scratch / file,
            )
            return file, (scratch / file).read_bytes()
        if kind != "c":
            as_shown(state, path).draw(scratch / file)
            return file, (scratch / file).read_bytes()
        options, archive = run_options(state), io.BytesIO()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
            for each in state.diagram.export(scratch, step=options.get("step"), seed=options.get("seed", 0)):
                zipped.write(each, f"{stem}/{each.name}")
        return file, archive.getvalue()


def _with_feeds(job: Callable[..., _Made], state: State, folder: Folder) -> _Made:
    """Give `run` or `explore` the diagram with its sources, and a simulation's true signal as one more output."""
    (sources, problems, _), diagram = fed(state, folder), as_shown(state, ())
    if problems:
        raise WiringError(problems[0].message)
    for name in diagram.inputs:
        put(diagram, name, sources.nodes[name].content)
        if "signal" in diagram.nodes[name].output_ports and "signal" not in diagram.outputs:
            diagram.output("signal", diagram[name]["signal"])
    return sampled_if_need_be(lambda each: job(each, **run_options(state)), diagram, state)
