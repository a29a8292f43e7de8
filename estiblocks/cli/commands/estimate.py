"""estiblocks estimate"""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.cli import arguments, reading_options, run_options
from estiblocks.cli.arguments import OutOption, PlotOption, SetOption
from estiblocks.cli.reading_options import with_reading_flags
from estiblocks.fitting.consistency import table_lines
from estiblocks.fitting.estimation import EstimateRequest
from estiblocks.fitting.models import MODELS
from estiblocks.fitting.outcome import Estimate
from estiblocks.fitting.sensor_estimation import SensorRequest
from estiblocks.fitting.variants import Variant
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.reading import ReadOptions
from estiblocks.runner.result import columns_of
from estiblocks.runner.tables import write_csv


@with_reading_flags
def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The record, or - for standard input.")
    ] = None,
    *,
    model: Annotated[str, typer.Option(help="level, trend, ou, telegraph, or a .toml model file.")],
    inputs: run_options.InputOption = None,
    mode: Annotated[
        str, typer.Option(metavar="filter|smooth|predict", help="Which data a row may use.")
    ] = "smooth",
    lag: Annotated[
        str | None, typer.Option(metavar="L", help="Smooth with data up to t + L only, such as 5 or 2h.")
    ] = None,
    horizon: Annotated[str | None, typer.Option(metavar="H", help="Predict the signal at t + H.")] = None,
    linear: Annotated[
        bool, typer.Option("--linear", help="For telegraph, the best linear estimator.")
    ] = False,
    season: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PERIOD[:HARMONICS]", help="Add a season, such as 12 or 365.25d:3. May be repeated."
        ),
    ] = None,
    coloured: Annotated[
        bool, typer.Option("--coloured", help="The noise is correlated from sample to sample.")
    ] = False,
    robust: Annotated[bool, typer.Option("--robust", help="The noise has outliers.")] = False,
    drift: Annotated[bool, typer.Option("--drift", help="For telegraph, the baseline wanders.")] = False,
    noise_per_level: Annotated[
        bool, typer.Option("--noise-per-level", help="For telegraph, each level has its own noise.")
    ] = False,
    settings: SetOption = None,
    column: reading_options.ColumnOption = None,
    reading: ReadOptions,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Write the parameters and the model's check.")
    ] = None,
    plot: PlotOption = None,
    schematic: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the diagram that ran: .svg, .png, .pdf, .tex or .dot."),
    ] = None,
    out: OutOption = None,
) -> None:
    """Estimate the signal in a record. Writes t, estimate and std as CSV. What is not set is fitted."""
    variant = Variant.of(
        season, coloured=coloured, robust=robust, drift=drift, noise_per_level=noise_per_level
    )
    given = arguments.parameter_settings(settings)
    request = EstimateRequest.of(model, mode, lag, horizon, linear, given, variant)
    files = run_options.input_files("--input", inputs)
    require(
        file or files, "No record is given. Name a FILE, or for a model with sensors give --input PORT=FILE."
    )
    read: list[str | Path] = [
        *filter(None, [file]),
        *(name for name, _ in files.values()),
        *[model] * (model not in MODELS),
    ]
    arguments.check_outputs([out, summary, plot, schematic], read)
    arguments.check_plot(plot)
    if schematic is not None:
        from estiblocks.graphs.drawing.output.picture_files import kind_of_picture

        kind_of_picture(schematic)
    if isinstance(request, SensorRequest):
        table = request.split(reading_options.read_record(file, column, reading, None)) if file else {}
        found = request.run(table | run_options.read_inputs(files, reading))
    else:
        require(not files, "--input is for a model file with sensors. Give this model's record as FILE.")
        found = request.run(
            reading_options.read_record(str(file), column, reading, request.sensors), reading.dt
        )
    with ExitStack() as stack:
        # The files are put in place together, so that a failure changes no file.
        out, summary, plot, schematic = (
            path and stack.enter_context(atomic_write(path)) for path in (out, summary, plot, schematic)
        )
        print(*_report(found), sep="\n", file=sys.stderr)
        if summary:
            summary.write_text(json.dumps(found.summary(), indent=2) + "\n", encoding="utf-8")
        if plot:
            found.plot(plot)
        if schematic:
            found.diagram.draw(schematic, expand=robust or drift)
        if out:
            write_csv([("t", found.t), *found.items()], out)
    if not out:
        write_csv([("t", found.t), *found.items()], None)


def _report(found: Estimate) -> Iterator[str]:
    if found.fit:
        unit = " (rates are per second)" * (found.t.dtype.kind == "M")
        yield f"Fitted by maximum likelihood, with standard errors{unit}:"
        for name, value in found.fit.parameters.items():
            errors = columns_of(name, np.array([found.fit.standard_errors[name]]))
            for entry, (number,) in columns_of(name, np.array([value])).items():
                yield f"  {entry:<8} {_with_error(number, errors[entry][0])}"
    yield f"Log-likelihood: {found.log_likelihood:.4f}"
    if found.consistency is not None:
        yield from table_lines(found.consistency)
    if found.switches is not None:
        stays = [
            f"{level} {each.mean():.4g}" for level, each in found.switches.dwell_times.items() if len(each)
        ]
        yield f"Switches: {len(found.switches)}" + f". Mean dwell time: {', '.join(stays)}" * bool(stays)
    yield from (f"Warning: {message}" for message in found.warnings)


def _with_error(value: float, error: float) -> str:
    """With enough digits to show the error's first two."""
    if not (error > 0 and value):
        return f"{value:.6g}"
    digits = min(max(5, 2 + math.ceil(math.log10(abs(value) / error))), 16)
    return f"{value:.{digits}g} +/- {float(f'{error:.3g}'):g}"
