"""Which runs an ensemble holds. They are its members, numbered by case, then by record, then by repetition."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_positive, unmasked
from estiblocks.blocks.errors import LimitError, ParameterError
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.ensemble.batches import Members
from estiblocks.runner.inputs import sources_as_of_now

Vary = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
MOST_CASES = 10**7


class EnsemblePlan:
    """`cases` has each varied parameter's value in each case, and `runs` counts the runs of one case."""

    def __init__(self, runs: int, vary: Vary, records: Mapping[str, Any]) -> None:
        self._repeats = checked("runs", "int", runs)
        require_positive("runs", self._repeats)
        self.cases = _cases(vary)
        self.records = {name: _records(name, given) for name, given in records.items()}
        counts = {name: len(values) for name, (_, values) in self.records.items()}
        require(
            len(set(counts.values())) < 2,
            f"The inputs have different numbers of records: {counts}. Give each the same number.",
        )
        self.runs = self._repeats * max(counts.values(), default=1)
        self.case_count = max(map(len, self.cases.values()), default=1)
        self.size = self.runs * self.case_count

    def members(self, first: int, last: int) -> Members:
        case, run = np.divmod(np.arange(first, last), self.runs)
        record = run // self._repeats
        chosen = slice(record[0], record[-1] + 1) if (np.diff(record) == 1).all() else record
        return Members(
            run.tolist(),
            {name: values[case] for name, values in self.cases.items()},
            {name: (times, values[chosen]) for name, (times, values) in self.records.items()},
        )


def on_one_clock(inputs: Mapping[str, Any] | None, records: Any) -> tuple[Any, dict[str, Any]]:
    """The shared inputs, and the records as pairs. Dates in either become seconds from the earliest of all."""
    require(isinstance(records, Mapping | None), 'records must name an input: {"y": (times, values)}.')
    pairs = {
        name: (each.index, each.to_numpy(na_value=np.nan).T) if hasattr(each, "columns") else each
        for name, each in (records or {}).items()
    }
    stamped = {
        name: (each[0], np.zeros(len(each[0])))
        for name, each in pairs.items()
        if isinstance(each, tuple) and len(each) == 2 and _is_flat(each[0])
    }
    sources: dict[str, Any] = sources_as_of_now({**(inputs or {}), **stamped})
    pairs |= {name: (sources[name].times, pairs[name][1]) for name in stamped}
    return {name: sources[name] for name in inputs or ()}, pairs


def _is_flat(times: Any) -> bool:
    try:
        return bool(np.ndim(times) == 1)
    except ValueError:
        return False


def describe(values: Mapping[str, Any], k: int) -> str:
    """Entry k of each parameter, as "r = 0.1, mu = 2"."""

    def text(value: Any) -> str:
        return f"{value:.9g}" if isinstance(value, float) else str(np.asarray(value).tolist())

    return ", ".join(f"{name} = {text(each[k])}" for name, each in values.items())


def _cases(vary: Vary) -> dict[str, Any]:
    if vary is None:
        return {}
    if isinstance(vary, Mapping):
        axes = {name: _values(name, given) for name, given in vary.items()}
        sizes = [len(values) for values in axes.values()]
        if (count := math.prod(sizes)) > MOST_CASES:
            raise LimitError(f"vary makes {count:,} cases; the limit is {MOST_CASES:,}. Give fewer values.")
        picks = np.indices(sizes).reshape(len(sizes), count)
        return {name: values[pick] for (name, values), pick in zip(axes.items(), picks, strict=True)}
    sets = list(vary) if isinstance(vary, Iterable) else []
    if not sets or not all(
        isinstance(each, Mapping) and each and each.keys() == sets[0].keys() for each in sets
    ):
        raise ParameterError(
            'Cannot read vary. Give lists of values, {"r": [1, 2], "mu": [3, 4]}, or a list of cases that '
            'all set the same parameters, [{"r": 1, "mu": 3}, {"r": 2, "mu": 4}].'
        )
    return {name: _values(name, [each[name] for each in sets]) for name in sets[0]}


def _values(name: str, given: Any) -> Any:
    """A parameter's values as a numeric array if they all have one shape, and else as an array of objects."""
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
    values = list(given) if listed and getattr(given, "shape", None) != () else []
    require(values, f"vary gives {name!r} as {given!r:.60}. Give a list of its values.")
    try:
        if (numbers := np.array(values)).dtype.kind in "iuf":
            return numbers
    except ValueError:
        pass
    return np.fromiter(values, object, len(values))


def _records(name: str, given: Any) -> tuple[Array, Array]:
    form = "Give (times, values) with a row of values for each record, or a DataFrame with a column for each."
    require(isinstance(given, tuple) and len(given) == 2, f"Cannot read the records of {name!r}. {form}")
    try:
        times, values = (np.asarray(unmasked(each), float) for each in given)
    except (TypeError, ValueError):
        raise ParameterError(
            f"The records of {name!r} are not a table of numbers. Fill the shorter ones with NaN."
        ) from None
    fits = times.ndim == 1 and values.ndim > 1 and values.size and values.shape[1] == len(times)
    require(fits, f"The records of {name!r} have the shape {values.shape}, for {times.size} times. {form}")
    return times, values
