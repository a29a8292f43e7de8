"""A compile cache that is shared, damaged or cannot be written costs time and nothing else."""

import os
import shutil
import subprocess
import sys

import pytest

# Only the smallest unit goes through the cache under test. A run then shows that it works.
SCRIPT = """
import sys, numba, estiblocks as eb
from estiblocks.runner.kernel.units import unit
usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = sys.argv[1], "UserProvidedCacheLocator"
{before}
print("loaded" if unit("begin").cache_hits else "compiled")
{after}
numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual
diagram = eb.Diagram()
diagram.output("x", diagram.add("x", eb.UnitDelay(period=1, initial=7), diagram.add("t", eb.Time())))
assert eb.run(diagram, 3)["x"].tolist() == [7, 0, 1, 2]
"""


def start(cache, before="", after=""):
    command = [sys.executable, "-B", "-c", SCRIPT.format(before=before, after=after), cache]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def outcome(process):
    out, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    return out.strip()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A cache that two processes filled at once."""
    cache = tmp_path_factory.mktemp("cache")
    assert "compiled" in [outcome(each) for each in [start(cache), start(cache)]]
    return cache


@pytest.fixture
def cache(shared, tmp_path):
    return shutil.copytree(shared, tmp_path / "cache")


def test_a_read_only_cache_costs_only_time(cache):
    for each in [cache, *cache.rglob("*")]:
        each.chmod(0o555)
    try:
        # numba does not read from a folder where it cannot write, and root can write anywhere.
        assert outcome(start(cache)) == ("loaded" if os.access(cache, os.W_OK) else "compiled")
    finally:
        for each in [cache, *cache.rglob("*")]:
            each.chmod(0o755)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_file_that_was_cut_short_is_replaced(cache, ending):
    (file,) = cache.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    again = 'for _ in "12": unit.cache_clear(); found = unit("begin")\nassert found.cache_hits'
    assert outcome(start(cache, after=again)) == "compiled"


def test_machine_code_that_was_overwritten_is_not_run(cache):
    (file,) = cache.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    # The code follows the object file's header, and the pickle around it stays sound.
    code = content.index(b"\x7fELF" if sys.platform == "linux" else pytest.skip("needs ELF")) + 64
    content[code : code + 512] = bytes(512)
    file.write_bytes(content)
    assert outcome(start(cache)) == "compiled"


def test_a_cache_with_nowhere_to_live(tmp_path):
    (tmp_path / "file").touch()
    assert outcome(start(tmp_path / "file" / "cache")) == "compiled"


def test_a_cache_on_a_disk_that_takes_no_more(tmp_path):
    pytest.importorskip("resource")
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, ({}, most))"
    before = f"import resource; soft, most = resource.getrlimit(resource.RLIMIT_FSIZE); {limit.format(0)}"
    assert outcome(start(tmp_path, before, limit.format("soft"))) == "compiled"
    assert not list(tmp_path.rglob("*.nbc"))
