"""What the lessons' prose states is what they compute, and what closed forms give."""

import json
import re

import numpy as np
import pytest
from course import LESSONS, finished
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

import estiblocks as eb
from estiblocks.lessons.notebooks import notebook

# The course's signal has α = σ² = 1, in noise of density 0.2.
N = 0.2
RATE = np.sqrt(1 + 2 / N)
FILTER, SMOOTHER = 2 / (RATE + 1), 1 / RATE


def open_lesson(number):
    """The finished lesson, and a check that its prose has a phrase whose number is each value, rounded."""
    name = list(LESSONS)[number - 1]
    cells = json.loads(notebook(LESSONS[name]))["cells"]
    prose = " ".join(
        " ".join(line for c in cells if c["cell_type"] == "markdown" for line in c["source"]).split()
    )

    def states(phrase, *values):
        assert phrase in prose
        figure = re.findall(r"\d+(?:\.\d+)?", phrase)[-1]
        assert {f"{value:.{len(figure.partition('.')[2])}f}" for value in values} == {figure}

    return finished(name), states


def test_two_readings():
    lesson, states = open_lesson(1)
    states("best gain is 0.8", 4 / 5, lesson.shares[lesson.spreads.argmin()])
    states("estimate is 22.4", (20 / 4 + 23) / (1 / 4 + 1))
    states("has the variance 0.8", 1 / (1 / 4 + 1), lesson.spreads.min())
    states("settles at 0.2", steady_gain(0.05), lesson.gain[-1])
    states("it is 0.0166", 1 / 60.25, lesson.still["gain"][-1].item())
    assert lesson.estimate == pytest.approx(lesson.by_hand)
    assert lesson.still["estimate"][-1].item() == pytest.approx(lesson.average)


def test_position_and_velocity():
    lesson, states = open_lesson(2)
    F, H, Q = lesson.F, lesson.H, lesson.Q
    states("a covariance of 4", lesson.P_before[0, 1])
    assert lesson.x_after == pytest.approx([4, 2])
    before = solve_discrete_are(F.T, H.T, Q, 4)
    P = before - np.outer(before[0], before[0]) / (before[0, 0] + 4)
    states("off by about 1.20", np.sqrt(P[0, 0]), lesson.spread[-1, 0])
    states("about 0.43", np.sqrt(P[1, 1]), lesson.spread[-1, 1])
    for _ in range(20):
        P = F @ P @ F.T + Q
    states("off by about 13.6", np.sqrt(P[0, 0]), np.sqrt(lesson.tunnel["variance"][59, 0]))
    ahead = (F @ P @ F.T)[0, 0]
    states("a gain of 0.98", ahead / (ahead + 4), lesson.tunnel["y_update.gain"][60, 0, 0])


def test_fusing_sensors():
    lesson, states = open_lesson(10)
    assert lesson.by_hand["estimate"] == pytest.approx(lesson.tracks["filter"]["estimate"])
    assert list(lesson.rejected) == [60]
    claims = {
        name: np.sqrt(each["variance"][:, :2].sum(axis=1).mean()) for name, each in lesson.tracks.items()
    }
    states("claims about 0.8", claims["filter"])
    states("the smoother 0.6", claims["smoother"])
    assert lesson.errors["smoother"] < lesson.errors["filter"] < np.sqrt(8) < lesson.errors["wheels alone"]
    states("to about 7", lesson.headings["moving"])
    states("it is 29", np.degrees(np.sqrt(0.01 + 120 * 0.002)), lesson.headings["standing"])


def test_first_loop():
    lesson, states = open_lesson(3)
    assert lesson.errors == pytest.approx(1 / (1 + lesson.gains) + N * lesson.gains / 2)
    states("which is 2.16", np.sqrt(2 / N) - 1, lesson.gains[np.argmin(lesson.errors)])
    states("there it is 0.532", min(lesson.errors))


def test_kalman_bucy():
    lesson, states = open_lesson(4)
    states("settles at 0.463", FILTER, lesson.claimed, lesson.actual, lesson.start["variance"][-1])
    states("the gain at 2.32", RATE - 1, lesson.claimed / N)
    states("beats the 0.532", np.sqrt(2 * N) - N / 2)
    states("now 0.270", 0.05 * (np.sqrt(41) - 1), lesson.better["V"][-1])
    states("rises to 5.40", np.sqrt(41) - 1, lesson.better["K"][-1])


def test_prediction():
    lesson, states = open_lesson(5)
    filtered = np.interp(lesson.now, lesson.whole.t, lesson.whole["estimate"])
    assert lesson.forecast == pytest.approx(filtered * np.exp(-lesson.horizons), rel=1e-6)
    states("the filter's 0.463", FILTER, lesson.variance[0])
    states("already 0.927", 1 - (1 - FILTER) / np.e**2, np.interp(1, lesson.horizons, lesson.variance))
    states("worse: 1.142", 1 + (1 - FILTER) * (1 - 2 / np.e), lesson.lazy)


def test_smoothing():
    lesson, states = open_lesson(6)
    run, middle = lesson.run, len(lesson.run.t) // 2
    slip = 0.012 - (np.exp(-4) - np.exp(-5))
    states("ends at 9.3", slip * np.exp(10), lesson.forced["future"][-1])
    states(r"$\varphi$ is 2.16", (RATE + 1) / 2, run["phi"][middle])
    states("$d$ is 1.16", (RATE - 1) / 2, run["d"][middle])
    states("the filter's 0.463", FILTER, lesson.errors[0])
    states("to 0.302", SMOOTHER, lesson.best)
    states("A lag of 0.35", np.log(10) / (2 * RATE), lesson.enough)
    assert re.findall(r"\bt = ([\d.]+)", lesson.printed) == ["0", "0.5", "1", "5", "4.5", "4"]
    assert run["d"][-1] == run["h"][-1] == 0
    assert run["estimate"][-1] == pytest.approx(run["psi"][-1] / run["phi"][-1])


def best_smoothing_error(noise):
    """1 − E tanh²((l + k)/2), for l and k drawn from the stationary density of dl = (2y/N − sinh l) dt."""
    odds = np.linspace(-12, 12, 1201)
    given_high = np.exp(-noise / 2 * np.cosh(odds)) * (1 + np.exp(odds))
    given_high /= given_high.sum()
    return 1 - given_high @ np.tanh((odds[:, None] + odds) / 2) ** 2 @ given_high


def test_linear_against_nonlinear():
    lesson, states = open_lesson(7)
    states("would give 0.302", SMOOTHER)
    states("and 0.199", best_smoothing_error(N))
    states("would give 0.707", 1 / np.sqrt(2))
    states("and 0.692", best_smoothing_error(2))
    # About four standard errors of an average over 5,000 correlation times.
    assert lesson.errors == pytest.approx({"linear": 0.302, "nonlinear": 0.199}, abs=0.025)
    assert lesson.noisy_errors == pytest.approx({"linear": 0.707, "nonlinear": 0.692}, abs=0.045)
    assert abs(lesson.run["linear estimate"]).max() > 1 >= abs(lesson.run["nonlinear estimate"]).max()


def steady_gain(q, r=1.0):
    ahead = (q + np.sqrt(q * q + 4 * q * r)) / 2
    return ahead / (ahead + r)


def test_wrong_model():
    lesson, states = open_lesson(8)
    gain, actual = steady_gain(0.1), lesson.actual["mean_square"][-1]
    lagging, memory = 0.1 * (1 - gain) ** 2 / (gain * (2 - gain)), 0.8 * (1 - gain)
    states("the error is 0.708", lagging + gain / (2 - gain) * (1 + memory) / (1 - memory), actual)
    states("right filter has 0.600", lesson.best["mean_square"][-1])
    states("the filter claims 0.270", gain, lesson.run["variance"][-1])
    states("band 22%", 200 * norm.sf(2 * np.sqrt(gain / actual)))
    states("of about 0.6", lesson.correlation)
    for guess, actually, claims in [
        (0.1, "right guess gives 0.270", "right guess gives 0.270"),
        (1.0, "too high gives 0.464", "claims 0.618"),
        (0.01, "too low gives 0.502", "claims 0.095"),
    ]:
        gain = steady_gain(guess)
        states(actually, (0.1 * (1 - gain) ** 2 + gain**2) / (gain * (2 - gain)), lesson.guesses[guess][0])
        states(claims, gain, lesson.guesses[guess][1])


def test_own_data_and_own_block():
    lesson, states = open_lesson(9)
    # Durbin and Koopman's values for the Nile.
    states("$q$ = 1469", 1469.1, lesson.q)
    states("$r$ = 15099", 15099, lesson.r)
    gain = steady_gain(lesson.q, lesson.r)
    states("Kalman filter by 1824", gain * 9 * lesson.flow[1930], lesson.harm["Kalman"])
    before = lesson.clean.to_pandas()["sceptic"][1929]
    states("sceptic by 142", gain * (lesson.limit - (lesson.flow[1930] - before)), lesson.harm["sceptic"])
    assert lesson.clean["sceptic"][30:59] == pytest.approx(lesson.clean["Kalman"][30:59], rel=1e-4)

    assert lesson.bridged.notna().all()
    assert set(lesson.bridged.loc[1900:1909]) == {lesson.bridged[1899]} != {lesson.bridged[1910]}
    unguarded = eb.Diagram()
    unguarded.output("x", unguarded.add("x", lesson.Sceptic(0.3, 400, 1000), unguarded.input("y")))
    with pytest.raises(eb.SimulationError):
        eb.run(unguarded, inputs={"y": lesson.gappy})
