"""The explorer's page, driven in headless Chromium."""

import json
import math
import re

import numpy as np
import pytest
from building import chain

import estiblocks as eb

HOSTILE = "</script><b>"
INPUTS = {"y": np.sin}
PLOTTED = "k => plots.at(k).chart.data"


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page, which must then log nothing and ask for nothing."""
    page, complaints, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    file = tmp_path / "page.html"

    def opened(html):
        file.write_text(html, encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield opened
    page.close()
    assert complaints == []
    assert requests == [file.as_uri()]


@pytest.fixture(scope="module")
def smoother():
    return eb.explore(eb.topology("smoother"), 2, every=0.02, inputs=INPUTS, vary={"N": [0.05], "lag": [0.1]})


def expected(**parameters):
    return eb.run(eb.topology("smoother"), 2, every=0.02, inputs=INPUTS, parameters=parameters, record="all")


def shown(page, plot):
    """The times and the known part of a plot's first line, as the plotting library holds them."""
    t, _, known, *_ = page.evaluate(PLOTTED, plot)
    return np.array(t), np.array(known, dtype=float)


def click_wire(page, name):
    wire = page.locator("path.target", has=page.locator(f"title:text-is('Plot {name}')"))
    spot = "e => { const p = e.getPointAtLength(8).matrixTransform(e.getScreenCTM()); return [p.x, p.y] }"
    page.mouse.click(*wire.evaluate(spot))


def lit(page):
    return set(page.locator("#picture .lit > title").all_text_contents())


def test_plots_hold_the_runs_values(visit, smoother):
    page, result = visit(smoother.html), expected()
    t, estimate = shown(page, 1)
    assert t.tolist() == result.t.tolist()
    assert estimate == pytest.approx(result["estimate"], rel=1e-7)
    click_wire(page, "h")
    assert shown(page, -1)[1] == pytest.approx(result["h"], rel=1e-7)
    page.get_by_role("button", name="Open psi").click()
    assert page.locator("#trail").text_content().endswith("psi")
    click_wire(page, "loss_ψ")
    assert shown(page, -1)[1] == pytest.approx(2 * result["phi"], rel=1e-7)


def test_the_slider_moves_through_other_runs(visit, smoother):
    page = visit(smoother.html)
    page.locator("#stop").fill("0")
    assert page.locator("#stop-value").text_content() == "= 0.05"
    assert shown(page, 1)[1] == pytest.approx(expected(N=0.05)["estimate"], rel=1e-7)
    page.locator("#parameter").select_option("lag")
    page.locator("#stop").fill("0")
    assert shown(page, 1)[1] == pytest.approx(expected(lag=0.1)["estimate"], rel=1e-7)
    assert "Back over the lag" in page.locator("#passes").text_content()


def test_the_estimate_has_its_error_band(visit, smoother):
    low, high = np.array(visit(smoother.html).evaluate(PLOTTED, 1)[5:7])
    result = expected()
    assert (high + low) / 2 == pytest.approx(result["estimate"], abs=1e-6)
    assert (high - low) / 4 == pytest.approx(np.sqrt(result["variance"]), rel=1e-6)


def test_a_band_takes_the_diagonal_of_a_covariance(visit):
    diagram = eb.Diagram()
    diagram.output("estimate", diagram.add("mean", eb.Constant([1, 2])))
    diagram.output("covariance", diagram.add("spread", eb.Constant([[4, 1], [1, 9]])))
    data = visit(eb.explore(diagram, 1).html).evaluate(PLOTTED, 0)
    assert [data[k][0] for k in (5, 6, 12, 13)] == [-3, 5, -4, 8]


def test_the_last_value_stays_as_a_ghost(visit, smoother):
    page = visit(smoother.html)
    assert set(page.evaluate(PLOTTED, 1)[7]) == {None}
    for key, before in ("[", 0.2), ("]", 0.05):
        page.keyboard.press(key)
        assert page.evaluate(PLOTTED, 1)[7] == pytest.approx(expected(N=before)["estimate"], rel=1e-7)
        assert f"dashed: N = {before}" in page.locator("figcaption").nth(1).text_content()


def test_no_plot_is_dropped(visit):
    diagram = eb.Diagram()
    for k in range(8):
        diagram.output(f"wave{k}", diagram.add(f"_wave{k}", eb.Sine(1, k + 1)))
    page = visit(eb.explore(diagram, 1).html)
    assert page.locator("#offered button").all_text_contents() == [f"wave{k}" for k in range(3, 8)]
    for _ in range(5):
        page.locator("#offered button").first.click()
    assert [each.split()[0] for each in page.locator(".legend").all_text_contents()] == list(diagram.outputs)
    assert page.locator("#offered").text_content() == "8 plots; scroll for all."


@pytest.fixture(scope="module")
def crowded():
    sensors = {
        name: eb.Sensor(h=f"sin(x[{k}])", R=0.1, gate=0.999) for k, name in enumerate(("first", "second"))
    }
    model = eb.Model(f="[x[0] + dt * x[1], x[1] - dt * sin(x[0])]", Q=0.01, x0=[1, 0], P0=1, sensors=sensors)
    samples = ([0, 1, 2], [-0.00123, 0.5, 0.2])
    return eb.explore(
        eb.kalman_smoother(model), inputs=dict.fromkeys(sensors, samples), vary={}, engine="plain"
    )


def test_no_badge_covers_a_block(visit, crowded):
    page, boxes = visit(crowded.html), "all => all.map(e => e.getBoundingClientRect().toJSON())"
    badges, blocks = (
        page.locator(each).evaluate_all(boxes) for each in (".tag rect", ".lit > path, .idle > path")
    )
    assert min(len(badges), len(blocks)) >= 7
    for a in badges:
        for b in blocks:
            assert (
                a["right"] <= b["left"]
                or b["right"] <= a["left"]
                or a["bottom"] <= b["top"]
                or b["bottom"] <= a["top"]
            )


@pytest.mark.parametrize(("width", "height", "button"), [(1366, 700, "#enlarge"), (360, 740, "#jump")])
def test_every_equation_is_in_reach(visit, crowded, width, height, button):
    page = visit(crowded.html)
    whole = page.locator("#told").text_content()
    page.set_viewport_size({"width": width, "height": height})
    page.locator(button).click()
    page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    hidden = page.locator("#told math").evaluate_all("""all => all.filter(math => {
        math.scrollIntoView({ block: "center" });
        const { left, right, top, bottom } = math.getBoundingClientRect();
        const room = $("told").getBoundingClientRect();
        const isBeside = left < room.left || right > room.right;
        return isBeside || top < Math.max(room.top, 0) || bottom > Math.min(room.bottom, innerHeight);
    }).map(math => math.textContent)""")
    assert hidden == []
    assert page.locator("#told").text_content() == whole
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_an_opened_subsystem_has_the_letters_of_its_equations(visit):
    page = visit(eb.explore(eb.topology("filter", simulated=True), 0.1, vary={}).html)
    page.get_by_role("button", name="Open psi").click()
    told = page.locator("#told .block").all_text_contents()
    assert any("yN+βφ+αψ−2Bφψ" in each for each in told)


def test_play_goes_forward_and_then_backward(visit, smoother):
    page = visit(smoother.html)
    # The test hands out the frames, so that it does not depend on the machine's speed.
    page.evaluate("() => { window.requestAnimationFrame = callback => (window.next = callback, 1) }")
    page.keyboard.press("Space")
    frames = page.evaluate("""() => {
        const frames = [];
        for (let now = performance.now(); $("play").textContent.includes("Pause"); next(now += 250)) {
            const known = plots[1].chart.data[2].filter(value => value !== null).length;
            frames.push([document.querySelector("#passes .lit").textContent, +$("now").textContent.slice(4), known]);
        }
        return frames;
    }""")
    names = [name for name, _, _ in frames]
    turn = names.index("2. Reverse ←")
    assert names == ["1. Forward →"] * turn + ["2. Reverse ←"] * (len(names) - turn)
    t, known = np.array([each[1:] for each in frames]).T
    assert min(turn, len(names) - turn) > 20
    assert (t[0], t[turn - 1], t[turn]) == (0, 2, 2)
    assert (np.diff(t[:turn]) > 0).all()
    assert (np.diff(t[turn:]) < 0).all()
    assert not known[:turn].any()
    assert known[turn:] == pytest.approx((2 - t[turn:]) / 0.02 + 1)
    assert page.locator("#now").text_content() == "t = 0"


def test_the_time_sliders_light_blocks_and_put_values_on_wires(visit, smoother):
    page, result = visit(smoother.html), expected()

    def on_wires():
        return sorted(
            float(each.replace("−", "-")) for each in page.locator(".tag:visible").all_text_contents()
        )

    page.locator("#passes input").first.fill("25")
    assert lit(page) == {"phi", "psi"}
    assert on_wires() == pytest.approx(sorted(result[name][25] for name in ("y", "phi", "psi")), rel=5e-3)
    page.locator("#passes input").last.fill("25")
    assert lit(page) == {"d", "h", "ratio"}
    assert on_wires() == pytest.approx(
        sorted(result[name][75] for name in ("y", "phi", "psi", "d", "h", "estimate", "variance")), rel=5e-3
    )
    t, estimate = shown(page, 1)
    assert np.isfinite(estimate).tolist() == (t >= 1.5).tolist()


def test_the_keyboard_alone_will_do(visit, smoother):
    page = visit(smoother.html)

    def tab_to(label):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == label:
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab never reaches {label}")

    tab_to("Plot φ")
    assert page.locator("figcaption").last.text_content().startswith("φ")
    tab_to("Open h")
    tab_to("h.decay (Gain)")
    assert page.locator("#told .block math").text_content() == "decayh=αh"
    for key in ("Escape", "Escape", "PageUp", "ArrowRight", "ArrowRight", "[", "+"):
        page.keyboard.press(key)
    assert page.locator("#trail").text_content() == "Schematic I: smoothing"
    assert page.locator("#now").text_content() == "t = 0.04"
    assert page.locator("#stop-value").text_content() == "= 0.05"
    page.wait_for_function("() => plots[0].chart.scales.x.max === 1")


def test_names_stay_text_in_the_page_and_in_a_notebook(visit):
    diagram = eb.Diagram(f'</title>{HOSTILE}{{{{data}}}}<!--<script>"')
    state = diagram.add(HOSTILE, eb.Integrator(1.0))
    diagram.output(HOSTILE, state.connect(-state))
    page = visit(
        "<!DOCTYPE html><meta charset=utf-8><link rel=icon href=data:,>"
        + eb.explore(diagram, 1)._repr_html_()
    )
    frame = page.frame_locator("iframe")
    assert frame.locator("#trail").text_content() == diagram.name
    assert frame.locator("figcaption").text_content().startswith(HOSTILE)
    assert HOSTILE in frame.locator("#told math").first.text_content()
    frame.get_by_role("button", name=f"{HOSTILE} (Integrator)").click()
    assert frame.locator("b").all_text_contents() == [HOSTILE]
    assert frame.locator("script").count() == 2


def test_a_million_steps_fit_and_keep_their_spikes(visit):
    diagram = chain(eb.WhiteNoise(1, 1e-5), eb.Integrator())
    diagram.output("spike", diagram.add("spike", eb.Pulse(1e-5, 3.00007)))
    diagram.output("level", diagram["b1"] + 1e9)
    explorer = eb.explore(diagram, 10, step=1e-5, vary="b0.density")
    assert len(explorer.html.encode()) < 3e6
    page, result = visit(explorer.html), eb.run(diagram, 10, step=1e-5)
    t, level = shown(page, 2)
    assert (t[0], t[-1], len(result.t)) == (0, 10, 1_000_001)
    assert level == pytest.approx(result["level"][np.searchsorted(result.t, t)], abs=1e-6, rel=0)
    _, _, line, _, top, *_ = page.evaluate(PLOTTED, 1)
    assert (max(line), max(top)) == (0, 1)


def test_gaps_vectors_and_a_single_row(visit):
    diagram = chain(eb.Record([5.0], [[1.0, math.nan, 1e200]]))
    page = visit(eb.explore(diagram).html)
    assert page.locator(".legend span").all_text_contents() == ["1", "NaN", "1e200"]
    assert not page.locator("#vary").is_visible()


def stops(explorer):
    data = json.loads(re.search('type="application/json">(.*?)</script>', explorer.html)[1])
    return {each["name"]: [float(stop["value"]) for stop in each["stops"]] for each in data["sliders"]}


def test_the_sliders_values():
    diagram = chain(eb.Constant(1), eb.Dropout("p", period=0.5))
    diagram.parameter("p", 0.2)
    with pytest.warns(eb.EstiblocksWarning, match="leaves out p = 2"):
        assert stops(eb.explore(diagram, 1)) == {"p": [0.02, 0.04, 0.1, 0.2, 0.4, 1]}
    assert stops(eb.explore(diagram, 1, vary={})) == {}
    with pytest.raises(eb.ParameterError, match=r"With p = 2: .*from 0 to 1"):
        eb.explore(diagram, 1, vary={"p": [2]})
    with pytest.raises(eb.ParameterError, match="No parameter 'q'"):
        eb.explore(diagram, 1, vary="q")
    with pytest.raises(eb.ParameterError, match="gives no scale"):
        eb.explore(diagram, 1, vary="p", parameters={"p": 0})
