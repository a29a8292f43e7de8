"""The errors and warnings that users meet. Each message names a cause and a remedy."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class EstiblocksError(Exception):
    """The base of every error that estiblocks raises for what the user gave.

    Its message names the cause and a remedy. The command line prints it without a traceback, and exits with 2.
    """


class ParameterError(EstiblocksError, ValueError):
    """A parameter or an option has a value that cannot be used."""


class WiringError(EstiblocksError):
    """A name is unknown, a port is loose, or blocks cannot be joined as they are."""


class ShapeError(WiringError):
    """The sizes of signals or parameters do not fit together."""

    # The path of the block at which they first do not, if that is known.
    _block: tuple[str, ...] | None = None


class LoopError(WiringError):
    """A feedback loop cannot be run.

    Parameters
    ----------
    message : str
        The cause and a remedy.
    cycle : iterable of tuple of str
        The paths of the loop's blocks, in order. It is kept as the attribute `cycle`, which `Diagram.draw` can
        highlight.
    """

    def __init__(self, message: str, cycle: Iterable[tuple[str, ...]] = ()) -> None:
        super().__init__(message)
        self.cycle = tuple(cycle)


class FileError(EstiblocksError):
    """A file cannot be read or written, or does not hold what it should."""


class LimitError(EstiblocksError):
    """The work asked for is beyond one of the limits in docs/limits.md."""


class SimulationError(EstiblocksError):
    """The run could not go on, as when a state is no longer finite. The message names the block and the time."""


class StepSizeError(SimulationError):
    """The fixed step is too large for the diagram.

    Parameters
    ----------
    message : str
        The cause and a remedy.
    working_step : float, optional
        A step that works, if one was found. It is kept as the attribute `working_step`.
    """

    def __init__(self, message: str, working_step: float | None = None) -> None:
        super().__init__(message)
        self.working_step = working_step


class EstiblocksWarning(UserWarning):
    """The base of every warning: the result stands, but the user should know something about it."""


class SlowBlockWarning(EstiblocksWarning):
    """A block's code could not be traced, so the run calls back into Python for it."""


class ConvergenceWarning(EstiblocksWarning):
    """An iteration stopped before its path had settled."""


class DivergenceWarning(EstiblocksWarning):
    """A filter's samples keep contradicting it, so its estimate and variance are not to be trusted there."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    names = list(known)
    by_lower_case = {each.lower(): each for each in names}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    if not names:
        return "There are none to choose from."
    more = ", …" if len(names) > 20 else ""
    return f"Choose from {', '.join(map(repr, names[:20]))}{more}."


def warn(message: str, kind: type[EstiblocksWarning] = EstiblocksWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was met."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("estiblocks."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
