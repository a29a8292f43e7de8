"""estiblocks export"""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.cli import arguments, run_options
from estiblocks.cli.arguments import DiagramArgument, SetOption
from estiblocks.runner.export import usable_name


def command(
    diagram: DiagramArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for NAME.h, NAME.c and main.c.")],
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Names the files and functions; by default as DIAGRAM."),
    ] = None,
    float32: Annotated[bool, typer.Option("--float32", help="Compute in single precision.")] = False,
    step: Annotated[
        float | None, typer.Option(metavar="H", help="RK4's step. Without it, the step follows the error.")
    ] = None,
    shapes: Annotated[
        list[str] | None,
        typer.Option(
            "--shape", metavar="PORT=N[xM]", help="The size of an input's samples. May be repeated."
        ),
    ] = None,
    seed: run_options.SeedOption = 0,
    settings: SetOption = None,
) -> None:
    """Write a diagram as C99, with an example program."""
    sizes = arguments.pairs("--shape", "PORT=N[xM]", shapes)
    for port, text in sizes.items():
        require(
            re.fullmatch("[0-9]{1,9}(x[0-9]{1,9})?", text),
            f"Cannot read --shape {port}={text}. Write a size such as 3, or 2x3 for a matrix.",
        )
    written = arguments.open_diagram(diagram).export(
        out,
        name=usable_name(Path(diagram).stem) if name is None else name,
        float32=float32,
        step=step,
        parameters=arguments.parameter_settings(settings),
        shapes={
            port: () if text == "1" else tuple(map(int, text.split("x"))) for port, text in sizes.items()
        },
        seed=seed,
    )
    print(f"Wrote {', '.join(map(str, written))}.", file=sys.stderr)
