# %% [markdown]
# # 8. The price of a wrong model
#
# **Question.** A filter is optimal for the model that it was given. What does it cost if that model is wrong,
# and would the filter tell us?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## A filter that takes its noise as white
#
# This lesson works with samples, $y_n = x_n + z_n$. The signal $x$ is a random walk, whose steps have the
# variance $q = 0.1$. The sensor's error $z$ has the variance $r = \sigma_z^2 = 1$. The Kalman filter for this
# model takes each error as independent of the last. It is the loop of lesson 1:
#
# $$\hat x_n = \hat x_{n-1} + g_n\,(y_n - \hat x_{n-1})$$
#
# The delay $z^{-1}$ only keeps the last estimate until the next sample comes, and a random walk is expected to
# stay where it was, so that is also the prediction. The delay and the adder *together* sum the corrections,
# as the integrator did in lesson 4. The estimate is not late: $\hat x_n$ already uses $y_n$.

# %%
white = eb.topology("white-filter")
white.draw(pictures / "8-white-filter.png")
white

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $\varphi_n$ | the precision that the filter *believes* it has |
# | $g_n$ | the gain: the new sample's share of that precision |
# | $\nu_n$ | the innovation: the sample, less the last estimate |
# | $\hat x_n$ | the estimate |
# | $q_n = 1/\varphi_n$ | the error variance that the filter claims (not the signal's $q$) |
#
# Real sensors drift. Suppose that each error has a correlation of 0.8 with the one before: it is *coloured*.
# In a simulated diagram the source `y` has parameters of its own, so the truth can differ from the design.
# `eb.moments` gives the exact error at each sample. The filter that is designed for this truth is there to
# compare.

# %%
truth = {"y.correlation": 0.8}
wrong = eb.topology("white-filter", simulated=True)
right = eb.topology("coloured-filter", simulated=True, correlation=0.8)

run = eb.run(wrong, until=200, parameters=truth)
band = 2 * np.sqrt(run["variance"])
actual = eb.moments(wrong, "estimate", until=50, truth="signal", parameters=truth)
best = eb.moments(right, "estimate", until=50, truth="signal")
print(f"claimed {run['variance'][-1]:.3f}, actual {actual['mean_square'][-1]:.3f}")
print(f"with the right model {best['mean_square'][-1]:.3f}")

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), layout="constrained")
top.fill_between(run.t, -band, band, alpha=0.2, label="the band that it claims, ± 2√qₙ")
top.plot(run.t, run["estimate"] - run["signal"], "C1", label="the white filter's error")
top.set(xlabel="sample", ylabel="error", title="One run")
top.legend(ncols=2)
bottom.plot(actual.t, actual["mean_square"], "C1", label="white filter, actual")
bottom.plot(best.t, best["mean_square"], "C2", label="right filter")
bottom.plot(run.t[:51], run["variance"][:51], "C0--", label="white filter, claimed")
bottom.set(
    xlabel="sample", ylabel="mean-square error", ylim=(0, 1.1), title="The exact average over all runs"
)
bottom.legend(ncols=3, loc="lower center")
figure.savefig(pictures / "8-claimed-and-actual.png")

# %% [markdown]
# There are two prices. The small one is accuracy: the error is 0.708, where the right filter has 0.600. The
# large one is honesty: the filter claims 0.270, and the truth lies outside its band 22% of the time, not 5%. It
# counts each sample as fresh evidence when it is mostly the last one again. And it cannot notice, because no
# value of $y$ ever changes its Riccati generator.
#
# The innovations can tell. Under the right model each is independent of the last. Here neighbours have a
# correlation of about 0.6. This check needs no truth, so it works on real data too.

# %%
innovations = eb.run(wrong, until=20_000, parameters=truth, record=["innovation"])["innovation"]
correlation = np.corrcoef(innovations[1:], innovations[:-1])[0, 1]
print(f"Neighbouring innovations have the correlation {correlation:.2f}")

# %% [markdown]
# ## Exercise
#
# Let the noise be white after all, but suppose that you do not know $q$. Is it safer to guess ten times too
# high, or ten times too low? Keep the truth at `"y.q": 0.1`, and change the design's `"q"`.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# A wrong model costs some accuracy, and can cost much honesty. The filter's own variance never shows that,
# but its innovations do.
#
# Lesson 9 applies this check to a real record, for which nobody knows the model.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# Too high. The right guess gives 0.270. Ten times too high gives 0.464, and the filter claims 0.618, so its
# band is on the safe side. Ten times too low gives 0.502, while it claims 0.095. And however high the guess,
# the filter at worst copies its samples, with the error $r$; as the guess goes to 0 the error has no bound.

# %%
guesses = {}
for guess in 0.01, 0.1, 1.0:
    design = {"q": guess, "y.q": 0.1}
    error = eb.steady_moments(wrong, "estimate", truth="signal", parameters=design).mean_square
    claim = eb.run(wrong, until=200, parameters=design)["variance"][-1]
    guesses[guess] = error, claim
    print(f"q = {guess}: actual {error:.3f}, claimed {claim:.3f}")
