"""Programs that were written for a release keep working, and the files that it stored keep opening."""

import inspect
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from editing_page import Hand, serving
from exported import compiler

import estiblocks as eb
from estiblocks.cli.app import app

HERE = Path(__file__).parent
RELEASES = {
    each.parent: json.loads(each.read_text(encoding="utf-8")) for each in sorted(HERE.glob("*/frozen.json"))
}
CLOSE = {"rtol": 1e-6, "atol": 1e-7}
# Flags were frozen without their digits.
_FROZEN_SHORT = {"--float": "--float32"}


def stored(pattern):
    files = [(file, frozen) for folder, frozen in RELEASES.items() for file in sorted(folder.glob(pattern))]
    assert files
    ids = [f"{file.relative_to(HERE).parts[0]} {file.name}" for file, _ in files]
    return pytest.mark.parametrize(("file", "frozen"), files, ids=ids)


def is_offered(promise, commands):
    """A promise is a flag, a block's port, or a dotted name with perhaps an argument and its position."""
    if flag := re.fullmatch(r"estiblocks (\w+) (--\S+)", promise):
        options = commands[flag[1]].params if flag[1] in commands else ()
        flags = {"--help"}.union(*(each.opts + each.secondary_opts for each in options))
        return _FROZEN_SHORT.get(flag[2], flag[2]) in flags
    if port := re.fullmatch(r"(\w+)\.(\w+)\[(\d+)\] = (.+)", promise):
        return list(getattr(getattr(eb, port[1]), port[2])[int(port[3]) :][:1]) == [port[4]]
    dotted, argument, position = re.fullmatch(r"([\w.]+)(?:\((\w+)(?: at (\d+))?\))?", promise).groups()
    thing = eb
    for part in dotted.split("."):
        if not hasattr(thing, part):
            return False
        thing = getattr(thing, part)
    if argument is None:
        return True
    parameters = inspect.signature(thing).parameters
    positional = [name for name, each in parameters.items() if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return argument in parameters if position is None else positional[int(position) :][:1] == [argument]


@stored("frozen.json")
def test_every_name_argument_port_and_flag_is_still_there(file, frozen):
    commands = typer.main.get_command(app).commands
    assert set(frozen["names"]) <= set(eb.__all__)
    assert [each for each in frozen["offered"] if not is_offered(each, commands)] == []


@pytest.mark.parametrize(
    "promise",
    ["estiblocks run --gone", "Solve.inputs[0] = v", "run(gone)", "run(until at 0)", "Diagram.gone"],
)
def test_a_broken_promise_is_noticed(promise):
    assert not is_offered(promise, typer.main.get_command(app).commands)


@stored("diagrams/*/*.toml")
def test_a_diagram_file_and_its_topology_give_the_released_rows(file, frozen):
    for diagram in (eb.load(file), eb.topology(file.stem, simulated=True)):
        result = eb.run(diagram, 2, at=[0.5, 1, 2])
        for name, rows in frozen["rows"][file.stem].items():
            np.testing.assert_allclose(result[name], rows, **CLOSE)


@stored("states/*.json")
def test_a_saved_stepper_goes_on_as_it_did(file, frozen):
    name, t = file.name.removesuffix(".state.json"), np.arange(20, 40) * 0.1
    rows = eb.Stepper.resume(file, eb.topology(name)).push(t, y=np.sin(3 * t) + np.cos(17 * t) / 2)
    np.testing.assert_allclose(rows.t, frozen["continued"][name]["t"], **CLOSE)
    np.testing.assert_allclose(rows["estimate"], frozen["continued"][name]["estimate"], **CLOSE)


@pytest.mark.filterwarnings("ignore::estiblocks.EstiblocksWarning")
@pytest.mark.parametrize(
    ("folder", "name"),
    [
        pytest.param(folder, name, id=f"{folder.name} {name}")
        for folder, frozen in RELEASES.items()
        for name in frozen.get("programs", ())
    ],
)
def test_a_users_program_gives_the_released_numbers(folder, name):
    if name == "firmware":
        compiler("cc")
    found = runpy.run_path(str(folder / "programs/programs.py"))[name](folder / "programs")
    for title, numbers in RELEASES[folder]["programs"][name].items():
        np.testing.assert_allclose(found[title], numbers, **CLOSE, err_msg=title)


def test_the_editor_opens_unsaved_work(browser, tmp_path):
    folder = shutil.copytree(HERE / "ba87301/editor", tmp_path / "editor")
    (folder / "dot-estiblocks").rename(folder / ".estiblocks")
    assert eb.load(folder / "nile.toml").parameters["r"] != 15099
    with serving(folder, "nile.toml") as (_, address), browser.new_page() as page:
        hand = Hand(page, address)
        hand.settle()
        assert float(page.get_by_label("Parameter r", exact=True).input_value()) == 15099
        assert page.locator("#file").inner_text() == "nile.toml, not saved"
        years, flow = hand.plotted("y", "y")
    nile = pd.read_csv(next(folder.rglob("nile.csv"))).to_numpy()
    assert len(nile) == 100
    np.testing.assert_allclose(np.c_[years, flow], nile)


def assert_holds(now, then):
    """A summary may gain keys and reword its warnings, but keeps every figure."""
    if isinstance(then, dict):
        for key in then.keys() - {"warnings", "model"}:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for one, other in zip(now, then, strict=True):
            assert_holds(one, other)
    else:
        assert now == (pytest.approx(then, rel=1e-6, abs=1e-7) if isinstance(then, float) else then)


@stored("models/*.toml")
def test_a_model_file_gives_the_released_estimate_and_summary(file, frozen, cli):
    done = cli(
        "estimate", file.with_name("record.csv"), "--model", file, "--out", "out.csv", "--summary", "out.json"
    )
    assert done.returncode == 0
    then = pd.read_csv(file.with_suffix(".csv"))
    pd.testing.assert_frame_equal(pd.read_csv("out.csv")[then.columns], then, **CLOSE)
    assert_holds(*(json.loads(each.read_text()) for each in (Path("out.json"), file.with_suffix(".json"))))
