"""estiblocks draw"""

from pathlib import Path
from typing import Annotated

import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.cli import arguments
from estiblocks.cli.arguments import DiagramArgument, SetOption


def command(
    diagram: DiagramArgument,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The picture: .svg, .png, .pdf, .tex (TikZ) or .dot.")
    ],
    expand: Annotated[bool, typer.Option("--expand", help="Open every subsystem.")] = False,
    depth: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Open N levels of subsystems.")
    ] = None,
    order: Annotated[bool, typer.Option("--order", help="Number the blocks in execution order.")] = False,
    highlight: Annotated[
        list[str] | None,
        typer.Option(metavar="BLOCK", help="Highlight a path. Repeat it for each block in turn."),
    ] = None,
    names: Annotated[bool, typer.Option(help="Show the blocks' own names.")] = True,
    theme: Annotated[str, typer.Option(metavar="light|dark|black-and-white", help="The colours.")] = "light",
    simplify: Annotated[
        bool, typer.Option(help="Merge chains of sums, and hide wires that only lend a clock.")
    ] = True,
    width: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="The width on paper, such as 8.5cm. The text keeps its size."),
    ] = None,
    settings: SetOption = None,
) -> None:
    """Draw a diagram's schematic."""
    require(not expand or depth is None, "--expand opens every level, and --depth only some. Give one.")
    arguments.check_outputs([out], [diagram])
    arguments.open_diagram(diagram).draw(
        out,
        expand=expand or depth or 0,
        order=order,
        highlight=highlight,
        names=names,
        theme=theme,
        simplify=simplify,
        width=width,
        parameters=arguments.parameter_settings(settings),
    )
