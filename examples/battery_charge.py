"""A battery's state of charge from its current and voltage, with a table of open-circuit voltages."""

import numpy as np

import estiblocks as eb

charges, volts = [0, 0.05, 0.2, 0.5, 0.8, 1], [3.0, 3.4, 3.6, 3.75, 3.98, 4.2]


def voltage(x, current, resistance):
    return np.interp(x[0], charges, volts) - x[1] - resistance * current


# The state is the charge, as a share of 2 Ah, and the voltage across a polarisation of 20 mΩ and 30 s.
cell = eb.Model(
    f=lambda x, current: [-current / 7200, (0.02 * current - x[1]) / 30],
    Q=[1e-9, 1e-8],
    x0=[0.8, 0],
    P0=[0.01, 1e-6],
    time="continuous",
    inputs=["current"],
    parameters={"resistance": 0.05},
    sensors={"voltage": eb.Sensor(voltage, R=1e-4)},
)
t = np.arange(3000.0)
trial = eb.run(eb.simulated(cell, 10, eb.kalman_filter(cell)), inputs={"current": (t, 2.0 * (t % 600 < 300))})
print(f"final charge {trial['estimate'][-1, 0]:.3f}, truly {trial['signal'][-1, 0]:.3f}")
shown = {"volts": trial["voltage"], "charge": trial["estimate"][:, 0], "its error": trial["error"][:, 0]}
eb.Result(t, shown).plot("battery_charge.png")
