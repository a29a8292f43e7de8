"""Diagrams to export, each with its records and options. The tests build a few, and .ci/export builds them all."""

from typing import Any, NamedTuple

import numpy as np
from numpy_cases import EXPRESSIONS, POINTS, function_of

import estiblocks as eb
from estiblocks.graphs.estimators.structural import Structure, Wave


class Case(NamedTuple):
    diagram: eb.Diagram
    records: dict
    # The rows of a diagram that has no inputs.
    times: Any = ()
    options: dict = {}  # noqa: RUF012


def stamps(rng, count, longest=30):
    return np.cumsum([0, *rng.integers(1, longest, count - 1)]) / 100


def random_diagram(seed, continuous=False):
    """Blocks on several clocks, fed by two records. Only blocks with memory may read from further on."""
    rng = np.random.default_rng(seed)
    period = lambda: float(rng.choice([0.1, 0.25, 0.07, 1 / 3]))  # noqa: E731
    remembering = [
        lambda: eb.UnitDelay(period(), rng.normal()),
        lambda: eb.SampledTransferFunction([rng.normal() / 2], [1, rng.uniform(-0.8, 0.8)], period=period()),
    ]
    direct = [
        lambda: eb.Gain(rng.uniform(-1, 1)),
        lambda: eb.Sum("+-"),
        lambda: eb.Product(),
        lambda: eb.Function(lambda a, b: np.tanh(a * b + 1)),
        lambda: eb.Saturation(-0.3, 0.4),
        lambda: eb.DeadZone(-0.1, 0.2),
        lambda: eb.Lookup([-1, 0, 0.5, 2], rng.normal(size=4)),
        lambda: eb.SampleHold(period()),
        lambda: eb.FIR(rng.normal(size=3) / 3, period=period()),
        lambda: eb.MovingWindow(3, str(rng.choice(["mean", "sum"])), period=period()),
        lambda: eb.SampledRateLimiter(2.0, period=period()),
    ]
    sources = {
        "pulse": eb.Pulse(0.15, 0.05, 0.4),
        "step": eb.Step(0.555),
        "noise": eb.WhiteNoise(0.1, period()),
    }
    direct += [lambda: eb.Delay(3 * period(), rng.normal()), lambda: eb.Relay(0.213, -0.117)]
    if continuous:
        sources["wave"] = eb.Sine(omega=3, phase=1)
        remembering += [
            lambda: eb.TransferFunction([rng.normal()], [1, 1 + rng.random()]),
            lambda: eb.Integrator(rng.uniform(-0.2, 0.2), lower=-0.5, upper=0.5),
        ] * 2
    d, count, wires = eb.Diagram(f"Random {seed}"), rng.integers(6, 14), {}
    names = [d.input("u").block, d.input("v").block, *(d.add(*each).block for each in sources.items())]
    for k in range(count):
        remembers = rng.random() < 0.4
        block = rng.choice(remembering if remembers else direct)()
        is_loop = remembers and rng.random() < 0.5
        wires[f"n{k}"] = [f"n{rng.integers(count)}"] if is_loop else rng.choice(names, len(block.input_ports))
        names.append(d.add(f"n{k}", block).block)
    for name, feeds in wires.items():
        d.output(name, d[name].connect(*(d[str(each)] for each in feeds)))
    records = {name: (stamps(rng, 20), rng.normal(size=20)) for name in "uv"}
    end = min(t[-1] for t, _ in records.values())
    records = {name: (np.append(t[t < end], end), y[: sum(t < end) + 1]) for name, (t, y) in records.items()}
    return Case(d, records, options={"step": 0.02} if continuous else {})


def drive(x, speed, turn, dt):
    return x + dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn])


ROBOT = eb.Model(
    f=drive,
    Q=lambda q, dt: q * dt * np.eye(3),
    x0=[0, 0, 2.5],
    P0=[1, 1, 0.1],
    angles=[2],
    inputs=("speed", "turn", "accuracy"),
    parameters={"q": 1e-2},
    sensors={
        "gps": eb.Sensor(h=lambda x: x[:2], R=lambda accuracy: accuracy**2, gate=0.999),
        "compass": eb.Sensor(h=lambda x: x[2], R=0.01, angles=[0]),
    },
)


def robot(build=eb.kalman_filter, **options):
    """Odometry, GPS with an outlier and a missing entry, and a compass that passes ±π, each on its own clock."""
    rng, t = np.random.default_rng(1), np.arange(101) / 20
    heading = 2.5 + 0.3 * t
    fixes = (np.cumsum(np.c_[np.cos(heading), np.sin(heading)], axis=0) / 20)[::10] + rng.normal(
        0, 0.3, (11, 2)
    )
    fixes[4, 0], fixes[7] = np.nan, 50
    compass = np.angle(np.exp(1j * (heading + rng.normal(0, 0.1, 101))))
    records = {
        "speed": (t, 1 + rng.normal(0, 0.05, 101)),
        "turn": (t, 0.3 + rng.normal(0, 0.05, 101)),
        "accuracy": (t[::10], np.full(11, 0.3)),
        "gps": (t[::10], fixes),
        "compass": (t[:-1:3] + 0.013, compass[:-1:3]),
    }
    return Case(build(ROBOT, **options), records)


def radar():
    sensor = eb.Sensor(h=lambda x: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], R=[25, 1e-5], angles=[1])
    options = {"x0": [-2000, 900, 0, -30], "P0": 100, "time": "continuous", "sensors": {"radar": sensor}}
    models = [eb.Model(np.eye(4, k=2), [0, 0, q, q], **options) for q in (0.01, 20)]
    t, noise = np.arange(70.0), np.random.default_rng(0).normal(size=(70, 2))
    place = -2000 + 930j + np.cumsum(-30j * np.exp(0.15j * np.clip(t - 40, 0, 10)))
    echoes = np.c_[abs(place), np.angle(place)] + noise * np.sqrt(sensor.R)
    return Case(eb.imm_filter(models, [[0.97, 0.03], [0.15, 0.85]]), {"radar": (t, echoes)})


def trend(build=eb.kalman_filter, R=0.1, P0=np.inf, **options):
    """A level and a slope, on uneven stamps with a repeat and with missing samples."""
    rng = np.random.default_rng(2)
    t = stamps(rng, 50)
    t[20] = t[19] if R else t[20]
    y = np.where(np.isin(np.arange(50), [1, 30, 31]), np.nan, np.sin(t) + rng.normal(0, 0.3, 50))
    model = eb.LinearModel(F=[[0, 1], [0, 0]], H=[1, 0], Q=[0, 1], R=R, P0=P0, time="continuous")
    return Case(build(model, **options), {"y": (t, y)})


def robust_season():
    """What `estimate --season 12:2 --robust` runs, on a record with two outliers."""
    rng, t = np.random.default_rng(8), np.arange(60.0)
    y = 10 + 3 * np.sin(t * np.pi / 6) + rng.normal(0, 0.5, 60) + 20 * np.isin(t, [25, 41])
    structure = Structure(1.0, waves=(Wave(12.0, "q_season"), Wave(6.0, "q_season")), robust=True)
    settings = {
        "q": 0.01,
        "q_season": 0.001,
        "r": 0.25,
        "outliers": 0.01,
        "x0": 10.0,
        "p0": 100.0,
        "p0_season": 100.0,
    }
    return Case(structure.diagram("filter", settings), {"y": (t, y)})


def many_states(count=12):
    rng = np.random.default_rng(3)
    F, H = np.linalg.qr(rng.normal(size=(count, count)))[0] * 0.95, rng.normal(size=(3, count))
    model = eb.LinearModel(F=F, H=H, Q=0.1, R=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 2]])
    return Case(eb.kalman_filter(model), {"y": (np.arange(30.0), rng.normal(size=(30, 3)))})


def numpy_functions(first, count):
    d = eb.Diagram()
    wires = [d.input(name) for name in "vwM"]
    for each in EXPRESSIONS[first : first + count]:
        d.output(each, d.add(each, eb.Function(function_of(each)), *wires))
    records = {name: ([0, 1], [point[k] for point in POINTS]) for k, name in enumerate("vwM")}
    return Case(d, records, options={"shapes": {"v": 3, "w": 4, "M": (3, 3)}})


def bouncing_ball(until=3.0):
    d = eb.Diagram("Ball")
    speed = d.add("speed", eb.Integrator(trigger="falling"))
    height = d.add("height", eb.Integrator(initial=1), speed)
    speed.connect(-9.81, reset_to=-0.8 * speed, trigger=height)
    d.output("height", height)
    d.output("bounces", d.add("count", eb.UnitDelay(trigger="falling"), None, height))
    d["count"].connect(d["count"] + 1)
    return Case(d, {}, np.arange(0, until, 0.125), {"step": 0.05})


def control_loop():
    """A limited PID and a relay, on a plant with friction, with random jumps and a built-in record as disturbances."""
    d = eb.Diagram("Control loop")
    plant = d.add("plant", eb.TransferFunction([1], [1, 1, 0.5]))
    error = d.input("target") - plant
    drive = d.add("pid", eb.PID(2, 1, 0.1, lower=-1, upper=1, filter_time=0.1), error)
    load = d.add("load", eb.Telegraph(1, 1, -0.1, 0.1)) + d.add(
        "table", eb.Record([-1, 1, 6], [0, 0.2, 0], "linear")
    )
    plant.connect(drive + load + 0.2 * d.add("relay", eb.Relay(0.2, -0.2), error))
    root = d.add("root", eb.AlgebraicLoop())
    root.connect(np.cos(root) * 0.5 + plant)
    for name in ("plant", "pid", "relay", "load", "root"):
        d.output(name, d[name])
    t = np.arange(-4, 25) / 4
    return Case(d, {"target": (t, np.sign(np.sin(t + 0.1)))}, options={"step": 0.02, "seed": 4})


def dead_time():
    """A loop round a transport delay, and a second delay that feeds itself."""
    d, rng = eb.Diagram("Dead time"), np.random.default_rng(7)
    x = d.add("x", eb.Integrator([0.5, -0.2]))
    late = d.add("late", eb.Delay(0.37), x)
    echo = d.add("echo", eb.Delay(0.25))
    echo.connect(0.5 * echo + d.input("u"))
    x.connect(echo - np.clip(late, -0.3, 0.3))
    d.output("late", late)
    d.output("echo", echo)
    return Case(d, {"u": (stamps(rng, 30), rng.normal(size=30))}, options={"step": 0.03})


def excursions():
    """Sampled blocks over a lag and over a horizon, and a later pass that integrates what they give."""
    d, rng = eb.Diagram("Excursions"), np.random.default_rng(5)
    u = d.input("u")
    smooth = d.add("smooth", eb.TransferFunction([1], [0.3, 1]), u)
    coming = d.add("coming", eb.UnitDelay(0.1, direction="reverse"))
    coming.connect(0.5 * coming + d.add("held", eb.SampleHold(0.1), smooth))
    d.excursion(coming, *(d[name] for name in d.nodes if name.startswith("_")), lag=0.45)
    ahead = d.add("ahead", eb.SampledTransferFunction([1], [1, -0.5], period=0.25), smooth)
    d.excursion(ahead, horizon=0.8)
    d.output("total", d.add("total", eb.Integrator(), coming + ahead - smooth))
    d.output("coming", coming)
    d.output("ahead", ahead)
    return Case(d, {"u": (stamps(rng, 30), rng.normal(size=30))}, options={"step": 0.03})


def topology(name):
    rng = np.random.default_rng(0)
    t = stamps(rng, 60, longest=9)
    return Case(eb.topology(name), {"y": (t, np.sin(t) + rng.normal(0, 0.3, 60))}, options={"step": 0.01})


ESTIMATORS = {
    "robot": robot,
    "robot unscented": lambda: robot(method="unscented"),
    "robot iterated": lambda: robot(method="iterated"),
    "robot lag": lambda: robot(eb.kalman_smoother, lag=0.7),
    "robot predictor": lambda: robot(eb.kalman_predictor, horizon=0.5),
    "radar imm": radar,
    "diffuse trend": trend,
    "exact sensor": lambda: trend(R=0.0),
    "huge prior": lambda: trend(P0=1e12),
    "trend lag": lambda: trend(eb.kalman_smoother, lag=0.6),
    "trend predictor": lambda: trend(eb.kalman_predictor, horizon=0.3),
    "robust season": robust_season,
    "many states": many_states,
}
OTHERS = {
    "bouncing ball": bouncing_ball,
    "control loop": control_loop,
    "dead time": dead_time,
    "excursions": excursions,
}

_A, _B = [[0.5, 0.2], [-0.1, 0.3]], [1, 0.5]
BLOCKS = [
    eb.OrnsteinUhlenbeck(period=0.1),
    eb.AR1(0.5, period=0.25),
    eb.RandomWalk(period=0.1),
    eb.WhiteNoise([[1, 0.5], [0.5, 1]], 0.1),
    eb.Diffusion("-x", 0.3, 0.05),
    eb.MarkovChain([[0, 3, 1], [2, 0, 1], [1, 4, 0]]),
    eb.TimeFunction("sin(3 * t) > 0.3"),
    eb.Record([0.0], [[[1, 2], [3, 4]]]),
    eb.Dropout(0.3),
    eb.Ratio(),
    eb.Stack(),
    eb.Power(3),
    eb.Elementary("tanh"),
    eb.Quantiser(0.3),
    eb.AngleWrap(1.0),
    eb.Comparator(0.1),
    eb.Switch(),
    eb.PID(1, 2, 0.1, lower=-1, upper=1, filter_time=0.2),
    eb.RateLimiter(2.0, lag=0.1),
    eb.CoulombFriction(0.5, 0.8),
    eb.Integrator(trigger="rising"),
    eb.SampleHold(trigger="either"),
    eb.UnitDelay(initial=np.nan),
    eb.Delay(0.37),
    eb.StateSpace(np.negative(_A), _B, [1, 1]),
    eb.SampledStateSpace(_A, _B, [1, 1], period=0.1, offset=0.03),
    eb.FIR(np.hanning(40)),
    eb.MovingWindow(4, "values"),
    eb.MeanSquareError(),
    eb.SampledMeanSquareError(),
    eb.LinearInterpolation(0.1, live=True),
    eb.Spline(0.1, live=True),
]


def one_block(block):
    """The block by itself, fed by two records in turn."""
    d, rng = eb.Diagram(), np.random.default_rng(6)
    wires = [d.input("u"), d.input("v"), d["u"] - d["v"]]
    d.output("y", d.add("block", block, *wires[: len(block.input_ports)]))
    t = stamps(rng, 25)
    records = {"u": (t, rng.normal(size=25)), "v": (t[::2], rng.normal(size=13))}
    return Case(d, records, options={"step": 0.02})
