"""Structural models of one series: a level or a trend, with seasons, coloured noise and outliers (Harvey 1989).

The steps are written out as formulas of dt, so they are exact for any spacing.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estiblocks.blocks.kit.noise_mixture import NoiseMixture
from estiblocks.graphs.estimators.kalman import estimator_for
from estiblocks.graphs.estimators.model import Model, Sensor
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math

# A square matrix of formulas and numbers.
_Formulas = list[list[Any]]


class Wave(NamedTuple):
    """One harmonic of a season. `noise` names its parameter. At half the sampling rate it `has_sine` no more."""

    period: float
    noise: str
    has_sine: bool = True


@dataclass(frozen=True)
class Structure:
    """`spacing` is the record's usual one, over which the noise's `correlation` and the trend's textbook form hold.

    The states are the whole signal, any slope, the sum of the waves, the waves' other states, and any coloured noise.
    The two sums stand in for the level and the first cosine, so that their variances can be read off.
    """

    spacing: float
    has_slope: bool = False
    waves: tuple[Wave, ...] = ()
    coloured: bool = False
    robust: bool = False
    # Whether white noise is added to the coloured one.
    white: bool = False

    @property
    def parameters(self) -> tuple[str, ...]:
        further = {
            "correlation": self.coloured,
            "r_white": self.coloured and self.white,
            "outliers": self.robust,
        }
        seasons = dict.fromkeys(wave.noise for wave in self.waves)
        return (
            "q",
            *["q_slope"] * self.has_slope,
            *seasons,
            "r",
            *(name for name in further if further[name]),
        )

    @property
    def season_at(self) -> int:
        return 1 + self.has_slope

    def _parts(self) -> list[tuple[_Formulas, _Formulas]]:
        """F and Q of each part."""
        parts: list[tuple[_Formulas, _Formulas]] = [([[1]], [["q * dt"]])]
        if self.has_slope:
            level = f"q * dt + q_slope * dt * (dt**2 / 3 + {self.spacing**2 / 6!r})"
            parts = [
                (
                    [[1, "dt"], [0, 1]],
                    [[level, "q_slope * dt**2 / 2"], ["q_slope * dt**2 / 2", "q_slope * dt"]],
                )
            ]
        for period, noise, has_sine in self.waves:
            cos, sin = (f"{name}({2 * math.pi / period!r} * dt)" for name in ("cos", "sin"))
            pair = [[cos, sin], [f"-{sin}", cos]], [[f"{noise} * dt", 0], [0, f"{noise} * dt"]]
            parts.append(pair if has_sine else ([[cos]], [[f"{noise} * dt"]]))
        if self.coloured:
            steps = f"dt / {self.spacing!r}"
            kept = f"abs(correlation) ** ({steps}) * where(correlation < 0, cos(pi * {steps}), 1)"
            parts.append(([[kept]], [[f"r * (1 - ({kept}) ** 2)"]]))
        return parts

    def _model(self, values: dict[str, Any]) -> Model:
        parts = self._parts()
        firsts = np.cumsum([0] + [len(F) for F, _ in parts])
        basis = np.eye(size := int(firsts[-1]))
        basis[0, firsts[1 : 1 + len(self.waves)]] = 1
        basis[self.season_at : self.season_at + bool(self.waves), firsts[1 : 1 + len(self.waves)]] = 1
        F, Q = (_block_diagonal([part[k] for part in parts]) for k in (0, 1))
        if self.waves:
            F, Q = f"basis @ {F} @ inv(basis)", f"basis @ {Q} @ transpose(basis)"
        if self.robust:
            Q += f" + jump * diag({(self._jump_scales(size) ** 2).tolist()})"
        R = "noise" if self.robust else self._white_noise
        x0, P0 = ["x0"] + [0] * (size - 1), ["p0", *["p0_slope"] * self.has_slope]
        P0 += ["p0_season"] * (size - len(P0) - self.coloured) + ["r"] * self.coloured
        parameters, inputs = (
            values | ({"basis": basis} if self.waves else {}),
            ["noise", "jump"] * self.robust,
        )
        return Model(
            F, Q, x0, P0, sensors={"y": Sensor(self._seen(size), R)}, inputs=inputs, parameters=parameters
        )

    @property
    def _white_noise(self) -> Any:
        return "r" if not self.coloured else "r_white" if self.white else 0.0

    def _seen(self, size: int) -> Any:
        return np.eye(size)[0] + self.coloured * np.eye(size)[-1]

    def _jump_scales(self, size: int) -> Any:
        """A jump is the signal's, and in case a wrong slope has caused it, also a tenth of it the slope's."""
        return np.r_[1.0, [0.1 / self.spacing] * self.has_slope, np.zeros(size - self.season_at)]

    def diagram(self, mode: str, settings: dict[str, Any]) -> Diagram:
        """`settings` has the parameters, the prior (x0, p0, p0_slope, p0_season), and any lag or horizon."""
        spans = spans_in(settings)
        values = {name: each for name, each in settings.items() if name not in spans}
        if not self.robust:
            return quiet_estimator(self._model(values), mode, spans)
        model = self._model({name: name for name in values})
        diagram = Diagram("Estimator for noise with outliers")
        for name, value in values.items():
            diagram.parameter(name, value)
        block = NoiseMixture(self._white_noise, "outliers", model.sensors["y"].h)  # type: ignore[arg-type]
        mixture = diagram.add("mixture", block, diagram.input("y", label=Math("y(t)")))
        kalman = add_kalman(diagram, "kalman", quiet_estimator(model, mode, spans), mixture)
        diagram.output("estimate", kalman["estimate"], label=Math(r"\hat x"))
        diagram.output("variance", kalman["variance"], label=Math(r"\sigma^2"))
        diagram.output("p_outlier", mixture["p_outlier"], label=Math(r"P(\mathrm{outlier})"))
        diagram.output("log_likelihood", mixture["log_likelihood"], label=Math(r"\ln p"))
        return diagram


def _block_diagonal(blocks: list[_Formulas]) -> str:
    from scipy.linalg import block_diag

    rows = block_diag(*(np.array(each, dtype=object) for each in blocks))
    return f"[{', '.join('[' + ', '.join(map(str, row)) + ']' for row in rows)}]"


def spans_in(settings: dict[str, Any]) -> dict[str, Any]:
    """The lag or the horizon, if the settings have one."""
    return {name: settings[name] for name in ("lag", "horizon") if name in settings}


def quiet_estimator(model: Model, mode: str, spans: dict[str, Any]) -> Diagram:
    """An estimator with no watch for divergence and few outputs, for a caller that checks the innovations itself."""
    diagram = estimator_for(model, mode, spans, watch=False)
    diagram.name = diagram.name.removeprefix("Extended ")
    for name in ("covariance", "y_nis", "y_rejected"):
        del diagram.outputs[name], diagram.output_labels[name]
    return diagram


def add_kalman(diagram: Diagram, name: str, estimator: Diagram, mixture: Any) -> Any:
    """Add a Kalman estimator that takes a NoiseMixture's normal sample, and feeds its prediction back."""
    del estimator.outputs["log_likelihood"], estimator.output_labels["log_likelihood"]
    estimator.output("predicted", estimator["predict"])
    feeds = (mixture["sample" if port == "y" else port] for port in estimator.inputs)
    kalman = diagram.add(name, estimator, *feeds)
    mixture.connect(x=kalman["predicted"])
    return kalman
