"""The ready-made diagrams by name."""

from dataclasses import replace
from functools import partial
from typing import Any

from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.topologies import (
    kalman_examples,
    linear_continuous,
    linear_sampled,
    linear_shared,
    paths,
    scalar_kalman_bucy,
    sliding_lag,
    two_state,
    wiener,
    wrong_model,
)
from estiblocks.graphs.topologies.entry import Topology

_NOISY = partial(linear_shared.observed_two_state, sampled=False)
_SAMPLES = partial(linear_shared.observed_two_state, sampled=True)


def _explained_in(page: str, entries: dict[str, Topology]) -> dict[str, Topology]:
    return {name: replace(entry, page=page) for name, entry in entries.items()}


TOPOLOGIES = {
    "smoother": Topology(
        "Schematic I: linear smoothing over the whole record", linear_continuous.linear_smoother, _NOISY
    ),
    "lag-smoother": Topology(
        "Linear smoothing at a fixed lag", partial(linear_continuous.linear_smoother, 0.5), _NOISY
    ),
    "filter": Topology("Schematic II: linear filtering", linear_continuous.linear_filter, _NOISY),
    "predictor": Topology(
        "Schematic III: linear prediction over a horizon", linear_continuous.linear_predictor, _NOISY
    ),
    "sampled-smoother": Topology(
        "Linear smoothing of samples, with gaps and any spacing",
        linear_sampled.linear_smoother,
        _SAMPLES,
        0.1,
    ),
    "sampled-filter": Topology("Linear filtering of samples", linear_sampled.linear_filter, _SAMPLES, 0.1),
    "sampled-predictor": Topology(
        "Linear prediction from samples", linear_sampled.linear_predictor, _SAMPLES, 0.1
    ),
    "kalman-bucy": Topology(
        "The scalar Kalman-Bucy filter",
        scalar_kalman_bucy.kalman_bucy,
        scalar_kalman_bucy.observed_linear_system,
        page="kalman.md",
    ),
    **_explained_in("two-state.md", two_state.TOPOLOGIES),
    **sliding_lag.TOPOLOGIES,
    **wiener.TOPOLOGIES,
    **_explained_in("kalman.md", kalman_examples.TOPOLOGIES),
    **_explained_in("error-analysis.md", wrong_model.TOPOLOGIES),
    **_explained_in("paths.md", paths.TOPOLOGIES),
}


def topology(name: str, /, *, simulated: bool = False, **parameters: Any) -> Diagram:
    """Build one of the ready-made diagrams that `estiblocks list` shows.

    Parameters
    ----------
    name : str
        Its name, such as "smoother".
    simulated : bool
        Whether to replace its input y by a simulation of its own model. The true signal is then the further output
        "signal".
    **parameters : float, array or str
        Other defaults for any of its named parameters.

    Returns
    -------
    Diagram
        A new copy, which can be changed freely.

    Examples
    --------
    >>> diagram = eb.topology("filter", simulated=True, N=0.2)
    >>> list(eb.run(diagram, until=5))
    ['estimate', 'variance', 'signal']
    """
    if name not in TOPOLOGIES:
        raise ParameterError(f"There is no topology {name!r}. {suggest(name, TOPOLOGIES)}")
    entry = TOPOLOGIES[name]
    diagram = entry.build()
    if simulated:
        diagram.parameters.setdefault("period", entry.period)
        diagram.nodes["y"].content = entry.source()
        diagram.output("signal", diagram["y"]["signal"])
    for parameter in parameters:
        if parameter not in diagram.parameters:
            raise ParameterError(
                f"{name!r} has no parameter {parameter!r}. {suggest(parameter, diagram.parameters)}"
            )
    declared, diagram.parameters = {**diagram.parameters, **parameters}, {}
    for parameter, default in declared.items():
        diagram.parameter(parameter, default)
    return diagram
