"""What can be added to a diagram, and the parameters that it starts with."""

import dataclasses
from typing import Any

from estiblocks.blocks.core.block import Block, field_kinds
from estiblocks.blocks.core.parameters import require_choice
from estiblocks.blocks.registry import BLOCK_TYPES, FAMILIES, PARTS
from estiblocks.editor.fields import built, summary
from estiblocks.graphs.model.diagram import Diagram, Input
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES, topology

_FIRST = ("Arithmetic", "Memory", "Sources", "Random", "Estimation")
# For parameters without a default, values with which a new block runs at once.
_STARTS: dict[str, Any] = {
    "F": -1.0,
    "A": -1.0,
    "period": 0.01,
    "coefficient": 0.9,
    "probability": 0.1,
    "length": 5,
}
_OWN_STARTS: dict[str, dict[str, Any]] = {
    "TimeFunction": {"function": "sin(t)"},
    "Function": {"function": "tanh(u)"},
    "Elementary": {"function": "sin"},
    "Linearised": {"function": "sin(x)"},
    "Record": {"times": [0, 1], "values": [0, 1]},
    "Lookup": {"points": [0, 1], "values": [0, 1]},
    "Diffusion": {"drift": "-x", "spread": 1.0},
    "MarkovChain": {"rates": [[0, 1], [1, 0]]},
    "Mix": {"switching": [[0.9, 0.1], [0.1, 0.9]]},
    "OrnsteinUhlenbeck": {"period": 0.01},
    "AR1": {"period": 0.01},
    "LinearSystem": {"period": 0.01},
    "RandomWalk": {"period": 0.01},
    "Predict": {"F": 1.0, "Q": 1.0},
    "Forecast": {"F": 1.0, "Q": 1.0},
    "Innovation": {"H": 1.0, "R": 1.0},
    "Riccati": {"F": -1.0, "H": 1.0, "Q": 1.0, "R": 1.0},
    "SampledRiccati": {"F": -1.0, "H": 1.0, "Q": 1.0, "R": 1.0},
    "SampledStateSpace": {"A": 0.5},
    "TransferFunction": {"numerator": [1], "denominator": [1, 1]},
    "SampledTransferFunction": {"numerator": [0.5], "denominator": [1, -0.5]},
    "FIR": {"taps": [0.5, 0.5]},
}


def entries() -> list[dict[str, str]]:
    families = {name: FAMILIES[name] for name in _FIRST} | FAMILIES | PARTS
    rows = [
        ("Ports", "Input", "A signal from outside: a formula, a record file or a simulated model"),
        ("Ports", "Output", "Makes an output of the selected block or wire"),
        ("Ports", "Subsystem", "A diagram inside this one"),
        *(
            (family, kind.__name__, summary(kind))
            for family, kinds in families.items()
            for kind in kinds
            if not family.startswith("Retired")
        ),
        *(("Ready-made", name, each.summary) for name, each in TOPOLOGIES.items()),
    ]
    return [dict(zip(("family", "type", "about"), row, strict=True)) for row in rows]


def new_content(name: str) -> Block | Diagram | Input:
    require_choice("The type", name, ["Input", "Subsystem", *BLOCK_TYPES, *TOPOLOGIES])
    if name == "Input":
        return Input()
    if name == "Subsystem":
        inner = Diagram()
        inner.output("y", inner.input("u"))
        return inner
    if name in TOPOLOGIES:
        return topology(name)
    kind = BLOCK_TYPES[name]
    starts = {
        each.name: _STARTS.get(each.name, 1.0)
        for each in dataclasses.fields(kind)
        if each.default is dataclasses.MISSING and field_kinds(kind)[each.name] != "other"
    }
    return built(kind, starts | _OWN_STARTS.get(name, {}))
