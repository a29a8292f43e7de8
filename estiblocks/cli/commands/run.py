"""estiblocks run"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from estiblocks.cli import arguments, run_options
from estiblocks.cli.arguments import DiagramArgument, OutOption, PlotOption, SetOption
from estiblocks.cli.reading_options import with_reading_flags
from estiblocks.reading import ReadOptions
from estiblocks.runner.settings import DEFAULT_TOLERANCE
from estiblocks.runner.simulation import run
from estiblocks.runner.tables import write_csv


@with_reading_flags
def command(
    diagram: DiagramArgument,
    until: run_options.UntilOption = None,
    step: run_options.StepOption = None,
    every: run_options.EveryOption = None,
    solver: run_options.SolverOption = None,
    tolerance: run_options.ToleranceOption = DEFAULT_TOLERANCE,
    seed: run_options.SeedOption = 0,
    settings: SetOption = None,
    inputs: run_options.InputOption = None,
    *,
    reading: ReadOptions,
    interpolation: run_options.InterpolationOption = "hold",
    record: run_options.RecordOption = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the event log as CSV.")] = None,
    plot: PlotOption = None,
    out: OutOption = None,
) -> None:
    """Run a diagram, and write t and its outputs as CSV."""
    fed = run_options.RunSetup(
        diagram, until, run_options.input_files("--input", inputs), reading, [out, events], plot
    )
    result = run(
        fed.diagram,
        fed.until,
        step=step,
        every=every,
        solver=solver,
        tolerance=tolerance,
        seed=seed,
        parameters=arguments.parameter_settings(settings),
        inputs=fed.records(interpolation),
        record="all" if record == ["all"] else record,
        events=events is not None,
    )
    if plot is not None:
        result.plot(plot)
    if result.events is not None:
        times, blocks, kinds = (np.array([each[k] for each in result.events]) for k in range(3))
        write_csv([("t", fed.timeline.stamps(times)), ("block", blocks), ("kind", kinds)], events)
    write_csv([("t", fed.timeline.stamps(result.t)), *result.columns().items()], out)
