"""How each type of block looks: its outline, its text and the marks at its ports."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estiblocks.blocks.core.formula import as_formula
from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.graphs.drawing.content.labels import lines, polynomial, symbol, value
from estiblocks.graphs.drawing.glyphs import extent
from estiblocks.graphs.model.diagram import Diagram, Node
from estiblocks.graphs.model.names import Math, is_short_symbol
from estiblocks.graphs.notation.formulas import Renamed
from estiblocks.graphs.notation.markup import Markup, as_mathtext
from estiblocks.graphs.notation.symbols import as_label, of_label

BODY_SIZE = 13.0
_WRAP = 14
# What a formula calls an input whose wire has no symbol.
_BLANK = r"(\cdot)"
_SURNAMES = ("Bayes", "Bucy", "Kalman", "Markov", "Riccati", "Uhlenbeck", "Wiener")


@dataclass
class Look:
    """`marks` replace input ports' names; an empty one shows nothing."""

    shape: str
    lines: tuple[str, ...]
    marks: dict[str, str] = field(default_factory=dict)
    # Whether its text uses the symbols on its wires, so that a labelled output needs no mark.
    names_its_wires: bool = False


def look_of(
    name: str,
    node: Node,
    carried: dict[str, str],
    letter: Markup | None = None,
    renamed: Renamed = None,
    row: bool = False,
) -> Look:
    """`carried` has the symbol on the wire into each port that has one. `letter` stands for a gain or a constant.

    `row` says that the left factor of a matrix product is a vector, which the product transposes.
    """
    block, ports = node.content, node.input_ports
    if isinstance(block, Diagram):
        # A symbol goes on the wire, and "filter" is said better by "Kalman filter".
        said = is_short_symbol(name) or name.lower() in block.name.lower().split()
        unnamed = name.startswith("_") or (said and block.name != "diagram")
        look = Look("rectangle", lines(block.name if unnamed else symbol(name), _WRAP))
    else:
        # A subclass may compute anything, so only the library's own types get their symbols.
        kind = type(block).__name__
        own = BLOCK_TYPES.get(kind) is type(block)
        special = own and (
            _operator(kind, block, ports, renamed) or _formula(kind, block, ports, carried, renamed)
        )
        if own and kind == "MatrixProduct":
            special = _matrix_product(carried, row)
        look = special or Look(
            "rectangle", (_text(kind, block, renamed) if own else ()) or lines(_in_words(kind), _WRAP)
        )
    if node.label is not None and letter in (None, of_label(node.label)):
        look.lines = lines(as_label(node.label), 2 * _WRAP)
    elif letter is not None:
        look.lines = (as_mathtext(letter),)
    if getattr(block, "matmul", None) == "right" and len(look.lines) == 1 and isinstance(look.lines[0], Math):
        right = f"({look.lines[0]})" if look.lines[0].startswith("{-}") else look.lines[0]
        look.shape, look.lines = "rectangle", (_times(carried.get("u", _BLANK), right, row),)
    sizes = [extent(line, BODY_SIZE) for line in look.lines]
    room = {"triangle": 50, "circle": 15}.get(look.shape)
    if room and (len(sizes) > 1 or any(max(size) > room for size in sizes)):
        look.shape = "rectangle" if look.shape == "triangle" else "rounded"
    return look


def _times(left: str, right: str, row: bool) -> Math:
    if row:
        left = (f"({left})" if "^" in left else left) + r"^\mathrm{T}"
    return Math(rf"{left}\,{right}")


def _matrix_product(carried: dict[str, str], row: bool) -> Look:
    """The factors in their order. Ports are numbered only if neither wire has a symbol."""
    if not carried:
        return Look("rectangle", (_times(f"{_BLANK}_1", f"{_BLANK}_2", row),), {"a": "1", "b": "2"})
    text = _times(carried.get("a", _BLANK), carried.get("b", _BLANK), row)
    return Look("rectangle", (text,), {"a": "", "b": ""})


def _in_words(kind: str) -> str:
    """WhiteNoise is "White noise"."""
    first, *rest = re.split(r"(?<=[a-z0-9])(?=[A-Z])", kind.strip("_"))
    return " ".join(
        [first, *(word if word in _SURNAMES or word.isupper() else word.lower() for word in rest)]
    )


def _operator(kind: str, block: Any, ports: tuple[str, ...], renamed: Renamed) -> Look | None:
    round_shape = "circle" if len(ports) <= 3 else "rounded"
    match kind:
        case "Gain" if not block.wired:
            return Look("triangle", (Math(value(block.gain, r"\mathrm{gain}", renamed)),))
        case "Constant" if not block.wired:
            return Look("text", (Math(value(block.value, r"\mathrm{constant}", renamed)),))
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
            return Look(
                "rectangle", _text(kind, block, renamed), dict.fromkeys(unmarked, ""), names_its_wires=True
            )
        case "Stack":
            return Look("rectangle", ("Stack",), {port: str(k + 1) for k, port in enumerate(ports)})
    return None


def _formula(
    kind: str, block: Any, ports: tuple[str, ...], carried: dict[str, str], renamed: Renamed
) -> Look | None:
    """A box that holds a formula of its inputs, written with the symbols on their wires."""
    u = carried.get("u", _BLANK)
    base = f"({u})" if "^" in u or _is_compound(u) else u
    told = dict.fromkeys(carried, "") if len(set(carried.values())) == len(carried) else {}
    match kind:
        case "Elementary" if re.fullmatch("[a-z0-9]+", str(block.function)):
            bare = carried.get("u", r"\,\cdot\,")
            known = {
                "abs": f"|{bare}|",
                "sqrt": rf"\sqrt{{{u}}}",
                "square": f"{base}^2",
                "reciprocal": f"1/({u})" if _is_compound(u) else f"1/{u}",
            }
            text = known.get(block.function, rf"\mathrm{{{block.function}}}")
        case "Power" if not block.wired:
            text = base + "^{" + value(block.exponent, "p", renamed).replace(r"\dfrac", r"\frac") + "}"
        case "Transpose":
            text = base + r"^\mathrm{T}"
        case "Comparator":
            limit = told and carried.get("threshold")
            text = f"{u} > " + (limit or value(block.threshold, r"\mathrm{threshold}", renamed))
        case "Solve" if (
            len(told) == 2 and "^" not in carried["a"] and not any(map(_is_compound, carried.values()))
        ):
            text = f"{carried['a']}^{{-1}}{carried['b']}"
        case "Solve":
            return Look("rectangle", ("Solve",), {"a": "matrix", "b": "right side"})
        case "Function" if isinstance(block.function, str) and value(block.function, ""):
            if len(ports) > 1 and len(told) < len(ports):
                return None
            text = _substituted(block.function, {port: carried.get(port, _BLANK) for port in ports}, renamed)
            if not text:
                return None
        case _:
            return None
    return Look("rectangle", (Math(text),), told)


def _is_compound(label: str) -> bool:
    """Whether a wire's label, such as −u, 2u or 1/u, needs brackets within a formula."""
    return bool(re.match(r"\{-\}|-|\d|\\d?frac", label))


def _substituted(formula: str, symbols: dict[str, str], renamed: Renamed) -> str:
    """A formula in mathtext, with these symbols for some of its names. It is empty if that cannot be shown."""
    # Each name is typeset as a symbol that nobody uses, which is then replaced.
    numbers = {name: 900 + k for k, name in enumerate(symbols)}
    marked = re.sub(
        r"(?<![\w.])\w+", lambda word: f"Xi{numbers[word[0]]}" if word[0] in numbers else word[0], formula
    )
    text = value(marked, "", renamed)
    for name, number in numbers.items():
        own = symbols[name]
        text = text.replace(rf"\Xi_{{{number}}}", f"({own})" if _is_compound(own) else f"{{{own}}}")
    # As a whole argument, the blank needs no brackets of its own.
    return re.sub(rf"(\(|,\\) *\{{{re.escape(_BLANK)}\}} *(?=[,)])", r"\1\\,{\\cdot}\\,", text)


def _picked(noun: str, pick: Any) -> str:
    """Such as "entry 3" or "rows 0 to 2"."""
    if (formula := as_formula(pick)) is not None:
        return f"{noun} {formula.text}"
    picks = [f"{each:g}" if isinstance(each, float) else str(each) for each in np.ravel(pick).tolist()]
    if len(picks) == 1:
        return f"{noun} {picks[0]}"
    nouns = noun.replace("y", "ie") + "s"
    if len(picks) > 2 and np.asarray(pick).dtype.kind in "if" and set(np.diff(np.ravel(pick))) == {1}:
        return f"{nouns} {picks[0]} to {picks[-1]}"
    return f"{nouns} {', '.join(picks if len(picks) <= 6 else [*picks[:3], '…', picks[-1]])}"


def _text(kind: str, block: Any, renamed: Renamed) -> tuple[str, ...]:
    def given(name: str, otherwise: str) -> str:
        return value(getattr(block, name), otherwise, renamed)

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
        case "Step":
            return titled("t = " + given("time", "t_0"))
        case "Sine":
            return titled(r"\omega = " + given("omega", r"\omega(t)"))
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
                text = value(block.function, "", renamed)
                return (Math(text),) if text else lines(block.function, 2 * _WRAP)
            name = str(getattr(block.function, "__name__", "<"))
            return (Math("f"),) if name.startswith("<") else lines(symbol(name.strip("_")), _WRAP)
        case "TransferFunction" | "SampledTransferFunction":
            v = "s" if kind == "TransferFunction" else "z"
            above, below = (
                polynomial(getattr(block, name), v, f"{letter}({v})", renamed)
                for name, letter in (("numerator", "B"), ("denominator", "A"))
            )
            fraction = Math(rf"\dfrac{{{above}}}{{{below}}}")
            if v == "z" and block.direction == "reverse":
                # In reverse its own delay is a step ahead, which a UnitDelay shows as z.
                return fraction, Math(r"z \rightarrow z^{-1}")
            return (fraction,)
        case "StateSpace":
            return Math(r"\dot x = Ax + Bu"), Math("y = Cx + Du")
        case "SampledStateSpace":
            return Math("x_{k+1} = Ax_k + Bu_k"), Math("y_k = Cx_k + Du_k")
        case "Select" if block.column is None:
            return lines("Take " + _picked("entry", block.index), _WRAP)
        case "Select":
            return lines(f"Take {_picked('row', block.index)},\n{_picked('column', block.column)}")
        case "MovingWindow":
            return *lines(f"Moving {block.statistic}"), Math("n = " + given("length", "n"))
        case "Predict" | "Forecast":
            moved = r"F\hat x" if block.f is None else r"f(\hat x)"
            if kind == "Forecast":
                return "Forecast", Math(
                    moved
                    + r"\ \mathrm{over}\ "
                    + given("horizon", r"\tau").replace(r"\mathrm{horizon}", r"\tau")
                )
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
