# %% [markdown]
# # 1. Two readings
#
# **Question.** Two thermometers disagree, and one is better than the other. What is the temperature?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## Use both
#
# The first thermometer reads 20 degrees, and is usually off by about 2. The second reads 23, and is usually off
# by about 1. That usual error is the *standard deviation*. Its square is the *variance*, here 4 and 1. We work
# with variances because those of independent errors simply add.
#
# We could keep the better reading and throw the other away. But the two errors are independent, so in an
# average they partly cancel. Let us start at the first reading, and go a share $K$ of the way to the second:
#
# $$\hat x = 20 + K\,(23 - 20)$$
#
# The hat marks an estimate, and $K$ is called the *gain*. Which gain is best? Make up many such pairs of errors,
# and try.

# %%
random = np.random.default_rng(1)
first_errors, second_errors = 2 * random.normal(size=200_000), random.normal(size=200_000)
shares = np.linspace(0, 1, 11)
spreads = np.array([np.var(first_errors + K * (second_errors - first_errors)) for K in shares])
print(f"The least variance is {spreads.min():.1f}, at K = {shares[spreads.argmin()]:.1f}")

fine, degrees = np.linspace(0, 1, 101), np.linspace(14, 27, 300)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(fine, 4 * (1 - fine) ** 2 + fine**2, "k", label="4(1 − K)² + K²")
left.plot(shares, spreads, "ko", label="tried")
left.set(xlabel="gain K", ylabel="variance of the error", ylim=(0, 4.2))
left.legend()
for name, centre, variance in ("first", 20, 4), ("second", 23, 1), ("both", 22.4, 0.8):
    bell = np.exp(-((degrees - centre) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    right.plot(degrees, bell, label=name)
right.set(xlabel="temperature", ylabel="how likely", yticks=[])
right.legend()
figure.savefig(pictures / "1-two-readings.png")

# %% [markdown]
# The best gain is 0.8, so the estimate is 22.4. Its error has the variance 0.8, which is less than that of
# either thermometer. Even a poor reading helps, if we know how poor it is.
#
# ## Update
#
# Here is the same thing in letters. What we believed before is $\hat x^-$, with the variance $P^-$; the raised
# minus means "before the reading". The new reading is $y$, with the variance $R$. Then
#
# $$K = \frac{P^-}{P^- + R} \qquad \hat x = \hat x^- + K\,(y - \hat x^-) \qquad P = (1 - K)\,P^-$$
#
# The gain is our own share of the doubt, here $4/(4 + 1)$. If we are unsure it is near 1, and we follow the
# reading. If we are sure it is near 0, and we hardly move. The surprise $y - \hat x^-$ is called the
# *innovation*, and the whole step an *update*.
#
# The result is again a number with a variance. So a third reading needs nothing new: update once more. The old
# readings need not be kept.
#
# ## Predict
#
# But suppose that the next reading comes a minute later, and that meanwhile the temperature may have drifted.
# We do not know which way, so our best guess stays. Our doubt grows by the variance $Q$ of one minute's drift:
#
# $$\hat x^- = \hat x \qquad P^- = P + Q$$
#
# This step is called *predict*. Predict, update, predict, update: that is the whole **Kalman filter**.

# %%
Q, R = 0.05, 1.0
minutes = np.arange(60)
truth = 22.5 + np.cumsum(np.sqrt(Q) * random.normal(size=60))
readings = truth + np.sqrt(R) * random.normal(size=60)

x, P = 20.0, 4.0
by_hand = []
for y in readings:
    K = P / (P + R)
    x, P = x + K * (y - x), (1 - K) * P  # update
    by_hand.append(x)
    P = P + Q  # predict

# %% [markdown]
# ## The same as a diagram
#
# A diagram shows each step as a block, and what passes between them as wires. `add` puts a block in, feeds it
# from the wires that we name, and returns the wire that leaves it. The prediction needs the update, which does
# not exist yet, so we `connect` it last.
#
# `x0` and `P0` are what we believe at first. `F=1` says that the temperature is expected to stay as it is, and
# `H=1` that the thermometer reads the temperature itself. Lesson 2 has more use for both.

# %%
kalman = eb.Diagram("A Kalman filter")
predicted = kalman.add("predict", eb.Predict(F=1, Q=kalman.parameter("Q", Q), x0=20, P0=4))
innovation = kalman.add("innovation", eb.Innovation(H=1, R=R), kalman.input("y"), predicted)
updated = kalman.add("update", eb.Update(), predicted, innovation)
predicted.connect(updated)
kalman.output("estimate", updated)
kalman.output("variance", updated["variance"])
kalman.output("gain", updated["gain"])

kalman.draw(pictures / "1-kalman.png")
kalman

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $y$ | the readings |
# | from predict | what we expect before a reading, $\hat x^-$, and our doubt $P^-$ |
# | from innovation | the surprise $\nu = y - \hat x^-$, and the variance $S = P^- + R$ that we expect of it |
# | from update | what we believe after the reading, $\hat x$, and our doubt $P$ |
#
# The blocks show their equations in a form that also serves for matrices. With $F = H = 1$ they are ours, and the
# raised $T$ does nothing. The mark $z^{-1}$ says that the prediction starts from the estimate of one step ago.
#
# `run` feeds the readings through the diagram.

# %%
run = eb.run(kalman, inputs={"y": (minutes, readings)})
estimate, gain, band = run["estimate"].ravel(), run["gain"].ravel(), 2 * np.sqrt(run["variance"].ravel())
print("The diagram agrees with our loop:", np.allclose(estimate, by_hand))

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
top.plot(minutes, readings, ".", color="0.5", label="readings")
top.plot(minutes, truth, "k", linewidth=0.8, label="truth")
top.plot(minutes, estimate, label="estimate")
top.fill_between(minutes, estimate - band, estimate + band, alpha=0.2, label="± 2√P")
top.set_ylabel("temperature")
figure.legend(loc="outside upper center", ncols=4)
bottom.plot(minutes, gain, ".-")
bottom.set(xlabel="minute", ylabel="gain K", ylim=(0, 1))
figure.savefig(pictures / "1-filter.png")

# %% [markdown]
# The truth should lie inside the band about 19 times in 20. The gain starts high, because we knew little. It
# settles at 0.2, where each update removes just as much doubt as each minute adds.
#
# ## Exercise
#
# Suppose that the temperature never drifts, so that $Q = 0$. What becomes of the gain, and what does the filter
# then compute? Guess, then run it with `parameters={"Q": 0}`.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# An estimate is a number together with its variance. An update moves it toward a reading and lowers the
# variance. A prediction carries it to the next reading and raises the variance.
#
# Lesson 2 uses the same two steps to find something that no sensor reads.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# The gain never settles. At the $n$-th reading it is $1/(n + 1/4)$, so at the last it is 0.0166. The filter
# computes the plain average of the readings, in which our first guess counts as a quarter of a reading. That is
# right for a constant. But if the temperature does move, this filter has stopped listening.

# %%
still = eb.run(kalman, inputs={"y": (minutes, readings)}, parameters={"Q": 0})
average = (20 / 4 + readings.sum()) / (1 / 4 + len(readings))
print(f"gain {still['gain'][-1].item():.4f}")
print(f"estimate {still['estimate'][-1].item():.3f}, average {average:.3f}")
