"""The `estiblocks` program: its commands, and how it shows errors and warnings."""

import errno
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer

from estiblocks.blocks.errors import EstiblocksError, EstiblocksWarning
from estiblocks.cli.commands import (
    demo,
    draw,
    edit,
    estimate,
    explain,
    explore,
    export,
    lessons,
    listing,
    reproduce,
    run,
    sweep,
)
from estiblocks.graphs.files.atomic import remedy_for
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
app.command("export")(export.command)
app.command("edit")(edit.command)
app.command("reproduce")(reproduce.command)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake exits 2 with one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A terminal has its own encoding. A file or a pipe gets UTF-8, whatever the code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EstiblocksWarning)
            warnings.showwarning = _show_warning
            try:
                app(arguments, prog_name="estiblocks")
            finally:
                sys.stdout.flush()
    except EstiblocksError as error:
        _fail(str(error))
    except MemoryError:
        _fail("The memory has run out. Ask for fewer rows or signals, or use a shorter record.")
    except OSError as error:
        _drop_unwritten_output()
        # The reader, such as `head`, has seen enough. Windows reports that as EINVAL.
        if error.filename is not None or error.errno not in (errno.EPIPE, errno.EINVAL):
            _fail(
                f"Cannot use {error.filename or 'the output'}: {error.strerror or error}. {remedy_for(error)}"
            )


def _fail(message: str) -> NoReturn:
    with suppress(OSError):
        print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)


def _drop_unwritten_output() -> None:
    """Python flushes standard output again at exit, and would report the same failure."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
