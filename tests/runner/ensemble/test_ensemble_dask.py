"""On a real cluster of two worker processes, on loopback."""

import os
import socket
import threading

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.runner.ensemble.ensembles import ensemble

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Without a dashboard the scheduler still serves a few pages, by default on a fixed port.
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def bent_walk(bend):
    diagram = eb.Diagram("bent walk")
    diagram.parameter("q", 1.0)
    x = diagram.add("x", eb.RandomWalk(intensity="q", period=1))
    diagram.output("z", diagram.add("bend", eb.Function(bend), x))
    return diagram


def bits(found):
    return {name: values.tobytes() for name, values in found.columns().items()}


def test_users_code_travels_and_each_worker_compiles_once(client):
    def count_compilations():
        from estiblocks.runner import simulation

        def counting(*given, real=simulation.compiled_for):
            counting.calls += 1
            return real(*given)

        if not hasattr(simulation.compiled_for, "calls"):
            simulation.compiled_for, counting.calls = counting, 0
        return simulation.compiled_for.calls

    class Scaled(eb.Block):
        gain: eb.Parameter = 2.0

        def output(self, t, x, u):
            return self.gain * u

    diagram = bent_walk(lambda x: np.tanh(x))
    diagram.output("scaled", diagram.add("scaled", Scaled(), diagram.input("y")))
    warm = eb.Simulation(diagram)
    options = {"runs": 5, "records": {"y": (np.arange(3), np.eye(3))}, "vary": {"q": [1, 2]}, "paths": True}
    local = ensemble(warm, **options)
    client.run(count_compilations)
    remote = ensemble(warm, client=client, **options)
    assert max(client.run(count_compilations).values()) == 1
    for name in ("z", "scaled"):
        np.testing.assert_array_equal(remote.paths(name), local.paths(name))


def test_errors_and_warnings_come_home(client):
    with pytest.raises(eb.ParameterError, match="Run 0 with q = -1"):
        ensemble(bent_walk(np.tanh), 3, vary={"q": [1, -1]}, client=client)
    with pytest.warns(eb.SlowBlockWarning, match="'bend'"):
        ensemble(bent_walk(lambda x: float(str(float(x)))), 3, runs=2, client=client)
    lock = threading.Lock()
    with pytest.raises(eb.ParameterError, match="cannot be pickled"):
        ensemble(bent_walk(lambda x: lock.locked() * x), 3, client=client)


def test_the_command_takes_a_scheduler(client, cli):
    words = ["sweep", "sampled-filter", "--runs", "3", "--until", "1"]
    remote = cli(*words, "--scheduler", client.scheduler.address)
    assert (remote.returncode, remote.stdout) == (0, cli(*words).stdout)


def test_a_scheduler_that_does_not_answer_is_a_users_mistake(cli):
    import dask

    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        done = cli("sweep", "filter", "--runs", 2, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert done.returncode == 2
    assert "Cannot reach a Dask scheduler" in done.stderr


def test_a_worker_that_dies_in_a_batch_changes_no_bit(client, tmp_path):
    mark = tmp_path / "died"

    def arm():
        from estiblocks.runner.ensemble import jobs

        def dying(batches, members, report, real=jobs.Batches.run):
            if 40 in members.run_numbers and not mark.exists():
                mark.touch()
                os._exit(1)
            return real(batches, members, report)

        jobs.Batches.run = dying

    options = {"runs": 67, "vary": {"q": [1, 2]}, "seed": 3}
    before = set(client.run(os.getpid).values())
    client.run(arm)
    remote = ensemble(bent_walk(np.tanh), 20, client=client, **options)
    assert mark.exists()
    assert before - set(client.run(os.getpid).values())
    assert bits(remote) == bits(ensemble(bent_walk(np.tanh), 20, threads=1, **options))
