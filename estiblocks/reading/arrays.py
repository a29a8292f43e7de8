"""Samples from an array, a Series or a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.reading.samples import Samples, evenly_spaced, in_time_order, is_marked


def samples_from(
    data: Any,
    columns: Sequence[Any] = (),
    *,
    wanted: int | None = None,
    time: Any = None,
    dt: float | None = None,
    missing: Sequence[float] = (),
) -> Samples:
    """The times are `time` (a column's name, or one for each row), else `dt` apart, else the index."""
    import pandas as pd

    require(time is None or dt is None, "time and dt both give the times. Keep one.")
    frame = _frame(data)
    names = [str(name) for name in frame.columns]

    def position(name: Any) -> int:
        require(str(name) in names, f"The data have no column {name!r}. {suggest(str(name), names)}")
        require(names.count(str(name)) == 1, f"Several columns are named {name!r}. Rename them.")
        return names.index(str(name))

    time_at = position(time) if time is not None and np.ndim(time) == 0 else None
    chosen = [position(name) for name in columns] or [k for k in range(len(names)) if k != time_at]
    require(
        len(chosen) == (wanted or len(chosen)) and bool(chosen),
        f"The model takes {wanted or 1} column{'s' * ((wanted or 1) > 1)} of values, but the data have "
        f"{len(chosen)}: {', '.join(names[k] for k in chosen[:20])}. Pass only the values, with a row for "
        "each sample and the times as the index.",
    )
    values = np.column_stack([_numbers(frame.iloc[:, k], names[k], missing) for k in chosen])
    require(not np.isnan(values).all(), "Every value is missing. Give data with at least one number.")
    if dt is not None:
        stamps, note = evenly_spaced(len(frame), dt), f"steps of {dt:g}"
    elif time is None:
        stamps, note = _stamps(frame.index), "the index"
    else:
        given = pd.Index(time if time_at is None else frame.iloc[:, time_at])
        require(
            len(given) == len(frame), f"There are {len(given)} times for {len(frame)} rows. Give one each."
        )
        stamps, note = _stamps(given), "as given" if time_at is None else repr(time)
    taken = [names[k] for k in chosen]
    return in_time_order(stamps, values, taken, note, ", ".join(map(repr, taken)))


def _frame(data: Any) -> Any:
    import pandas as pd

    if isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else str(data.name))
    elif not isinstance(data, pd.DataFrame):
        try:
            array = data if np.ma.isMaskedArray(data) else np.asarray(data)
        except ValueError:
            raise ParameterError("The data's rows differ in length. Mark a missing value with NaN.") from None
        require(
            array.ndim in (1, 2),
            f"The data are {type(data).__name__} with {array.ndim} dimensions. Give an array with a row for "
            "each sample, a Series or a DataFrame.",
        )
        data = pd.DataFrame(array)
        if array.dtype.names is None:
            data.columns = ["y"] if data.shape[1] == 1 else [f"y{k + 1}" for k in range(data.shape[1])]
    require(data.size > 0, "The data are empty. Give at least one sample.")
    return data


def _numbers(column: Any, name: str, missing: Sequence[float]) -> Array:
    remedy = "Give real numbers, with NaN for a missing sample."
    require(column.dtype.kind not in "cMm", f"Column {name!r} holds {column.dtype}. {remedy}")
    try:
        values: Array = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise ParameterError(f"Column {name!r} is not numeric ({error}). {remedy}") from None
    values[is_marked(values, missing, column.dtype)] = np.nan
    infinite = np.isinf(values)
    require(not infinite.any(), f"Column {name!r} is infinite at {column.index[infinite.argmax()]}. {remedy}")
    return values


def _stamps(index: Any) -> Any:
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=any(getattr(each, "tzinfo", None) for each in index))
    require(
        index.dtype.kind in "iufMm" or index.inferred_type in ("integer", "floating", "mixed-integer-float"),
        f"The times are not numbers or dates: the first is {index[0]!r}. Convert them, as with "
        "pandas.to_datetime, or give dt.",
    )
    require(not index.hasnans, f"Row {index.isna().argmax()} has no time. Give it one, or remove the row.")
    if index.dtype.kind == "M":
        return pd.DatetimeIndex(index)
    if index.dtype.kind in "iu" and index.max() < 2**63:
        return index.to_numpy(np.int64)
    stamps = index.to_numpy() / np.timedelta64(1, "s") if index.dtype.kind == "m" else index.to_numpy(float)
    require(bool(np.isfinite(stamps).all()), "A time is infinite. Give finite times.")
    return stamps
