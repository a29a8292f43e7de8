# %% [markdown]
# # 3. A first loop
#
# **Question.** A signal wanders, and we see it only through noise. How quickly should an estimate follow
# what we see?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## Blocks and wires
#
# The signal $x$ has the mean 0 and the variance 1, and forgets its past in about one unit of time. We see
# $y = x + \text{noise}$. The noise is white, of density $N = 0.2$: its average over a time $T$ has the
# variance $N/T$, so one glance tells almost nothing and a long look tells much.
#
# In lessons 1 and 2 the readings came one at a time. Now $y$ is there at every moment, and the update becomes
# a steady pull. The simplest estimator moves its estimate $\hat x$ toward what it sees, at a rate set by the
# gain $K$:
#
# $$\frac{d\hat x}{dt} = K\,(y - \hat x)$$
#
# `add` puts a block in a diagram and returns the wire that leaves it. Arithmetic on wires adds further
# blocks. To close a loop, add the integrator first and `connect` its input afterwards.

# %%
loop = eb.Diagram("A first loop")
K = loop.parameter("K", 2.0)

signal = loop.add("x", eb.OrnsteinUhlenbeck(alpha=1, variance=1, period=0.01), signal=eb.Math("x"))
noise = loop.add("noise", eb.WhiteNoise(density=0.2, period=0.01))
y = loop.add("y", eb.Sum("++"), signal, noise)

estimate = loop.add("integrator", eb.Integrator())
innovation = loop.add("innovation", eb.Sum("+-"), y, estimate)
estimate.connect(K * innovation)
loop.output("estimate", estimate, label=eb.Math(r"\hat x"))

loop.draw(pictures / "3-loop.png")
loop

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $x$ | the truth, which only a simulation can look at |
# | $y$ | all that the estimator is told |
# | innovation, $y - \hat x$ | the surprise: what we see, less what we expected |
# | $\hat x$ | the estimate, which is also the loop's whole memory |
#
# A diagram is only a description. `run` simulates it, and records the wires that we name. The same seed
# gives the same signal and noise, so three gains can be tried on the same data.

# %%
figure, panels = plt.subplots(4, sharex=True, figsize=(9, 7), layout="constrained")
for panel, gain in zip(panels[1:], [0.2, 2, 20], strict=True):
    run = eb.run(loop, until=12, parameters={"K": gain}, record=["x", "y", "estimate"], seed=1)
    panel.plot(run.t, run["x"], "k", linewidth=0.8, label="signal")
    panel.plot(run.t, run["estimate"], label="estimate")
    panel.set(ylabel=f"K = {gain}", ylim=(-5, 5))
panels[0].plot(run.t, run["y"], color="0.6", linewidth=0.5)
panels[0].set(ylabel="y", title="What the loop sees, and what three gains make of it")
panels[1].legend(ncols=2)
panels[3].set_xlabel("t")
figure.savefig(pictures / "3-gains.png")

# %% [markdown]
# A small gain averages the noise away, but falls behind the signal. A large gain keeps up, but lets the
# noise through.
#
# ## Exercise
#
# Which gain gives the smallest mean-square error? Guess from the plot, then search. No long simulation is
# needed: `eb.steady_moments(loop, "estimate", truth="x", parameters={"K": 2}).mean_square` works the exact
# error out from the wiring.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# A loop with one gain trades falling behind against letting the noise through. Its error can be worked out
# from the wiring, with no simulation.
#
# We chose the gain by hand, and the loop knows nothing of how the signal moves. Lesson 4 mends both.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# The error has two parts: $1/(1+K)$ from falling behind, and $NK/2$ from the noise. Their sum is least at
# $K = \sqrt{2/N} - 1$, which is 2.16, and there it is 0.532. Ignoring the data and answering 0 would cost 1.

# %%
gains = np.array([0.3, 1, 1.5, 2.16, 3, 5, 8])
errors = [eb.steady_moments(loop, "estimate", truth="x", parameters={"K": k}).mean_square for k in gains]
print(f"The least error is {min(errors):.3f}, at K = {gains[np.argmin(errors)]}")

fine = np.linspace(0, 8, 200)
figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
panel.plot(fine, 1 / (1 + fine), "--", label="from falling behind")
panel.plot(fine, 0.2 * fine / 2, ":", label="from the noise")
panel.plot(fine, 1 / (1 + fine) + 0.2 * fine / 2, "k", label="their sum")
panel.plot(gains, errors, "ko", label="from the diagram")
panel.set(xlabel="gain K", ylabel="mean-square error")
panel.legend()
figure.savefig(pictures / "3-best-gain.png")
