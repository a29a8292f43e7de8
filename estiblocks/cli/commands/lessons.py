"""estiblocks lessons"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from estiblocks.cli.arguments import make_folder
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.lessons import notebooks


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the lessons.")] = Path("lessons"),
    scripts: Annotated[bool, typer.Option("--scripts", help="Write Python scripts instead.")] = False,
) -> None:
    """Write the course's lessons as notebooks. A file that is already there is kept."""
    make_folder(out)
    for name, script in notebooks.scripts().items():
        path = out / f"{name}.{'py' if scripts else 'ipynb'}"
        if os.path.lexists(path):
            print(f"Kept {path}. Delete or rename it to get a fresh copy.", file=sys.stderr)
            continue
        with atomic_write(path) as temporary:
            temporary.write_text(script if scripts else notebooks.notebook(script), encoding="utf-8")
        print(f"Wrote {path}", file=sys.stderr)
    if not scripts:
        print("Open them in JupyterLab (pip install jupyterlab) or in VS Code.", file=sys.stderr)
