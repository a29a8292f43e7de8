# %% [markdown]
# # 10. Fusing sensors
#
# **Question.** A robot's wheels are smooth but drift. Its GPS does not drift, but is noisy, slow and now and then
# plain wrong. A compass reports in its own time. How do we make one track of them?

# %%
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## The model
#
# The state is east, north and heading. The wheels tell how it *changes*, so they go into the prediction, as the
# inputs `speed` and `turn`. The GPS and the compass tell what it *is*, so each gets an update.
#
# The robot moves along its heading, which takes a sine and a cosine. No matrix $F$ can say that, so we give a
# function $f$. The filter moves its estimate with $f$ itself, and its doubt with the slope of $f$ at the estimate.
# That is the *extended* Kalman filter. Each sensor likewise has a function $h$, for what it would read.
#
# A compass that reads 179° when we expect −179° is off by 2°, not by 358°. `angles` says which entries wrap so.


# %%
def drive(x: eb.Value, speed: eb.Value, turn: eb.Value, dt: eb.Value) -> eb.Value:
    return x + dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn])


def slip(dt: eb.Value) -> eb.Value:
    return dt * np.array([0.02, 0.02, 0.002])


gps: dict[str, Any] = {"h": lambda x: x[:2], "R": 4.0}
compass: dict[str, Any] = {"h": lambda x: x[2], "R": 0.01, "angles": [0]}
motion: dict[str, Any] = {"f": drive, "Q": slip, "x0": [0, 0, 0], "P0": [1, 1, 0.01], "angles": [2]}
robot = eb.Model(
    **motion,
    inputs=["speed", "turn"],
    sensors={"gps": eb.Sensor(**gps, gate=0.9999), "compass": eb.Sensor(**compass)},
)

# %% [markdown]
# `simulated` makes up a journey from the model. The wheels report ten times a second, the compass every 0.4
# seconds and the GPS once a second. We spoil one fix by 40 metres, as an echo from a wall might.

# %%
t = np.arange(1201) / 10
wheels = {"speed": (t, 1.5 + 0 * t), "turn": (t, 0.12 * np.sin(t / 15))}
world = eb.run(eb.simulated(robot, {"gps": 1, "compass": 0.4}), inputs=wheels)
fixes = world["gps"][::10].copy()
fixes[60, 0] += 40
logs = wheels | {"gps": (t[::10], fixes), "compass": (t[::4], world["compass"][::4])}

# %% [markdown]
# ## One prediction, and an update for each sensor
#
# Lesson 1 showed that a further reading needs only a further update. So the sensors stand in a row, and each
# corrects what the one before has left. Nothing is resampled. The loop turns at every time stamp of any log, and
# an update whose sensor has nothing new passes the estimate on as it is.

# %%
fusion = eb.Diagram("Wheels, GPS and compass")
speed, turn = fusion.input("speed"), fusion.input("turn")
predicted = fusion.add("predict", eb.Predict(**motion, known=("speed", "turn")), None, speed, turn)

x = predicted
for name, sensor in {"gps": eb.Innovation(**gps, gate=0.9999), "compass": eb.Innovation(**compass)}.items():
    innovation = fusion.add(f"{name}_innovation", sensor, fusion.input(name), x)
    x = fusion.add(f"{name}_update", eb.Update(angles=[2]), x, innovation)
predicted.connect(x)
fusion.output("estimate", x)

fusion.draw(pictures / "10-fusion.png")
fusion

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | speed, turn | what the wheels say; each value holds until the next |
# | from predict | the estimate, driven on to the present stamp |
# | from an innovation | that sensor's surprise, with the covariance $S$ that we expect of it |
# | from an update | the estimate, corrected by the sensors so far |
#
# The *gate* deals with the wild fix. It measures each surprise $\nu$ against its expected size, as
# $\nu^\mathsf{T} S^{-1} \nu$, which is called the NIS. If 9,999 good fixes in 10,000 would give less, the fix is
# skipped.
#
# `eb.kalman_filter(robot)` wires this same diagram for us, and `eb.kalman_smoother(robot)` adds a pass back from
# the end, which lets each estimate use the later readings too.

# %%
by_hand = eb.run(fusion, inputs=logs)
live = eb.kalman_filter(robot)
tracks = {
    "wheels alone": eb.run(live, inputs=wheels | {"gps": ([0], [[np.nan] * 2]), "compass": ([0], [np.nan])}),
    "filter": eb.run(live, inputs=logs),
    "smoother": eb.run(eb.kalman_smoother(robot), inputs=logs),
}
print("Ours is the ready-made filter:", np.allclose(by_hand["estimate"], tracks["filter"]["estimate"]))
rejected = t[tracks["filter"]["gps_rejected"] == 1]
print("The gate skipped the fix at t =", rejected)

misses = {name: np.hypot(*(track["estimate"] - world["signal"]).T[:2]) for name, track in tracks.items()}
errors = {name: np.sqrt(np.mean(miss**2)) for name, miss in misses.items()}
print({name: f"{error:.1f} m" for name, error in errors.items()})

figure, (plan, doubt) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
plan.plot(*fixes.T, ".", color="0.6", label="GPS")
plan.plot(*fixes[60], "rx", label="skipped")
plan.plot(*world["signal"].T[:2], "k", linewidth=0.8, label="truth")
for name, track in tracks.items():
    plan.plot(*track["estimate"].T[:2], linewidth=1, label=name)
    doubt.semilogy(t, np.sqrt(track["variance"][:, :2].sum(axis=1)))
plan.set(xlabel="east, m", ylabel="north, m", aspect="equal")
doubt.set(xlabel="t, seconds", ylabel="the error that each claims, m")
figure.legend(loc="outside upper center", ncols=6)
figure.savefig(pictures / "10-tracks.png")

# %% [markdown]
# A single fix is off by about 2.8 metres, and the wheels alone get lost. Together they do better than either:
# the filter claims about 0.8 metres, and the smoother 0.6. The filter's doubt is a fine saw. It grows while only the
# wheels speak, and drops at each fix.
#
# ## Is it right?
#
# A real robot has no truth to compare with. But the filter has said how large each surprise should be, and we
# can check that. `consistency` does so for each sensor. If it complains, `eb.fit` finds better noise levels.

# %%
report = eb.consistency(live, inputs=logs)
print(report)

# %% [markdown]
# ## Exercise
#
# The compass breaks. The GPS reads no heading, so does the filter lose it? And what if the robot also stands
# still? Feed the compass `([0], [np.nan])`, and look at the third entry of `variance`.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# A sensor of change goes into the prediction. Each sensor of the state gets an innovation and an update, and
# keeps its own clock. A gate guards against wild samples, and the innovations tell whether to believe the result.
#
# The manual goes on from here: "From logs to a track" for tuning and live use, and "The estimator kit" for
# rewiring these blocks.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# While the robot moves it keeps its heading, to about 7 degrees. A wrong heading soon makes a wrong position,
# so the GPS corrects both, just as a position told of a velocity in lesson 2. Standing still breaks that tie.
# The doubt then only grows, and after two minutes it is 29 degrees.

# %%
broken = {"compass": ([0], [np.nan])}
parked = {"speed": (t, 0 * t), "turn": (t, 0 * t), "gps": (t[::10], 0 * fixes)}
headings = {}
for name, given in {"moving": logs | broken, "standing": parked | broken}.items():
    headings[name] = np.degrees(np.sqrt(eb.run(live, inputs=given)["variance"][-1, 2]))
    print(f"{name}: the heading is off by about {headings[name]:.0f} degrees")
