"""estiblocks explore"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import ParameterError
from estiblocks.cli import arguments, run_options
from estiblocks.cli.arguments import DiagramArgument, SetOption
from estiblocks.cli.reading_options import with_reading_flags
from estiblocks.explorer.page import explore
from estiblocks.reading import ReadOptions


@with_reading_flags
def command(
    diagram: DiagramArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page. It works offline.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=V1,V2,…]",
            help="A parameter for the slider; by default the noise and any lag or horizon. May be repeated.",
        ),
    ] = None,
    no_vary: Annotated[bool, typer.Option("--no-vary", help="Leave out the slider, and run once.")] = False,
    until: run_options.UntilOption = None,
    step: run_options.StepOption = None,
    every: run_options.EveryOption = None,
    solver: run_options.SolverOption = None,
    seed: run_options.SeedOption = 0,
    settings: SetOption = None,
    inputs: run_options.InputOption = None,
    *,
    reading: ReadOptions,
    interpolation: run_options.InterpolationOption = "hold",
) -> None:
    """Run a diagram, and write a page on which to explore the run."""
    require(
        out.suffix.lower() in (".html", ".htm"), f"Cannot write a page to {out}. End its name with .html."
    )
    require(not (vary and no_vary), "--vary asks for a slider, and --no-vary for none. Give one.")
    varied = _varied(vary or []) if vary or no_vary else None
    given = run_options.RunSetup(diagram, until, run_options.input_files("--input", inputs), reading, [out])
    opened, until, fed = given.diagram, given.until, given.records(interpolation)
    parameters = arguments.parameter_settings(settings)
    explore(
        opened,
        until,
        vary=varied,
        step=step,
        every=every,
        solver=solver,
        seed=seed,
        parameters=parameters,
        inputs=fed,
    ).save(out)
    print(f"Wrote {out}. Open it in a browser.", file=sys.stderr)


def _varied(given: list[str]) -> dict[str, list[float] | None]:
    varied: dict[str, list[float] | None] = {}
    for text in given:
        name, equals, values = (part.strip() for part in text.partition("="))
        require(name not in varied, f"--vary gives {name} twice. List all its values once, as {name}=1,2,5.")
        try:
            varied[name] = [float(value) for value in values.split(",")] if equals else None
        except ValueError:
            raise ParameterError(f"Cannot read --vary {text}. Write --vary {name}=0.1,0.2,0.5.") from None
    return varied
