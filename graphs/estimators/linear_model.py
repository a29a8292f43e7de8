"""A linear Gaussian model, and its coefficients as a diagram's named parameters or inputs."""

import math
import re
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block, field_kinds
from estiblocks.blocks.core.formula import Formula
from estiblocks.blocks.core.parameters import checked, own_copy, require, require_choice
from estiblocks.blocks.estimation.posterior import Extrapolator, Posterior
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal

SYMBOLS = {"F": "F", "H": "H", "Q": "Q", "R": "R", "state_input": "u", "obs_offset": "c"}
COEFFICIENTS = (*SYMBOLS, "x0", "P0")

# An estimate and its covariance.
Pair = tuple[Signal, Signal]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A linear Gaussian model, from which `kalman_filter` and its relatives build diagrams.

        x[k+1] = F x[k] + state_input + noise (Q)
        y[k]   = H x[k] + obs_offset + noise (R)

    There are n states and m sensors. For a square matrix, a vector stands for a diagonal and a number for a multiple
    of the identity. Each coefficient that is not varying becomes a named parameter of the diagram.

    Parameters
    ----------
    F : float or array, shape (n, n)
        The transition matrix, or with time="continuous" the drift per unit of time.
    H : float or array, shape (m, n)
        What the sensors see. A vector is one row.
    Q : float or array, shape (n, n)
        The covariance of the state's noise in one step, or with time="continuous" per unit of time.
    R : float or array, shape (m, m)
        The covariance of one sample's noise; for the Kalman-Bucy estimators, its density.
    x0 : float or array, shape (n,)
        The state's mean at the first sample, before that sample is used.
    P0 : float or array, shape (n, n)
        Its covariance. inf on the diagonal marks a diffuse state, of which nothing is known.
    time : {"discrete", "continuous"}
        Whether the first equation gives the next state, or dx/dt.
    state_input : float or array, shape (n,)
        A known term in the state's equation.
    obs_offset : float or array, shape (m,)
        A known term in y.
    varying : tuple of str
        Which of F, H, Q, R, state_input and obs_offset are input ports of the diagram instead.
    """

    F: Any = None
    H: Any = None
    Q: Any = None
    R: Any = None
    x0: Any = 0.0
    P0: Any = math.inf
    _: KW_ONLY
    time: str = "discrete"
    state_input: Any = 0.0
    obs_offset: Any = 0.0
    varying: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_choice("time", self.time, ("discrete", "continuous"))
        vars(self).update(own_copy(vars(self)), varying=checked("varying", "names", self.varying))
        for name in self.varying:
            require_choice("varying", name, SYMBOLS)
        for name in COEFFICIENTS:
            require(
                getattr(self, name) is not None or name in self.varying, f"The model has no {name}. Give one."
            )


class ModelDiagram:
    """A diagram under construction, with the input y and a parameter or an input for each coefficient."""

    def __init__(self, name: str, model: LinearModel, **further: Any) -> None:
        require(isinstance(model, LinearModel), f"{model!r:.60} is not a model. Give a LinearModel.")
        self.model, self.diagram = model, Diagram(name)
        self.y = self.diagram.input("y", label=Math("y(t)"))
        self.wires = {
            each: self.diagram.input(each, label=Math(f"{SYMBOLS[each]}(t)")) for each in model.varying
        }
        self._fixed = [each for each in COEFFICIENTS if each not in self.wires]
        for parameter, default in ({each: getattr(model, each) for each in self._fixed} | further).items():
            self.diagram.parameter(parameter, default)

    @property
    def is_diffuse(self) -> bool:
        P0 = self.diagram.parameters["P0"]
        return bool(re.search(r"\binf\b", P0.text) if isinstance(P0, Formula) else np.isinf(P0).any())

    def add(
        self,
        name: str,
        kind: type[Block],
        *sources: Signal,
        label: str | None = None,
        signal: str | None = None,
        wires: dict[str, Signal] | None = None,
        **options: Any,
    ) -> Signal:
        """Add a block. Its fields that are named like the model's coefficients get those, by name or by wire."""
        wires = self.wires | (wires or {})
        wired = tuple(each for each in field_kinds(kind) if each in wires)
        named = {each: each for each in field_kinds(kind) if each in self._fixed} | dict.fromkeys(wired)
        block, feeds = kind(**(named | options), wired=wired), (*sources, *(wires[each] for each in wired))
        return self.diagram.add(
            name, block, *feeds, label=label and Math(label), signal=signal and Math(signal)
        )

    def ahead(self, present: Pair) -> Pair:
        discrete = self.model.time == "discrete"
        options: dict[str, Any] = {"horizon": "horizon", "spacing": "spacing" if discrete else 1.0}
        label = r"F^{\tau/\Delta}" if discrete else r"e^{F\tau}"
        ahead = self.add("ahead", Extrapolator, *present, label=label, time=self.model.time, **options)
        return ahead, ahead["covariance"]

    def finish(self, pair: Pair, estimate: str) -> Diagram:
        """Add the outputs. `estimate` is the first one's label."""
        # V is the filter's covariance, so a smoother's or a predictor's needs another letter.
        letter = "V" if pair[1].block == "V" else "P"
        label = r"\mathrm{Read\ out}" + "\n" + r"\varepsilon^2 = \mathrm{diag}\," + letter
        posterior = self.add("posterior", Posterior, *pair, label=label)
        self.diagram.output("estimate", posterior, label=Math(estimate))
        self.diagram.output("covariance", posterior["covariance"], label=Math(letter))
        self.diagram.output("variance", posterior["variance"], label=Math(r"\varepsilon^2"))
        return self.diagram


def smoothed_label(lag: Any) -> str:
    return r"\hat x(t\,|\,T)" if lag == math.inf else r"\hat x(t\,|\,t+\tau)"
