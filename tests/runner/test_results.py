import _thread
import threading

import numpy as np
import pandas as pd
import pytest
from building import chain, loop

import estiblocks as eb
from estiblocks.runner import progress
from estiblocks.runner.plotting import thinned


def test_rows_run_from_the_start_to_the_end_inclusive():
    diagram = chain(eb.Time())
    assert list(eb.run(diagram, 1, every=0.3).t) == [0, 0.3, 0.6, 0.9, 1]
    assert list(eb.run(diagram, 0.3, start=-0.1, step=0.1)["y"]) == [-0.1, 0, 0.1, 0.2, 0.3]
    assert list(eb.run(diagram, at=[0.5, 2])["y"]) == [0.5, 2]
    assert len(eb.run(diagram, 7).t) == 1401


def test_chosen_signals_and_decimation():
    diagram, t = eb.topology("sampled-smoother"), np.arange(10.0) ** 2
    whole = eb.run(diagram, inputs={"y": (t, np.sin(t))}, record="all")
    few = eb.run(diagram, inputs={"y": pd.Series(np.sin(t), t)}, record=["h", "phi.predicted"], decimate=4)
    assert list(few) == ["h", "phi.predicted"]
    pd.testing.assert_frame_equal(few.to_pandas(), whole.to_pandas()[list(few)][::4])
    with pytest.raises(KeyError, match=r"'estimate' was not recorded.*record="):
        few["estimate"]


def test_every_entry_gets_a_column():
    table = eb.run(chain(eb.Constant([[1, 2], [3, 4]])), 0).to_pandas()
    assert table.to_dict("list") == {"y[0,0]": [1], "y[0,1]": [2], "y[1,0]": [3], "y[1,1]": [4]}


def test_a_plot_keeps_names_as_text_and_extremes_in_sight(tmp_path):
    diagram = eb.Diagram(r"$\oops$")
    diagram.add("$5 to $6", eb.Sine())
    figure = eb.run(diagram, 1).plot(tmp_path / "plot.png")
    assert figure.axes[0].get_ylabel() == "$5 to $6"
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    values = np.zeros(10**6)
    values[[123_456, 654_321]] = 5, -5
    kept = values[thinned(values)]
    assert (len(kept) < 5000, kept.min(), kept.max()) == (True, -5, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no end.*--until"),
        ({"until": -1}, "before the start"),
        ({"until": np.inf}, "finite"),
        ({"until": 1, "step": 0}, "step is 0.0"),
        ({"until": 1, "solver": "rk45"}, "Did you mean 'rk4'"),
        ({"until": 1, "every": 1, "at": [1]}, "Give one"),
        ({"until": 1, "at": [2]}, "outside the run"),
        ({"until": 1, "record": ["z"]}, "no signal 'z'"),
        ({"until": 1, "inputs": {"u": 1}}, "no input 'u'"),
        ({"until": 1, "inputs": {"u": np.ones(3)}}, r"\(times, values\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        eb.run(chain(eb.Time()), **options)


def test_progress_is_reported_through_both_passes(monkeypatch, capsys):
    shares, diagram = [], eb.topology("smoother", simulated=True)
    eb.run(diagram, 100, step=0.01, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 <= shares[0] < 0.5 < shares[-1] <= 1
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    eb.run(diagram, 100, step=0.01, progress=True)
    assert "Schematic I" in capsys.readouterr().err


@pytest.mark.usefixtures("hears_ctrl_c")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    diagram = loop(lambda x: -x)
    eb.run(diagram, 1, step=0.1)
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        eb.run(diagram, 1e8, step=1e-3, every=1e8)


@pytest.mark.filterwarnings("error")
def test_a_record_that_ends_early_warns_only_if_its_last_value_is_held():
    model = eb.Model(lambda x, push: x + push, 1, P0=1, inputs=["push"], sensors={"y": eb.Sensor(1, 1)})
    short, long = ([0, 1], [1, 1]), (range(9), np.ones(9))
    eb.run(eb.kalman_filter(model), inputs={"y": short, "push": long})
    with pytest.warns(eb.EstiblocksWarning, match="'push'.* ends at t = 1"):
        eb.run(eb.kalman_filter(model), inputs={"y": long, "push": short})


@pytest.mark.parametrize("t", [np.linspace(-10, 10, 201), -3 + 0.1 * np.arange(61)])
def test_stamps_from_a_negative_start_meet_their_ticks_near_zero(t):
    d, count = eb.Diagram(), np.arange(len(t))
    d.output("y", d.add("held", eb.SampleHold(0.1), d.input("u")))
    assert eb.run(d, inputs={"u": (t, count)})["y"].tolist() == count.tolist()
    stepper = eb.Stepper(d)
    assert [stepper.push(t[k], u=k)["y"][0] for k in count] == count.tolist()


@pytest.mark.parametrize("name", ["sampled-lag-smoother", "sampled-vector-lag-smoother"])
def test_a_lag_from_a_negative_start_keeps_its_last_sample_near_zero(name):
    d, y, t = eb.topology(name, lag=0.2), np.sin(np.arange(201.0)), np.linspace(-10, 10, 201)
    expected = eb.run(d, inputs={"y": (np.arange(201) / 10, y)})["estimate"]
    assert eb.run(d, inputs={"y": (t, y)})["estimate"] == pytest.approx(expected, abs=1e-9)
    stepper = eb.Stepper(d)
    rows = [*(stepper.push(t[k], y=y[k]) for k in range(201)), stepper.finish()]
    assert np.concatenate([each["estimate"] for each in rows]) == pytest.approx(expected, abs=1e-9)
