"""What `Diagram.export` does: checks its options, has the C back end write the sources, and saves them."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from estiblocks.blocks.core.clocks import Stamps
from estiblocks.blocks.core.parameters import checked, require
from estiblocks.blocks.errors import FileError, SlowBlockWarning, WiringError, suggest
from estiblocks.blocks.symbolic.expression import Shape, check_size
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.analysis.input_shapes import input_shapes, live_records
from estiblocks.graphs.analysis.timing import number_clocks
from estiblocks.graphs.files.atomic import atomic_write
from estiblocks.graphs.model.diagram import EXPORTERS, Diagram
from estiblocks.runner.compiler.c.sources import MARK, Sources
from estiblocks.runner.compiler.c.text import plain_word
from estiblocks.runner.compiler.compiled import Compiled
from estiblocks.runner.driver.fixed_values import seed_of
from estiblocks.runner.settings import Settings

# These would clash with the example program, a standard header or a function.
_TAKEN = """
    main as assert complex ctype errno features fenv float inttypes limits locale math memory signal stdarg stdbool
    stddef stdint stdio stdlib string strings time wchar alloca endian arduino
""".split()  # noqa: SIM905


def usable_name(text: str) -> str:
    """A name for the files and the prefix of their identifiers, as near to the text as can be."""
    word = plain_word(text)
    return f"{word}_diagram" if word.lower() in _TAKEN else word


def export(
    diagram: Diagram,
    folder: str | os.PathLike[str],
    name: str | None,
    float32: bool,
    step: float | None,
    parameters: Mapping[str, Any] | None,
    shapes: Mapping[str, Any] | None,
    seed: int,
) -> list[Path]:
    name = usable_name(diagram.name.lower() or "diagram") if name is None else name
    require(
        isinstance(name, str) and name == usable_name(name),
        f"{name!r} cannot name C files and functions. Give a name such as {usable_name(str(name))!r}.",
    )
    settings, overrides = Settings.of(step=step, seed=seed), dict(parameters or {})
    records = live_records(input_shapes(diagram, _checked_shapes(diagram, shapes or {}), overrides))
    flat = flatten(diagram, records, overrides)
    with warnings.catch_warnings():
        # A block that runs in Python is refused below, if it is needed.
        warnings.simplefilter("ignore", SlowBlockWarning)
        compiled = Compiled(flat, None, "plain", events=False)

    def variant(changes: dict[str, Any]) -> Flat | None:
        other = flatten(diagram, records, overrides | changes)
        return other if compiled.fits(other) and _schedules(other) == _schedules(flat) else None

    sources = Sources(
        compiled.analysis,
        compiled.recorded,
        name,
        single=bool(checked("float32", "bool", float32)),
        step=settings.step,
        variant=variant,
        seed_of=lambda path: seed_of(path, settings.seed, settings.run_number),
    )
    return _save({Path(folder) / file: text for file, text in sources.files.items()}, Path(folder))


def _checked_shapes(diagram: Diagram, given: Mapping[str, Any]) -> dict[str, Shape]:
    shapes = {}
    for name, shape in given.items():
        if name not in diagram.inputs:
            raise WiringError(f"{diagram.name!r} has no input {name!r}. {suggest(name, diagram.inputs)}")
        sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
        require(
            len(sizes) <= 2 and all(isinstance(size, int | np.integer) and size > 0 for size in sizes),
            f"The shape of {name!r} is {shape!r}. Give a vector's size, or a matrix's rows and columns.",
        )
        shapes[name] = tuple(map(int, sizes))
        check_size(shapes[name])
    return shapes


def _schedules(flat: Flat) -> list[Any]:
    return [
        (clock.times.tobytes(), None if clock.rows is None else clock.rows.tobytes())
        if isinstance(clock, Stamps)
        else clock
        for clock in number_clocks(flat)[0]
    ]


def _save(files: dict[Path, str], folder: Path) -> list[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in filter(Path.is_file, files):
            with path.open("rb") as file:
                if file.read(len(MARK)) != MARK.encode():
                    raise FileError(
                        f"Cannot replace {path}: no export wrote it. Give another folder, or move it."
                    )
    except OSError as error:
        raise FileError(f"Cannot write to the folder {folder}: {error.strerror}. Give another.") from None
    # No file is replaced until all are written, so a header never belongs to another source.
    with ExitStack() as stack:
        for path, text in files.items():
            stack.enter_context(atomic_write(path)).write_text(text, encoding="utf-8", newline="\n")
    return list(files)


EXPORTERS["c"] = export
