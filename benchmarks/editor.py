"""How soon the editor's page follows an edit of a diagram of 30 blocks. It needs playwright and a Chromium on PATH."""

import statistics
import sys
import tempfile
from pathlib import Path

import estiblocks as eb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from editing_page import Hand, chromium, serving

STAGES, REPEATS = 7, 15
# From a control's event to the frame after the one in which the plots, and any new picture, are drawn.
TIMED = """async ([label, value, event]) => {
    const control = document.querySelector(`[aria-label="${label}"]`), plots = document.getElementById("plots");
    const before = plots.dataset.revision, began = performance.now();
    control.value = value;
    control.dispatchEvent(new Event(event, {bubbles: true}));
    do await new Promise(requestAnimationFrame); while (plots.dataset.revision === before);
    await new Promise(resolve => setTimeout(resolve));
    return performance.now() - began;
}"""


def lags() -> eb.Diagram:
    """Noise on a sine, through seven first-order lags of four blocks each."""
    d = eb.Diagram("Thirty blocks")
    d.parameter("rate", 4.0)
    signal = d.add("noisy", eb.Sum(), d.input("y"), d.add("noise", eb.WhiteNoise(0.1, 0.01)))
    for k in range(STAGES):
        x = d.add(f"x{k}", eb.Integrator())
        error = d.add(f"sum{k}", eb.Sum("+-"), signal, d.add(f"back{k}", eb.Gain(1.0), x))
        signal = x.connect(d.add(f"gain{k}", eb.Gain("rate"), error))
    d.output("estimate", signal)
    return d


def main() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        lags().save(Path(folder) / "lags.toml")
        with serving(folder, "lags.toml") as (_, address):
            page = playwright.chromium.launch(**chromium()).new_page(viewport={"width": 1366, "height": 768})
            hand, times = Hand(page, address), {"parameter change": [], "rewiring": []}
            for k in range(REPEATS):
                hand.settle("equations")
                times["parameter change"].append(
                    page.evaluate(TIMED, ["Slide rate", 0.04 * (k + 1), "input"])
                )
            # Each rewiring gives a structure that has not been compiled before.
            for k in range(REPEATS):
                stage = STAGES - 1 - k % 5
                hand.click("block", f"sum{stage}")
                hand.settle("equations")
                source = f'["{("noisy", "x0", "y")[k // 5]}","y"]'
                times["rewiring"].append(page.evaluate(TIMED, ["Source of u1", source, "change"]))
                hand.settle()
                assert hand.state(
                    "state.picture.revision === state.view.revision && !state.outcome.problems.length"
                )
    for name, each in times.items():
        print(f"{name}: median {statistics.median(each):.0f} ms, slowest {max(each):.0f} ms of {len(each)}")


if __name__ == "__main__":
    if not chromium():
        print("The editor is not measured: there is no Chromium on PATH.")
    else:
        main()
