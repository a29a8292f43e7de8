"""A robot's track from wheel odometry at 20 Hz and GPS fixes at 1 Hz, one of which is far off."""

import matplotlib.pyplot as plt
import numpy as np

import estiblocks as eb

robot = eb.Model(
    f=lambda x, speed, turn, dt: x + dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn]),
    Q=lambda dt: dt * np.array([0.01, 0.01, 0.001]),
    P0=[1, 1, 0.01],
    angles=[2],
    inputs=["speed", "turn"],
    sensors={"gps": eb.Sensor(h=lambda x: x[:2], R=1.0, gate=0.9999)},
)
t = np.arange(1201) / 20
odometry = {"speed": (t, 1.5 + 0 * t), "turn": (t, 0.25 * np.sin(t / 8))}
world = eb.run(eb.simulated(robot, period=1), inputs=odometry)
fixes = world["gps"][::20] + np.outer(np.arange(61) == 30, [-10, 10])

track = eb.run(eb.kalman_smoother(robot), inputs={**odometry, "gps": (t[::20], fixes)})
error = np.sqrt(np.mean((track["estimate"] - world["signal"])[:, :2] ** 2))
print(f"error {error:.2f} m, rejected at t = {track.t[track['gps_rejected'] == 1]}")
plt.plot(*fixes.T, ".", label="GPS")
plt.plot(*world["signal"].T[:2], "k--", label="truth")
plt.plot(*track["estimate"].T[:2], label="smoothed")
plt.gca().set(aspect="equal", xlabel="east, m", ylabel="north, m")
plt.legend().figure.savefig("odometry_gps.png")
