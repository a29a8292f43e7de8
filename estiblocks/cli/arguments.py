"""Arguments that several commands share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from estiblocks.blocks.errors import FileError, ParameterError, suggest
from estiblocks.graphs.files.atomic import real_path
from estiblocks.graphs.files.loading import load
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES, topology

DiagramArgument = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A .toml file, or a name from `estiblocks list`.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. May be repeated.")
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the CSV here instead of standard output.")
]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a plot: .png, .svg or .pdf.")]


def open_diagram(name: str, simulated: bool = False) -> Diagram:
    if name in TOPOLOGIES:
        return topology(name, simulated=simulated)
    if name.lower().endswith(".toml") or os.path.exists(name):
        return load(name)
    raise ParameterError(f"{name!r} is neither a .toml file nor a topology. {suggest(name, TOPOLOGIES)}")


def pairs(flag: str, form: str, given: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise ParameterError(f"Cannot read {flag} {text}. Write {flag} {form}.")
        if found.setdefault(name, value) != value:
            raise ParameterError(f"{flag} gives {name} twice, as {found[name]} and as {value}. Keep one.")
    return found


def setting_value(text: str) -> Any:
    """A number, true or false, or else text, which a numeric parameter reads as a formula."""
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text, text)


def parameter_settings(given: Iterable[str] | None) -> dict[str, Any]:
    return {name: setting_value(text) for name, text in pairs("--set", "NAME=VALUE", given).items()}


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse, before any work, an output that would replace an input or another output, or has no folder."""
    taken = {real_path(each): "an input" for each in inputs if os.path.isfile(each)}
    for path in filter(None, outputs):
        for other, role in taken.items():
            if real_path(path) == other or (path.is_file() and other.is_file() and path.samefile(other)):
                raise FileError(f"Cannot write {path}: it is also {role}. Give another name.")
        if path.is_dir() or not real_path(path).parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise FileError(f"Cannot write {path}: {problem}. Give a file in a folder that exists.")
        if path.is_file() or not path.exists():
            taken[real_path(path)] = "another output"


def check_plot(plot: Path | None) -> None:
    if plot is not None:
        from estiblocks.runner.plotting import check_plot_path

        check_plot_path(plot)


def make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {out}: {error.strerror}. Give another with --out.") from None
