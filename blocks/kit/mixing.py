"""The blocks that join several filters into an interacting multiple model filter (Blom and Bar-Shalom 1988)."""

import numpy as np

from estiblocks.blocks.core.block import Block, Companion, Sampled, Value
from estiblocks.blocks.core.parameters import Parameter, Table, require, require_count
from estiblocks.blocks.kit.belief import Belief, companions_of
from estiblocks.blocks.kit.model_terms import require_angles, wrapped_at
from estiblocks.blocks.kit.prediction import TOTALS, shown_total
from estiblocks.blocks.kit.square_root import joined_roots
from estiblocks.blocks.kit.watching import LOST, lost_warning, suspicion
from estiblocks.blocks.library.matrices import LOG_OF_ZERO
from estiblocks.blocks.symbolic.operations import OperandError


class Mix(Block):
    """Weighs several filters by their likelihoods, and mixes their estimates into a new start for each

    The inputs x1, x2 and so on come from each filter's last Update. The outputs of those names go back to each
    filter's Predict, and take the model's prior probability with them in `log_likelihood`. The outputs x, of shape
    (n,), covariance and variance describe the whole mixture, and probabilities the models.

    Parameters
    ----------
    switching : array, shape (count, count)
        switching[i][j] is the probability of going from model i to model j in one step.
    count : int
        The number of models.
    angles : sequence of int, optional
        The states that wrap at ±π.
    """

    switching: Parameter
    count: int = 2
    angles: Table = None

    def _numbered(self, *names: str) -> list[str]:
        return [f"{name}{k + 1}" for k in range(self.count) for name in names]

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self._numbered("x"), *self._companions())

    @property
    def outputs(self) -> tuple[str, ...]:
        return (
            "x",
            "covariance",
            "variance",
            "probabilities",
            *TOTALS,
            *self._numbered("x", "root", *TOTALS),
        )

    def _companions(self) -> dict[str, Companion]:
        found: dict[str, Companion] = {}
        for leader in self._numbered("x"):
            found |= companions_of(leader, leader[1:]) | {
                name + leader[1:]: Companion(leader, name) for name in TOTALS
            }
        return found

    def check(self) -> None:
        require_count("count", self.count)
        require_angles(self.angles)
        if self.switching is not None:
            require(
                np.shape(self.switching) == (self.count, self.count)
                and (self.switching >= 0).all()
                and np.allclose(self.switching.sum(axis=1), 1, rtol=0, atol=1e-6),
                f"switching must be a {self.count}×{self.count} matrix of probabilities, each row of which sums to 1.",
            )

    def _mixture(self, beliefs: list[Belief], weights: Value) -> Belief:
        """The Gaussian with the mixture's mean and covariance."""
        offsets = wrapped_at(np.column_stack([each.x - beliefs[0].x for each in beliefs]), self.angles)
        centre = offsets @ weights
        columns = [
            np.sqrt(weights[k]) * np.column_stack([each.root, offsets[:, k] - centre])
            for k, each in enumerate(beliefs)
        ]
        root = joined_roots(np.zeros(beliefs[0].root.shape), np.hstack(columns))
        return Belief(wrapped_at(beliefs[0].x + centre, self.angles), root)

    def output(self, t: Value, state: None, *inputs: Value) -> Value:
        ports = dict(zip(self.inputs, inputs, strict=True))
        beliefs = [Belief.of(ports, str(k + 1)) for k in range(self.count)]
        require(
            not any(each.has_start for each in beliefs),
            "it cannot mix diffuse priors. Give each a finite P0.",
        )
        if len(sizes := {each.x.shape for each in beliefs}) > 1:
            raise OperandError(
                f"its models have {sorted(n for (n,) in sizes)} states, and they must have the same"
            )
        totals, penalties = (np.stack([ports[each] for each in self._numbered(name)]) for name in TOTALS)
        totals = np.maximum(totals, LOG_OF_ZERO)
        shares = np.exp(totals - np.max(totals))
        probabilities, total = shares / np.sum(shares), np.max(totals) + np.log(np.mean(shares))
        whole, penalty = self._mixture(beliefs, probabilities), probabilities @ penalties
        results = [whole.x, whole.covariance(), whole.variance(), probabilities, shown_total(total), penalty]
        for k in range(self.count):
            arriving = probabilities * self.switching[:, k]
            prior = np.sum(arriving)
            start = self._mixture(beliefs, np.where(prior > 0, arriving / prior, probabilities))
            results += [start.x, start.root, total + np.log(self.count * prior), penalty]
        return tuple(results)


class MixInnovations(Sampled):
    """One sensor's innovations in several models: nis and standardised, averaged by probability, and one verdict

    The inputs are a Mix's probabilities, and each model's Innovation. `rejected` is 1 if every model's gate rejects the
    sample. Wire it to each Update's `rejected`, so that the models' likelihoods are of the same samples.

    Parameters
    ----------
    count : int
        The number of models.
    """

    count: int = 2
    outputs = ("nis", "rejected", "standardised")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("probabilities", *(f"innovation{k + 1}" for k in range(self.count)), *self._companions())

    def _companions(self) -> dict[str, Companion]:
        numbers = range(1, self.count + 1)
        return {f"{name}{k}": Companion(f"innovation{k}", name) for name in self.outputs for k in numbers}

    def check(self) -> None:
        require_count("count", self.count)

    def _idle(self, t: Value, x: Value, *inputs: Value) -> Value:
        return np.nan, 0.0, np.nan

    def update(self, t: Value, x: Value, *inputs: Value) -> Value:
        nis, rejected, standard = self.output(t, x, *inputs)
        score = suspicion(x, nis, rejected, standard.size)
        self._report(score >= LOST, lost_warning())
        return score

    def output(self, t: Value, x: Value, probabilities: Value, *inputs: Value) -> Value:
        nis, rejected, standard = (np.stack(inputs[k * self.count :][: self.count]) for k in (1, 2, 3))
        weights = probabilities * np.ones(self.count)
        return weights @ nis, np.prod(rejected), weights @ standard
