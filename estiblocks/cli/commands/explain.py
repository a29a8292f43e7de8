"""estiblocks explain"""

from pathlib import Path
from typing import Annotated

import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.cli import arguments, run_options
from estiblocks.cli.arguments import DiagramArgument, SetOption
from estiblocks.cli.reading_options import with_reading_flags
from estiblocks.explorer.first_instants import trace
from estiblocks.graphs.equations.explanation import explain
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.reading import ReadOptions


@with_reading_flags
def command(
    diagram: DiagramArgument,
    latex: Annotated[
        bool, typer.Option("--latex", help="Write a LaTeX document, as an --out that ends in .tex does.")
    ] = False,
    fragment: Annotated[
        bool, typer.Option("--fragment", help="Write only the equations, as LaTeX to paste into a paper.")
    ] = False,
    traced: Annotated[
        bool,
        typer.Option("--trace", help="Run it, and print each pass's first instants with values instead."),
    ] = False,
    instants: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many instants a trace has; by default 3.")
    ] = None,
    settings: SetOption = None,
    until: run_options.UntilOption = None,
    step: run_options.StepOption = None,
    every: run_options.EveryOption = None,
    solver: run_options.SolverOption = None,
    seed: run_options.SeedOption = 0,
    inputs: run_options.InputOption = None,
    *,
    reading: ReadOptions,
    interpolation: run_options.InterpolationOption = "hold",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here instead of standard output.")
    ] = None,
) -> None:
    """Tell a diagram's equations, passes, clocks, states and loops."""
    latex = latex or fragment or (out is not None and out.suffix.lower() == ".tex")
    require(not (latex and traced), "A trace is plain text, not LaTeX. Ask for them one at a time.")
    require(
        traced or (not seed and all(each is None for each in (instants, until, step, every, solver))),
        "--instants, --until, --step, --every, --solver and --seed describe a run. Add --trace, or leave them out.",
    )
    given = run_options.RunSetup(
        diagram, until, run_options.input_files("--input", inputs), reading, [out], simulate=traced
    )
    opened, until, fed = given.diagram, given.until, given.records(interpolation)
    parameters = arguments.parameter_settings(settings)
    if traced:
        options = {"step": step, "every": every, "solver": solver, "seed": seed, "inputs": fed}
        text: str = trace(opened, until, instants=instants or 3, parameters=parameters, **options)
    else:
        explanation = explain(opened, parameters=parameters, inputs=fed)
        text = explanation.latex_equations if fragment else explanation.latex if latex else explanation.text
    if out is None:
        print(text)
    else:
        with atomic_write(out) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")
