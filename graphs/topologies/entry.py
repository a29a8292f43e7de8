"""What the catalogue knows of a ready-made diagram."""

from collections.abc import Callable
from dataclasses import dataclass

from estiblocks.graphs.model.diagram import Diagram


@dataclass(frozen=True)
class Topology:
    """`source` builds a simulation of the estimator's own model, with the outputs y and signal.

    It may use the estimator's parameters and `period`, over which its noise is held.
    """

    summary: str
    build: Callable[[], Diagram]
    source: Callable[[], Diagram]
    period: float = 0.01
    until: float = 20.0
