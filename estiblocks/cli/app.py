"""The `estiblocks` program: its commands, and how it shows errors and warnings."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from estiblocks.blocks.errors import EstiblocksError, EstiblocksWarning
from estiblocks.cli.commands import (
    demo,
    draw,
    estimate,
    explain,
    explore,
    lessons,
    listing,
    reproduce,
    run,
    sweep,
)
from estiblocks.version import __version__

app = typer.Typer(
    help="Block diagrams of filters, smoothers and predictors: run them, draw them, and apply them to records.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"estiblocks {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Exists to carry the options of the program as a whole."""


app.command("demo")(demo.command)
app.command("list")(listing.command)
app.command("run")(run.command)
app.command("sweep")(sweep.command)
app.command("estimate")(estimate.command)
app.command("draw")(draw.command)
app.command("lessons")(lessons.command)
app.command("explain")(explain.command)
app.command("explore")(explore.command)
app.command("reproduce")(reproduce.command)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake exits 2 with one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EstiblocksWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="estiblocks")
    except EstiblocksError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; Python must not try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
