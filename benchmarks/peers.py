"""The peers' side of each benchmark, in the form of ours.py. Each imports its library only when it is called."""

import ctypes
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def c_kalman_bucy(until):
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("kalman_bucy.c"), f"{folder}/kalman_bucy.so"
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", source, "-o", built, "-lm"], check=True)
        loop = ctypes.CDLL(built).kalman_bucy
    loop.argtypes, loop.restype = [ctypes.c_long, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p], None

    def work():
        steps = round(until / 1e-3)
        times, path = np.empty((2, steps + 1))
        loop(steps, 1e-3, times.ctypes.data, path.ctypes.data)
        return path[-1]

    return work


def _pathsim(feeds, watched, step):
    """`feeds` has each block's sources. Gives a function of the end time."""
    from pathsim import Connection, Simulation
    from pathsim.solvers import RK4

    wires = [
        Connection(source, block[k]) for block, sources in feeds.items() for k, source in enumerate(sources)
    ]
    simulation = Simulation(list(feeds), wires, dt=step, Solver=RK4, log=False)

    def work(until):
        # It sums its steps and goes on until it has passed the end, so it is stopped half a step short.
        simulation.run(until - step / 2, reset=True)
        return float(watched.outputs[0])

    return work


def pathsim_kalman_bucy(until):
    from pathsim.blocks import Adder, Amplifier, Constant, Integrator, Multiplier, Source

    y, q, P, x = Source(np.sin), Constant(2.0), Integrator(1.0), Integrator(0.0)
    gain, decay, learnt, correction = Amplifier(5.0), Amplifier(2.0), Multiplier(), Multiplier()
    dP, innovation, dx = Adder("+--"), Adder("+-"), Adder("+-")
    feeds = {y: [], q: [], P: [dP], gain: [P], decay: [P], learnt: [gain, P], dP: [q, decay, learnt]}
    feeds |= {x: [dx], innovation: [y, x], correction: [gain, innovation], dx: [correction, x]}
    work = _pathsim(feeds, x, 1e-3)
    return lambda: work(until)


def bdsim_kalman_bucy(until):
    """It has no RK4, so its RK45 is held to the same step."""
    from bdsim import BDSim

    simulator = BDSim(
        sysargs=False, graphics=False, progress=False, quiet=True, banner=False, toolboxes=False
    )
    diagram = simulator.blockdiagram()
    y = diagram.WAVEFORM("sine", freq=1, unit="rad/s")
    P, x = diagram.INTEGRATOR(x0=1.0), diagram.INTEGRATOR(x0=0.0)
    gain = 5 * P
    P[0], x[0] = 2 - 2 * P - gain * P, gain * (y - x) - x
    diagram.compile()
    return lambda: simulator.run(diagram, T=until, max_step=1e-3, solver_args={"first_step": 1e-3}).x[-1, 1]


def _lags(count, source, integrator, difference):
    feeds, lags = {source: []}, [source]
    for _ in range(count):
        lag, gap = integrator(), difference()
        feeds |= {lag: [gap], gap: [lags[-1], lag]}
        lags.append(lag)
    return feeds, lags[10]


def pathsim_chain(count):
    from pathsim.blocks import Adder, Constant, Integrator

    return _pathsim(*_lags(count, Constant(1.0), lambda: Integrator(0.0), lambda: Adder("+-")), 0.01)


def _jaxonomy(feeds, watched, step, rows=0):
    """Only its first call compiles. Without `rows` it records nothing, which is several times quicker."""
    import jaxonomy

    logging.getLogger("jaxonomy").setLevel(logging.ERROR)
    sys.setrecursionlimit(100_000)
    builder = jaxonomy.DiagramBuilder()
    builder.add(*feeds)
    for block, sources in feeds.items():
        for k, source in enumerate(sources):
            builder.connect(source.output_ports[0], block.input_ports[k])
    diagram = builder.build()
    context = diagram.create_context()
    solver = {"ode_solver_method": "rk4", "max_minor_step_size": step, "max_major_steps": 10}
    if rows:
        options = jaxonomy.SimulatorOptions(**solver, buffer_length=rows)
        recording = {"options": options, "recorded_signals": {"x": watched.output_ports[0]}}
        return lambda until: jaxonomy.simulate(diagram, context, (0.0, until), **recording).outputs["x"][-1]
    advance = jaxonomy.Simulator(diagram, options=jaxonomy.SimulatorOptions(**solver)).advance_to
    return lambda until: float(advance(float(until), context).context[watched.system_id].continuous_state)


def jaxonomy_kalman_bucy(until, recording=True):
    from jaxonomy.library import Adder, Constant, Gain, Integrator, Product, Sine

    y, q, P, x = Sine(), Constant(2.0), Integrator(1.0), Integrator(0.0)
    gain, decay, learnt, correction = Gain(5.0), Gain(2.0), Product(2), Product(2)
    dP, innovation, dx = (Adder(len(signs), operators=signs) for signs in ("+--", "+-", "+-"))
    feeds = {y: [], q: [], P: [dP], gain: [P], decay: [P], learnt: [gain, P], dP: [q, decay, learnt]}
    feeds |= {x: [dx], innovation: [y, x], correction: [gain, innovation], dx: [correction, x]}
    work = _jaxonomy(feeds, x, 1e-3, recording * round(until / 1e-3 + 10))
    return lambda: work(until)


def jaxonomy_chain(count):
    from jaxonomy.library import Adder, Constant, Integrator

    return _jaxonomy(
        *_lags(count, Constant(1.0), lambda: Integrator(0.0), lambda: Adder(2, operators="+-")), 0.01
    )


def statsmodels_smoother(model, y):
    """It is asked for the states and their covariances alone."""
    from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

    outputs, states = model["H"].shape
    matrices = {
        "transition": model["F"],
        "design": model["H"],
        "state_cov": model["Q"],
        "obs_cov": model["R"],
    }
    smoother = KalmanSmoother(outputs, states, selection=np.eye(states), **matrices)
    if "P0" in model:
        smoother.initialize_known(np.zeros(states), model["P0"])
    else:
        smoother.initialize_diffuse()

    def work():
        smoother.bind(y)
        found = smoother.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
        return [found.smoothed_state.T, np.diagonal(found.smoothed_state_cov)]

    return work


def dynamax_many_series(model, series):
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_smoother, make_lgssm_params

    parameters = make_lgssm_params(
        *(jax.numpy.asarray(each) for each in ([0.0], *(model[k] for k in ("P0", *"FQHR"))))
    )

    def smooth(y):
        found = lgssm_smoother(parameters, y[:, None])
        return found.smoothed_means[:, 0], found.smoothed_covariances[:, 0, 0]

    smooth_all = jax.jit(jax.vmap(smooth))
    return lambda: [np.asarray(each) for each in smooth_all(series)]


def hmmlearn_smoother(model, y):
    from hmmlearn.hmm import GaussianHMM
    from scipy.linalg import expm

    mu, nu = model["mu"], model["nu"]
    hmm = GaussianHMM(2, implementation="scaling")
    hmm.startprob_, hmm.transmat_ = np.array([mu, nu]) / (mu + nu), expm(np.array([[-nu, nu], [mu, -mu]]))
    hmm.means_, hmm.covars_ = np.array([[model["low"]], [model["high"]]]), np.full((2, 1), model["r"])
    return lambda: [hmm.predict_proba(y[:, None])[:, 1]]
