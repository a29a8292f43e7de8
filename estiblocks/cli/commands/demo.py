"""estiblocks demo"""

from pathlib import Path
from typing import Annotated

import typer

from estiblocks.cli.arguments import make_folder


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the pictures.")] = Path("demo"),
) -> None:
    """Smooth the Nile record, and check three schematics by theory."""
    from estiblocks.demo import demo

    make_folder(out)
    for line in demo(out):
        print(line, flush=True)
