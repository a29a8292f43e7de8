"""The editor, worked with the mouse and the keyboard in headless Chromium."""

import io
import os

import numpy as np
import pytest
from editing_page import Hand, serving

import estiblocks as eb

T = np.linspace(0, 4, 41)
RECORD = "t,y\n" + "".join(f"{t:.1f},{np.sin(2 * t):.6f}\n" for t in T)
DROP = """([text, x, y]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "record.csv"));
    const event = new DragEvent("drop", {dataTransfer, clientX: x, clientY: y, bubbles: true, cancelable: true});
    document.elementFromPoint(x, y).dispatchEvent(event);
}"""


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("editing")
    (folder / "record.csv").write_text(RECORD)
    with serving(folder) as (process, address):
        yield folder, address
    assert process.returncode == 0 or os.name == "nt"


@pytest.fixture
def folder(served):
    return served[0]


@pytest.fixture
def hand(browser, served):
    """The page must raise no error, and ask for nothing but its own server."""
    page, errors, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    yield Hand(page, served[1])
    page.close()
    assert errors == []
    assert all(url.startswith(served[1].partition("?")[0]) for url in requests)


@pytest.fixture
def estimate(cli, folder):
    """What `estiblocks run` gives for the record."""

    def run(diagram):
        done = cli("run", diagram, "--input", f"y={folder / 'record.csv'}")
        assert done.returncode == 0, done.stderr
        return np.genfromtxt(io.StringIO(done.stdout), delimiter=",", names=True)["estimate"]

    return run


def save_as(hand, name):
    hand.button("Save as")
    hand.fill(File_name=name)


def drop_record(hand):
    hand.page.evaluate(DROP, [RECORD, *hand.at("block", "y")])
    hand.settle()


@pytest.mark.slow
def test_the_kalman_bucy_filter_from_an_empty_canvas(hand, folder, estimate):
    hand.open("built.toml")
    hand.place("Input", (400, 250))
    hand.place("Sum", hand.beside("y", 110, 0), signs="+-")
    hand.place("Product", hand.beside("sum", 110, 0))
    hand.place("Sum", hand.beside("product", 110, 0))
    hand.place("Integrator", hand.beside("sum2", 110, 0), Name="x")
    hand.place("Riccati", hand.beside("y", 0, -110), Q="2", R="0.2", initial="1")
    hand.place("Gain", (hand.at("block", "sum")[0], hand.at("block", "riccati")[1]), gain="1 / R")
    assert "there is no parameter 'R'" in hand.page.locator("#inspector").inner_text()
    assert hand.plotted("y", "y")[1][-1] == pytest.approx(np.sin(10))
    hand.button("Add the parameter R")
    hand.fill(Parameter_R="0.2")
    hand.place("Gain", hand.beside("x", 0, 90), gain="-1")
    wires = "y sum.u1, sum product.u1, riccati gain.u, gain product.u2, product sum2.u1, sum2 x.u, x gain2.u"
    for source, target in map(str.split, f"{wires}, gain2 sum2.u2, x sum.u2".split(", ")):
        hand.wire(f"{source}.y", target)
    hand.drag(hand.at("outlet", "x.y"), hand.beside("x", 130, 0))
    drop_record(hand)
    hand.button("Save")
    expected = estimate("kalman-bucy")
    assert hand.plotted("estimate")[1] == pytest.approx(expected, abs=1e-6)
    assert estimate(folder / "built.toml") == pytest.approx(expected, abs=1e-7)
    assert eb.load(folder / "built.toml").nodes["gain2"].facing == "left"


@pytest.mark.slow
def test_schematic_two_becomes_a_smoother_and_is_undone(hand, folder, estimate):
    hand.open("filter")
    drop_record(hand)
    filtered = hand.plotted("estimate")[1]
    hand.click("block", "phi")
    hand.page.keyboard.down("Shift")
    hand.click("block", "psi")
    hand.page.keyboard.up("Shift")
    hand.press("Control+c", "Control+v")
    hand.choose("Direction", "reverse")
    hand.click("block", "phi2")
    hand.fill(initial="0", Name="d")
    hand.page.mouse.dblclick(*hand.at("block", "psi2"))
    hand.settle()
    hand.click("block", "integrator")
    hand.fill(initial="0")
    hand.click("block", "sum")
    hand.fill(signs="+---")
    hand.button("Schematic II: filtering")
    hand.click("block", "ratio")
    hand.fill(numerators="2", denominators="2")
    hand.wire("psi2.mean", "ratio.numerator2")
    hand.wire("d.y", "ratio.denominator2")
    save_as(hand, "smoothed")
    expected = estimate("smoother")
    assert hand.plotted("estimate")[1] == pytest.approx(expected, abs=1e-6)
    assert estimate(folder / "smoothed.toml") == pytest.approx(expected, abs=1e-7)
    while hand.state("state.view.canUndo"):
        hand.button("Undo")
    hand.button("Save")
    eb.topology("filter").save(folder / "original.toml")
    assert (folder / "smoothed.toml").read_bytes() == (folder / "original.toml").read_bytes()
    assert estimate(folder / "smoothed.toml") == pytest.approx(filtered, abs=1e-6)


@pytest.mark.slow
def test_by_keyboard_alone_and_names_stay_text(hand):
    hostile = "<img src=x onerror=alert(1)>"
    hand.open("keys.toml")
    for name in ("constant", "integ"):
        hand.press("/", *name, "Enter")
    hand.press("Enter")
    hand.page.keyboard.press("Control+a")
    hand.page.keyboard.type(hostile)
    hand.press("Enter")
    hand.press("Escape", "w", "c", "Escape", "Shift+Tab")
    hand.press("Space", "Tab", "g")
    assert hand.state("state.view.nodes.map(each => each.name)") == ["subsystem"]
    hand.press("Control+z")
    hand.page.locator('[data-block="constant"]').focus()
    hand.press("Tab", "ArrowDown", "r", "o")
    t, area = hand.plotted("estimate")
    assert np.abs(area) == pytest.approx(10 - np.array(t), abs=1e-5)
    hand.settle("equations")
    assert hostile in hand.page.locator("#equations").text_content()
    assert hand.page.locator("img").count() == 0


@pytest.mark.slow
def test_a_slider_moves_the_plots_and_the_exact_error(hand):
    hand.open("kalman-bucy")
    hand.page.get_by_role("tab", name="Exact error").click()
    slider = hand.page.get_by_label("Slide R").bounding_box()
    middle = slider["y"] + slider["height"] / 2
    hand.drag((slider["x"] + slider["width"] / 2, middle), (slider["x"] + slider["width"] - 1, middle))
    hand.settle("error")
    assert hand.page.get_by_label("Parameter R").input_value() == "2"
    # The steady state of dV/dt = −2V + 2 − V²/2.
    steady = 2 * (np.sqrt(2) - 1)
    assert hand.plotted("variance")[1][-1] == pytest.approx(steady)
    assert float(hand.page.locator("#error output").inner_text()) == pytest.approx(steady, abs=1e-4)
    hand.click("wire", "correction.u2")
    assert hand.plotted("K", "y")[1][-1] == pytest.approx(steady / 2)
    hand.press("Delete")
    assert hand.page.locator(".faulty [data-block=correction]").count() == 1
    hand.page.reload()
    hand.page.wait_for_selector("[data-loose='correction.u2']")
    hand.press("Control+z", "Control+z")
    assert hand.page.get_by_label("Parameter R").input_value() == "0.2"


@pytest.mark.slow
def test_a_block_is_dropped_into_a_wire_and_the_plots_are_made_taller(hand):
    hand.open("doubled")
    hand.place("Input", (400, 250))
    hand.press("o")
    hand.place("Gain", hand.at("wire", "estimate."), gain="2")
    assert hand.plotted("estimate")[1][-1] == pytest.approx(2 * np.sin(10), abs=1e-6)
    border = hand.page.get_by_label("Height of the plots").bounding_box()
    hand.drag((600, border["y"] + 3), (600, 300))
    assert hand.page.locator("#plots").bounding_box()["y"] == pytest.approx(300, abs=2)


@pytest.mark.slow
def test_a_long_run_shows_progress_and_stops(hand):
    hand.open("long.toml")
    hand.place("Sine", (400, 250))
    hand.place("Integrator", hand.beside("sine", 110, 0))
    hand.wire("sine.y", "integrator.u")
    hand.press("Escape")
    hand.page.get_by_label("until").fill("1e9")
    hand.page.keyboard.press("Enter")
    hand.page.wait_for_selector("progress")
    hand.button("Stop")
    assert "Stopped" in hand.page.locator("header").inner_text()
    hand.fill(until="2")
    assert hand.plotted("integrator", "y")[0][-1] == 2


@pytest.mark.slow
def test_a_refused_value_stays_in_sight_after_saving_and_plots_follow_a_renaming(hand):
    hand.open("refused.toml")
    hand.place("Sine", (400, 250))
    hand.press("p")
    hand.place("Constant", hand.beside("sine", 0, 110))
    hand.press("p")
    hand.fill(Name="level")
    assert hand.plotted("level", "y")
    name = hand.page.get_by_label("Name", exact=True)
    name.fill("sine")
    hand.button("Save")
    assert "cannot be renamed 'sine'" in hand.page.locator("#notice").inner_text()
    assert (name.input_value(), name.get_attribute("aria-invalid")) == ("sine", "true")
    hand.fill(Name="offset")
    assert hand.page.locator("#notice").count() == 0
