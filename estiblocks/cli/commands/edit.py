"""estiblocks edit"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    diagram: Annotated[
        str | None,
        typer.Argument(
            metavar="[DIAGRAM]",
            help="A .toml file, which need not exist yet, or a name from `estiblocks list`.",
        ),
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default any free port.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Build a diagram in the browser, and see it run as you wire it."""
    # Imported here because the server and the pictures are slow to load.
    from estiblocks.editor.server import serve
    from estiblocks.editor.session import Session

    serve(Session(Path.cwd(), diagram or ""), port, browse=not no_browser)
