"""What a program does around a run: masked arrays, copies, Ctrl-C and limits on memory."""

import _thread
import copy
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from building import chain, loop
from numpy.testing import assert_array_equal

import estiblocks as eb
from estiblocks.runner import memory_limit
from estiblocks.runner.driver.pass_run import PassRun


@pytest.mark.parametrize(
    "masked", [np.ma.masked_equal([1, -9999, 1, 2], -9999), list(np.ma.masked_invalid([1, np.inf, 1, 2]))]
)
def test_masked_is_missing(masked):
    d, t = eb.topology("sampled-filter"), np.arange(4.0)
    expected = eb.run(d, inputs={"y": (t, [1, np.nan, 1, 2])})["estimate"]
    assert_array_equal(eb.run(d, inputs={"y": (t, masked)})["estimate"], expected)
    assert_array_equal(eb.run(d, inputs={"y": (t.astype("M8[s]"), masked)})["estimate"], expected)
    assert_array_equal(eb.Stepper(d).push(t, y=masked)["estimate"], expected)
    stepper = eb.Stepper(d)
    assert_array_equal([stepper.push(k, y=masked[k])["estimate"][0] for k in range(4)], expected)


every_copy = pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)


@every_copy
def test_a_simulation_that_has_run_can_be_copied(copied):
    simulation = eb.Simulation(eb.topology("filter", simulated=True))
    expected = simulation.run(1)["estimate"]
    assert_array_equal(copied(simulation).run(1)["estimate"], expected)


@every_copy
@pytest.mark.parametrize("name", ["filter", "sampled-filter"])
def test_a_copy_of_a_stepper_goes_on_by_itself(copied, name):
    first = copied(eb.Stepper(eb.topology(name)))
    first.push([0, 1], y=[1, 2])
    second = copied(first)
    assert_array_equal(*(each.push([2, 3], y=[0, 5])["estimate"] for each in (first, second)))
    first.finish()
    with pytest.raises(eb.SimulationError, match="has finished"):
        copied(first).push(9, y=1)


@pytest.mark.filterwarnings("ignore::estiblocks.SlowBlockWarning")
@pytest.mark.parametrize("engine", ["native", "plain"])
@pytest.mark.usefixtures("hears_ctrl_c")
def test_ctrl_c_beside_a_python_block_stops_the_run(engine):
    wave = eb.TimeFunction(lambda t: t if t < 1 else 1.0)
    simulation = eb.Simulation(
        loop(lambda x: x.diagram.add("g", wave) - np.tanh(x), np.ones(3000)), engine=engine
    )
    options = {"step": 1e-3, "every": 1, "check_step": False}
    simulation.run(0.01, **options)
    for _ in range(5):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            simulation.run(30, **options)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("hears_ctrl_c")
@pytest.mark.parametrize("quick_instants", [0, 30_000])
def test_ctrl_c_is_heard_inside_a_slow_instant(quick_instants, monkeypatch):
    # Between samples the model is integrated in steps of about 1e-5, all within one instant.
    sensors = {"y": eb.Sensor(h=1, R=1)}
    model = eb.Model(f=lambda x: 1 - 1e5 * (x + x**3), Q=1, P0=1, time="continuous", sensors=sensors)
    t = np.r_[np.arange(-quick_instants, 0) * 1e-9, np.arange(100) * 4.0]
    contexts, interrupted_at, real = [], [], PassRun._call

    def interrupt_once_slow():
        while not contexts or contexts[-1].t <= 0:
            time.sleep(0.001)
        _thread.interrupt_main()
        interrupted_at.append(contexts[-1].t)

    monkeypatch.setattr(PassRun, "_call", lambda run: contexts.append(run.context) or real(run))
    (watcher := threading.Thread(target=interrupt_once_slow, daemon=True)).start()
    with pytest.raises(KeyboardInterrupt):
        eb.run(eb.kalman_filter(model), inputs={"y": (t, 0 * t)})
    watcher.join()
    assert contexts[-1].t <= interrupted_at[0] + 4 < t[-1]


def test_the_memory_limit_follows_ulimit():
    code = (
        "import resource; from estiblocks.runner.memory_limit import default_memory_limit as limit;"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)); print(limit())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**30


def test_the_memory_limit_follows_nested_control_groups_and_windows(tmp_path):
    files = {
        "proc/self/cgroup": "0::/a/b",
        "sys/fs/cgroup/a/b/memory.max": "max",
        "sys/fs/cgroup/a/memory.max": "77",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory_limit._control_group_limits(tmp_path)) == [77]

    class Kernel32:
        def GlobalMemoryStatusEx(self, status):
            status[1:6] = 800, 1, 300, 1, 9000
            return status[0] == 64

    assert memory_limit._windows_memory(Kernel32()) == 300


def test_libm_is_the_same_after_numba_has_bound_its_own():
    import numba

    numba.njit(lambda x: np.arctan2(x, 2.0) + np.hypot(x, 1.0))(1.0)
    result = eb.run(chain(eb.TimeFunction("arctan2(t, -2) + hypot(t, 1e-3) + t % 0.3")), 1)
    expected = [math.atan2(t, -2) + float(np.hypot(t, 1e-3)) + t % 0.3 for t in result.t]
    assert_array_equal(result["y"], expected)
