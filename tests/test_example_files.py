import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import estiblocks as eb

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_kalman_bucy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(EXAMPLES / "kalman_bucy.py")["result"]
    assert result["estimate"][-1] == pytest.approx(-0.186342034316, abs=1e-11)


def test_bouncing_ball(cli):
    assert (
        cli("run", EXAMPLES / "bouncing_ball.toml", "--until", 2, "--events", "bounces.csv").returncode == 0
    )
    fall = (2 / 9.81) ** 0.5
    assert list(pd.read_csv("bounces.csv")["t"]) == pytest.approx([fall, 2.6 * fall, 3.88 * fall])


def lqg_spread(found):
    """The angle's standard deviation, against that of the continuous optimal loop."""
    A, B, K = found["A"], found["B"], found["gain"]
    error = linalg.solve_continuous_are(A.T, [[1], [0]], np.diag([0, 0.01]), 1e-4 * 0.02)
    estimate = linalg.solve_continuous_lyapunov(
        A - np.outer(B, K), -np.outer(error[0], error[0]) / (1e-4 * 0.02)
    )
    x = eb.run(found["loop"], until=1000, every=0.5)["x"][10:, 0]
    return x.std() == pytest.approx(np.sqrt((error + estimate)[0, 0]), rel=0.1)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        (
            "imu_tilt",
            lambda v: (
                v["error"][1000:].std() < np.degrees(0.5 / 9.81) / 10 and abs(v["x"][-1, 3] - 0.02) < 0.002
            ),
        ),
        (
            "odometry_gps",
            lambda v: v["error"] < 0.5 and v["track"].t[v["track"]["gps_rejected"] == 1].tolist() == [30],
        ),
        ("radar_imm", lambda v: v["error"].max() < 20 and v["track"]["probabilities"][44:50, 1].mean() > 0.5),
        (
            "battery_charge",
            lambda v: abs(v["trial"]["error"][-1, 0]) < 3 * v["trial"]["variance"][-1, 0] ** 0.5 < 0.01,
        ),
        ("lqg_loop", lqg_spread),
    ],
)
def test_sensor_fusion(name, holds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = EXAMPLES / f"{name}.py"
    assert holds(runpy.run_path(script))
    assert (tmp_path / f"{name}.png").exists()
    assert len(script.read_text(encoding="utf-8").splitlines()) < 30
