"""One time axis for several records."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from estiblocks.blocks.errors import FileError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.samples import Samples


class Timeline:
    """Dates count seconds from the earliest in any of the records, which are given by name."""

    def __init__(self, records: Mapping[str, Samples]) -> None:
        names = {_kind(samples): name for name, samples in records.items()}
        if len(names) > 1:
            found = " and ".join(f"{name} has {kind}" for kind, name in names.items())
            raise FileError(f"The inputs' times cannot be aligned: {found}. Give them all the same kind.")
        _require_same_midnight(records)
        self._dated = bool(names) and "numbers" not in names
        counted = self._dated or any(each.times[0] != each.stamps[0] for each in records.values())
        self._origin = min(each.stamps[0] for each in records.values()) if counted else None

    def times(self, samples: Samples) -> Array:
        if self._origin is None:
            return samples.times
        elapsed = samples.stamps - self._origin
        return np.asarray(elapsed / np.timedelta64(1, "s") if self._dated else elapsed, dtype=float)

    def record(self, samples: Samples) -> tuple[Array, Array]:
        """The times and values that feed a port. One column gives a scalar signal."""
        return self.times(samples), samples.values[:, 0] if len(samples.columns) == 1 else samples.values

    def stamps(self, times: Array) -> Any:
        """Times of a run as the records would write them."""
        if self._origin is None:
            return times
        if not self._dated:
            return self._origin + np.round(times).astype(np.int64)
        import pandas as pd

        # Beyond a few weeks a float's seconds no longer resolve nanoseconds.
        unit, scale = (
            ("ns", 1e9) if self._origin.unit == "ns" and np.abs(times).max(initial=0) < 2e6 else ("us", 1e6)
        )
        return self._origin + pd.to_timedelta(np.round(times * scale).astype(np.int64), unit=unit)


def _require_same_midnight(records: Mapping[str, Samples]) -> None:
    for (name, one), (other_name, other) in permutations(records.items(), 2):
        if one.first_day and other.first_day:
            apart = one.first_day != other.first_day
        else:
            apart = (
                one.first_day is not None and one.times[-1] >= 86400 and other.times[0] < one.times[0] - 43200
            )
        if apart:
            raise FileError(
                f"The inputs' times cannot be aligned: {name} and {other_name} seem to start on different days. "
                "Add full dates, or start both on one day."
            )


def _kind(samples: Samples) -> str:
    if isinstance(samples.stamps, np.ndarray):
        return "numbers"
    return "dates without a zone" if samples.stamps.tz is None else "dates with a zone"
