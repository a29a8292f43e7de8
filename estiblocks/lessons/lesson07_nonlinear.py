# %% [markdown]
# # 7. Linear against nonlinear
#
# **Question.** The signal is always +1 or −1, and the linear smoother does not know it. How much is that
# knowledge worth?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## The same shape, other wires
#
# All that can be known of a two-state signal is one number: the odds that it is high. Independent evidence
# multiplies odds, so it adds to their logarithm. The best smoother of all therefore has the shape of
# schematic I: a forward generator, a backward one, and a sum.

# %%
optimal = eb.topology("nonlinear-smoother")
optimal.draw(pictures / "7-nonlinear-smoother.png")
optimal

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | evidence, $2y/N$ | how fast the data speak for high against low |
# | $l$ | the log-odds of high, from the past |
# | $k$ | what the future adds to them; it runs in reverse from 0, as $h$ did |
# | $\tanh\frac{l+k}{2}$ | the signal's mean, P(high) − P(low) |
#
# For a signal that leaves each level at the rate 0.5, the forward generator is
#
# $$\frac{dl}{dt} = \frac{2y}{N} - \sinh l$$
#
# Near $l = 0$ this is a linear loop. But $\sinh$ grows fast, and caps the certainty: the signal may have jumped
# a moment ago, however long it has been high. There is no Riccati generator, because the doubt now depends
# on the data.
#
# Put both smoothers on one bench, so that they see the same record.

# %%
bench = eb.Diagram("Two smoothers, one record")
N = bench.parameter("N", 0.2)
signal = bench.add("x", eb.Telegraph(rate_down=0.5, rate_up=0.5))
y = signal + bench.add("n", eb.WhiteNoise(density=N, period=0.01))
bench.output("signal", signal)
for name, topology in {"linear": "smoother", "nonlinear": "nonlinear-smoother"}.items():
    smoother = bench.add(name, eb.topology(topology, N=N), y)
    bench.output(f"{name} estimate", smoother["estimate"])
    bench.output(f"{name} variance", smoother["variance"])

simulation = eb.Simulation(bench)
run = simulation.run(until=20, every=0.01)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
top.plot(run.t, run["signal"], "k", linewidth=0.8, label="signal")
for name in "linear", "nonlinear":
    top.plot(run.t, run[f"{name} estimate"], label=name)
    bottom.plot(run.t, run[f"{name} variance"])
top.set_ylabel("estimate")
bottom.set(xlabel="t", ylabel="the error variance that each claims")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig(pictures / "7-estimates.png")

# %% [markdown]
# The linear estimate wobbles, and strays beyond ±1, where the signal never is. The nonlinear one clings to a
# level and crosses quickly. It also knows *when* it is unsure: its variance peaks wherever a jump may have
# happened, while the linear one claims the same all along.
#
# The exact analysis of the earlier lessons needs a linear diagram, so here we measure over a long record.


# %%
def errors_at(noise: float) -> dict[str, float]:
    long = simulation.run(until=5000, every=0.1, tolerance=1e-4, parameters={"N": noise})
    names = "linear", "nonlinear"
    return {name: float(np.mean((long[f"{name} estimate"] - long["signal"]) ** 2)) for name in names}


errors = errors_at(0.2)
print({name: round(error, 3) for name, error in errors.items()})

# %% [markdown]
# An endless record would give 0.302 and 0.199. Knowing the two levels removes a third of the error.
#
# ## Exercise
#
# Make the noise ten times stronger, $N = 2$. Does the nonlinear smoother's lead grow or shrink? Think of how
# large $l$ can get, then measure.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# For a signal with two levels, the best estimator carries log-odds. It has the linear smoother's shape, but its
# doubt depends on the data.
#
# Both smoothers were told the true model. Lesson 8 takes that away.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# It all but vanishes: an endless record would give 0.707 and 0.692. In strong noise the log-odds stay small,
# where $\sinh$ and $\tanh$ are nearly straight lines, so the best estimator is nearly linear. Nonlinearity pays
# when the data are good enough to tell the levels apart between jumps.

# %%
noisy_errors = errors_at(2)
print({name: round(error, 3) for name, error in noisy_errors.items()})
