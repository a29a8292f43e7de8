"""estiblocks reproduce"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from estiblocks.cli.arguments import make_folder


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html.")] = Path("report"),
) -> None:
    """Redo the four papers' figures and tables as one HTML page.

    It takes up to a minute, and exits with 1 if a run disagrees with theory.
    """
    from estiblocks.papers.report.making import write_report

    make_folder(out)
    if not write_report(out / "report.html", partial(print, flush=True)):
        raise typer.Exit(1)
