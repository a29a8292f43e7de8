# %% [markdown]
# # 9. Your own data and your own block
#
# **Question.** A real record comes with no model and no truth, and sometimes with a slip of the pen. How do
# we estimate from it, and what if the block that we need does not exist?

# %%
from importlib.resources import files
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## A real record
#
# This is the Nile's yearly flow at Aswan from 1871 to 1970, in 10⁸ m³ (Cobb, 1978). To use your own data, read
# your file here instead: any Series with times or dates for its index will do.
#
# The model `"level"` is lesson 8's random walk in white noise. `eb.estimate` fits its $q$ and $r$ to the record,
# runs the smoother, and warns if the innovations fail the check that we made there.

# %%
with files("estiblocks").joinpath("data/nile.csv").open() as file:
    flow = pd.read_csv(file, index_col="year")["volume"]

smoothed = eb.estimate(flow, "level")
q, r = smoothed.parameters["q"], smoothed.parameters["r"]
print(f"q = {q:.0f}, r = {r:.0f}")
figure = smoothed.plot()
figure.savefig(pictures / "9-nile.png")

# %% [markdown]
# The fit gives $q$ = 1469 and $r$ = 15099: most of the change from year to year is noise, and yet the level
# clearly falls just before 1900. The diagram that did the work is lesson 6's schematic I, for samples. Its
# Riccati generators are now timed by $y$: they learn when a sample is there, but never its value.

# %%
smoothed.diagram.draw(pictures / "9-smoother.png")
smoothed.diagram

# %% [markdown]
# ## A block of your own
#
# Suppose that a clerk had typed 1930's flow with a 0 too many. A linear filter believes every sample in
# proportion, however absurd. Let us write one that limits its surprise.
#
# A block is a class. Its annotated fields are its parameters. At each sample a `Sampled` block gives its
# `output`, and then `update` gives its next state. Both take the time, the state and the inputs. They are
# traced once and compiled, so use NumPy's functions, and `np.where` in place of `if`.


# %%
class Sceptic(eb.Sampled):
    """x ← x + gain·(y − x), with the innovation y − x held within ±limit"""

    gain: float
    limit: float
    initial: float

    def output(self, t: eb.Value, x: eb.Value, y: eb.Value) -> eb.Value:
        return x + self.gain * np.clip(y - x, -self.limit, self.limit)

    def update(self, t: eb.Value, x: eb.Value, y: eb.Value) -> eb.Value:
        return self.output(t, x, y)


# The Kalman filter's steady gain, and three standard deviations of its innovation.
ahead = (q + np.sqrt(q**2 + 4 * q * r)) / 2
gain, limit = ahead / (ahead + r), 3 * np.sqrt(ahead + r)

rivals = eb.Diagram("Two filters")
y = rivals.input("y")
kalman = eb.topology("white-filter", q=q, r=r)
rivals.output("Kalman", rivals.add("_kalman", kalman, y, label="Kalman filter"))
rivals.output("sceptic", rivals.add("_sceptic", Sceptic(gain, limit, initial=flow.iloc[0]), y))

rivals.draw(pictures / "9-rivals.png")
rivals

# %%
mistyped = flow.copy()
mistyped[1930] *= 10
clean, spoilt = eb.run(rivals, inputs={"y": flow}), eb.run(rivals, inputs={"y": mistyped})
harm = {name: np.abs(spoilt[name] - clean[name]).max() for name in spoilt}
print({name: round(shift) for name, shift in harm.items()})

figure, panel = plt.subplots(figsize=(9, 4), layout="constrained")
panel.plot(mistyped, ".", color="0.5", label="record (1930 is off the scale)")
for name in spoilt:
    panel.plot(spoilt.t, spoilt[name], label=name)
panel.set(xlabel="year", ylabel="flow", ylim=(400, 2800))
panel.legend()
figure.savefig(pictures / "9-outlier.png")

# %% [markdown]
# The slip moves the Kalman filter by 1824, and it takes years to recover. It moves the sceptic by 142.
# Before the slip the two agree, once the Kalman gain has settled.
#
# ## Exercise
#
# Real records have gaps too, which arrive as NaN. One NaN in the sceptic's state would spoil every later
# estimate, so the run stops with an error. Write a block that keeps its estimate over a gap, and try it with
# the years 1900 to 1909 missing.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# `eb.estimate` fits a model to a record, smooths it and checks it. Where no block does what you need, a small
# class makes one.
#
# Lesson 10 takes up several sensors at once, and rejects a wild sample instead of limiting it.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# A missing sample brings no surprise, so put the estimate in its place. The Kalman filter does one thing more:
# its variance grows during a gap, so it trusts the first sample after it more. `eb.estimate` does that for you.


# %%
class PatientSceptic(Sceptic):
    def output(self, t: eb.Value, x: eb.Value, y: eb.Value) -> eb.Value:
        return super().output(t, x, np.where(np.isnan(y), x, y))


patient = eb.Diagram("A filter for records with gaps")
block = PatientSceptic(gain, limit, initial=flow.iloc[0])
patient.output("estimate", patient.add("filter", block, patient.input("y")))

gappy = flow.astype(float)
gappy.loc[1900:1909] = np.nan
bridged = eb.run(patient, inputs={"y": gappy}).to_pandas()["estimate"]
print(bridged.loc[1898:1911].round())
