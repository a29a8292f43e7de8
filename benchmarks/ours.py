"""Our side of each benchmark. A function builds its diagram and returns the work to time, which gives the answer."""

import math

import numpy as np

import estiblocks as eb


def linear_problem(states, outputs, samples, pole=0.95, noise=0.1):
    """A stable, dense model, and a record to smooth."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(states)
    turn, mix = np.linalg.qr(rng.normal(size=(states, states)))[0], rng.normal(size=(states, states))
    model = {
        "F": pole * turn,
        "H": rng.normal(size=(outputs, states)),
        "Q": noise * (mix @ mix.T / states + np.eye(states)),
    }
    if states == 1:
        model = {"F": np.full((1, 1), pole), "H": np.ones((1, 1)), "Q": np.full((1, 1), noise)}
    drive, errors = rng.normal(size=(2, samples, outputs))
    y = lfilter([math.sqrt(noise)], [1, -pole], drive, axis=0) + errors
    return {**model, "R": np.eye(outputs), "P0": np.eye(states)}, y


def kalman_bucy_diagram():
    diagram = eb.Diagram("Kalman-Bucy filter")
    y = diagram.add("y", eb.Sine())
    P, x = diagram.add("P", eb.Integrator(1.0)), diagram.add("x", eb.Integrator())
    gain = 5 * P
    P.connect(2 - 2 * P - gain * P)
    x.connect(gain * (y - x) - x)
    diagram.output("x", x)
    return diagram


def kalman_bucy(until):
    """x at the end, with every step recorded."""
    simulation = eb.Simulation(kalman_bucy_diagram())
    return lambda: simulation.run(until, step=1e-3)["x"][-1]


def add_lags(diagram, count):
    lags = [diagram.add("u", eb.Constant(1.0))]
    for k in range(count):
        lag = diagram.add(f"x{k}", eb.Integrator())
        lags.append(lag.connect(lags[-1] - lag))
    return lags[1:]


def chain(count):
    """A function of the end time, which gives the tenth lag's output then."""
    diagram = eb.Diagram("Chain of lags")
    lags = add_lags(diagram, count)
    diagram.output("tenth", lags[9])
    diagram.output("last", lags[-1])
    simulation = eb.Simulation(diagram)
    return lambda until: simulation.run(until, step=0.01)["tenth"][-1]


def _on_record(diagram, y, signals):
    simulation, times = eb.Simulation(diagram, record=signals), np.arange(len(y), dtype=float)

    def work():
        result = simulation.run(inputs={"y": (times, y)})
        return [result[name] for name in signals]

    return work


def _scalar_diagram(model, lag=math.inf):
    """The Ornstein-Uhlenbeck signal that is the model's at unit spacing."""
    f, q, r = (model[name].item() for name in "FQR")
    parameters = {"alpha": -math.log(f), "variance": q / (1 - f * f), "mean": 0, "r": r}
    name = "sampled-smoother" if lag == math.inf else "sampled-lag-smoother"
    return eb.topology(name, **parameters, x0=0, p0=model["P0"].item(), lag=lag)


def scalar_smoother(model, y, lag=math.inf):
    return _on_record(_scalar_diagram(model, lag=lag), y[:, 0], ["estimate", "variance"])


def matrix_smoother(model, y, lag=math.inf):
    return _on_record(eb.kalman_smoother(eb.LinearModel(**model), lag), y, ["estimate", "variance"])


def many_series(model, series):
    simulation = eb.Simulation(_scalar_diagram(model))
    records = {"y": (np.arange(series.shape[1], dtype=float), series)}

    def work():
        found = eb.ensemble(simulation, records=records, paths=True, progress=False)
        return [found.paths("estimate"), found.paths("variance")]

    return work


def two_state_smoother(model, y, lag=math.inf):
    name = "sampled-nonlinear-smoother" if lag == math.inf else "sampled-nonlinear-lag-smoother"
    return _on_record(eb.topology(name, **model, lag=lag), y, ["p_high"])


def forward_run(until):
    """A filter on its own noisy signal, with an event at each step and 101 rows however long it runs."""
    simulation = eb.Simulation(eb.topology("filter", simulated=True))
    return lambda: simulation.run(until, step=0.01, every=until / 100)


def reverse_run(count, until):
    """One signal, the last of `count` lags, crosses into a reverse pass."""
    diagram = eb.Diagram("Lags, then a reverse integrator")
    last = add_lags(diagram, count)[-1]
    diagram.output("rest", diagram.add("rest", eb.Integrator(direction="reverse"), last))
    simulation = eb.Simulation(diagram)
    return lambda: simulation.run(until, step=0.01, every=until / 100)["rest"][0]


def monte_carlo(runs, until, threads):
    simulation = eb.Simulation(eb.topology("filter", simulated=True))

    def work():
        found = eb.ensemble(simulation, until, runs=runs, step=0.01, every=1, threads=threads, progress=False)
        return [found.mean("estimate"), found.variance("estimate")]

    return work
