# %% [markdown]
# # 4. Kalman-Bucy and its Riccati generator
#
# **Question.** Can a loop work out its own best gain, and tell us how wrong it is?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## A loop with a model in it
#
# The signal of lesson 3 obeys $dx/dt = -x + \text{noise}$, driven by white noise of density $Q = 2$. The
# Kalman-Bucy filter makes two changes to the first loop. It lets the estimate decay as the signal does, and
# it takes its gain from the variance $V$ of its own error:
#
# $$\frac{d\hat x}{dt} = -\hat x + \frac{V}{N}\,(y - \hat x) \qquad \frac{dV}{dt} = -2V + Q - \frac{V^2}{N}$$
#
# The second is a Riccati equation. Old errors die away ($-2V$), the signal makes new moves ($+Q$), and
# measuring removes doubt ($-V^2/N$). The block that solves it is the Riccati generator. It takes the model
# in general form: $dx/dt = Fx + \text{noise}$, seen as $Hx$ in noise of density $R$.

# %%
kalman = eb.Diagram("Kalman-Bucy filter")
N, V0 = kalman.parameter("N", 0.2), kalman.parameter("V0", 1.0)
y = kalman.input("y")

variance = kalman.add("V", eb.Riccati(F=-1, H=1, Q=2, R=N, initial=V0), label="Riccati\ngenerator")
gain = kalman.add("K", eb.Gain(1 / N), variance, signal=eb.Math("K"))
estimate = kalman.add("integrator", eb.Integrator())
innovation = kalman.add("innovation", eb.Sum("+-"), y, estimate)
estimate.connect(gain * innovation - estimate)
kalman.output("estimate", estimate, label=eb.Math(r"\hat x"))
kalman.output("variance", variance, label=eb.Math("V"))

kalman.draw(pictures / "4-kalman-bucy.png")
kalman

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $V$ | the filter's doubt about its own estimate |
# | $K = V/N$ | that doubt against the sensor's: how far to trust a surprise |
# | innovation | the surprise; if the model is right it is white noise, with nothing left to learn from |
# | $\hat x$ | the mean of the signal, given all the data so far |
#
# No wire runs from $y$ to the Riccati generator. How well we shall know the signal is settled before any
# data arrive.
#
# A diagram can be a block in another. Here the filter is put on a bench with the signal and noise of lesson 3.

# %%
bench = eb.Diagram("The filter on a bench")
signal = bench.add("x", eb.OrnsteinUhlenbeck(alpha=1, variance=1, period=0.01))
noise = bench.add("noise", eb.WhiteNoise(density=0.2, period=0.01))
tested = bench.add("filter", kalman, signal + noise)
bench.output("estimate", tested["estimate"])
bench.output("variance", tested["variance"])

run = eb.run(bench, until=12, record=["x", "estimate", "variance"], seed=1)
band = 2 * np.sqrt(run["variance"])

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), layout="constrained")
top.plot(run.t, run["x"], "k", linewidth=0.8, label="signal")
top.plot(run.t, run["estimate"], label="estimate")
top.fill_between(run.t, run["estimate"] - band, run["estimate"] + band, alpha=0.2, label="± 2√V")
top.set(xlabel="t", title="The filter draws its own error band")
top.legend(ncols=3)
for first in [2, 1, 0]:
    start = eb.run(kalman, until=1.5, inputs={"y": 0}, parameters={"V0": first})
    bottom.plot(start.t, start["variance"], label=f"V(0) = {first}")
bottom.set(xlabel="t", ylabel="V", title="The Riccati generator forgets where it began")
bottom.legend()
figure.savefig(pictures / "4-band-and-variance.png")

# %% [markdown]
# From any start $V$ settles at 0.463, and the gain at 2.32. Is that claim honest? The exact error on the
# bench is the same number, and it beats the 0.532 of lesson 3's best loop.

# %%
claimed = run["variance"][-1]
actual = eb.steady_moments(bench, "estimate", truth="x").mean_square
print(f"claimed {claimed:.3f}, actual {actual:.3f}, gain {claimed / 0.2:.2f}")

# %% [markdown]
# ## Exercise
#
# You buy a sensor with a quarter of the noise, $N = 0.05$. Does the error fall to a quarter? What happens
# to the gain? Set $dV/dt = 0$ to predict both, then check with a run.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# The Kalman-Bucy filter is predict and update, done at every moment. Its Riccati generator gives the gain and
# the error band, and needs the model but no data.
#
# So far we have asked where the signal is now. Lesson 5 asks where it will be.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# The steady variance is $V = N(\sqrt{1 + Q/N} - 1)$, now 0.270: not even halved. The gain rises to 5.40.
# To keep up with the signal more closely the filter averages over a shorter time, and that gives back much
# of what the better sensor won. For small $N$ the error falls only as $\sqrt N$.

# %%
better = eb.run(kalman, until=10, inputs={"y": 0}, parameters={"N": 0.05}, record=["V", "K"])
print(f"V = {better['V'][-1]:.3f}, K = {better['K'][-1]:.2f}")
