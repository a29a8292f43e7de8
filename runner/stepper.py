"""Live use: a run that takes its samples as they come."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from estiblocks.blocks.core.parameters import require
from estiblocks.blocks.errors import SimulationError
from estiblocks.graphs.estimators.retired import with_retired_blocks
from estiblocks.graphs.model.diagram import Diagram, require_diagram
from estiblocks.graphs.model.extent import check_extent
from estiblocks.runner.driver import saved_state
from estiblocks.runner.live_run import LiveRun
from estiblocks.runner.result import Result, Row


class Stepper(LiveRun):
    """Runs a diagram live: piece by piece, in constant memory, with the same rows as `run` gives.

    Each call returns the rows that have become complete. With a fixed lag, they are that much behind.

    Parameters
    ----------
    diagram : Diagram
        A diagram with no reverse pass over the whole record, and no iteration.
    inputs : dict, optional
        Sources as for `run`. Every other input is live, and gets its samples from `push`.
    parameters : dict, optional
        Overrides of named parameters or of blocks' own, as for `run`.
    interpolation : {"hold", "linear"}
        How live inputs behave between their samples.
    record : str or sequence, optional
        The signals to keep, as for `run`. By default the outputs.
    events : bool
        Whether results carry an event log.
    engine : {"native", "plain"}
        Machine code, or the same equations through NumPy, which is slow.
    check_step : bool
        Whether to refuse a fixed step that proves too large.
    late : float, optional
        Wait for no input, and take a sample that is up to this much older than the newest at its true time. By
        default that is 0 for the estimators of a `Model`; other diagrams wait for their slowest input.
    **options
        Further options of `run`, except `until` and `at`.

    Examples
    --------
    >>> stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)))
    >>> stepper.push(0, y=1.0)["estimate"]
    array([[0.5]])
    >>> stepper.push(1, y=2.0)["estimate"]
    array([[1.4]])
    """

    def step(self, t: float, samples: Mapping[str, Any] | None = None, /, **named: Any) -> Row | None:
        """Give one sample of some live inputs, and get the newest complete row at the least cost.

        Parameters
        ----------
        t : float
            The time of the samples.
        samples : dict, optional
            Samples by input, for names that cannot be keywords.
        **named : float or array
            Samples by input. NaN is a missing sample.

        Returns
        -------
        mapping or None
            Each recorded signal's value, with no axis for time, and the row's time as its attribute `t`. None if no
            row has become complete, as while a lag holds them back. If several have, `push` would give them all.

        Examples
        --------
        >>> stepper = eb.Stepper(eb.kalman_filter(eb.LinearModel(F=1, H=1, Q=1, R=1, P0=1)))
        >>> [stepper.step(t, y=t + 1.0)["estimate"].round(6) for t in (0, 1)]
        [array([0.5]), array([1.4])]
        """
        if samples is not None:
            named = _joined(samples, named)
        if self._direct is not None:
            try:
                if (row := self._direct.take(t, named)) is not None:
                    return row
            except SimulationError as error:
                self._fail_directly(error)
        self._close_direct()
        require(np.ndim(t) == 0, "step takes the samples of one time. Give a chunk to push.")
        rows = self._push(t, named)
        return Row(rows.t, dict(rows), len(rows.t) - 1) if len(rows.t) else None

    def push(self, t: Any, samples: Mapping[str, Any] | None = None, /, **named: Any) -> Result:
        """Give samples of live inputs, and run as far as every live input is known; with `late`, as far as any is.

        Parameters
        ----------
        t : float or array, shape (k,)
            The time of one sample, or of each in a chunk, in order.
        samples : dict, optional
            Samples by input, for names that cannot be keywords.
        **named : float or array
            Samples by input. For a chunk, each has a first axis of k. NaN is a missing sample.

        Returns
        -------
        Result
            The rows that have become complete; there may be none. A late sample gives again those that it changes.
        """
        named = named if samples is None else _joined(samples, named)
        try:
            row = self._direct.take(t, named) if self._direct else None
        except SimulationError as error:
            self._fail_directly(error)
        return self._push(t, named) if row is None else row._as_result(self._diagram.name)

    def advance(self, until: float) -> Result:
        """Run on with no further samples. Live inputs keep their last values.

        Parameters
        ----------
        until : float
            The time to run to.

        Returns
        -------
        Result
            The rows that have become complete.
        """
        return self._run(self._reachable(until), is_end=False)

    def finish(self, until: float | None = None) -> Result:
        """End the run.

        Parameters
        ----------
        until : float, optional
            The time at which it ends. By default, where the samples do.

        Returns
        -------
        Result
            The last rows, which include those that a lag held back.
        """
        require(
            until is not None or self._execution, "The stepper has not started. Give until, or push samples."
        )
        until = max([self.time, *self._known.values()]) if until is None else until
        return self._run(self._reachable(until, is_end=True), is_end=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run's state as JSON, for `resume`. The diagram is not part of it.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        self._require_running()
        require(
            self._execution, "The stepper has not started, so there is nothing to save. Push a sample first."
        )
        saved_state.write(path, self._as_text(with_functions=True))

    @classmethod
    def resume(
        cls, path: str | os.PathLike[str], diagram: Diagram, *, inputs: Mapping[str, Any] | None = None
    ) -> Self:
        """Go on from a saved state.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote, in this release or an earlier one.
        diagram : Diagram
            The diagram of the stepper that saved it.
        inputs : dict, optional
            That stepper's `inputs`.

        Returns
        -------
        Stepper
            It gives the rows that the first would have given.
        """
        require_diagram(diagram)
        check_extent(diagram)
        with saved_state.reading(path) as saved:
            record = saved["options"]["record"]
            if isinstance(record, list):
                saved["options"]["record"] = [
                    tuple(each) if isinstance(each, list) else each for each in record
                ]
            is_older_than_kit = any(
                each.get("type") == "KalmanCovariance" for each in saved["blocks"].values()
            )
            # A late sample may yet move the start.
            settings = saved["settings"] | ({"start": None} if saved.get("starts_with_samples") else {})
            diagram = saved_state.with_former_designs(diagram, saved)
            stepper = cls(
                with_retired_blocks(diagram) if is_older_than_kit else diagram,
                inputs=inputs,
                parameters=saved["parameters"],
                **saved["options"],
                **settings,
            )
            stepper._restore(saved)
        return stepper


def _joined(samples: Any, named: dict[str, Any]) -> dict[str, Any]:
    require(
        hasattr(samples, "keys"), "Name each sample's input, as in step(t, y=1.0), or give a dict of them."
    )
    return {**samples, **named}
