import signal
import subprocess

import pytest
from editing_page import chromium
from hypothesis import HealthCheck, Phase, settings

from estiblocks.cli import main
from estiblocks.runner.compiler import cache

settings.register_profile(
    "seeded",
    # Cases are drawn from seeds, which do not shrink to anything simpler.
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _patches_take_effect(request):
    """A test that patches the compiler must not be served code that was compiled before."""
    if "monkeypatch" in request.fixturenames and "cli" not in request.fixturenames:
        request.getfixturevalue("monkeypatch").setattr(cache, "MOST_KEPT", 0)


@pytest.fixture
def hears_ctrl_c():
    """A process that a script starts in the background inherits an ignored SIGINT, and Python leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def browser():
    if not chromium():
        pytest.skip("there is no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(**chromium())


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return call
