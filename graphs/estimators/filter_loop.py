"""Wires the kit's blocks into a filter's loop, on which every other sampled estimator is built."""

from typing import Any

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.kit.correction import Innovation, Update
from estiblocks.blocks.kit.prediction import Predict
from estiblocks.graphs.estimators.blueprint import Blueprint, unused_name
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal


class ModelWiring:
    """A diagram under construction, with a model's ports and named parameters."""

    def __init__(self, name: str, blueprint: Blueprint, ports: Any = None, **parameters: Any) -> None:
        self.blueprint, self.diagram = blueprint, Diagram(name)
        for port in blueprint.ports if ports is None else ports:
            symbol = blueprint.ports[port]
            self.diagram.input(port, label=Math(symbol) if symbol else None)
        for parameter, default in blueprint.parameters.items():
            self.diagram.parameter(parameter, default)
        # A model's own parameter may have the name of an option such as `lag`.
        self.options = {
            key: self.diagram.parameter(unused_name(key, self.diagram.parameters), value)
            for key, value in parameters.items()
        }

    def add(self, name: str, block: Block | Diagram, *sources: Any, signal: str | None = None) -> Signal:
        """Add a block, and after these sources, feed it the known inputs that it asks for."""
        known = [self.diagram[port] for port in getattr(block, "known", ())]
        label = None if signal is None else Math(signal) if signal else ""
        return self.diagram.add(unused_name(name, self.diagram.nodes), block, *sources, *known, signal=label)

    def put_out_state(self, source: Signal, symbol: str, index: str = "") -> None:
        self.diagram.output("estimate", source, label=Math(symbol))
        self.diagram.output("covariance", source["covariance"], label=Math("P" + index))
        self.diagram.output("variance", source["variance"], label=Math(r"\sigma^2"))


class FilterLoop:
    """A Predict, then an Innovation and an Update for each sensor. The caller closes the loop.

    With `about`, each linearises along that path.
    """

    def __init__(self, wiring: ModelWiring, about: Signal | None = None, watch: bool = True) -> None:
        self._wiring, blueprint = wiring, wiring.blueprint
        along: dict[str, Any] = {} if about is None else {"about": True}
        predict = Predict(**blueprint.dynamics, **blueprint.timing, **along)
        self.predicted = x = wiring.add("predict", predict, None, signal=r"\hat x^-,\ P^-")
        along |= {"state_angles": blueprint.dynamics["angles"]} if along else {}
        self.innovations: dict[str, Signal] = {}
        self.updates: list[Signal] = []
        for name, options in blueprint.sensors.items():
            block = Innovation(**{"watch": watch, **options, **blueprint.judging[name], **along})
            innovation = wiring.add(f"{name}_innovation", block, wiring.diagram[name], x, signal=r"\nu,\ S")
            x = wiring.add(f"{name}_update", Update(**blueprint.state), x, innovation, signal=r"\hat x,\ P")
            self.innovations[name] = innovation
            self.updates.append(x)
        self.filtered = x
        for each in () if about is None else (self.predicted, *self.innovations.values()):
            each.connect(about=about)

    def closed(self) -> "FilterLoop":
        self.predicted.connect(self.filtered)
        return self

    def put_out_checks(self) -> Diagram:
        diagram = self._wiring.diagram
        if self._wiring.blueprint.per_sample:
            diagram.output("innovation", self.innovations["y"]["standardised"], label=Math(r"S^{-1/2}\nu"))
        diagram.output("log_likelihood", self.filtered["log_likelihood"], label=Math(r"\ln p"))
        for name, innovation in () if self._wiring.blueprint.per_sample else self.innovations.items():
            put_out_verdicts(diagram, name, innovation)
        return diagram


def put_out_verdicts(diagram: Diagram, sensor: str, source: Signal) -> None:
    diagram.output(f"{sensor}_nis", source["nis"], label=f"{sensor} NIS")
    diagram.output(f"{sensor}_rejected", source["rejected"], label=f"{sensor} rejected")
