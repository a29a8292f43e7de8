"""The manual against the code."""

import re
import runpy
from pathlib import Path

import typer

import estiblocks as eb
from estiblocks.blocks import limits
from estiblocks.blocks.registry import BLOCK_TYPES
from estiblocks.cli.app import app

DOCS = Path(__file__).parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def test_the_block_reference_is_current():
    assert page("blocks.md") == runpy.run_path(DOCS / "make_block_reference.py")["reference"]()


def test_every_block_is_public_and_every_public_name_is_documented():
    assert set(BLOCK_TYPES) <= set(eb.__all__)
    assert [name for name in eb.__all__ if name not in BLOCK_TYPES and f"`{name}" not in page("api.md")] == []


def test_every_command_and_flag_is_documented():
    text = page("commands.md")
    for name, command in typer.main.get_command(app).commands.items():
        (usage,) = re.findall(rf"^    estiblocks {name}\b.*(?:\n {{8,}}.*)*", text, re.MULTILINE)
        usage = usage.replace("READING", text.partition("READING:")[2].partition("\n\n")[0])
        flags = {
            f for each in command.params for f in (*each.opts, *each.secondary_opts) if f.startswith("--")
        }
        assert set(re.findall(r"--[a-z-]+", usage)) == flags


def test_the_limits_are_the_documented_ones():
    for name, value in vars(limits).items():
        assert not name.startswith("MAX_") or f"| {value:,} |" in page("limits.md")
