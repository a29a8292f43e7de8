# %% [markdown]
# # 5. Prediction
#
# **Question.** The data end now. What can we say of the signal a time $\tau$ ahead, and how soon is that
# worth nothing?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## The filter as a pair of wires
#
# From here on the signal jumps between +1 and −1. Its mean, variance and correlation are those of lesson 3's
# signal, and a linear estimator depends on nothing else, so the errors that we found still hold.
#
# The ready-made diagrams carry what they know in another form: the **precision** $\varphi = 1/V$, and the
# **weighted mean** $\psi = \hat x/V$. This is the filter of lesson 4 again, with $\hat x = \psi/\varphi$. The
# form pays off because evidence simply adds: each moment $dt$ of data adds $dt/N$ to $\varphi$,
# and $y\,dt/N$ to $\psi$.
#
# To predict, copy that pair and let the copy run on **with no data**. This is the ready-made
# `predictor`. Its title, schematic III, is its number in the paper that it comes from, where I is the smoother
# and II the filter.

# %%
predictor = eb.topology("predictor")
predictor.draw(pictures / "5-predictor.png")
predictor

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $\varphi$ | how much the past tells of the signal now |
# | $\psi$ | what it tells: the filter's estimate, times $\varphi$ |
# | $a$, $b$ | the same two for the signal at $t + \tau$ |
# | $b/a$, $\varepsilon^2 = 1/a$ | the prediction, and the variance of its error |
#
# The shaded region is an *excursion*. At every $t$ its blocks start afresh from $\varphi$ and $\psi$, and run
# over the horizon. No wire brings $y$ into it.
#
# Let us stop the data at $t = 6$ and predict over many horizons. `simulated=True` feeds a ready-made diagram
# from its own model, and a `Simulation` compiles once for many runs.

# %%
simulation = eb.Simulation(eb.topology("predictor", simulated=True))
now, horizons = 6, np.linspace(0, 3, 31)
runs = [simulation.run(at=[now], until=now, parameters={"horizon": tau}) for tau in horizons]
forecast = np.array([run["estimate"][0] for run in runs])
variance = np.array([run["variance"][0] for run in runs])

filtering = eb.topology("filter", simulated=True)
whole = eb.run(filtering, until=now + 3)
past = whole.t <= now

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), layout="constrained")
top.plot(whole.t, whole["signal"], "k", linewidth=0.8, label="signal")
for name, t, mean, spread in [
    ("filter", whole.t[past], whole["estimate"][past], np.sqrt(whole["variance"][past])),
    ("prediction", now + horizons, forecast, np.sqrt(variance)),
]:
    top.plot(t, mean, label=name)
    top.fill_between(t, mean - spread, mean + spread, alpha=0.2)
top.set(xlabel="t", title="The data end at t = 6; the bands are ± one standard deviation")
top.legend(ncols=3)
bottom.plot(horizons, variance, "C1", label="1/a")
bottom.axhline(1, color="k", linestyle=":", label="the signal's own variance")
bottom.set(xlabel="horizon τ", ylabel="error variance")
bottom.legend()
figure.savefig(pictures / "5-forecast.png")

# %% [markdown]
# The prediction does not carry a trend on. It fades toward the signal's mean as $e^{-\tau}$, while its error
# climbs from the filter's 0.463 toward 1, the error of knowing nothing. At $\tau = 1$ it is already 0.927.
#
# ## Exercise
#
# A lazy forecaster says that the signal at $t + 1$ will be what the filter estimates now. Is that better or
# worse than always answering 0? `eb.steady_moments(…, truth="signal", ahead=1)` judges an estimate against a
# later truth.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# A predictor is the filter, run on with no data. Its estimate fades to the signal's mean, and its error grows
# to the signal's variance.
#
# Lesson 6 turns the other way, to a time for which later data are already in hand.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# It is worse: 1.142 against 1. The lazy forecast bets the whole estimate on a signal that keeps only
# $e^{-1}$ of it. Old knowledge helps only if it is discounted, and that is all that $a$ and $b$ do.

# %%
lazy = eb.steady_moments(filtering, "estimate", truth="signal", ahead=1).mean_square
print(f"lazy {lazy:.3f}, schematic III {np.interp(1, horizons, variance):.3f}")
