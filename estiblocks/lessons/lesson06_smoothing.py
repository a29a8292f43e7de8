# %% [markdown]
# # 6. Smoothing and reverse time
#
# **Question.** With the whole record in hand, the estimate at $t$ can use what came after $t$ too. Why must
# part of the diagram then run backward?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## A loop that remembers the future
#
# The loop of lesson 3 keeps a fading average of the past. It starts at the beginning, because there its
# value is known: no past yet, so 0. Each step then takes in one more moment of data.
#
# A fading average of the *future* has one known value too, but at the other end: at the last moment $T$ no
# future is left, so it is 0. Each step **back** from there takes in one more moment. It is the same loop,
# with `direction="reverse"`.

# %%
mirror = eb.Diagram("The past and the future")
y = mirror.input("y")
past = mirror.add("p", eb.Integrator())
past.connect(y - past)
future = mirror.add("f", eb.Integrator(direction="reverse"))
future.connect(y - future)
mirror.output("past", past)
mirror.output("future", future)

mirror.draw(pictures / "6-mirror.png")
mirror

# %% [markdown]
# Feed both one pulse. Could we get $f$ without going backward? In forward time it obeys $df/dt = f - y$, so
# let us try that as well. We need its value at $t = 0$, which depends on the whole record. We cheat, and
# copy it from the reverse run to three decimals.

# %%
pulse = {"y": eb.Pulse(width=1, offset=4)}
both = eb.run(mirror, until=10, inputs=pulse, record=["y", "past", "future"])

attempt = eb.Diagram("The future, computed forward")
f = attempt.add("f", eb.Integrator(initial=round(both["future"][0], 3)))
f.connect(f - attempt.input("y"))
attempt.output("future", f)
forced = eb.run(attempt, until=10, inputs=pulse)
print(f"At the end f should be 0. Computed forward, it is {forced['future'][-1]:.1f}")

figure, panel = plt.subplots(figsize=(9, 3.5), layout="constrained")
panel.fill_between(both.t, both["y"], color="0.88", label="y")
panel.plot(both.t, both["past"], label="past, run forward →")
panel.plot(both.t, both["future"], label="← future, run in reverse")
panel.plot(forced.t, forced["future"], "k--", linewidth=1, label="future, forced forward")
panel.set(xlabel="t", ylim=(-0.05, 1.2))
panel.legend(loc="upper left")
figure.savefig(pictures / "6-pulse.png")

# %% [markdown]
# The forward loop answers after the pulse, and the reverse loop before it. The forced one ends at 9.3
# instead of 0: a loop that forgets its errors in one direction multiplies them in the other, here by $e^{10}$.
#
# So there are two reasons to run backward. **The only known value is at the end, and the loop is stable only
# on the way back from there.**
#
# The runner finds the two passes from the wiring. A trace shows their first moments: the second pass begins
# at the end, and $f$ grows as the clock goes down through the pulse.

# %%
print(eb.trace(mirror, until=5, every=0.5, inputs=pulse))

# %% [markdown]
# ## The smoother: schematic I
#
# The smoother is the filter of lesson 5 and its mirror image. Given the signal at $t$, the past and the future
# are independent witnesses, so their precisions add, and so do their weighted means.

# %%
smoother = eb.topology("smoother")
smoother.draw(pictures / "6-smoother.png")
smoother

# %% [markdown]
# | wire | runs | what it carries |
# | --- | --- | --- |
# | $\varphi$ | forward, from the prior | how much the past tells of $x(t)$ |
# | $\psi$ | forward, from the prior | what it tells: the filter's estimate, times $\varphi$ |
# | $d$ | in reverse, from 0 | how much the future tells of $x(t)$ |
# | $h$ | in reverse, from 0 | what it tells: an estimate from the future alone, times $d$ |
# | $(h+\psi)/(d+\varphi)$ | once both are known | the two estimates, averaged by their precisions |
# | $\varepsilon^2 = 1/(d+\varphi)$ | once both are known | the variance of its error |
#
# `explain` reads the equations off the wiring. Compare the two passes; the minus before $dd/dt$ and $dh/dt$
# only says that their clock runs down. The data enter both passes alike, as $1/N$ and $y/N$, and the signal's
# new moves wear both precisions down alike, through $2B\varphi^2$ and $2Bd^2$. Here $2B$ is lesson 4's $Q$, and
# $\beta$ is 0, since the signal's mean is.
#
# Only the terms in $\alpha$, the signal's rate of decay, change sign. Going forward the decay shrinks our error
# along with the signal, so it raises the precision: $+2\alpha\varphi$. Going back we must undo the decay, which
# magnifies our error, so it lowers the precision: $-2\alpha d$. Even so both pairs settle, each in its own
# direction.

# %%
print(smoother.explain())

# %% [markdown]
# Now look at the four wires in a run.

# %%
simulated = eb.topology("smoother", simulated=True)
run = eb.run(simulated, until=8, record=["signal", "estimate", "variance", "phi", "psi", "d", "h"])

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(9, 8), layout="constrained")
top.plot(run.t, run["phi"], label="φ, forward →")
top.plot(run.t, run["d"], label="← d, in reverse")
top.plot(run.t, run["phi"] + run["d"], "C2", label="d + φ")
top.set_title("How much each side knows")
middle.plot(run.t, run["psi"], label="ψ, forward →")
middle.plot(run.t, run["h"], label="← h, in reverse")
middle.set_title("What each side says")
bottom.plot(run.t, run["psi"] / run["phi"], linewidth=0.8, label="filter")
bottom.plot(run.t, run["estimate"], "C2", linewidth=2, label="smoother")
bottom.set(xlabel="t", title="The estimates")
for panel in middle, bottom:
    panel.plot(run.t, run["signal"], "k", linewidth=0.8, label="signal")
for panel in top, middle, bottom:
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
figure.savefig(pictures / "6-wires.png")

# %% [markdown]
# At a jump of the signal $\psi$ turns late and $h$ turns early, so their sum turns on time.
#
# In mid-record $\varphi$ is 2.16 and $d$ is 1.16. The past and the future are equally good witnesses; the
# difference of 1 is the prior's precision, which must be counted only once. The error falls from the filter's
# 0.463 to 0.302. At the right edge $d$ and $h$ are 0, and the smoother is just the filter.
#
# Watch it happen. Press Play: the clock goes forward while $\varphi$ and $\psi$ are made, then turns round for
# $d$ and $h$. Only on the way back does the estimate appear. Click a wire to plot it, and move the slider to
# change the noise. If the page does not show here, open `pictures/6-explorer.html` in a browser.

# %%
explorer = eb.explore(simulated, until=8, vary={"N": [0.05, 0.2, 1]})
explorer.save(pictures / "6-explorer.html")
explorer

# %% [markdown]
# ## Exercise
#
# A live system cannot wait for the record's end. With a fixed `lag`, the reverse pair starts from 0 at
# $t + \text{lag}$ instead. How long must we wait for nine tenths of the smoother's improvement on the filter?
# Try `eb.topology("lag-smoother", lag=0.1)`. The variance does not depend on the data, so `inputs={"y": 0}`
# will do.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# The smoother joins two filters: one that comes from the start, and one that comes from the end. Each is stable
# only in its own direction. Their precisions add, and so do their weighted means.
#
# It is the best linear estimator. Lesson 7 asks whether a nonlinear one can beat it.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# A lag of 0.35 is enough, although the signal stays at a level for 2 on average. What remains to be won
# shrinks as $e^{-2\lambda\,\text{lag}}$, where $\lambda = \sqrt{1 + 2/N}$ is the rate at which both pairs forget.

# %%
waiting = eb.Simulation(eb.topology("lag-smoother"))
lags = np.linspace(0, 1, 21)
errors = np.array(
    [waiting.run(until=10, at=[5], inputs={"y": 0}, parameters={"lag": lag})["variance"][0] for lag in lags]
)
best = np.interp(4, run.t, run["variance"])
enough = lags[errors - best <= 0.1 * (errors[0] - best)][0]
print(f"A lag of {enough:.2f} is enough")

figure, panel = plt.subplots(figsize=(7, 3.5), layout="constrained")
panel.plot(lags, errors, "o-", label="fixed lag")
panel.axhline(best, color="C2", label="whole record")
panel.axvline(enough, color="k", linestyle=":", label="nine tenths won")
panel.set(xlabel="lag", ylabel="error variance")
panel.legend()
figure.savefig(pictures / "6-lag.png")
