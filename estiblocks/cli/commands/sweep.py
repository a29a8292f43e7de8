"""estiblocks sweep"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import ParameterError
from estiblocks.cli import arguments, run_options
from estiblocks.cli.arguments import DiagramArgument, OutOption, PlotOption, SetOption
from estiblocks.cli.reading_options import with_reading_flags
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.signal import Signal
from estiblocks.reading import ReadOptions
from estiblocks.reading.timeline import Timeline
from estiblocks.runner.ensemble.ensemble_result import Ensemble, check_level
from estiblocks.runner.ensemble.ensembles import ensemble
from estiblocks.runner.ensemble.plan import MOST_CASES
from estiblocks.runner.result import columns_of
from estiblocks.runner.settings import DEFAULT_TOLERANCE
from estiblocks.runner.tables import write_csv


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


_VALUES = "NAME=A,B,C or NAME=FROM:TO:COUNT[:log]"


@with_reading_flags
def command(
    diagram: DiagramArgument,
    vary: Annotated[
        list[str] | None, _option("NAME=VALUES", f"{_VALUES}. Repeat it for every combination.")
    ] = None,
    runs: Annotated[int, _option("N", "Runs of each case, each with its own noise.")] = 1,
    until: run_options.UntilOption = None,
    step: run_options.StepOption = None,
    every: run_options.EveryOption = None,
    final: Annotated[bool, typer.Option("--final", help="Take only each run's last time.")] = False,
    average: Annotated[str | None, _option("[FROM]:[TO]", "Take each run's mean over these times.")] = None,
    solver: run_options.SolverOption = None,
    tolerance: run_options.ToleranceOption = DEFAULT_TOLERANCE,
    seed: run_options.SeedOption = 0,
    settings: SetOption = None,
    inputs: run_options.InputOption = None,
    records: Annotated[list[str] | None, _option("PORT=FILE", "Feed each column to runs of its own.")] = None,
    *,
    reading: ReadOptions,
    interpolation: run_options.InterpolationOption = "hold",
    record: run_options.RecordOption = None,
    squared_error: Annotated[str | None, _option("A,B", "Add the output squared_error = (A - B)^2.")] = None,
    level: Annotated[float, _option("P", "The confidence of the intervals.")] = 0.95,
    threads: Annotated[int | None, _option("N", "By default one for each core.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on this Dask scheduler's workers.")] = None,
    paths: Annotated[Path | None, _option("FILE", "Write every run's own rows as CSV.")] = None,
    plot: PlotOption = None,
    out: OutOption = None,
) -> None:
    """Run a diagram for many seeds, records or parameter values. Writes means and confidence intervals as CSV."""
    shared, own = run_options.input_files("--input", inputs), run_options.input_files("--records", records)
    cases = {name: _values(name, text) for name, text in arguments.pairs("--vary", _VALUES, vary).items()}
    parameters = arguments.parameter_settings(settings)
    require(
        cases or own or runs != 1,
        "There is nothing to sweep. Give --runs N, --vary NAME=VALUES or --records.",
    )
    for clash, flags in [
        (cases.keys() & parameters.keys(), "--vary and --set give the same parameter"),
        (shared.keys() & own.keys(), "--input and --records feed the same port"),
        (
            final and (every is not None or average is not None),
            "--final goes with neither --every nor --average",
        ),
        (threads is not None and scheduler, "--threads and --scheduler both say where to run"),
        (
            own and interpolation != "hold",
            "--records are held between samples, whatever --interpolation says",
        ),
    ]:
        require(not clash, f"{flags}. Keep one.")
    check_level(level)
    fed = run_options.RunSetup(diagram, until, shared | own, reading, [out, paths], plot)
    timeline, read, until = fed.timeline, fed.samples, fed.until
    if squared_error is not None:
        _add_squared_error(fed.diagram, squared_error)
    if until is None:
        until = max((float(timeline.times(samples)[-1]) for samples in read.values()), default=None)
    require(until is not None or not final, "--final needs the run's end. Give --until T.")
    with _client(scheduler) as client:
        found = ensemble(
            fed.diagram,
            until,
            runs=runs,
            vary=cases,
            records={port: (timeline.times(read[port]), read[port].values.T) for port in own},
            average=_span(average),
            paths=paths is not None,
            record="all" if record == ["all"] else record,
            threads=threads,
            client=client,
            inputs={port: each for port, each in fed.records(interpolation).items() if port in shared},
            parameters=parameters,
            at=[until] if final else None,
            every=every,
            step=step,
            solver=solver,
            tolerance=tolerance,
            seed=seed,
        )
    if paths is not None:
        _write(_path_columns(found), timeline, paths)
    # The table comes first, so that a plot which is refused does not cost the work.
    _write(list(found.columns(level).items()), timeline, out)
    if plot is not None:
        found.plot(plot, level=level)


def _values(name: str, text: str) -> Any:
    problem = f"Cannot read --vary {name}={text}. Write {_VALUES}"
    if ":" not in text:
        words = [word.strip() for word in text.split(",")]
        require(all(words), f"{problem}.")
        return [arguments.setting_value(word) for word in words]
    try:
        first, last, count = map(float, text.removesuffix(":log").split(":"))
    except ValueError:
        raise ParameterError(f"{problem}.") from None
    usable = math.isfinite(last - first) and count.is_integer() and 2 <= count <= MOST_CASES
    require(usable, f"{problem}, with finite ends and a whole COUNT from 2 to {MOST_CASES:,}.")
    logarithmic = text.endswith(":log")
    require(not logarithmic or first * last > 0, f"{problem}; with log, both ends must be on one side of 0.")
    spaced = (np.geomspace if logarithmic else np.linspace)(first, last, int(count))
    # A period of 0.30000000000000004 would be taken at its word.
    rounded = [float(f"{value:.15g}") for value in spaced]
    return rounded if len(set(rounded)) == len(rounded) else spaced


def _span(text: str | None) -> bool | tuple[float, float]:
    if text is None:
        return False
    try:
        since, until = text.split(":")
        return float(since or "-inf"), float(until or "inf")
    except ValueError:
        raise ParameterError(
            f"Cannot read --average {text}. Write FROM:TO, FROM: or just : for all rows."
        ) from None


def _add_squared_error(diagram: Diagram, text: str) -> None:
    names = [name.strip() for name in text.split(",")]
    require(
        len(names) == 2,
        f"Cannot read --squared-error {text}. Name two outputs or blocks, as estimate,signal.",
    )
    a, b = (
        Signal(diagram, *diagram.outputs[name]) if name in diagram.outputs else diagram[name]
        for name in names
    )
    error = a - b
    diagram.output("squared_error", error * error)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ParameterError("--scheduler needs Dask. Install estiblocks with its extra `dask`.") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParameterError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address."
        ) from None
    with client:
        yield client


def _path_columns(found: Ensemble) -> list[tuple[str, Any]]:
    lines = found.runs * len(found.t)
    columns = [(name, np.repeat(values, lines)) for name, values in found.cases.items()]
    cases = len(columns[0][1]) // lines if columns else 1
    columns.append(("run", np.tile(np.repeat(np.arange(found.runs), len(found.t)), cases)))
    columns.append(("t", np.tile(found.t, cases * found.runs)))
    for signal in found.signals:
        values = found.paths(signal)
        columns += columns_of(
            signal, values.reshape(cases * lines, *values.shape[2 + bool(found.cases) :])
        ).items()
    return columns


def _write(columns: list[tuple[str, Any]], timeline: Timeline, out: Path | None) -> None:
    def cells(name: str, values: Any) -> Any:
        if values.dtype == object:
            return np.array([str(each).lower() if isinstance(each, bool) else str(each) for each in values])
        return timeline.stamps(values) if name == "t" else values

    write_csv([(name, cells(name, values)) for name, values in columns], out)
