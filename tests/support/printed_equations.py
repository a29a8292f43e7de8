"""Solves the equations that `explain` prints, from their plain text alone, as a reader with a calculator would."""

import re
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from estiblocks.graphs.equations.lines import Equation

RAISED, LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-"), str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def equations(diagram, **options):
    """The lines of the sections on equations and parameters, with single spaces."""
    text = diagram.explain(**options).text
    body = text[text.index("\nEquations") : text.index("\nExecution order")]
    return [" ".join(line.split()) for line in body.splitlines() if line.startswith(" ")]


@dataclass
class Eye:
    """A multiple of an identity matrix of any size."""

    scale: float = 1.0


def column(value):
    value = np.asarray(value, dtype=float)
    return value.item() if value.size == 1 else value.reshape(len(value), -1)


def times(a, b):
    if any(isinstance(each, float) and each == 0 for each in (a, b)):
        return 0.0
    if isinstance(b, Eye):
        a, b = b, a
    if isinstance(a, Eye):
        return Eye(a.scale * getattr(b, "scale", b)) if not np.ndim(b) else a.scale * b
    return column(a @ b if np.ndim(a) and np.ndim(b) else a * b)


def plus(a, b):
    if isinstance(b, Eye):
        a, b = b, a
    if isinstance(a, Eye):
        return a.scale * (np.eye(len(b)) if np.ndim(b) else 1) + b
    is_offset = {np.shape(a)[1:], np.shape(b)[1:]} == {(), (1,)}
    assert np.shape(a) == np.shape(b) or is_offset or not np.any(a) or not np.any(b), "it adds unlike shapes"
    return a + b


def raised(base, exponent):
    if isinstance(base, Eye):
        return Eye(base.scale**exponent)
    if np.ndim(exponent):
        return expm(np.log(base) * exponent)
    return np.linalg.matrix_power(base, int(exponent)) if np.ndim(base) else np.float64(base) ** exponent


def transposed(value):
    return getattr(value, "T", value)


def diag(*entries):
    if len(entries) > 1:
        return np.diag(entries)
    (value,) = entries
    return (
        value
        if not np.ndim(value)
        else np.diag(value[:, 0])
        if value.shape[1] == 1
        else column(np.diag(value))
    )


def wrap(entries, value):
    value = np.array(value, ndmin=2)
    value[entries] = (value[entries] + np.pi) % (2 * np.pi) - np.pi
    return column(value)


def density(error, _, covariance):
    return float(multivariate_normal(cov=covariance).pdf(np.ravel(error)))


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "hypot", "exp")},
    **{"ln": np.log, "max": np.maximum, "min": np.minimum, "atan2": np.arctan2, "√": np.sqrt},
    **{"diag": diag, "chol": np.linalg.cholesky, "N": density},
}


class Parser:
    """Turns text into a function of the place: a dict with the tick k or the time t, and any bound variables."""

    def __init__(self, text, reader, arguments=()):
        self.text, self.reader = text, reader
        self.names = sorted(
            {*reader.names, *arguments, *FUNCTIONS, "e", "I", "i", "j", "s", "t", "t_k", "Δt"}, key=len
        )[::-1]
        self.value = self.cases()
        assert not self.text, f"cannot read {self.text!r} in {text!r}"

    def take(self, pattern):
        found = re.match(pattern, self.text)
        self.text = self.text[found.end() :] if found else self.text
        return found

    def cases(self):
        then = self.relation()
        if not self.take(" if "):
            return then
        condition, _, otherwise = self.relation(), self.take(", else "), self.cases()
        return lambda at: then(at) if condition(at) else otherwise(at)

    def relation(self):
        left = self.sum()
        if not (found := self.take(" ([<>=]) ")):
            return left
        right, compare = self.sum(), {"<": np.less, ">": np.greater, "=": np.equal}[found[1]]
        return lambda at: float(compare(left(at), right(at)))

    def sum(self):
        terms = [(-1.0 if self.take("−") else 1.0, self.term())]
        while found := self.take(" ([+−]) "):
            terms.append((1.0 if found[1] == "+" else -1.0, self.term()))
        return lambda at: reduce(plus, [times(sign, term(at)) for sign, term in terms])

    def term(self):
        if self.take("Σ_i "):
            body = self.term()
            return lambda at: sum(body(at | {"i": i}) for i in range(self.reader.count))
        if self.take(r"∫₀\^"):
            upper, _, body, _ = self.atom(), self.take(" "), self.term(), self.take(" ds")
            return lambda at: column(quad_vec(lambda s: body(at | {"s": s}), 0, upper(at), epsrel=1e-11)[0])
        factors = [(1, self.factor())]
        while found := self.take("[·/]"):
            factors.append((1 if found[0] == "·" else -1, self.factor()))
        return lambda at: reduce(times, [each(at) if way > 0 else 1 / each(at) for way, each in factors])

    def factor(self):
        value = self.atom()
        while found := self.take(r"ᵀ|⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|\^|[₀-₉]+|_i"):
            value = self.after(value, found[0])
        return value

    def after(self, value, mark):
        if mark == "ᵀ":
            return lambda at: transposed(value(at))
        if mark == "_i":
            return lambda at: column(value(at)[:, at["i"]] if value(at).shape[1] > 1 else value(at)[at["i"]])
        if mark[0] in "₀₁₂₃₄₅₆₇₈₉":
            return lambda at: np.ravel(value(at))[int(mark.translate(LOWERED))]
        exponent = self.atom() if mark == "^" else lambda at: int(mark.translate(RAISED))
        return lambda at: raised(value(at), exponent(at))

    def listed(self, separator, end, part):
        found = [part()]
        while self.take(separator):
            found.append(part())
        assert not end or self.take(end), f"cannot read {self.text!r}"
        return found

    def atom(self):
        if self.take(r"\("):
            return self.listed("$^", r"\)", self.cases)[0]
        if self.take(r"\["):
            rows = self.listed("; ", r"\]", lambda: self.listed(", ", "", self.cases))
            return lambda at: self.reader.matrix([[cell(at) for cell in cells] for cells in rows])
        if found := self.take(r"wrap([₀-₉]|_[0-9,]+)\("):
            entries = [int(each) for each in found[1].translate(LOWERED).lstrip("_").split(",")]
            (inner,) = self.listed(", ", r"\)", self.cases)
            return lambda at: wrap(entries, inner(at))
        if self.take(r"t_\(k−1\)"):
            return lambda at: self.reader.times[at["tick"] - 1]
        name = next((each for each in self.names if self.text.startswith(each)), None)
        if name is None:
            found = self.take(r"[0-9.]+|∞")
            assert found, f"nothing defines {self.text!r}"
            return lambda at: float(found[0].replace("∞", "1e10"))
        self.text = self.text[len(name) :]
        if found := self.take(r"\[k((?:[+−]\w+)*)\]|\(t_k\)|\(t_\(k((?:[+−]\w+)+)\)\)"):
            steps = re.findall(r"([+−])(\w+)", found[1] or found[2] or "")

            def tick(at):
                sizes = ((sign, at["i"] if size == "i" else int(size)) for sign, size in steps)
                return at["tick"] + sum(size if sign == "+" else -size for sign, size in sizes)

            return lambda at: self.reader.value(name, at | {"tick": tick(at)})
        if self.take(r"\("):
            arguments = self.listed(", ", r"\)", self.cases)
            return lambda at: self.reader.call(name, [each(at) for each in arguments], at)
        return lambda at: self.reader.value(name, at)


@dataclass
class Rule:
    right: str
    section: int
    reverse: bool
    shift: int = 0
    arguments: tuple = ()


class Reader:
    """`given` has, for each symbol that no equation gives, a value for each of `times`, or a function of time.

    `count` is the number of terms in a sum over i, and `size` that of the states.
    """

    def __init__(self, explanation, times, given, count=0, size=1):
        self.times, self.given, self.count, self.size = np.asarray(times, dtype=float), given, count, size
        self.rules, self.slopes, self.edges, self.outputs, self.repeats = {}, {}, {}, {}, {}
        self.known, self.parsed = {}, {}
        only_reverse = [line[:6] for line in explanation._sections["Passes"]] == ["1. Rev"]
        for k, (heading, lines) in enumerate(explanation._sections.items()):
            for line in lines:
                if heading.startswith(("Equations", "Parameters")) and isinstance(line, Equation):
                    self.read(
                        line.main.text,
                        line.aside.text if line.aside else "",
                        k,
                        "reverse" in heading or only_reverse,
                    )
        self.entries = {}
        for name in self.rules:
            if found := re.fullmatch("(∂.+)([₀-₉])(/∂.)([₀-₉])", name):
                place = tuple(int(each.translate(LOWERED)) for each in (found[2], found[4]))
                self.entries.setdefault(found[1] + found[3], {})[place] = name
        self.names = {*self.rules, *self.slopes, *self.entries, *given}

    def read(self, main, aside, section, reverse):
        for name, value, side, end in re.findall(
            r"(?m)(?:^|, )([^=,\n]+) = (.+?) (at|before|after) the (first|last) tick", f"{aside}\n{main}"
        ):
            self.edges[name, side == "at", end] = value
        if main.endswith(" tick") or main.startswith(" "):
            return
        left, arrow, right = re.split(" ([=←]) ", main, maxsplit=1)
        if found := re.fullmatch(r"(.+)\[k\]·\1\[k\]ᵀ|(.+)\[k\]²", left):
            left, right = f"{found[1] or found[2]}[k]", f"chol({right})" if found[1] else f"√({right})"
        if found := re.fullmatch(r"−?d ?(.+)/d([ts])", left):
            name, first = found[1], re.search(r"\) = (.+?)(?:, output|$)", aside)[1]
            self.slopes[name] = Rule(right, section, reverse, arguments=(found[2], first))
        else:
            name, step, arguments = re.fullmatch(r"(.+?)(?:\[k([+−]1)?\]|\((.+)\))?", left).groups()
            shift = int((step or "0").replace("−", "-"))
            assert name not in self.rules, f"{name} is defined twice"
            self.rules[name] = Rule(
                right.split(" = ")[0] if " if " not in right else right,
                section,
                reverse,
                shift,
                tuple((arguments or "").split(", ")),
            )
            if arrow == "←":
                self.repeats[name] = re.match(r"for j = 0 to (\d+), from (\S+?)(?:,|$)", aside).groups()
        self.outputs |= dict.fromkeys(re.findall(r"output (\w+)", aside), name)

    def evaluate(self, text, at, arguments=()):
        if (text, arguments) not in self.parsed:
            self.parsed[text, arguments] = Parser(text, self, tuple(filter(None, arguments))).value
        return self.parsed[text, arguments](at)

    def matrix(self, rows):
        if any(isinstance(cell, Eye) for cells in rows for cell in cells):
            n = self.size
            return np.block(
                [
                    [c.scale * np.eye(n) if isinstance(c, Eye) else np.zeros((n, 1)) for c in cells]
                    for cells in rows
                ]
            )
        return column(np.array(rows, dtype=float))

    def value(self, name, at):
        k, last = at.get("tick"), len(self.times) - 1
        if name in at:
            return at[name]
        if k is not None and not 0 <= k <= last:
            return self.evaluate(self.edges.get((name, False, "first" if k < 0 else "last"), "0"), {})
        if name in self.given:
            return column(self.given[name](at["t"]) if callable(self.given[name]) else self.given[name][k])
        if name in self.slopes:
            return self.solved(self.slopes[name], at)(at["t"])[name]
        if name not in self.rules:
            if name == "Δt":
                return abs(self.times[np.clip(k + (1 if at["reverse"] else -1), 0, last)] - self.times[k])
            return self.times[k] if name in ("t_k", "t") else {"e": np.e, "I": Eye()}[name]
        for end, place in (("first", 0), ("last", last)):
            if k == place and (name, True, end) in self.edges:
                return self.evaluate(self.edges[name, True, end], {})
        if name in self.repeats:
            return self.repeated(at)[name]
        rule, key = self.rules[name], (name, k, at.get("i") if name.endswith("_i") else None)
        inner = at | {"reverse": rule.reverse} | ({} if k is None else {"tick": k - rule.shift})
        if k is None or at.get("moving"):
            return self.evaluate(rule.right, inner)
        if key not in self.known:
            self.known[key] = self.evaluate(rule.right, inner)
        return self.known[key]

    def repeated(self, at):
        values = {name: self.evaluate(start, at) for name, (_, start) in self.repeats.items()}
        for j in range(int(next(iter(self.repeats.values()))[0]) + 1):
            values = {
                name: self.evaluate(self.rules[name].right, at | values | {"moving": True, "j": j})
                for name in values
            }
        return values

    def call(self, name, values, at):
        if name in self.entries:
            found = np.zeros((max(self.entries[name])[0] + 1, self.size))
            for place, entry in self.entries[name].items():
                found[place] = self.call(entry, values, at)
            return found
        if name in self.slopes:
            return self.solved(self.slopes[name], at)(values[0])[name]
        if name not in self.rules or not self.rules[name].arguments[0]:
            return FUNCTIONS[name](*values)
        rule = self.rules[name]
        return self.evaluate(rule.right, at | dict(zip(rule.arguments, values, strict=True)), rule.arguments)

    def solved(self, one, at):
        """The differential equations of one pass, or those in s of one tick."""
        variable, key = one.arguments[0], (one.section, at.get("tick"))
        if key in self.known:
            return self.known[key]
        rules = {name: each for name, each in self.slopes.items() if each.section == one.section}
        span = (
            (0, self.value("Δt", at)) if variable == "s" else self.times[[0, -1]][:: -1 if one.reverse else 1]
        )
        first = {
            name: self.evaluate(each.arguments[1], at | {variable: span[0]}) for name, each in rules.items()
        }
        first = {
            name: each.scale * np.eye(self.size) if isinstance(each, Eye) else each
            for name, each in first.items()
        }

        def slopes(time, values):
            place = at | values | {variable: time, "moving": True}
            return {
                name: times(-1.0 if one.reverse else 1.0, self.evaluate(each.right, place))
                for name, each in rules.items()
            }

        # A start of 0 stands for a vector or a matrix of zeros, whose shape the slope shows.
        shapes = {name: np.shape(each) for name, each in first.items()}
        for name in [name for name in rules if not shapes[name] and self.size > 1]:
            for shapes[name] in ((self.size, self.size), (self.size, 1), ()):
                try:
                    trial = {each: first[each] + np.full(shape, 0.1) for each, shape in shapes.items()}
                    place = at | trial | {variable: span[0], "moving": True}
                    if np.shape(self.evaluate(rules[name].right, place)) == shapes[name]:
                        break
                except (AssertionError, ValueError):
                    pass
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])[:-1]

        def packed(values):
            return np.concatenate(
                [np.broadcast_to(values[name], shape).ravel() for name, shape in shapes.items()]
            )

        def unpacked(flat):
            return {
                name: column(part.reshape(shapes[name] or 1))
                for name, part in zip(shapes, np.split(flat, ends), strict=True)
            }

        path = solve_ivp(
            lambda time, flat: packed(slopes(time, unpacked(flat))),
            span,
            packed(first),
            "DOP853",
            rtol=1e-9,
            atol=1e-11,
            first_step=1e-3,
            max_step=0.1,
            dense_output=True,
        ).sol
        self.known[key] = lambda time: unpacked(path(time))
        return self.known[key]

    def series(self, output, sampled=True):
        """An output's value at each of the times, flattened."""
        name, places = (
            self.outputs.get(output, output),
            [{"tick": k} if sampled else {"t": t} for k, t in enumerate(self.times)],
        )
        return np.array(
            np.broadcast_arrays(*(np.ravel(self.value(name, at | {"reverse": False})) for at in places))
        )
