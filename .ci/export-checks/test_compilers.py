"""Every live ready-made estimator, and seeded random diagrams, under both compilers and in both precisions."""

from functools import partial

import export_cases as cases
import pytest
from exported import SANITIZED, as_csv, build, difference, output, reference
from numpy_cases import EXPRESSIONS

import estiblocks as eb
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

CASES = cases.ESTIMATORS | cases.OTHERS | {name: partial(cases.topology, name) for name in TOPOLOGIES}
CASES |= {f"numpy {k}": partial(cases.numpy_functions, k, 45) for k in range(0, len(EXPRESSIONS), 45)}
CASES |= {f"{type(each).__name__} {k}": partial(cases.one_block, each) for k, each in enumerate(cases.BLOCKS)}
CASES |= {f"sampled {seed}": partial(cases.random_diagram, seed) for seed in range(20)}
CASES |= {f"hybrid {seed}": partial(cases.random_diagram, seed, continuous=True) for seed in range(20, 30)}
# For each precision: the bound that docs/export.md states, and the builds.
BUILDS = {
    False: (1e-12, [("gcc", SANITIZED), ("clang", ["-O2"])]),
    True: (1e-4, [("clang", SANITIZED), ("gcc", ["-O2"])]),
}


def runs_live(diagram):
    try:
        eb.Stepper(diagram).push(0, y=0.0)
    except eb.WiringError:
        return False
    return True


@pytest.mark.filterwarnings("ignore::estiblocks.EstiblocksWarning")
@pytest.mark.parametrize("name", CASES)
def test_it_matches_the_runner(name, tmp_path):
    diagram, records, times, options = CASES[name]()
    if name in TOPOLOGIES and not runs_live(diagram):
        with pytest.raises(eb.WiringError, match=r"Block '.*whole record.*fixed lag"):
            diagram.export(tmp_path)
        return
    expected = reference(diagram, records, times, **options)
    for float32, (bound, builds) in BUILDS.items():
        diagram.export(tmp_path, "model", float32=float32, **options)
        for cc, flags in builds:
            found = output(build(tmp_path, *flags, cc=cc), as_csv(diagram, records, times))
            assert difference(found, expected) <= bound, (cc, float32)
