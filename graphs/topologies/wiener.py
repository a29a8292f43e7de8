"""The stationary Wiener filters and the fixed-point smoother (paper A in docs/papers.md)."""

from functools import partial

from estiblocks.blocks.estimation.riccati import Riccati
from estiblocks.blocks.library.arithmetic import Gain, Product, Sum
from estiblocks.blocks.library.memory import Integrator
from estiblocks.blocks.library.sources import Constant, Step
from estiblocks.graphs.model.diagram import Diagram
from estiblocks.graphs.model.names import Math
from estiblocks.graphs.model.signal import Signal
from estiblocks.graphs.topologies import linear_shared
from estiblocks.graphs.topologies.entry import Topology

_NOISY = partial(linear_shared.observed_two_state, sampled=False)


def _add_lag(diagram: Diagram, name: str, integrator: Integrator, *sources: Signal) -> Signal:
    """ds/dτ = −λ·s + u, which is stable in the integrator's own direction."""
    state = diagram.add(name, integrator, signal=Math(name[0]))
    decay = diagram.add(f"{name} decay", Gain("bandwidth"), state, label=Math(r"\lambda"))
    return state.connect(diagram.add(f"{name} slope", Sum("+-"), sources[0], decay, signal=""), *sources[1:])


def _with_past(name: str, **span: float) -> Diagram:
    """The filters are stationary, so they start from rest and have no prior."""
    diagram = linear_shared.two_state_diagram(name, N=0.2, **span)
    del diagram.parameters["x0"], diagram.parameters["p0"]
    diagram.parameter("bandwidth", "sqrt(alpha**2 + intensity / N)")
    mean = diagram.add("mean", Constant("mean"), label=Math(r"\bar\eta"))
    _add_lag(diagram, "past", Integrator(), diagram.add("centred", Sum("+-"), diagram["y"], mean, signal=""))
    return diagram


def _finish(diagram: Diagram, deviation: Signal, estimate: str, variance: str) -> Diagram:
    diagram.output(
        "estimate",
        diagram.add("restored", Sum("++"), deviation, diagram["mean"], signal=""),
        label=Math(estimate),
    )
    error = diagram.add("error", Constant(variance), label=Math(r"\varepsilon^2"))
    diagram.output("steady_variance", error, label="steady variance")
    return diagram


def wiener_smoother() -> Diagram:
    """The pole at +λ runs in reverse over the lag alone, where it is a finite convolution."""
    diagram = _with_past("Wiener filter with a lag", lag=0.5)
    rho = "(bandwidth - alpha) / (bandwidth + alpha)"
    echo = diagram.add("echo", Gain(rho), diagram["past"], label=Math(r"\rho"))
    backward = Integrator(direction="reverse", wired=("initial",))
    future = _add_lag(diagram, "future", backward, diagram["centred"], echo)
    diagram.excursion("future", "future decay", "future slope", lag="lag")
    both = diagram.add("both", Sum("++"), diagram["past"], future, signal="")
    label = Math(r"\frac{\lambda^2-\alpha^2}{2\lambda}")
    scaled = diagram.add("scale", Gain("intensity / (2 * N * bandwidth)"), both, label=label)
    variance = f"intensity / (2 * bandwidth) * (1 + {rho} * exp(-2 * bandwidth * lag))"
    return _finish(diagram, scaled, r"\hat x(t\,|\,t+\tau)", variance)


def wiener_predictor() -> Diagram:
    diagram = _with_past("Wiener filter with a horizon", horizon=0.5)
    gain, label = (
        Gain("(bandwidth - alpha) * exp(-alpha * horizon)"),
        Math(r"(\lambda-\alpha)e^{-\alpha\tau}"),
    )
    kept = "N * (bandwidth - alpha) * exp(-2 * alpha * horizon)"
    variance = f"{kept} + intensity * horizon * exprel(-2 * alpha * horizon)"
    scaled = diagram.add("scale", gain, diagram["past"], label=label)
    # The gain already makes the whole step ahead. The excursion only shades it in pictures and checks the horizon.
    diagram.excursion(scaled, horizon="horizon")
    return _finish(diagram, scaled, r"\hat x(t+\tau\,|\,t)", variance)


def _filter() -> Diagram:
    """The Kalman-Bucy filter, with the signals that the fixed point needs of it."""
    box = Diagram("Kalman-Bucy filter")
    y, x = box.input("y"), box.add("x", Integrator("x0"), signal=Math(r"\hat x"))
    variance = box.add("V", Riccati("-alpha", 1, "intensity", "N", initial="p0"), signal=Math("V"))
    innovation = box.add("innovation", Sum("+-"), y, x, signal=Math(r"\nu"))
    weighted = box.add("weight", Gain("1 / N"), innovation, label=Math(r"\frac{1}{N}"))
    offset = box.add(
        "offset", Sum("+-"), box.add("mean", Constant("mean"), label=Math(r"\bar\eta")), x, signal=""
    )
    drift = box.add("drift", Gain("alpha"), offset, label=Math(r"\alpha"))
    correction = box.add("correction", Product(), weighted, variance, signal="")
    x.connect(box.add("slope", Sum("++"), correction, drift, signal=""))
    for name, signal in {"innovation": weighted, "drift": drift, "variance": variance}.items():
        box.output(name, signal)
    return box


def _covariances() -> Diagram:
    """C is the covariance of the errors at the point and now, and P the variance at the point.

    dC/dt = −(α + V/N)·C and dP/dt = −C²/N. Until the point, further terms keep both equal to V.
    """
    box = Diagram("Covariances")
    variance, before = box.input("V"), box.input("before")
    shared = box.add("C", Integrator("p0"), signal=Math("C"))
    own = box.add("P", Integrator("p0"), signal=Math("P"))
    weighted = box.add("weight", Gain("1 / N"), shared, label=Math(r"\frac{1}{N}"))
    decay = box.add("decay", Gain("alpha"), shared, label=Math(r"\alpha"))
    supply = box.add("intensity", Constant("intensity"), label=Math("2B")) - decay
    shared.connect(box.add("C slope", Sum("+--"), before * supply, decay, weighted * variance, signal=""))
    own.connect(box.add("P slope", Sum("+-"), before * (supply - decay), weighted * shared, signal=""))
    box.output("C", shared)
    box.output("P", own)
    return box


def fixed_point_smoother() -> Diagram:
    """Row t estimates the signal at `point` from the data up to t. Until then it is the filter."""
    diagram = linear_shared.two_state_diagram("Fixed-point smoothing", N=0.2, point=2.0)
    running = diagram.add("filter", _filter(), diagram["y"], signal=Math(r"(y-\hat x)/N"))
    before = diagram.add(
        "before",
        Sum("+-"),
        1.0,
        diagram.add("point", Step("point"), label=Math(r"t \geq t_0")),
        signal=Math("t<t_0"),
    )
    shared = diagram.add("covariances", _covariances(), running["variance"], before, signal=Math("C"))
    correction = diagram.add("correction", Product(), running, shared, signal="")
    slope = diagram.add(
        "slope",
        Sum("++"),
        correction,
        diagram.add("drift", Product(), running["drift"], before, signal=""),
        signal="",
    )
    diagram.output("estimate", diagram.add("x", Integrator("x0"), slope), label=Math(r"\hat x(t_0\,|\,t)"))
    diagram.output("variance", shared["P"], label=Math(r"\varepsilon^2"))
    return diagram


def _observed_at_a_point() -> Diagram:
    """Its output "signal" stops at the point, as what is estimated does."""
    source = _NOISY()
    signal, after = source["signal"], source.add("point", Step("point"))
    kept = source.add("kept", Integrator(trigger="rising", wired=("initial",)), 0.0, signal, signal, after)
    del source.outputs["signal"]
    source.output("signal", signal + after * (kept - signal))
    return source


TOPOLOGIES = {
    "fixed-point-smoother": Topology(
        "Smoothing at a fixed point, as the record grows",
        fixed_point_smoother,
        _observed_at_a_point,
        until=5.0,
    ),
    "wiener-smoother": Topology("The stationary Wiener filter with a lag", wiener_smoother, _NOISY),
    "wiener-predictor": Topology("The stationary Wiener filter with a horizon", wiener_predictor, _NOISY),
}
