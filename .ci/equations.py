"""Writes the equations of many diagrams as LaTeX, compiles them, and fails if any runs into the margin."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import estiblocks as eb
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

# How far a pasted equation may stick out of the text, in points.
SLACK = 2.0


def diagrams() -> Iterator[eb.Diagram]:
    yield from map(eb.topology, TOPOLOGIES)
    yield eb.topology("sampled-vector-smoother", simulated=True)
    radar = eb.Sensor(
        h=lambda x: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], R=[1, 0.01], angles=[1], gate=0.999
    )
    robots = [
        eb.Model(
            f=lambda x, speed, turn, dt: (
                x + dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn])
            ),
            Q=[q, q, 0.001],
            x0=[5, 5, 0],
            P0=[4, 4, 0.1],
            angles=[2],
            inputs=["speed", "turn"],
            sensors={"radar": radar, "compass": eb.Sensor(h=lambda x: x[2], R=0.01, angles=[0])},
        )
        for q in (0.01, 0.1, 1.0)
    ]
    swing = eb.Model(
        f="[x[1], -sin(x[0])]",
        Q=0.1,
        x0=[1, 0],
        P0=1,
        time="continuous",
        sensors={"y": eb.Sensor(h="x[0]", R=1)},
    )
    for method in ("extended", "unscented", "iterated"):
        for model in (robots[0], swing):
            yield eb.kalman_smoother(model, method=method)
            yield eb.kalman_predictor(model, 2.0, 0.5, method=method)
    yield eb.imm_filter(robots, np.full((3, 3), 0.05) + 0.85 * np.eye(3))
    name = r"<$&%#{_^~\x"
    odd = eb.Diagram(name)
    mixture = odd.add(name * 2, eb.NoiseMixture(outliers=0.01, low=0, high=1), odd.input("y"), odd.input("l"))
    odd.output(name, odd.add("plant", eb.SampledTransferFunction([1, 2], [1, 0.5, 0.25]), mixture))
    yield odd


def compiled(path: Path, text: str) -> str:
    path.write_text(text, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
    done = subprocess.run(
        command, cwd=path.parent, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode:
        sys.exit(f"{path.name} does not compile:\n{done.stdout[-2000:]}")
    return done.stdout


def main(folder: Path) -> None:
    explanations, begin, end = [each.explain() for each in diagrams()], r"\begin{document}", r"\end{document}"
    bodies = [each.latex.partition(begin)[2].removesuffix(end) for each in explanations]
    compiled(
        folder / "documents.tex", explanations[0].latex.partition(begin)[0] + begin + "".join(bodies) + end
    )
    pasted = "\n\\newpage\n".join(each.latex_equations for each in explanations)
    log = compiled(
        folder / "pasted.tex",
        rf"\documentclass{{article}}\usepackage{{amsmath}}{begin} {pasted}" + f"\n{end}",
    )
    wide = [
        found[0] for found in re.finditer(r"Overfull \\hbox \(([\d.]+)pt.*", log) if float(found[1]) > SLACK
    ]
    if wide:
        sys.exit("In pasted.tex:\n" + "\n".join(wide))
    print(f"The equations of {len(explanations)} diagrams compile, and fit a plain article.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
