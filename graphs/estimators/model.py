"""A state-space model with inputs and several sensors."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, own_copy, require, require_choice
from estiblocks.blocks.errors import suggest, warn
from estiblocks.blocks.kit.model_terms import VARIABLES, names_in


@dataclass(frozen=True, eq=False)
class Sensor:
    """One sensor of a `Model`: y = h(x) + noise. It has a port of its own, with its own time stamps.

    Parameters
    ----------
    h : callable, str or array
        The m numbers that it would read without noise, or a matrix of shape (m, n). See `Model` for the arguments.
    R : callable, str, float or array
        The covariance of one sample's noise, of shape (m, m). A vector is a diagonal, and a number stands for each
        entry of one.
    gate : float, optional
        Skip a sample whose normalised innovation squared is above the χ² quantile of this probability, such as 0.999.
    angles : sequence of int
        The entries of y that wrap at ±π.
    """

    h: Any
    R: Any
    gate: Any = None
    angles: Any = ()

    def __post_init__(self) -> None:
        vars(self).update(own_copy(vars(self)))


@dataclass(frozen=True, eq=False)
class Model:
    """A model with known inputs and sensors, from which `kalman_filter` and its relatives build diagrams.

        x at the next stamp = f(x, inputs, dt) + noise (Q)
        each sensor's y     = h(x, inputs) + noise (R)

    f, Q, h and R are each a NumPy-style function, a formula or a constant. A function's arguments go by name: `x`, of
    shape (n,), `t`, `dt`, an input, or a named parameter. The constants become named parameters too: F, Q, x0, P0,
    and for a sensor NAME, NAME_H and NAME_R.

    Parameters
    ----------
    f : callable, str or array
        The state one step of dt later, or with time="continuous" its derivative. A matrix stands for f = Fx.
    Q : callable, str, float or array
        The covariance of the noise in that step, of shape (n, n), or with time="continuous" its density. A vector is a
        diagonal, and a number stands for each entry of one.
    x0 : float or array, shape (n,)
        The state's mean at the first stamp, before its samples are used.
    P0 : float or array, shape (n, n)
        Its covariance. inf on the diagonal marks a diffuse state, of which nothing is known.
    sensors : dict
        A `Sensor` for each name. Those that share a stamp update in this order.
    inputs : sequence of str
        The names of the known inputs. Each has a port of its own.
    parameters : dict
        The default of each named parameter: a number, vector or matrix, which a run can set and `fit` can tune.
    angles : sequence of int
        The states that wrap at ±π.
    time : {"discrete", "continuous"}
        Whether f gives the next state or the state's derivative.
    input_timing : {"held", "newest"}
        Whether a step uses the inputs as held from its earlier stamp, which suits a command, or their values at its
        later one, which suits a gyroscope or an odometer.
    normalise : callable or str, optional
        A function of x that is applied after each update, such as x/|x| for a quaternion.

    Examples
    --------
    >>> cart = eb.Model(
    ...     f=lambda x, speed, dt: x + dt * speed,
    ...     Q=lambda dt: 0.5 * dt,
    ...     P0=1,
    ...     inputs=["speed"],
    ...     sensors={"gps": eb.Sensor(h=1, R=2)},
    ... )
    >>> logs = {"speed": ([0, 1, 2], [1, 1, 1]), "gps": ([2], [3])}
    >>> eb.run(eb.kalman_filter(cart), inputs=logs)["estimate"][:, 0].round(6)
    array([0. , 1. , 2.5])
    """

    f: Any
    Q: Any
    x0: Any = 0.0
    P0: Any = math.inf
    _: KW_ONLY
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    inputs: Any = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    angles: Any = ()
    time: str = "discrete"
    input_timing: str = "held"
    normalise: Any = None

    def __post_init__(self) -> None:
        require_choice("time", self.time, ("discrete", "continuous"))
        require_choice("input_timing", self.input_timing, ("held", "newest"))
        usable = isinstance(self.sensors, Mapping) and all(
            isinstance(each, Sensor) for each in self.sensors.values()
        )
        require(
            usable and self.sensors, 'A model needs sensors by name, as in sensors={"gps": Sensor(h, R)}.'
        )
        require(
            isinstance(self.parameters, Mapping),
            'Give parameters with their values, as in parameters={"q": 1.0}.',
        )
        vars(self).update(
            sensors=dict(self.sensors),
            parameters=dict(self.parameters),
            inputs=checked("inputs", "names", self.inputs),
        )
        vars(self).update(own_copy(vars(self)))
        for names, kinds in (
            ([*VARIABLES, *self.inputs, *self.parameters], "x, t, dt, the inputs and the parameters"),
            ([*self.inputs, *self.sensors], "the inputs and the sensors"),
        ):
            for name in names:
                require(names.count(name) == 1, f"The name {name!r} is used twice among {kinds}. Rename one.")
        terms = {"f": self.f, "Q": self.Q} | ({} if self.normalise is None else {"normalise": self.normalise})
        terms |= {
            f"{key} of {name!r}": getattr(each, key) for name, each in self.sensors.items() for key in "hR"
        }
        for title, term in terms.items():
            require(term is not None, f"The model has no {title}. Give one.")
            for name in self._names_in(term):
                require(
                    name in self._offered,
                    f"{title} uses {name!r}, which is not x, t, dt, an input or a parameter of the model. "
                    f"Add it to `inputs` or `parameters`. {suggest(name, self._offered)}",
                )
        for angles in (self.angles, *(each.angles for each in self.sensors.values())):
            require(
                np.asarray(angles).dtype != bool,
                f"angles is {angles}. List the entries' numbers, counted from 0.",
            )
        if self.time == "continuous" and "dt" in self._names_in(self.f):
            warn(
                'With time="continuous", f is dx/dt, yet it uses dt. If it gives the next state, leave out time.'
            )
        for title in ("x0", "P0"):
            require(
                not callable(getattr(self, title)),
                f"{title} is a function. Give numbers, or a formula of parameters.",
            )

    @property
    def _offered(self) -> tuple[str, ...]:
        return (*VARIABLES, *self.inputs, *self.parameters)

    def _names_in(self, *terms: Any) -> list[str]:
        return [name for term in terms for name in names_in(term, self._offered)]
