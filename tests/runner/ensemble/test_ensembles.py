import itertools
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estiblocks as eb
from estiblocks.runner import simulation
from estiblocks.runner.ensemble import ensembles, jobs
from estiblocks.runner.ensemble.ensembles import ensemble


def walk():
    diagram = eb.Diagram("walk")
    diagram.parameter("q", 1.0)
    diagram.output("x", diagram.add("x", eb.RandomWalk(intensity="q", period=1)))
    return diagram


def noisy_copy():
    diagram = eb.Diagram("noisy copy")
    diagram.parameter("q", 1.0)
    noise = diagram.add("noise", eb.WhiteNoise("q", 1))
    diagram.output("z", diagram.add("gain", eb.Gain(1.0), diagram.input("y")) + noise)
    return diagram


def bits(found):
    return {name: values.tobytes() for name, values in found.columns().items()}


def test_a_random_walks_variance_is_q_times_t():
    found = ensemble(walk(), 4, runs=400, vary={"q": [1, 9]})
    low, high = stats.chi2.interval(1 - 1e-4, 399)
    shares = 399 * found.variance("x")[:, 1:] / np.outer([1, 9], found.t[1:])
    assert shares.shape == (2, 4)
    assert ((low < shares) & (shares < high)).all()


def test_each_member_of_the_product_is_that_run_alone():
    times, values = np.arange(4.0), np.random.default_rng(0).normal(size=(3, 4))
    vary = {"q": [1, 4], "gain.gain": [2.0, "3 * q"]}
    found = ensemble(noisy_copy(), runs=2, vary=vary, records={"y": (times, values)}, seed=5, paths=True)
    assert found.paths("z").shape == (4, 6, 4)
    alone = eb.Simulation(noisy_copy())
    for (case, chosen), k in itertools.product(enumerate(itertools.product(*vary.values())), range(6)):
        parameters = dict(zip(vary, chosen, strict=True))
        assert {name: each[case] for name, each in found.cases.items()} == parameters
        run = alone.run(parameters=parameters, inputs={"y": (times, values[k // 2])}, seed=5, run_number=k)
        np.testing.assert_array_equal(found.paths("z")[case, k], run["z"])


@pytest.mark.parametrize("average", [False, (2, 30)])
def test_no_bit_depends_on_threads_batches_or_keeping_paths(monkeypatch, average):
    options = {"runs": 13, "vary": {"q": [1, 2, 3]}, "average": average}
    expected = bits(ensemble(walk(), 40, threads=1, paths=True, **options))
    for threads, sizes in [(1, [1]), (2, [3, 5, 1]), (3, [100]), (2, [14, 2, 20])]:
        cycle = itertools.cycle(sizes)
        monkeypatch.setattr(ensembles, "_batch_size", lambda *_, cycle=cycle: next(cycle))
        assert bits(ensemble(walk(), 40, threads=threads, **options)) == expected


def test_statistics_of_records_with_gaps_match_scipy():
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(5, 7)), index=[0, 1, 2.5, 3, 7])
    table.iloc[1, :3] = table.iloc[2, 1:] = table.iloc[3] = np.nan
    found = ensemble(noisy_copy(), records={"y": table}, parameters={"q": 0})
    np.testing.assert_array_equal(found.t, table.index)
    np.testing.assert_array_equal(found.count("z"), [7, 4, 1, 0, 7])
    np.testing.assert_allclose(found.mean("z"), table.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(found.variance("z"), table.var(axis=1), rtol=1e-13)
    expected = stats.ttest_1samp(table.iloc[1].dropna(), 0).confidence_interval(0.9)
    np.testing.assert_allclose(np.array(found.interval("z", 0.9))[:, 1], expected, rtol=1e-10)
    assert list(found.to_pandas()) == ["z.mean", "z.std", "z.low", "z.high", "z.count"]
    averaged = ensemble(noisy_copy(), records={"y": table}, parameters={"q": 0}, average=(0, 3), paths=True)
    np.testing.assert_allclose(averaged.paths("z")[:, 0], table.loc[0:3].mean(), rtol=1e-13)
    assert averaged.t.tolist() == [3]


def test_an_infinite_value_makes_the_mean_infinite():
    records = {"y": ([0, 1], [[np.nan, 1], [2, 3]])}
    found = ensemble(eb.topology("sampled-filter", p0=np.inf, x0=0), records=records)
    assert found.mean("variance")[0] == np.inf
    assert np.isnan(found.variance("variance")[0])
    assert np.isfinite(found.interval("variance")[0][1])


def test_vector_cases_and_signals_have_a_column_for_each_number():
    diagram = eb.Diagram()
    diagram.output("c", diagram.add("c", eb.Constant([0, 0])))
    found = ensemble(diagram, 1, every=1, vary=[{"c.value": [1, 2]}, {"c.value": [3, 4]}])
    assert found.to_pandas().reset_index().to_dict("list") == {
        "c.value[0]": [1, 1, 3, 3],
        "c.value[1]": [2, 2, 4, 4],
        "t": [0, 1, 0, 1],
        "c[0]": [1, 1, 3, 3],
        "c[1]": [2, 2, 4, 4],
    }
    with pytest.raises(eb.ParameterError, match="differ in shape"):
        ensemble(diagram, 1, vary={"c.value": [[1, 2], [3, 4, 5]]})


def test_a_warm_simulation_is_not_compiled_again(monkeypatch):
    warm = eb.Simulation(walk())
    expected = warm.run(3, parameters={"q": 2})["x"]
    monkeypatch.setattr(simulation, "compiled_for", None)
    found = ensemble(warm, 3, runs=5, vary={"q": [1, 2]}, threads=3, paths=True)
    np.testing.assert_array_equal(found.paths("x")[1, 0], expected)


def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr(ensembles, "_MOST_BYTES", 2**19)
    warm = eb.Simulation(walk())
    warm.run(1)
    tracemalloc.start()
    try:
        ensemble(warm, 20_000, runs=96, threads=1)
        assert tracemalloc.get_traced_memory()[1] < 96 * 20_000 * 8 / 2
    finally:
        tracemalloc.stop()


def test_progress_rises_to_one_and_an_interruption_stops_the_threads(monkeypatch):
    shares, batches, real = [], [], jobs.Batches.run
    ensemble(walk(), 3, runs=20, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] == 1

    def interrupt(share):
        raise KeyboardInterrupt

    monkeypatch.setattr(jobs.Batches, "run", lambda *given: batches.append(1) or real(*given))
    with pytest.raises(KeyboardInterrupt):
        ensemble(walk(), 3, runs=10**9, threads=2, progress=interrupt)
    assert len(batches) <= 2
    assert not [each for each in threading.enumerate() if each.name.startswith("estiblocks")]


def test_the_first_run_that_fails_is_named():
    with pytest.raises(eb.ParameterError, match=r"^Run 0 with q = -2: Block 'x'.*intensity"):
        ensemble(walk(), 3, runs=3, vary={"q": [1, 2, 3, -2, -3, 4, 5, 6]}, threads=1)


def test_plots_show_the_means_against_time_or_the_first_parameter():
    found = ensemble(walk(), 4, runs=3, vary={"q": [1, 4]})
    np.testing.assert_array_equal([line.get_ydata() for line in found.plot().axes[0].lines], found.mean("x"))
    found = ensemble(walk(), at=[4], runs=3, vary={"q": [100, 1, 10], "x.initial": [0, 5]})
    figure = found.plot()
    np.testing.assert_array_equal(
        figure.axes[0].lines[1].get_data(), [[1, 10, 100], found.mean("x")[[3, 5, 1], 0]]
    )
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["x.initial = 0", "x.initial = 5"]
    assert figure.axes[0].get_xscale() == "log"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"runs": 2.5}, "runs"),
        ({"threads": 0}, "threads"),
        ({"threads": 1, "client": 1}, "Give one"),
        ({"client": "cluster"}, "distributed.Client"),
        ({"vary": {"q": 1}}, "list of its values"),
        ({"vary": {"q": []}}, "list of its values"),
        ({"vary": {"Q": [1]}}, "Did you mean 'q'"),
        ({"vary": [{"q": 1}, {"x.initial": 1}]}, "the same parameters"),
        ({"vary": {"q": [1]}, "parameters": {"q": 2}}, "both"),
        ({"vary": {"x.period": [1, 0.5]}}, "Give `every` or `at`"),
        ({"vary": {"x.period": [1, 0.5]}, "average": True}, "Give `every` or `at`"),
        ({"vary": dict.fromkeys("abcd", range(100))}, "limit"),
        ({"records": {"y": ([0, 1], [1, 2])}}, "a row of values for each record"),
        ({"records": {"y": ([0, 1], [[1, 2], [3]])}}, "NaN"),
        ({"records": {"y": ([0], [[1]]), "u": ([0], [[1], [2]])}}, "different numbers of records"),
        ({"average": (2, 1)}, "average"),
        ({"average": 2}, "average"),
        ({"average": (7, 8)}, "No row"),
        ({"run_number": 3}, "give a seed"),
        ({"sede": 3}, "Did you mean 'seed'"),
        ({"runs": 10**12, "paths": True}, "paths would take"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(eb.EstiblocksError, match=message):
        ensemble(walk(), 3, **options)


def test_mistakes_in_reading_are_explained():
    found = ensemble(walk(), 3, runs=2)
    for read, message in [
        (lambda: found.paths("x"), "paths=True"),
        (lambda: found.mean("X"), "Did you mean 'x'"),
        (lambda: found.interval("x", 95), "such as 0.95"),
    ]:
        with pytest.raises(eb.ParameterError, match=message):
            read()


@pytest.mark.parametrize("as_table", [False, True])
def test_dated_records_and_inputs_share_one_clock(as_table):
    d, dates = eb.Diagram(), pd.date_range("2020", periods=6, freq="s")
    d.output("sum", d.input("y") + d.input("u"))
    y = pd.DataFrame({"a": [1, 2, 3]}, dates[3:]) if as_table else (dates[3:].to_numpy(), [[1, 2, 3]])
    found = ensemble(d, inputs={"u": pd.Series(10.0 * np.arange(6), dates)}, records={"y": y}, paths=True)
    assert found.t.tolist() == [0, 1, 2, 3, 4, 5]
    np.testing.assert_array_equal(found.paths("sum").ravel(), [np.nan, np.nan, np.nan, 31, 42, 53])


def test_cases_of_other_shapes_within_a_batch_are_refused():
    d = eb.Diagram()
    d.output("c", d.add("c", eb.Constant([0, 0])))
    with pytest.raises(eb.ParameterError, match="differ in shape"):
        ensemble(d, 1, vary={"c.value": [[1, 2], [1, 2], [1, 2], [3, 4, 5]]}, threads=1)


def test_one_diverging_run_among_many_gives_its_warning():
    diagram = eb.kalman_filter(eb.Model(1, 0, P0=1e-6, sensors={"y": eb.Sensor(1, 1)}))
    values = np.random.default_rng(0).normal(size=(60, 20))
    values[45] += 100
    with pytest.warns(eb.EstiblocksWarning, match="diverg"):
        ensemble(diagram, records={"y": (np.arange(20.0), values)}, threads=1)
