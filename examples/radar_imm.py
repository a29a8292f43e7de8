"""Range and bearing of a target that turns, followed by a mixture of a quiet and an agile model."""

import numpy as np

import estiblocks as eb

radar = eb.Sensor(h=lambda x: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], R=[25, 1e-5], angles=[1])


def flight(q):
    """The state is position and velocity; q is the density of the acceleration."""
    start = {"x0": [-2000, 900, 0, -30], "P0": 100}
    return eb.Model(np.eye(4, k=2), [0, 0, q, q], **start, time="continuous", sensors={"radar": radar})


# It flies south through a bearing of ±π, and turns left between t = 40 and 50.
t, noise = np.arange(100.0), np.random.default_rng(0).normal(size=(100, 2))
place = -2000 + 930j + np.cumsum(-30j * np.exp(0.15j * np.clip(t - 40, 0, 10)))
echoes = np.c_[abs(place), np.angle(place)] + noise * np.sqrt(radar.R)

mixture = eb.imm_filter([flight(0.01), flight(20)], switching=[[0.97, 0.03], [0.15, 0.85]])
track = eb.run(mixture, inputs={"radar": (t, echoes)})
error = abs(track["estimate"][:, :2] @ [1, 1j] - place)
print(f"error {np.sqrt(np.mean(error**2)):.1f} m")
eb.Result(t, {"error, m": error, "P(agile)": track["probabilities"][:, 1]}).plot("radar_imm.png")
