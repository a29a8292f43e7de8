"""What a run accepts for a diagram's input, as the source block that plays it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estiblocks.blocks.core.block import Block
from estiblocks.blocks.core.parameters import unmasked
from estiblocks.blocks.errors import ParameterError
from estiblocks.blocks.library.functions import TimeFunction
from estiblocks.blocks.library.sources import Constant, Record


def source_blocks(inputs: Mapping[str, Any] | None) -> dict[str, Block]:
    """Dates count in seconds from the earliest of any input, so that records that start at different times line up."""
    inputs = {name: _dated(given) for name, given in (inputs or {}).items()}
    indices = [given.index for given in inputs.values() if _is_pandas(given) and len(given.index)]
    origins: dict[str, Any] = {}
    for kind in "Mm":
        try:
            origins[kind] = min((index[0] for index in indices if index.dtype.kind == kind), default=None)
        except TypeError:
            raise ParameterError(
                "Some inputs' dates have a time zone and others have none. Give all one."
            ) from None
    return {name: _source(name, given, origins) for name, given in inputs.items()}


def are_dates(times: Any) -> bool:
    """Durations count too."""
    return getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m")


def _dated(given: Any) -> Any:
    """A pair whose times are dates or durations, as a pandas object."""
    if not (isinstance(given, tuple) and len(given) == 2):
        return given
    times, values = given
    if not are_dates(times) or np.shape(values)[:1] != (len(times),):
        return given
    import pandas as pd

    return (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(
        np.asarray(unmasked(values)), pd.Index(times)
    )


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(given, "to_numpy")


def _lent(samples: Any) -> Any:
    """A read-only view, which a Record takes without copying. A run only reads its samples."""
    if isinstance(samples, np.ndarray):
        samples = samples.view()
        samples.flags.writeable = False
    return samples


def _source(name: str, given: Any, origins: dict[str, Any]) -> Block:
    if isinstance(given, Block) and not given.input_ports:
        return given
    if _is_pandas(given):
        index, origin = given.index, origins.get(given.index.dtype.kind)
        times = index if origin is None else (index - origin).total_seconds()
        return Record(np.asarray(times), given.to_numpy(na_value=np.nan))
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
