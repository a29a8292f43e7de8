"""Starts `estiblocks edit`, and works its page with the mouse and the keyboard."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

# In milliseconds. The first run after installing compiles the solvers.
_PATIENCE = 180_000
_UNWANTED = "gpu quic background-networking component-update sync"
_CENTRE_OF_WIRE = """e => {
    const p = e.getPointAtLength(e.getTotalLength() * 0.6).matrixTransform(e.getScreenCTM());
    return [p.x, p.y];
}"""


def chromium():
    """The arguments that launch the Chromium on PATH, or None."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    flags = ["--no-first-run", *(f"--disable-{each}" for each in _UNWANTED.split())]
    return program and {"executable_path": program, "args": flags}


@contextmanager
def serving(folder, *arguments):
    """Yields the process and the address that it printed."""
    command = [sys.executable, "-m", "estiblocks", "edit", *arguments, "--no-browser"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.send_signal(signal.SIGINT if sys.platform != "win32" else signal.SIGTERM)
            try:
                process.wait(20)
            finally:
                process.kill()


class Hand:
    """Each step waits until the page has drawn and run its result."""

    def __init__(self, page, address):
        self.page = page
        page.goto(address)
        page.wait_for_selector("#plots[data-revision]", timeout=_PATIENCE)

    def settle(self, *also):
        busy = ", ".join(
            f"body[data-waiting~={name}]" for name in ("change", "picture", "run", "slider", *also)
        )
        self.page.wait_for_selector(busy, state="detached", timeout=_PATIENCE)

    def at(self, kind, name):
        """The middle of a block, an output, an outlet, a loose end or a wire."""
        found = self.page.locator(f'[data-{kind}="{name}"]')
        if kind == "wire":
            return found.evaluate(_CENTRE_OF_WIRE)
        box = found.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def drag(self, start, end):
        mouse = self.page.mouse
        mouse.move(*start)
        mouse.down()
        mouse.move(*end, steps=3)
        mouse.up()
        self.settle()

    def click(self, kind, name):
        self.page.mouse.click(*self.at(kind, name))
        self.settle()

    def button(self, name):
        self.page.get_by_role("button", name=name, exact=True).last.click()
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()

    def fill(self, **fields):
        for label, text in fields.items():
            self.page.get_by_label(label.replace("_", " "), exact=True).fill(text)
            self.press("Enter")

    def choose(self, label, option):
        self.page.get_by_label(label, exact=True).select_option(label=option)
        self.settle()

    def place(self, kind, point, **fields):
        """Drag a block from the palette, and fill in its form."""
        self.page.locator(f'[data-type="{kind}"]').scroll_into_view_if_needed()
        self.drag(self.at("type", kind), point)
        self.fill(**fields)

    def beside(self, name, dx, dy):
        x, y = self.at("block", name)
        return x + dx, y + dy

    def wire(self, outlet, loose):
        self.drag(self.at("outlet", outlet), self.at("loose", loose))

    def open(self, name):
        self.button("Open")
        self.page.get_by_label("Search files and ready-made diagrams").fill(name)
        self.press("Enter")

    def state(self, expression):
        """Read the page's state through its own module."""
        module = self.page.locator("script[type=module]").get_attribute("src").replace("main.js", "store.js")
        return self.page.evaluate(
            f"async module => {{ const {{ state }} = await import(module); return {expression} }}", module
        )

    def plotted(self, *signal):
        """The times and the first line of a signal in the plots."""
        run = self.state("state.outcome.run")
        (line,) = (each["columns"][0][0] for each in run["signals"] if tuple(each["path"]) == signal)
        return [self.page.evaluate("column => unpacked(column)", run["columns"][k]) for k in (run["t"], line)]
