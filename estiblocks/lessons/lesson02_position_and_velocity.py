# %% [markdown]
# # 2. Position and velocity
#
# **Question.** A sensor tells us roughly where a cart is, once a second. Nothing measures its velocity. Can we
# know that too?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

pictures = Path("pictures")
pictures.mkdir(exist_ok=True)
print("This lesson also saves its pictures in", pictures.resolve())

# %% [markdown]
# ## Two numbers to keep
#
# The sensor is usually off by 2 metres, so $R = 4$. We could subtract each reading from the next, but that
# velocity would be off by 2.8 metres a second, and the cart is hardly faster than that.
#
# Instead let the filter keep two numbers, the position $p$ and the velocity $v$. Together they are the *state*
# $x$: all that we need to say what happens next. In one second the position grows by the velocity, and the
# velocity stays, but for a random push. The sensor reads only the position. A matrix says each of these briefly:
#
# $$\begin{bmatrix} p \\ v \end{bmatrix} \leftarrow
# \underbrace{\begin{bmatrix} 1 & 1 \\ 0 & 1 \end{bmatrix}}_{F} \begin{bmatrix} p \\ v \end{bmatrix} + \text{push}
# \qquad y = \underbrace{\begin{bmatrix} 1 & 0 \end{bmatrix}}_{H} \begin{bmatrix} p \\ v \end{bmatrix} + \text{noise}$$
#
# Our doubt $P$ becomes a matrix too. Its diagonal has the variances of the two errors. The other entry is their
# *covariance*, which is positive if they tend to have the same sign. The steps are those of lesson 1:
#
# | | lesson 1 | with matrices |
# | --- | --- | --- |
# | predict | $\hat x^- = \hat x$ | $\hat x^- = F\hat x$ |
# | | $P^- = P + Q$ | $P^- = FPF^\mathsf{T} + Q$ |
# | gain | $K = P^-/(P^- + R)$ | $K = P^-H^\mathsf{T}(HP^-H^\mathsf{T} + R)^{-1}$ |
# | update | $\hat x = \hat x^- + K(y - \hat x^-)$ | $\hat x = \hat x^- + K(y - H\hat x^-)$ |
# | | $P = (1 - K)P^-$ | $P = (I - KH)P^-$ |
#
# ## How a position tells of a velocity
#
# Follow one step. We think that the cart stands at 0, with the variance 4 in both position and velocity. A
# second later the sensor reads 6.

# %%
F, H = np.array([[1, 1], [0, 1]]), np.array([[1, 0]])
Q, R = np.diag([0, 0.04]), 4

x, P = np.zeros(2), np.diag([4, 4])
x_before, P_before = F @ x, F @ P @ F.T + Q
K = P_before @ H.T / (H @ P_before @ H.T + R)
x_after, P_after = x_before + K @ (6 - H @ x_before), (np.eye(2) - K @ H) @ P_before
print("P before the reading", P_before.tolist(), "\ngain", K.ravel().round(2), "\nestimate", x_after)

turn = np.linspace(0, 2 * np.pi, 200)
figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
for name, centre, doubt in (
    ("at first", x, P),
    ("predicted", x_before, P_before),
    ("updated", x_after, P_after),
):
    (outline,) = panel.plot(
        *(centre[:, None] + np.linalg.cholesky(doubt) @ [np.cos(turn), np.sin(turn)]), label=name
    )
    panel.plot(*centre, "+", color=outline.get_color())
panel.axvline(6, color="k", linestyle=":", label="the reading")
panel.set(xlabel="position", ylabel="velocity", aspect="equal", title="Where the state probably is")
panel.legend(loc="upper left")
figure.savefig(pictures / "2-one-step.png")

# %% [markdown]
# The prediction tilts our doubt. If the cart is faster than we think, then by now it is also further on than we
# think: the two errors have got a covariance of 4. So when the reading says "further on", it also says "faster".
# The gain has an entry for each. The position moves to 4, and the velocity, which nobody measured, to 2.
#
# ## The whole filter
#
# A `LinearModel` holds the four matrices and our first belief, and `kalman_filter` wires the loop of lesson 1
# for it.

# %%
cart = eb.LinearModel(F=F, H=H, Q=Q, R=R, x0=[0, 0], P0=[4, 4])
kalman = eb.kalman_filter(cart)
kalman.draw(pictures / "2-kalman.png")
kalman

# %% [markdown]
# | wire | what it carries |
# | --- | --- |
# | $\hat x^-$, $P^-$ | the predicted position and velocity, and our doubt of them |
# | $\nu$, $S$ | the innovation $y - H\hat x^-$, and the variance $HP^-H^\mathsf{T} + R$ that we expect of it |
# | $\hat x$, $P$ | the position and velocity after the reading, and our doubt of them |
#
# The picture updates our doubt as $P = P^- - KSK^\mathsf{T}$. That equals the $(I - KH)P^-$ above, because
# $SK^\mathsf{T} = HP^-$.
#
# The arrows at the top are further outputs, for checking and tuning. In $\ln p$, the $p$ is a probability and not
# the position: it says how likely the readings are if the model is right.
#
# Now make up a journey, and show the filter only the readings.

# %%
random = np.random.default_rng(2)
seconds = np.arange(80)
velocity = 2 + np.cumsum(0.2 * random.normal(size=80))
position = np.cumsum(velocity) - velocity
readings = position + 2 * random.normal(size=80)

run = eb.run(kalman, inputs={"y": (seconds, readings)})
spread = np.sqrt(run["variance"])
print(f"In the end it is off by about {spread[-1, 0]:.2f} m and {spread[-1, 1]:.2f} m/s")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
top.plot(seconds, readings - position, ".", color="0.5", label="from the readings alone")
bottom.plot(seconds[1:], np.diff(readings), ".", color="0.5")
for panel, truth, estimate, band in [
    (top, 0 * position, run["estimate"][:, 0] - position, 2 * spread[:, 0]),
    (bottom, velocity, run["estimate"][:, 1], 2 * spread[:, 1]),
]:
    panel.plot(seconds, truth, "k", linewidth=0.8, label="truth")
    panel.plot(seconds, estimate, label="filter")
    panel.fill_between(seconds, estimate - band, estimate + band, alpha=0.2, label="± 2 standard deviations")
top.set_ylabel("error of the position, m")
bottom.set(xlabel="t, seconds", ylabel="velocity, m/s")
figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig(pictures / "2-journey.png")

# %% [markdown]
# The filter's position is off by about 1.20 metres, where the sensor's is off by 2. Its velocity is off by
# about 0.43 metres a second, where subtracting gave 2.8.
#
# ## Exercise
#
# The cart passes through a tunnel, and the readings from $t = 40$ to $t = 59$ are lost. What does the filter do
# meanwhile, and how far off will it be at the tunnel's end? Guess, then put `np.nan` in those readings.

# %%
# Your turn.

# %% [markdown]
# ## In short
#
# The state is all that we need to predict. Predicting ties the errors of its parts together, and through that
# tie a reading of one part corrects the others.
#
# You now know the Kalman filter. Lesson 10 uses it for a robot with several sensors, and you may go straight
# there. Lessons 3 to 9 first open the blocks, for a signal that we see at every moment.

# %% [markdown]
# ---
#
# ## Answer to the exercise
#
# With no reading there is no update, so the filter only predicts: it coasts at its last velocity. An error in
# that velocity adds to the position's every second, and at the tunnel's end the position is off by about 13.6
# metres. The filter knows that, so it takes the first reading after the tunnel almost whole, with a gain of 0.98.

# %%
lost = np.where((seconds >= 40) & (seconds < 60), np.nan, readings)
tunnel = eb.run(kalman, inputs={"y": (seconds, lost)}, record=["estimate", "variance", "y_update.gain"])
print(f"off by about {np.sqrt(tunnel['variance'][59, 0]):.1f} m")
print(f"then a gain of {tunnel['y_update.gain'][60, 0, 0]:.2f}")
