"""Tilt from a gyroscope and an accelerometer. The state is gravity's direction in the body, and the gyro's bias."""

import numpy as np

import estiblocks as eb

imu = eb.Model(
    f=lambda x, gyro: np.r_[np.cross(x[:3], gyro - x[3:]), 0, 0, 0],
    Q=[1e-5] * 3 + [1e-10] * 3,
    x0=[0, 0, 1, 0, 0, 0],
    P0=[1e-2] * 3 + [1e-4] * 3,
    time="continuous",
    inputs=["gyro"],
    input_timing="newest",
    normalise=lambda x: np.r_[x[:3] / np.linalg.norm(x[:3]), x[3:]],
    sensors={"acceleration": eb.Sensor(h=lambda x: 9.81 * x[:3], R=0.25)},
)
# A made-up log at 100 Hz: the body rocks about its x axis, and the gyro reads 0.02 rad/s too much.
t, noise = np.arange(6000) / 100, np.random.default_rng(0).normal(size=(6000, 3))
roll = 0.6 * np.sin(t)
gyro = np.outer(np.diff(roll, prepend=0) * 100 + 0.02, [1, 0, 0])
acceleration = 9.81 * np.c_[0 * t, np.sin(roll), np.cos(roll)] + 0.5 * noise

x = eb.run(eb.kalman_filter(imu), inputs={"gyro": (t, gyro), "acceleration": (t, acceleration)})["estimate"]
error = np.degrees(np.arctan2(x[:, 1], x[:, 2]) - roll)
print(f"roll error {error[1000:].std():.2f} degrees, bias {x[-1, 3]:.4f} rad/s")
eb.Result(t, {"roll error, degrees": error, "gyro bias, rad/s": x[:, 3:]}).plot("imu_tilt.png")
