"""The shape of the source tree, and that it can be imported as it lies."""

import os
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ("blocks", "graphs", "runner", "estiblocks")


@pytest.mark.parametrize("top", [*SOURCE, "tests"])
def test_no_folder_holds_more_than_twenty_files(top):
    crowded = [
        folder for folder, _, files in os.walk(ROOT / top) if len(files) > 20 and "__pycache__" not in folder
    ]
    assert crowded == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"][
        "packages"
    ]
    found = [
        each.parent.relative_to(ROOT).parts for top in SOURCE for each in (ROOT / top).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(
        ".".join(("estiblocks", *parts[parts[0] == "estiblocks" :])) for parts in found
    )


def test_python_in_the_clones_root_needs_no_editable_install():
    # -S leaves out the .pth file through which an editable install finds the three folders.
    libraries = os.pathsep.join(sysconfig.get_path(name) for name in ("purelib", "platlib"))
    code = "import estiblocks as eb; print(eb.topology('filter').name, eb.blocks.__file__)"
    options = {
        "cwd": ROOT,
        "env": os.environ | {"PYTHONPATH": libraries},
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run([sys.executable, "-S", "-c", code], **options, check=True)
    assert done.stdout.strip() == f"Schematic II: filtering {ROOT / 'blocks' / '__init__.py'}"
