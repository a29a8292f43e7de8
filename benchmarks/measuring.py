"""Clocks, checks of agreement, and the lines of the report."""

import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

_SECONDS = (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
_BYTES = (("MB", 1e6), ("kB", 1e3))


def once(work):
    """The seconds that it takes, and its answer."""
    began = time.perf_counter()
    answer = work()
    return time.perf_counter() - began, answer


def peak_bytes(work):
    """The most memory that a warm call holds at once, and its answer."""
    work()
    tracemalloc.start()
    try:
        answer = work()
        return tracemalloc.get_traced_memory()[1], answer
    finally:
        tracemalloc.stop()


def in_new_process(module, call, **environment):
    """Work that starts Python, builds a side, runs it once and gives its number."""
    command = [sys.executable, "-c", f"import {module}; print(float({module}.{call}()))"]
    options = {"cwd": Path(__file__).parent, "env": os.environ | environment, "check": True, "text": True}
    return lambda: float(subprocess.run(command, stdout=subprocess.PIPE, **options).stdout.split()[-1])


def _processor_ticks():
    """How long the cores have worked, and how long a virtual machine's host has kept them waiting. Linux only."""
    counts = Path("/proc/stat")
    if not counts.exists():
        return np.zeros(2)
    user, nice, system, *_, stolen = map(int, counts.read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


def _amount(value, units):
    unit, size = next((each for each in units if value >= each[1]), units[-1])
    return f"{value / size:.3g} {unit}" if value < 1000 * size else f"{value / size:,.0f} {unit}"


class Bench:
    """Prints each figure as it is measured, and keeps the targets that were missed and the answers that differed."""

    def __init__(self, quick, with_peers):
        self.quick, self.with_peers = quick, with_peers
        self.met, self.missed, self.wrong = [], [], []
        self.name = ""

    def size(self, full, quick):
        return quick if self.quick else full

    def show(self, label, value, per="", units=_SECONDS):
        print(f"  {label:<48}{_amount(value, units):>10} {per}".rstrip(), flush=True)
        return value

    def show_bytes(self, label, value):
        return self.show(label, value, units=_BYTES)

    def time(self, label, work, count=1, per="", warm=False):
        """The best of up to seven warm calls, for each of `count` things, and the answer."""
        if not warm:
            work()
        spent = []
        while len(spent) < self.size(2, 1) or (len(spent) < 7 and sum(spent) < self.size(3, 0.3)):
            seconds, answer = once(work)
            spent.append(seconds)
        return self.show(label, min(spent) / count, per), answer

    def race(self, per, *sides):
        """The median time and the answer of each (label, work, count), after a warm call.

        The sides take turns, because a shared machine's speed drifts from one second to the next.
        """
        answers, rounds = [work() for _, work, _ in sides], []
        before = _processor_ticks()
        while len(rounds) < self.size(5, 1) or (len(rounds) < 31 and np.sum(rounds) < self.size(8, 0.3)):
            rounds.append([once(work)[0] for _, work, _ in sides])
        worked, stolen = _processor_ticks() - before
        if stolen > 0.05 * worked:
            print(
                f"  The host withheld {stolen / (worked + stolen):.0%} of the time, so these figures are unreliable."
            )
        medians = np.median(rounds, axis=0)
        return [
            (self.show(label, seconds / count, per), answer)
            for (label, _, count), seconds, answer in zip(sides, medians, answers, strict=True)
        ]

    def agree(self, label, found, expected, within):
        """Each of the arrays must be within a share of its peak."""
        pairs = zip(found, expected, strict=True) if isinstance(found, list) else [(found, expected)]
        gap = np.max([np.abs(np.reshape(a, np.shape(b)) - b).max() / np.abs(b).max() for a, b in pairs])
        agrees = gap <= within
        print(
            f"  {label:<48}{gap:>10.1e} of the peak, allowed {within:g}: {'agrees' if agrees else 'DIFFERS'}"
        )
        if not agrees:
            self.wrong.append(f"{self.name}: {label}")

    def target(self, label, value, at_least=None, at_most=None, unit="×"):
        met = value <= at_most if at_least is None else value >= at_least
        goal = f"at most {at_most:,g}" if at_least is None else f"at least {at_least:,g}"
        figure = f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
        print(
            f"* {label:<48}{figure:>8} {unit}  target {goal} {unit}: {'met' if met else 'MISSED'}", flush=True
        )
        (self.met if met else self.missed).append(
            f"{self.name}: {label}: {figure} {unit}, target {goal} {unit}"
        )
