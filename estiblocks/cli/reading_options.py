"""The flags that say how to read a record, for every command that reads one."""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from estiblocks.reading import ReadOptions, Samples, read_samples

ColumnOption = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME", help="A column of values, by name or number. May be repeated."),
]

# For each field of ReadOptions that the user can set: its type on the command line, its metavar and its help.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "time": (str, "A,B,...", "The column of times, by name or number, or several such as year,month."),
    "dt": (float, "DT", "The spacing, if no column has times. By default 1."),
    "missing": (list[str], "VALUE", "A number or word that means missing. May be repeated."),
    "dates": (
        str,
        "FORM",
        "How times are written: dmy, mdy, ymd or a strptime format; s, ms, us or ns since 1970; excel; hhmm or "
        "hhmmss; or none.",
    ),
    "decimal": (str, "point|comma", "The file's decimal mark."),
    "encoding": (str, "NAME", "The file's encoding, such as cp1251."),
    "sheet": (str, "NAME", "The workbook's sheet."),
    "where": (list[str], "COLUMN=VALUE", "Read only the rows with this value. May be repeated."),
    "skip": (int, "N", "Leave out the first N lines."),
    "skip_footer": (int, "N", "Leave out the last N lines."),
    "timezone": (str, "ZONE", "The zone of dates that have none, such as Europe/Berlin."),
}
FLAG_NAMES = [f"--{name.replace('_', '-')}" for name in _FLAGS]


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the reader's flags in place of a command's `reading` argument, which then gets them as one."""

    @wraps(command)
    def with_flags(**given: Any) -> None:
        flags = {name: given.pop(name) for name in _FLAGS}
        command(
            **given,
            reading=ReadOptions(**{name: each for name, each in flags.items() if each not in (None, [])}),
        )

    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text)],
        )
        for flag, (name, (kind, metavar, text)) in zip(FLAG_NAMES, _FLAGS.items(), strict=True)
    ]
    own = inspect.signature(command).parameters.values()
    parameters = [each for one in own for each in (flags if one.name == "reading" else [one])]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    return with_flags


def read_record(
    file: str | Path, columns: Sequence[str] | None, options: ReadOptions, wanted: int | None, label: str = ""
) -> Samples:
    """Reads the file, and says on standard error what was taken from it."""
    samples = read_samples(file, columns or (), options, wanted=wanted)
    print(label + samples.description, file=sys.stderr)
    return samples
