"""Everyday work, with default options: one sample at a time, small records, fits, uneven stamps and many states."""

import time
import warnings

import numpy as np
import ours
import peers
from measuring import once

import estiblocks as eb

# A position and its velocity.
TRACK = {
    "F": np.array([[1.0, 1.0], [0.0, 1.0]]),
    "H": np.array([[1.0, 0.0]]),
    "Q": np.diag([1e-2, 1e-3]),
    "R": np.eye(1),
}
GIVEN = TRACK | {"P0": 10 * np.eye(2)}


def track_record(samples):
    noise = np.random.default_rng(0).normal(size=(3, samples))
    return (0.1 * noise[0] + 1e-3**0.5 * noise[1].cumsum()).cumsum() + noise[2]


def compare(bench, per, count, own, *others, within=1e-8):
    """Each of `others` is a peer's name, what makes its work, and the most of its time that we may take."""
    others = others if bench.with_peers else ()
    sides = [("estiblocks", own, count), *((name, make(), count) for name, make, _ in others)]
    (seconds, answer), *theirs = bench.race(per, *sides)
    for (name, _, share), (their_seconds, expected) in zip(others, theirs, strict=True):
        bench.agree(f"the answers, against {name}'s", answer, expected, within)
        bench.target(f"our time over {name}'s", seconds / their_seconds, at_most=share)


def _filterpy(kind="KalmanFilter"):
    from filterpy import kalman

    found = getattr(kalman, kind)(2, 1)
    found.F, found.H, found.Q, found.R = (TRACK[name] for name in "FHQR")
    found.x, found.P = np.zeros(2), _before_first_step(TRACK["F"], TRACK["Q"], GIVEN["P0"])
    return found


def _before_first_step(F, Q, P0):
    """These peers predict before their first sample, so they start one step earlier."""
    back = np.linalg.inv(F)
    return back @ (P0 - Q) @ back.T


def _fast_kalman():
    import kalman

    found = kalman.LinearKalmanFilter(2, 1)
    found.F, found.H, found.Q, found.R = (TRACK[name].ravel().tolist() for name in "FHQR")
    found.x, found.P = [0.0, 0.0], _before_first_step(TRACK["F"], TRACK["Q"], GIVEN["P0"]).ravel().tolist()
    return found


def live(bench):
    """One sample in and the estimate out, for 2 states"""
    samples, diagram = (
        list(enumerate(track_record(bench.size(20_000, 500)).tolist())),
        eb.kalman_filter(eb.LinearModel(**GIVEN)),
    )

    def pushed():
        stepper = eb.Stepper(diagram)
        return [stepper.push(t, y=y)["estimate"] for t, y in samples][-1][0]

    def stepped():
        stepper = eb.Stepper(diagram)
        return [stepper.step(t, y=y)["estimate"] for t, y in samples][-1]

    def by_filterpy():
        found = _filterpy()
        return [(found.predict(), found.update(y), found.x) for _, y in samples][-1][-1]

    def by_fast_kalman():
        found = _fast_kalman()
        return [(found.update([y]), found.x)[1] for _, y in samples][-1]

    compare(bench, "a push", len(samples), pushed, ("filterpy", lambda: by_filterpy, 0.5))
    compare(bench, "a step", len(samples), stepped, ("fast-kalman", lambda: by_fast_kalman, 1))
    stepper, clock = eb.Stepper(diagram), time.perf_counter
    ends = [(stepper.step(t, y=y)["estimate"], clock())[1] for t, y in samples]
    bench.show("a step's 99th percentile, with its timing", np.quantile(np.diff(ends), 0.99))


def small_record(bench):
    """A 2-state smoother of 100 samples, again and again in one process"""
    y, t, repeats = track_record(100), np.arange(100.0), range(bench.size(50, 3))
    kept = eb.Simulation(eb.kalman_smoother(eb.LinearModel(**GIVEN)))

    def built():
        return eb.run(eb.kalman_smoother(eb.LinearModel(**GIVEN)), inputs={"y": (t, y)})["estimate"]

    def by_filterpy():
        found = _filterpy()
        return found.rts_smoother(*found.batch_filter(y)[:2])[0]

    def by_statsmodels():
        return peers.statsmodels_smoother(GIVEN, y[:, None])()[0]

    def repeated(work):
        return lambda: [work() for _ in repeats][-1]

    compare(
        bench,
        "to build and run",
        len(repeats),
        repeated(built),
        ("filterpy", lambda: repeated(by_filterpy), 1),
    )
    again = repeated(lambda: kept.run(inputs={"y": (t, y)})["estimate"])
    compare(
        bench,
        "for a kept Simulation",
        len(repeats),
        again,
        ("statsmodels", lambda: repeated(by_statsmodels), 1),
    )


def small_fit(bench):
    """`estimate`, fitted, on 100 samples, again and again in one process"""
    y = track_record(100)

    def by_statsmodels(name):
        from statsmodels.tsa.statespace.structural import UnobservedComponents

        return lambda: UnobservedComponents(y, name, use_exact_diffuse=True).fit(disp=False).smoothed_state[0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for model, name in (("level", "local level"), ("trend", "local linear trend")):
            peer = ("statsmodels", lambda name=name: by_statsmodels(name), 1)
            # Each side stops at its own distance from the peak.
            compare(
                bench,
                f"for {model}",
                1,
                lambda model=model: eb.estimate(y, model)["estimate"],
                peer,
                within=1e-3,
            )


def long_filter(bench):
    """A 2-state filter of a long record, with the default prior and with a given one"""
    y = track_record(bench.size(10**6, 10**5))
    t, listed = np.arange(len(y), dtype=float), y.tolist()

    def by_fast_kalman():
        found = _fast_kalman()
        found.update_many(listed)
        return found.x

    for label, model in (("default", TRACK), ("given", GIVEN)):
        simulation = eb.Simulation(eb.kalman_filter(eb.LinearModel(**model)))

        def own(simulation=simulation):
            return simulation.run(inputs={"y": (t, y)})["estimate"][-1]

        compare(
            bench, f"a sample, {label} prior", len(y), own, ("fast-kalman", lambda: by_fast_kalman, 1 / 3)
        )


def matern(bench):
    """A Matérn-3/2 smoother with variances, on uneven stamps"""
    rng, rate = np.random.default_rng(0), 3**0.5 / 5
    t = rng.uniform(0.1, 1.9, bench.size(10**6, 10**4)).cumsum()
    y = np.sin(t / 7) + rng.normal(size=len(t))
    F, Q, P0 = [[0, 1], [-(rate**2), -2 * rate]], [0, 4 * rate**3], [1, rate**2]
    model = eb.LinearModel(F=F, H=[[1, 0]], Q=Q, R=1, P0=P0, time="continuous")
    simulation = eb.Simulation(eb.kalman_smoother(model))

    def by_celerite():
        from celerite2 import GaussianProcess, terms

        process = GaussianProcess(terms.Matern32Term(sigma=1, rho=5, eps=1e-5))
        process.compute(t, diag=1.0)
        return process.predict(y)

    def own():
        return simulation.run(inputs={"y": (t, y)})["estimate"][:, 0]

    # celerite2 gives the mean alone, and its kernel is an approximation.
    compare(bench, "a sample", len(y), own, ("celerite2", lambda: by_celerite, 2), within=1e-5)


def default_prior_50(bench):
    """A smoother with variances for 50 dense states and 10 outputs, with the default prior"""
    model, y = ours.linear_problem(50, 10, bench.size(3000, 200))
    del model["P0"]
    # The matrix routines are part of the kernel, which is compiled on first use only.
    ours.matrix_smoother(*ours.linear_problem(20, 10, 2))()
    bench.target(
        "time to be ready", once(lambda: ours.matrix_smoother(model, y[:2])())[0], at_most=3, unit="s"
    )
    work = ours.matrix_smoother(model, y)

    def by_statsmodels():
        theirs = peers.statsmodels_smoother(model, y)
        return lambda: [each[100:] for each in theirs()]

    # statsmodels' diffuse start loses digits in the first rows.
    compare(
        bench,
        "a sample",
        len(y),
        lambda: [each[100:] for each in work()],
        ("statsmodels", by_statsmodels, 1),
        within=1e-6,
    )


def _range_and_bearing(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def radar(bench):
    """A range and bearing filter of 4 states, extended and unscented"""
    F, Q, R, x0 = (
        np.eye(4) + np.eye(4, k=2),
        np.diag([1e-2, 1e-2, 1e-4, 1e-4]),
        np.diag([1, 1e-5]),
        np.array([500.0, 100, 0, 0]),
    )
    rng, t = np.random.default_rng(0), np.arange(bench.size(200_000, 2000), dtype=float)
    y = _range_and_bearing([500 + 50 * np.sin(t / 300), 100 * np.cos(t / 400)]).T + rng.normal(
        size=(len(t), 2)
    ) * np.sqrt(np.diag(R))
    model = eb.Model(F, Q, x0, np.eye(4), sensors={"radar": eb.Sensor(_range_and_bearing, R, angles=[1])})
    listed, P0 = y.ravel().tolist(), _before_first_step(F, Q, np.eye(4))

    def own(method, count):
        simulation = eb.Simulation(eb.kalman_filter(model, method=method))
        return lambda: simulation.run(inputs={"radar": (t[:count], y[:count])})["estimate"][-1]

    def by_fast_kalman():
        import kalman

        found = kalman.RangeBearingEKF2D()
        found.dt, found.landmark_x, found.landmark_y = 1.0, 0.0, 0.0
        found.x, found.P, found.Q, found.R = (each.ravel().tolist() for each in (x0, P0, Q, R))
        found.update_many(listed)
        return found.x

    def by_filterpy():
        from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

        found = UnscentedKalmanFilter(
            4, 2, 1.0, _range_and_bearing, lambda x, dt: F @ x, MerweScaledSigmaPoints(4, 1, 2, 0)
        )
        found.x, found.P, found.Q, found.R = x0, P0, Q, R
        for sample in y[:2000]:
            found.predict()
            # By itself it would not draw the points anew, and so would leave Q out of the update.
            found.sigmas_f = found.points_fn.sigma_points(found.x, found.P)
            found.update(sample)
        return found.x

    compare(
        bench,
        "a sample, extended",
        len(t),
        own("extended", len(t)),
        ("fast-kalman", lambda: by_fast_kalman, 1),
        within=1e-7,
    )
    compare(
        bench,
        "a sample, unscented",
        2000,
        own("unscented", 2000),
        ("filterpy", lambda: by_filterpy, 1 / 50),
        within=1e-7,
    )


ALL = (live, small_record, small_fit, long_filter, matern, default_prior_50, radar)
