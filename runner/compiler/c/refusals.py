"""What cannot become C, and what to do instead."""

from collections.abc import Collection

from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import WiringError
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.runner.compiler.program import Program


class ExportError(WiringError):
    """A block cannot be exported."""


_NOT_LIVE = {
    "iteration": "it iterates over the whole record, so it cannot be exported. Use a filter, or a smoother with a "
    "fixed lag.",
    "reverse": "it runs in reverse over the whole record, so it cannot be exported. Give it a fixed lag, as "
    "kalman_smoother(model, lag) and Diagram.excursion do, or use a filter.",
    "horizon": "a horizon cannot see an input's future. Take it out of the excursion.",
}


def require_live(analysis: Analysis, inputs: Collection[BlockPath]) -> None:
    if found := analysis.needing_the_future(inputs):
        why, paths = found
        raise ExportError(f"{analysis.flat.title(paths[0])}: {_NOT_LIVE[why]}")


def has_own_events(program: Program) -> bool:
    """Whether anything happens in the pass between the instants that it is given."""
    return program.flows or bool(program.places.timers)


def require_bounded_history(programs: list[Program]) -> None:
    """Exported code remembers the past of the first pass alone."""
    for number, program in enumerate(programs):
        plan, flat = program.plan, program.analysis.flat
        is_lag = plan.sign < 0
        for tape in plan.reads:
            if tape.delay and number:
                raise ExportError(
                    f"{flat.title(tape.delay)}: it is in an excursion or follows one, so it cannot be exported. Use a "
                    "UnitDelay with a period."
                )
            is_held = programs[tape.writer].plan.pass_.excursion is not None
            if tape.writer and (is_lag or (has_own_events(program) and not plan.looks_ahead and not is_held)):
                raise ExportError(
                    f"{flat.title(plan.pass_.paths[0])}: it needs the past of {flat.title(tape.ports[0][0])}, which "
                    "follows from an earlier excursion. Export the two stages as two diagrams, and feed one from the "
                    "other."
                )
