"""The options of the commands that run a diagram, and the records that they feed it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.library.sources import Record
from estiblocks.cli import arguments, reading_options
from estiblocks.cli.reading_options import FLAG_NAMES
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES
from estiblocks.reading import ReadOptions, Samples
from estiblocks.reading.timeline import Timeline

UntilOption = Annotated[
    float | None, typer.Option(metavar="T", help="The end; by default that of the inputs.")
]
StepOption = Annotated[
    float | None, typer.Option(metavar="H", help="RK4's step, or another solver's longest.")
]
EveryOption = Annotated[float | None, typer.Option(metavar="DT", help="The time between rows.")]
SolverOption = Annotated[
    str | None, typer.Option(metavar="rk4|adaptive|stiff", help="By default rk4 with --step, else adaptive.")
]
SeedOption = Annotated[int, typer.Option(metavar="S", help="Picks the noise.")]
InputOption = Annotated[
    list[str] | None,
    typer.Option("--input", metavar="PORT=FILE[:COLUMN,…]", help="Feed an input from a record."),
]
InterpolationOption = Annotated[
    str, typer.Option(metavar="hold|linear", help="An input between its samples.")
]
ToleranceOption = Annotated[
    float, typer.Option(metavar="R", help="The relative error allowed in a controlled step.")
]
RecordOption = Annotated[
    list[str] | None,
    typer.Option(metavar="SIGNAL", help="Take this signal instead of the outputs. May be repeated."),
]

# For each port, a file and the columns asked of it.
Files = dict[str, tuple[str, list[str]]]


def input_files(flag: str, given: list[str] | None) -> Files:
    return {port: _split(text) for port, text in arguments.pairs(flag, "PORT=FILE", given).items()}


def _split(given: str) -> tuple[str, list[str]]:
    """FILE[:COLUMN], where both the file's name and the column's may hold a colon."""
    for k in range(len(given), 0, -1):
        if given[k : k + 1] in ("", ":") and (os.path.exists(given[:k]) or given[:k] == "-"):
            return given[:k], [given[k + 1 :]] if given[k + 1 :] else []
    return given, []


def read_inputs(files: Files, reading: ReadOptions) -> dict[str, Samples]:
    reading = replace(reading, column_flag="FILE:COLUMN")
    return {
        port: reading_options.read_record(file, columns, reading, None, f"Input {port}. ")
        for port, (file, columns) in files.items()
    }


class RunSetup:
    """A diagram with its end time and its records. Without files, a topology is fed by a simulation of its model.

    `outputs` and `plot` are checked first, so that a mistake in them costs no work.
    """

    def __init__(
        self,
        name: str,
        until: float | None,
        files: Files,
        reading: ReadOptions,
        outputs: list[Path | None],
        plot: Path | None = None,
        simulate: bool = True,
    ) -> None:
        arguments.check_outputs([*outputs, plot], [name, *(file for file, _ in files.values())])
        arguments.check_plot(plot)
        require(
            bool(files) or reading == ReadOptions(),
            f"{', '.join(FLAG_NAMES[:-1])} and {FLAG_NAMES[-1]} describe an --input file, and "
            "none is given. The solver's step is --step, and the time between rows is --every.",
        )
        simulated = simulate and name in TOPOLOGIES and not files
        self.diagram = arguments.open_diagram(name, simulated)
        self.until = TOPOLOGIES[name].until if until is None and simulated else until
        self.samples = read_inputs(files, reading)
        self.timeline = Timeline(self.samples)

    def records(self, interpolation: str) -> dict[str, Record]:
        return {
            port: Record(*self.timeline.record(each), interpolation) for port, each in self.samples.items()
        }
