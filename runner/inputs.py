"""What a run accepts for a diagram's input, as the source block that plays it."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.core.parameters import Lent, unmasked
from estiblocks.blocks.core.tracing import traced_now
from estiblocks.blocks.errors import ParameterError, warn
from estiblocks.blocks.library.functions import TimeFunction
from estiblocks.blocks.library.sources import Constant, Record
from estiblocks.graphs.analysis.flatten import Flat

# How many of each unit of Unix time make a second.
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LONGEST_ZONE_OFFSET = 15 * 3600.0
# A gap between records is suspect from this many times their lengths together.
_FAR_APART = 100
_DATES = (datetime, timedelta, np.datetime64, np.timedelta64)


def source_blocks(inputs: Mapping[str, Any] | None) -> dict[str, Block]:
    """Dates count in seconds from the earliest of any input, so that records that start at different times line up."""
    inputs = {name: _dated(given) for name, given in (inputs or {}).items()}
    stamped = {name: given.index for name, given in inputs.items() if _is_pandas(given) and len(given.index)}
    dates = {name: index for name, index in stamped.items() if index.dtype.kind == "M"}
    durations = [index for index in stamped.values() if index.dtype.kind == "m"]
    try:
        origins = {"M": min((index[0] for index in dates.values()), default=None)}
    except TypeError:
        raise ParameterError(
            "Some inputs' dates have a time zone and others have none. Give all one."
        ) from None
    if durations:
        earliest = min(index[0] for index in durations)
        records = [
            given for given in inputs.values() if _is_pandas(given) or isinstance(given, tuple | Record)
        ]
        # Beside other kinds of stamp, a duration counts from their origin.
        origins["m"] = earliest if len(durations) == len(records) else 0 * earliest
    sources = {name: _source(name, given, origins) for name, given in inputs.items()}
    if not dates:
        return sources
    length = max((index[-1] - origins["M"]).total_seconds() for index in dates.values())
    return {
        name: source if name in dates else _beside_dates(name, source, origins["M"], length)
        for name, source in sources.items()
    }


def sources_as_of_now(inputs: Mapping[str, Any] | None) -> dict[str, Block]:
    """Source blocks for use in later runs. Functions among them keep what they now read from outside."""
    return {name: traced_now(source, (name,)) for name, source in source_blocks(inputs).items()}


def _beside_dates(name: str, source: Block, origin: Any, length: float) -> Block:
    """Numbers beside dates count seconds from the first date, unless they are the same dates in Unix time."""
    stamps = np.asarray(source.times if isinstance(source, Record) else ())
    if stamps.ndim != 1 or not stamps.size or stamps.dtype.kind not in "iuf":
        return source
    assert isinstance(source, Record)

    def gap(first: float, last: float) -> float:
        return max(first - length, -last, 0.0)

    ends = stamps[[0, -1]].astype(float)
    for unit, per_second in PER_SECOND.items():
        first, last = ends / per_second - origin.timestamp()
        if gap(first, last) < min(gap(*ends), max(length, last - first, _LONGEST_ZONE_OFFSET)):
            if origin.tzinfo is None:
                raise ParameterError(
                    f"The times of input {name!r} look like Unix time, and other inputs have dates with no time zone. "
                    f'Give those their zone, as in .tz_localize("UTC"), or make these dates too, with '
                    f'pandas.to_datetime(times, unit="{unit}").'
                )
            # Whole units are taken off first, so that large integers keep their digits.
            whole, rest = divmod(origin.as_unit("ns").value, 10**9 // per_second)
            counted = stamps.astype(float if stamps.dtype.kind == "f" else np.int64) - whole
            return replace(source, times=counted / per_second - rest / 1e9)
    return source


def warn_if_far_apart(flat: Flat, live: Container[str] = ()) -> None:
    """Records whose times lie far apart were probably stamped by different clocks.

    One of a single sample is a constant, unless it is a `live` input that has only just begun.
    """
    records = [
        (float(times[0]), float(times[-1]), path)
        for path, times in flat.record_times().items()
        if times[-1] > times[0] or path[0] in live
    ]
    lengths = sum(last - first for first, last, _ in records)
    reach, earlier = math.inf, BlockPath()
    for first, last, path in sorted(records):
        if first - reach > _FAR_APART * lengths > 0:
            warn(
                f"{flat.title(earlier)} ends at t = {reach:.12g}, long before {flat.title(path)} starts at "
                f"{first:.12g}. Give all times in one unit and from one origin; dates count in seconds from the "
                "earliest."
            )
        if not earlier or last > reach:
            reach, earlier = last, path


def _are_dates(times: Any) -> bool:
    """Durations count too."""
    if isinstance(times, list | tuple):
        return bool(times) and all(isinstance(time, _DATES) for time in times)
    return getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m")


def _dated(given: Any) -> Any:
    """A pair whose times are dates or durations, as a pandas object."""
    if not (isinstance(given, tuple) and len(given) == 2):
        return given
    times, values = given
    if not _are_dates(times) or np.shape(values)[:1] != (len(times),):
        return given
    import pandas as pd

    return (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(
        np.asarray(unmasked(values)), pd.Index(times)
    )


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(given, "to_numpy")


def _lent(samples: Any) -> Any:
    """A run only reads its samples, and is over before their owner can change them."""
    return samples.view(Lent) if type(samples) in (np.ndarray, np.memmap) else samples


def _source(name: str, given: Any, origins: dict[str, Any]) -> Block:
    if isinstance(given, Block) and not given.input_ports:
        return given
    if _is_pandas(given):
        index, origin = given.index, origins.get(given.index.dtype.kind)
        times = index if origin is None else (index - origin).total_seconds()
        return Record(_lent(np.asarray(times)), _lent(given.to_numpy(na_value=np.nan)))
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        return Record(*map(_lent, given))
    if callable(given):
        return TimeFunction(given)
    if isinstance(given, int | float | np.number):
        return Constant(given)
    raise ParameterError(
        f"Input {name!r} is given as {type(given).__name__}. Give a function of time, a number, a pair "
        "(times, values), a pandas Series, or a source block such as Constant([1, 2])."
    )
