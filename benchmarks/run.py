"""Times estiblocks and its peers in one run, checks that the answers agree, and prints ratios beside the targets.

    python benchmarks/run.py [--quick] [--only NAME]... [--no-peers]

It exits 1 if any answers differ. A missed target is reported, and is not an error.
"""

import argparse
import math
import os
import platform
import re
import sys
import tempfile
from functools import partial
from importlib import metadata
from pathlib import Path

import everyday
import numpy as np
import ours
import peers
from measuring import Bench, in_new_process, once, peak_bytes
from ours import linear_problem
from scipy.special import gammainc

X_AT_10 = -0.186342034316
TWO_STATE = {"mu": 0.01, "nu": 0.02, "low": -1.0, "high": 1.0, "r": 1.0}


def two_state_record(model, samples):
    rng = np.random.default_rng(2)
    switches = np.cumsum(rng.random(samples) < (model["mu"] + model["nu"]) / 2)
    return 2.0 * (switches % 2) - 1 + math.sqrt(model["r"]) * rng.normal(size=samples)


def kalman_bucy(bench):
    """The scalar Kalman-Bucy filter from primitive blocks, under RK4 at 0.001, each step recorded"""

    long = bench.size(1000, 300)
    sides = [("estiblocks", ours.kalman_bucy, long)]
    if bench.with_peers:
        sides += [
            ("C at -O2", peers.c_kalman_bucy, long),
            ("jaxonomy", peers.jaxonomy_kalman_bucy, bench.size(100, 10)),
            ("jaxonomy, recording nothing", partial(peers.jaxonomy_kalman_bucy, recording=False), 10),
            ("pathsim", peers.pathsim_kalman_bucy, bench.size(2, 0.5)),
            ("bdsim, under RK45", peers.bdsim_kalman_bucy, bench.size(1, 0.2)),
        ]
    entries = [
        (f"{label}, {until * 1000:,.0f} steps", side(until), until * 1000) for label, side, until in sides
    ]
    seconds, answers = zip(*bench.race("a step", *entries), strict=True)
    bench.agree("our x(10), against the reference", ours.kalman_bucy(10)(), X_AT_10, 1e-10)
    for (label, _, until), answer in zip(sides[1:], answers[1:], strict=True):
        bench.agree(f"{label}: x({until:g})", answer, ours.kalman_bucy(until)(), 1e-9)
    if bench.with_peers:
        own, c, jaxonomy, _, pathsim, bdsim = seconds
        bench.target("our time over C's", own / c, at_most=2)
        bench.target("steps a second, over jaxonomy's", jaxonomy / own, at_least=50)
        bench.target("steps a second, over pathsim's", pathsim / own, at_least=1000)
        bench.target("steps a second, over bdsim's", bdsim / own, at_least=1)


def start(bench):
    """The same filter, from the start of the process to x(10)"""

    def timed(label, module, call):
        seconds, answer = bench.time(
            label, in_new_process(module, call), warm=bench.quick and module == "peers"
        )
        bench.agree("  its x(10)", answer, X_AT_10, 1e-9)
        return seconds

    own = timed("estiblocks, cache warm", "ours", "kalman_bucy(10)")
    if not bench.quick:
        with tempfile.TemporaryDirectory() as empty:
            seconds, answer = once(in_new_process("ours", "kalman_bucy(10)", NUMBA_CACHE_DIR=empty))
        bench.show("estiblocks, first ever", seconds)
        bench.agree("  its x(10)", answer, X_AT_10, 1e-9)
    if bench.with_peers:
        if not bench.quick:
            timed("jaxonomy", "peers", "jaxonomy_kalman_bucy(10)")
        bench.target(
            "our time over pathsim's", own / timed("pathsim", "peers", "pathsim_kalman_bucy(10)"), at_most=1
        )


def chain(bench):
    """A chain of first-order lags, each a sum and an integrator, under RK4 at a step of 0.01"""

    def ready(label, side, count):
        def build():
            work = side(count)
            work(0.01)
            return work

        seconds, work = once(build)
        return bench.show(f"{label}, {count:,} lags: built, one step taken", seconds), work

    def check(work, until):
        # The tenth lag is still below 1e-9 at t = 0.5, so the error is taken as a share of the input.
        bench.agree(
            "  its tenth lag, against the closed form", 1 + work(until), 1 + gammainc(10, until), 1e-9
        )

    count = bench.size(1000, 20)
    # Imports and the kernel's cache are not part of being ready, for either side.
    ours.chain(100)(0.01)
    sides, readiness = [], []
    entrants = [("estiblocks", ours.chain, count, 100), ("estiblocks", ours.chain, 10 * count, 100)]
    if bench.with_peers:
        peers.jaxonomy_chain(10)(0.01)
        entrants += [
            ("jaxonomy", peers.jaxonomy_chain, count, 10),
            ("pathsim", peers.pathsim_chain, count, bench.size(0.5, 1)),
        ]
    for label, side, lags, until in entrants:
        seconds, work = ready(label, side, lags)
        # It has settled by t = 100, which would prove little.
        check(work, min(until, 10))
        readiness.append(seconds)
        sides.append((f"{label}, {lags:,} lags, {until * 100:,.0f} steps", partial(work, until), until * 100))
    steps = [seconds for seconds, _ in bench.race("a step", *sides)]
    bench.target("time to be ready, ten times the lags", readiness[1] / readiness[0], at_most=15)
    bench.target("time of a step, ten times the lags", steps[1] / steps[0], at_most=15)
    if bench.with_peers:
        bench.target("jaxonomy's time to be ready, over ours", readiness[2] / readiness[0], at_least=40)
        bench.target("steps a second, over jaxonomy's", steps[2] / steps[0], at_least=100)


def against(bench, peer, own_work, their_side, samples, at_least, within=1e-8):
    own_side = (f"estiblocks, {samples:,} samples", own_work, samples)
    if not bench.with_peers:
        bench.race("a sample", own_side)
        return
    (own, answer), (theirs, expected) = bench.race("a sample", own_side, (peer, their_side(), samples))
    bench.agree("the answers", answer, expected, within)
    bench.target(f"samples a second, over {peer}", theirs / own, at_least=at_least)


def smoother(bench):
    """A scalar smoother with variances"""
    model, y = linear_problem(1, 1, bench.size(10**6, 10**5))
    theirs = partial(peers.statsmodels_smoother, model, y)
    against(bench, "statsmodels", ours.scalar_smoother(model, y), theirs, len(y), at_least=20)


def smoother_4(bench):
    """A smoother with variances, for 4 states and 2 outputs"""
    model, y = linear_problem(4, 2, bench.size(10**6, 10**5))
    theirs = partial(peers.statsmodels_smoother, model, y)
    against(bench, "statsmodels", ours.matrix_smoother(model, y), theirs, len(y), at_least=6)


def smoother_4_gaps(bench):
    """The same with a tenth of the values missing, so that the covariance never settles"""
    model, y = linear_problem(4, 2, bench.size(10**6, 10**5))
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    theirs = partial(peers.statsmodels_smoother, model, y)
    against(bench, "statsmodels", ours.matrix_smoother(model, y), theirs, len(y), at_least=6)


def smoother_50(bench):
    """A smoother with variances, for 50 dense states and 10 outputs"""
    model, y = linear_problem(50, 10, bench.size(3000, 200))
    # Its matrix routines are part of the kernel, which is compiled on first use only.
    ours.matrix_smoother(*linear_problem(20, 10, 2))()
    bench.target(
        "time to be ready", once(lambda: ours.matrix_smoother(model, y[:2])())[0], at_most=10, unit="s"
    )
    theirs = partial(peers.statsmodels_smoother, model, y)
    against(bench, "statsmodels", ours.matrix_smoother(model, y), theirs, len(y), at_least=1)


def many_series(bench):
    """Scalar series of 1,000 samples, each smoothed with variances, on all cores"""
    model, y = linear_problem(1, 1, bench.size(1000, 50) * 1000)
    series = y.reshape(-1, 1000)
    theirs = partial(peers.dynamax_many_series, model, series)
    # dynamax adds 1e-9 to each matrix that it solves with.
    against(bench, "dynamax", ours.many_series(model, series), theirs, len(y), at_least=1, within=1e-7)


def two_state(bench):
    """The optimal smoother of a two-state signal"""
    y = two_state_record(TWO_STATE, bench.size(10**6, 2 * 10**5))
    theirs = partial(peers.hmmlearn_smoother, TWO_STATE, y)
    against(bench, "hmmlearn", ours.two_state_smoother(TWO_STATE, y), theirs, len(y), at_least=2)


def fixed_lag(bench):
    """Fixed-lag smoothing, of signals so slow that the 1,000th sample ahead still counts"""
    samples, slow = bench.size(10**5, 4000), {**TWO_STATE, "mu": 1e-3, "nu": 1e-3, "r": 400.0}
    for label, side, model, y in [
        ("scalar", ours.scalar_smoother, *linear_problem(1, 1, samples, 0.9995, 1e-5)),
        ("4 states", ours.matrix_smoother, *linear_problem(4, 2, max(samples // 5, 2000), 0.9995, 1e-5)),
        ("two-state", ours.two_state_smoother, slow, two_state_record(slow, samples)),
    ]:
        seconds, row = {}, len(y) // 3
        for lag in (10, 1000):
            seconds[lag], answer = bench.time(
                f"{label}, lag {lag:,}", side(model, y, lag), len(y), "a sample"
            )
            expected = side(model, y[: row + lag + 1])()
            at_row = [[each[row] for each in signals] for signals in (answer, expected)]
            bench.agree("  against the whole smoother of a cut record", *at_row, 1e-9)
        bench.target(f"{label}: lag 1,000 over lag 10", seconds[1000] / seconds[10], at_most=3)


def memory(bench):
    """The peak of the memory that a run allocates, with 101 rows recorded"""
    until = bench.size(10_000, 2000)
    short, long = (
        bench.show_bytes(f"forward, {span * 100:,} steps", peak_bytes(ours.forward_run(span))[0])
        for span in (2 * until, bench.size(20, 4) * until)
    )
    bench.target("forward: the longer over the shorter", long / short, at_most=1.1)
    peaks = []
    for count in (1, 30):
        peak, answer = peak_bytes(ours.reverse_run(count, until))
        peaks.append(bench.show_bytes(f"reverse after {count} lag(s), {until * 100:,} steps", peak))
        bench.agree("  its integral, against the closed form", answer, until - count, 1e-9)
    bench.target("reverse: 30 times the signals, one crossing", peaks[1] / peaks[0], at_most=1.1)


def threads(bench):
    """An ensemble of a filter on its own noisy signal, 100,000 steps a run"""
    runs = bench.size(256, 16)
    sides = [(f"{runs} runs on {n} thread(s)", ours.monte_carlo(runs, 1000, n), runs) for n in (1, 2)]
    (one, alone), (two, shared) = bench.race("a run", *sides)
    bench.agree("the statistics", shared, alone, 0)
    bench.target("runs a second, two threads over one", one / two, at_least=1.7)


_ALL = (
    *everyday.ALL,
    kalman_bucy,
    start,
    smoother,
    smoother_4,
    smoother_4_gaps,
    smoother_50,
    many_series,
    two_state,
    fixed_lag,
    memory,
    threads,
    chain,
)
BENCHMARKS = {each.__name__.replace("_", "-"): each for each in _ALL}


def describe_machine(with_peers):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    wanted = ["estiblocks", "numpy", "numba"]
    wanted += (
        [
            "pathsim",
            "bdsim",
            "jaxonomy",
            "jax",
            "statsmodels",
            "dynamax",
            "hmmlearn",
            "filterpy",
            "fast-kalman",
            "celerite2",
        ]
        if with_peers
        else []
    )
    try:
        print(", ".join(f"{name} {metadata.version(name)}" for name in wanted))
    except metadata.PackageNotFoundError as error:
        sys.exit(f"{error.name} is not installed. Run `make bench`, or give --no-peers.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that everything works")
    parser.add_argument("--only", action="append", choices=BENCHMARKS, help="run this one; may be repeated")
    parser.add_argument("--no-peers", action="store_true", help="time estiblocks alone")
    options = parser.parse_args()
    bench = Bench(options.quick, not options.no_peers)
    describe_machine(bench.with_peers)
    for bench.name in options.only or BENCHMARKS:
        print(f"\n{bench.name}: {BENCHMARKS[bench.name].__doc__}", flush=True)
        BENCHMARKS[bench.name](bench)
    print(f"\nTargets: {len(bench.met)} met, {len(bench.missed)} missed.")
    print("".join(f"  missed  {line}\n" for line in bench.missed), end="")
    if options.quick:
        print("These are the quick sizes. The targets are meant for the full ones.")
    if bench.wrong:
        sys.exit("Answers differ:\n  " + "\n  ".join(bench.wrong))


if __name__ == "__main__":
    main()
