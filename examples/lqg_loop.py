"""LQG control: an unstable plant, held upright by feedback from a Kalman filter on noisy samples of its angle."""

import numpy as np
from scipy.linalg import solve_continuous_are

import estiblocks as eb

A, B = np.array([[0, 1], [4, 0]]), np.array([0, 1])
gain = B @ solve_continuous_are(A, B[:, None], np.diag([10, 1]), 1)
angle = eb.Sensor(h=[1, 0], R=1e-4)
model = eb.Model(
    lambda x, u: A @ x + B * u, [0, 0.01], P0=0.1, time="continuous", inputs=["u"], sensors={"y": angle}
)

loop = eb.Diagram("LQG control")
plant = loop.add("plant", eb.Integrator(initial=[0.3, 0]), signal="x")
y = loop.add("sampler", eb.SampleHold(0.02), plant[0]) + loop.add("noise", eb.WhiteNoise(1e-4 * 0.02, 0.02))
kalman = loop.add("kalman", eb.kalman_filter(model), None, y)
u = loop.add("control", eb.Gain([-gain]), kalman["estimate"])[0]
kalman.connect(u=u)
plant.connect(A @ plant + B * (u + loop.add("gusts", eb.WhiteNoise(0.01, 0.02))))
loop.output("x", plant)
loop.output("estimate", kalman["estimate"])
loop.output("u", u)

result = eb.run(loop, until=20, every=0.02)
print(f"angle's spread after settling: {result['x'][200:, 0].std():.4f} rad")
result.plot("lqg_loop.png")
