"""The manual against the code."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import typer
from docstring_parser import DocstringStyle, parse

import estiblocks as eb
from estiblocks.blocks import limits
from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.cli.app import app

DOCS = Path(__file__).parents[1] / "docs"


REFERENCE = runpy.run_path(DOCS / "make_reference.py")


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["reference.md", "blocks.md", "parts.md"])
def test_the_reference_is_current(name):
    assert page(name) == REFERENCE["pages"]()[name]


def test_every_block_is_public():
    assert set(BLOCK_TYPES) <= set(eb.__all__)


def public_things():
    things = {name: getattr(eb, name) for name in eb.__all__ if name not in REFERENCE["ALIASES"]}
    for name, cls in list(things.items()):
        if inspect.isclass(cls) and name not in BLOCK_TYPES:
            things |= {f"{name}.{member}": each for member, each in REFERENCE["members"](cls).items()}
    return things


PUBLIC = public_things()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_just_the_arguments_that_there_are(name):
    thing = PUBLIC[name]
    described = parse(inspect.getdoc(thing), DocstringStyle.NUMPYDOC).params
    names = {
        kind: {n.strip("* ") for p in described if p.args[0] == kind for n in p.arg_name.split(",")}
        for kind in ("param", "other_param", "attribute")
    }
    assert all(p.description for p in described)
    try:
        arguments = {each for each in inspect.signature(thing).parameters if each[0] != "_"} - {
            "self",
            "args",
            "kwargs",
        }
    except (TypeError, ValueError):
        arguments = set()
    assert names["param"] | names["other_param"] <= arguments
    # An Ensemble's arguments are private things, which only `ensemble` has.
    optional = {"wired", "trigger", *thing._refused_keywords} if name in BLOCK_TYPES else set()
    assert name == "Ensemble" or arguments - optional <= set().union(*names.values())


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in thing.__doc__])
def test_a_docstrings_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), {"np": np, "eb": eb, "__name__": __name__}, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_block_advertises_only_the_shared_keywords_that_it_takes():
    assert "any of gain." in eb.Gain.__doc__
    assert "\ntrigger :" in eb.Integrator.__doc__
    assert [
        each for each in (eb.Delay, eb.StateSpace, eb.Riccati, eb.Telegraph) if "\ntrigger :" in each.__doc__
    ] == []
    assert [
        each for each in (eb.TransferFunction, eb.Sum, eb.MarkovChain) if "\nwired :" in each.__doc__
    ] == []


def test_the_manual_names_only_files_that_exist():
    for text in (page("architecture.md"), page("glossary.md"), page("../CONTRIBUTING.md")):
        named = re.findall(r"`((?:blocks|graphs|runner|estiblocks|tests|docs)/[\w/.]*)`", text)
        assert [each for each in named if not (DOCS.parent / each).exists()] == []


def test_every_command_and_flag_is_documented():
    text = page("commands.md")
    for name, command in typer.main.get_command(app).commands.items():
        (usage,) = re.findall(rf"^    estiblocks {name}\b.*(?:\n {{8,}}.*)*", text, re.MULTILINE)
        usage = usage.replace("READING", text.partition("READING:")[2].partition("\n\n")[0])
        flags = {
            f for each in command.params for f in (*each.opts, *each.secondary_opts) if f.startswith("--")
        }
        assert set(re.findall(r"--[a-z0-9-]+", usage)) == flags


def test_the_limits_are_the_documented_ones():
    for name, value in vars(limits).items():
        assert not name.startswith("MAX_") or f"| {value:,} |" in page("limits.md")
