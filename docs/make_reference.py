"""Writes the reference pages from the docstrings: python docs/make_reference.py"""

import inspect
import re
import textwrap
from pathlib import Path

from docstring_parser import DocstringStyle, parse

import estiblocks as eb
from estiblocks.blocks.registry import BLOCK_TYPES, FAMILIES, PARTS, SHARED_KEYWORDS, default_ports

MADE = "`python docs/make_reference.py` writes this page from the docstrings, and a test keeps it current."
EXAMPLES = "Examples assume `import numpy as np` and `import estiblocks as eb`."
BLOCKS = f"""# Blocks

The blocks for general use. Each can be named in a [diagram file](diagram-files.md), and `estiblocks list NAME` shows
its entry. The blocks that serve only one ready-made estimator are under [estimator parts](parts.md).
{MADE}

The ports listed are those for the default parameters. Times are in the run's one unit, and rates are per that unit.
{EXAMPLES}

Some keywords belong to whole kinds of block, and are not repeated below:

| keyword | blocks | meaning |
| --- | --- | --- |
| `wired=["name"]` | most | The parameter comes from an extra port, so it can vary in time. |
| `direction` | continuous, sampled | `"forward"` or `"reverse"`. |
| `trigger` | sampled, `Integrator` | `"rising"`, `"falling"` or `"either"`: add a port, and act on that edge of it. |
| `period`, `offset` | sampled | The block's clock. With no period or trigger it ticks when its inputs are sampled. |
"""
ESTIMATOR_PARTS = f"""# Estimator parts

Each of these blocks is a piece of one ready-made estimator. You meet them in its pictures, explanations and saved
files, and they keep working under these names. To build a diagram of your own, start from the
[general blocks](blocks.md), whose page also explains the shared keywords.
{MADE}
"""
PYTHON = f"""# Python reference

Every public name other than the [blocks](blocks.md). [The Python guide](api.md) shows how they fit together.
{MADE}
{EXAMPLES}
"""
TOPICS = {
    "Wiring": "Diagram Signal Formula Math topology load from_system",
    "Running": "run Simulation Stepper Result Event Convergence ensemble Ensemble",
    "Estimating from a record": "estimate Estimate fit Fit consistency Consistency",
    "Kalman estimators": "Model Sensor LinearModel kalman_filter kalman_smoother kalman_predictor imm_filter simulated "
    "kalman_bucy_filter "
    "kalman_bucy_smoother kalman_bucy_predictor kalman_loop extended_kalman_filter",
    "Most probable paths": "most_probable_path separation",
    "Exact analysis": "moments steady_moments Moments linearise frequency_response impulse_response ClosedForms",
    "Seeing inside": "Explanation trace explore Explorer",
    "Writing a block": "Block Continuous Sampled Parameter Value",
    "Errors and warnings": "EstiblocksError ParameterError WiringError ShapeError LoopError FileError LimitError "
    "SimulationError StepSizeError AnalysisError EstiblocksWarning SlowBlockWarning ConvergenceWarning "
    "DivergenceWarning",
}
# Type aliases cannot carry docstrings.
ALIASES = {
    "Parameter": "Annotates a block's field that holds a number, a vector or a matrix. Like a `float` field, "
    "it can be a formula, be set by a run or be wired.",
    "Value": "Annotates the arguments and results of a block's methods: arrays, or their symbolic stand-ins.",
}
SECTIONS = {"param": "parameter", "attribute": "attribute"}


def prose(text):
    """Markdown for a docstring's text. Stars outside code are escaped."""
    return re.sub(r"`[^`]*`|\*", lambda found: r"\*" if found[0] == "*" else found[0], text)


def cell(text):
    return prose(" ".join((text or "").split())).replace("|", r"\|")


def call(name, thing, hidden=()):
    """The signature, without annotations."""
    parameters = inspect.signature(thing).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", *hidden)]
    return f"{name}{inspect.Signature(shown)}"


def body(thing):
    own, _, examples = inspect.getdoc(thing).partition("\n\nExamples\n--------\n")
    doc = parse(own, DocstringStyle.NUMPYDOC)
    parts = [prose(text) for text in (doc.short_description, doc.long_description) if text]
    for section, title in SECTIONS.items():
        rows = [
            f"| `{p.arg_name}` | {cell(p.type_name)} | {cell(p.description)} |"
            for p in doc.params
            if p.args[0] == section
        ]
        parts += ["\n".join([f"| {title} | type | meaning |", "| --- | --- | --- |", *rows])] * bool(rows)
    for verb, entries in (("Returns", doc.many_returns), ("Raises", doc.raises)):
        parts += [
            textwrap.fill(f"{verb} `{each.type_name}`. {cell(each.description)}", 120) for each in entries
        ]
    return parts + [f"```pycon\n{examples}\n```"] * bool(examples)


def members(cls):
    """The public methods and properties that the package defines for a class, and not for its public bases."""
    public_bases = [base for base in cls.__mro__[1:] if base.__name__ in eb.__all__]
    own = [
        base
        for base in cls.__mro__
        if base.__module__.startswith("estiblocks")
        and not any(issubclass(each, base) for each in public_bases)
    ]
    found = {name: getattr(cls, name) for base in own for name in vars(base) if not name.startswith("_")}
    return {
        name: each
        for name, each in found.items()
        if (inspect.isroutine(each) or isinstance(each, property)) and each.__doc__
    }


def python_entry(name):
    if name in ALIASES:
        return [f"### {name}", ALIASES[name]]
    thing = getattr(eb, name)
    takes_arguments = "\nParameters\n" in inspect.getdoc(thing)
    parts = [f"### {name}", *([f"`{call(name, thing)}`"] if takes_arguments else []), *body(thing)]
    for member, each in members(thing).items() if inspect.isclass(thing) else ():
        parts += [
            f"#### {name}.{member}",
            *([f"`{call(member, each)}`"] if inspect.isroutine(each) else []),
            *body(each),
        ]
    return parts


def block_entry(block):
    name, parameters = block.__name__, inspect.signature(block).parameters
    shared = [
        each
        for each in SHARED_KEYWORDS
        if each in parameters and parameters[each].kind == inspect.Parameter.KEYWORD_ONLY
    ]
    kinds = "".join(
        f", {base.__name__.lower()}" for base in (eb.Continuous, eb.Sampled) if issubclass(block, base)
    )
    inputs, outputs = (", ".join(f"`{port}`" for port in side) or "none" for side in default_ports(block))
    equation, *rest = body(block)
    return [
        f"### {name}",
        f"`{call(name, block, shared)}`{kinds}. Inputs: {inputs}. Outputs: {outputs}.",
        f"> {equation}",
        *rest,
    ]


def page(introduction, groups, entry):
    contents = [
        f"- {title}: " + ", ".join(f"[{name}](#{anchor})" for name, anchor in names)
        for title, names in anchors(groups).items()
    ]
    parts = [introduction.rstrip(), "\n".join(contents)]
    for title, things in groups.items():
        parts += [f"## {title}", *(part for thing in things for part in entry(thing))]
    return "\n\n".join(parts) + "\n"


def anchors(groups):
    """Each group's names with their links. A heading that repeats in another case gets a number, as on GitHub."""
    seen, linked = [], {}
    for title, things in groups.items():
        seen.append(title.lower())
        for name in (getattr(thing, "__name__", thing) for thing in things):
            repeats = seen.count(name.lower())
            seen.append(name.lower())
            linked.setdefault(title, []).append((name, name.lower() + f"-{repeats}" * bool(repeats)))
    return linked


def pages():
    topics = {title: names.split() for title, names in TOPICS.items()}
    unplaced = set(eb.__all__) - BLOCK_TYPES.keys() - {name for names in topics.values() for name in names}
    if unplaced:
        raise SystemExit(f"Add {sorted(unplaced)} to TOPICS in docs/make_reference.py.")
    return {
        "reference.md": page(PYTHON, topics, python_entry),
        "blocks.md": page(BLOCKS, FAMILIES, block_entry),
        "parts.md": page(ESTIMATOR_PARTS, PARTS, block_entry),
    }


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
