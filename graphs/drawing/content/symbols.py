"""How each type of block looks: its outline, its text and the marks at its ports."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.graphs.drawing.content.labels import lines, polynomial, symbol, value
from estiblocks.graphs.drawing.glyphs import extent
from estiblocks.graphs.model.diagram import Diagram, Node
from estiblocks.graphs.model.names import Math

BODY_SIZE = 13.0
_WRAP = 14
_SURNAMES = ("Bayes", "Bucy", "Kalman", "Markov", "Riccati", "Uhlenbeck", "Wiener")


@dataclass
class Look:
    """`marks` replace input ports' names; an empty one shows nothing."""

    shape: str
    lines: tuple[str, ...]
    marks: dict[str, str] = field(default_factory=dict)
    # Whether its text uses the symbols on its wires, so that a labelled output needs no mark.
    names_its_wires: bool = False


def look_of(node: Node) -> Look:
    block, ports = node.content, node.input_ports
    if isinstance(block, Diagram):
        look = Look("rectangle", lines(block.name, _WRAP))
    else:
        # A subclass may compute anything, so only the library's own types get their symbols.
        kind = type(block).__name__
        own = BLOCK_TYPES.get(kind) is type(block)
        look = (_operator(kind, block, ports) if own else None) or Look(
            "rectangle", (_text(kind, block) if own else ()) or lines(_in_words(kind), _WRAP)
        )
    if node.label is not None:
        look.lines = lines(node.label, 2 * _WRAP)
    sizes = [extent(line, BODY_SIZE) for line in look.lines]
    room = {"triangle": 50, "circle": 15}.get(look.shape)
    if room and (len(sizes) > 1 or any(max(size) > room for size in sizes)):
        look.shape = "rectangle" if look.shape == "triangle" else "rounded"
    return look


def _in_words(kind: str) -> str:
    """WhiteNoise is "White noise"."""
    first, *rest = re.split(r"(?<=[a-z0-9])(?=[A-Z])", kind.strip("_"))
    return " ".join(
        [first, *(word if word in _SURNAMES or word.isupper() else word.lower() for word in rest)]
    )


def _operator(kind: str, block: Any, ports: tuple[str, ...]) -> Look | None:
    round_shape = "circle" if len(ports) <= 3 else "rounded"
    match kind:
        case "Gain" if not block.wired:
            return Look("triangle", (Math(value(block.gain, r"\mathbf{K}")),))
        case "Sum":
            signs = (sign.replace("-", "−") for sign in block.signs)
            return Look(round_shape, ("Σ",), dict(zip(ports, signs, strict=False)))
        case "Product":
            return Look(round_shape, ("×",), dict.fromkeys(ports, ""))
        case "Ratio":
            return Look("rectangle", ("÷",), {port: port[:3] for port in ports})
        case (
            "Predict"
            | "Innovation"
            | "Update"
            | "Forecast"
            | "BackwardInformation"
            | "Fuse"
            | "SpanOfTick"
            | "Mix"
        ):
            # Their wires are named where they start, and their equations use those names.
            unmarked = [port for port in ports if port not in block._companions() and port != "about"]
            return Look("rectangle", _text(kind, block), dict.fromkeys(unmarked, ""), names_its_wires=True)
        case "Stack":
            return Look("rectangle", ("Stack",), {port: str(k + 1) for k, port in enumerate(ports)})
    return None


def _text(kind: str, block: Any) -> tuple[str, ...]:
    def given(name: str, otherwise: str) -> str:
        return value(getattr(block, name), otherwise)

    def titled(equation: str) -> tuple[str, ...]:
        return *lines(_in_words(kind), 2 * _WRAP), Math(equation)

    def limits() -> str:
        low = r"-\infty" if block.lower is None else given("lower", "a")
        high = r"\infty" if block.upper is None else given("upper", "b")
        return rf"[{low},\ {high}]"

    reverse = getattr(block, "direction", "") == "reverse"
    match kind:
        case "Integrator" if block.lower is None and block.upper is None:
            return (Math(r"\int"),)
        case "Integrator":
            return Math(r"\int"), Math(limits())
        case "UnitDelay":
            return (Math("z" if reverse else "z^{-1}"),)
        case "Delay":
            return "Advance" if reverse else "Delay", Math(given("time", r"\tau"))
        case "SampleHold":
            return ("Sample", "and hold")
        case "Time":
            return (Math("t"),)
        case "Constant":
            return (Math(given("value", r"\mathbf{c}")),)
        case "Step":
            return titled("t = " + given("time", "t_0"))
        case "Sine":
            return titled(r"\omega = " + given("omega", r"\omega(t)"))
        case "Elementary" if re.fullmatch("[a-z0-9]+", str(block.function)):
            known = {"abs": "|u|", "sqrt": r"\sqrt{u}", "square": "u^2", "reciprocal": "1/u", "exp": "e^u"}
            return (Math(known.get(block.function, rf"\mathrm{{{block.function}}}")),)
        case "Power":
            return (Math("u^{" + given("exponent", "p").replace(r"\dfrac", r"\frac") + "}"),)
        case "Comparator":
            return (Math("u > " + given("threshold", r"\mathrm{threshold}")),)
        case "Saturation" | "DeadZone":
            return titled(rf"[{given('lower', 'a')},\ {given('upper', 'b')}]")
        case "PID" if block.lower is not None or block.upper is not None:
            return titled(limits())
        case "Relay":
            return titled(rf"[{given('off', 'a')},\ {given('on', 'b')}]")
        case "Quantiser":
            return titled(r"\Delta = " + given("step", r"\Delta(t)"))
        case "Function" | "TimeFunction":
            if isinstance(block.function, str):
                text = value(block.function, "")
                return (Math(text),) if text else lines(block.function, 2 * _WRAP)
            name = str(getattr(block.function, "__name__", "<"))
            return (Math("f"),) if name.startswith("<") else lines(symbol(name.strip("_")), _WRAP)
        case "TransferFunction" | "SampledTransferFunction":
            v = "s" if kind == "TransferFunction" else "z"
            above, below = (
                polynomial(getattr(block, name), v, f"{letter}({v})")
                for name, letter in (("numerator", "B"), ("denominator", "A"))
            )
            return (Math(rf"\dfrac{{{above}}}{{{below}}}"),)
        case "StateSpace":
            return Math(r"\dot x = Ax + Bu"), Math("y = Cx + Du")
        case "SampledStateSpace":
            return Math("x_{k+1} = Ax_k + Bu_k"), Math("y_k = Cx_k + Du_k")
        case "Transpose":
            return (Math(r"u^\mathrm{T}"),)
        case "MatrixProduct":
            return (Math(r"a\,b"),)
        case "Solve":
            return (Math("a^{-1}b"),)
        case "Select":
            picks = [value(pick, r"\ldots") for pick in (block.index, block.column) if pick is not None]
            inside = r",\ ".join(picks)
            return (
                Math(
                    f"u{inside}"
                    if len(picks) == 1 and np.ndim(block.index) and "[" in inside
                    else f"u[{inside}]"
                ),
            )
        case "MovingWindow":
            return *lines(f"Moving {block.statistic}"), Math("n = " + given("length", "n"))
        case "Predict" | "Forecast":
            moved = r"F\hat x" if block.f is None else r"f(\hat x)"
            if kind == "Forecast":
                return "Forecast", Math(moved + r"\ \mathrm{over}\ " + given("horizon", r"\tau"))
            if block.time == "continuous":
                moved = r"\Phi\hat x,\ \Phi = e^{F\Delta}" if block.f is None else r"\hat x + \int f\,dt"
            spread = r"\Phi P\Phi^T + Q_\Delta" if block.time == "continuous" else "FPF^T + Q"
            return Math(r"\mathrm{Predict},\ z^{-1}"), Math(r"\hat x^- = " + moved), Math("P^- = " + spread)
        case "Innovation":
            expected = r"H\hat x^-" if block.h is None else r"h(\hat x^-)"
            title = "Innovation" if block.gate is None else "Innovation, gate"
            return title, Math(r"\nu = y - " + expected), Math("S = HP^-H^T + R")
        case "Update":
            return (
                "Gain and update",
                Math("K = P^-H^TS^{-1}"),
                Math(r"\hat x = \hat x^- + K\nu"),
                Math("P = P^- - KSK^T"),
            )
        case "BackwardInformation" | "SpanInformation":
            return "Backward information", Math(r"z \approx W(x - \hat x)")
        case "Fuse":
            return "Fusion", Math("P_s = (P^{-1} + W^TW)^{-1}"), Math(r"\hat x_s = \hat x + P_sW^Tz")
        case "SpanOfTick":
            return "One step's", "information"
        case "SpanChain":
            return "Join the steps", Math(r"t < s \leq t + \tau")
        case "Mix":
            return (
                "Mix",
                Math(r"\mu_j \propto p(y\,|\,j)\,\Sigma_i\,\mu_i\pi_{ij}"),
                Math(r"\hat x = \Sigma_j\,\mu_j\hat x_j"),
            )
        case "PreviousPath":
            return ("Previous", "iteration")
    return ()
