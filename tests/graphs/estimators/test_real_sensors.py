import numpy as np
import pytest
from oracles import SHARED, needs_shared

import estiblocks as eb

pytestmark = needs_shared


@pytest.mark.parametrize(("build", "vqf"), [(eb.kalman_filter, 0.429), (eb.kalman_smoother, 0.312)])
def test_the_inclination_of_a_real_imu_beats_vqf(build, vqf):
    trial = np.load(SHARED / "data/imu_broad_02.npz")
    t, acc = np.arange(len(trial["acc"])) / trial["rate"], trial["acc"].astype(float)
    imu = eb.Model(
        f=lambda x, gyro: np.r_[np.cross(x[:3], gyro - x[3:]), 0, 0, 0],
        Q=[1e-5] * 3 + [1e-10] * 3,
        x0=np.r_[acc[0] / np.linalg.norm(acc[0]), 0, 0, 0],
        P0=[1e-2] * 3 + [1e-4] * 3,
        time="continuous",
        inputs=["gyro"],
        input_timing="newest",
        normalise=lambda x: np.r_[x[:3] / np.linalg.norm(x[:3]), x[3:]],
        sensors={"acc": eb.Sensor(lambda x: 9.81 * x[:3], 1.0)},
    )
    up = eb.run(build(imu), inputs={"gyro": (t, trial["gyr"]), "acc": (t, acc)}, record="estimate")[
        "estimate"
    ][:, :3]
    rows = trial["movement"].astype(bool) & (trial["quat"] != -32768).all(axis=1)
    w, x, y, z = trial["quat"][rows].T / 32767
    true = np.c_[2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z]
    angles = np.arctan2(np.linalg.norm(np.cross(up[rows], true), axis=1), np.sum(up[rows] * true, axis=1))
    assert np.degrees(np.sqrt(np.mean(angles**2))) < vqf


def test_lidar_and_radar():
    lines = [line.split() for line in (SHARED / "data/lidar_radar.txt").read_text().splitlines()]
    lidar, radar = (np.array([line[1:] for line in lines if line[0] == kind], float) for kind in "LR")
    start = lidar[0, 2]

    def echo(x):
        distance = np.hypot(x[0], x[1])
        return [distance, np.arctan2(x[1], x[0]), x[:2] @ x[2:] / distance]

    model = eb.Model(
        f=lambda dt: np.eye(4) + dt * np.eye(4, k=2),
        Q=lambda dt: 9 * np.kron(np.outer([dt**2 / 2, dt], [dt**2 / 2, dt]), np.eye(2)),
        x0=[*lidar[0, :2], 0, 0],
        P0=[1, 1, 1000, 1000],
        sensors={
            "lidar": eb.Sensor(np.eye(2, 4), 0.0225),
            "radar": eb.Sensor(echo, [0.09, 0.0009, 0.09], angles=[1]),
        },
    )
    # The first fix is the prior, so it is not used again.
    fixes = np.vstack([[np.nan, np.nan], lidar[1:, :2]])
    inputs = {
        "lidar": ((lidar[:, 2] - start) / 1e6, fixes),
        "radar": ((radar[:, 3] - start) / 1e6, radar[:, :3]),
    }
    truth = np.array([line[4 if line[0] == "L" else 5 :][:4] for line in lines], float)
    errors = eb.run(eb.kalman_filter(model), inputs=inputs)["estimate"] - truth
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([0.097, 0.085, 0.451, 0.440], abs=5e-4)
