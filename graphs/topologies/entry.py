"""What the catalogue knows of a ready-made diagram."""

from collections.abc import Callable
from dataclasses import dataclass

from estiblocks.graphs.model.diagram import Diagram


@dataclass(frozen=True)
class Topology:
    """A catalogue entry. `source` builds a simulation of the estimator's model, with the outputs y and signal.

    The source may use the estimator's parameters, and `period`, over which its noise is held. `until` is the default
    length of a simulated run.
    """

    summary: str
    build: Callable[[], Diagram]
    source: Callable[[], Diagram]
    period: float = 0.01
    until: float = 20.0
    # The page of the manual that explains its parameters.
    page: str = "linear-estimators.md"
