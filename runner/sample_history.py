"""What a live run keeps so that it can go back for a late sample: a few saved states, and the samples since."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.driver.calendar import time_tolerance

# The times and the values of some samples, by input.
Chunks = dict[str, tuple[Array, Array]]
# A state is saved after this many samples, which bounds how many a late one makes the run repeat beyond its lateness.
SAVED_EVERY = 64
# Until every input has shown its shape, the run can go back to its very start, for this many pushes.
_PATIENCE = 4096


@dataclass
class SampleHistory:
    """`states` has the time and the text of each saved state, oldest first. None stands for a run not yet started."""

    window: float
    # The run's start, on which it depends how close two instants can be.
    start: float = 0.0
    states: list[tuple[float, str | None]] = field(default_factory=lambda: [(-math.inf, None)])
    pushes: list[Chunks] = field(default_factory=list)
    # The inputs whose shapes are only guessed, as they have had no sample.
    unseen: set[str] = field(default_factory=set)
    unsaved: int = 0

    def tolerance(self, t: float) -> float:
        return float(time_tolerance(t, self.start))

    def is_later(self, t: float, than: float) -> bool:
        """Whether two times are separate instants, in this order."""
        return than == -math.inf or t > than + self.tolerance(than)

    def parted(self, chunks: Chunks, t: float) -> tuple[Chunks, Chunks]:
        """The samples up to the instant t, and those after it. Neither lists an input that has none."""
        earlier, later = Chunks(), Chunks()
        for name, (times, values) in chunks.items():
            count = int(
                np.searchsorted(times, t + self.tolerance(t) if math.isfinite(t) else t, side="right")
            )
            earlier |= {name: (times[:count], values[:count])} if count else {}
            later |= {name: (times[count:], values[count:])} if count < len(times) else {}
        return earlier, later

    def add(self, chunks: Chunks) -> None:
        self.pushes.append(chunks)
        self.unseen -= chunks.keys()
        self.unsaved += max(len(times) for times, _ in chunks.values())

    def copy(self) -> "SampleHistory":
        return replace(self, states=[*self.states], pushes=[*self.pushes], unseen={*self.unseen})

    @property
    def reaches_start(self) -> bool:
        return self.states[0][1] is None

    def keep(self, time: float, state: str, now: float) -> None:
        """Add the state of `time`, and forget what no sample within the window before `now` can need."""
        self.states.append((time, state))
        self.unsaved = 0
        if self.unseen and len(self.pushes) < _PATIENCE:
            return
        while len(self.states) > 1 and self.is_later(now - self.window, self.states[1][0]):
            del self.states[0]
        oldest = self.states[0][0]
        self.pushes = [
            each for each in self.pushes if any(self.is_later(t[-1], oldest) for t, _ in each.values())
        ]

    def rewound(self, t: float) -> tuple[str | None, Chunks]:
        """The newest state from before t, and all the samples after that state, in order of time."""
        while len(self.states) > 1 and not self.is_later(t, self.states[-1][0]):
            del self.states[-1]
        since, state = self.states[-1]
        chunks: Chunks = {}
        for name in dict.fromkeys(name for each in self.pushes for name in each):
            times, values = (
                np.concatenate(parts)
                for parts in zip(*(each[name] for each in self.pushes if name in each), strict=True)
            )
            order = np.argsort(times, kind="stable")
            chunks[name] = times[order], values[order]
        return state, self.parted(chunks, since)[1]

    def as_data(self) -> dict[str, Any]:
        return {
            "states": self.states,
            "pushes": self.pushes,
            "unseen": sorted(self.unseen),
            "unsaved": self.unsaved,
        }

    def restore(self, data: dict[str, Any]) -> None:
        self.states = [(float(time), state) for time, state in data["states"]]
        self.pushes = [
            {name: (np.array(t, float), np.array(v, float)) for name, (t, v) in each.items()}
            for each in data["pushes"]
        ]
        self.unseen, self.unsaved = set(data["unseen"]), int(data["unsaved"])
