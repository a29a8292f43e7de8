"""Feeds placeholders to the inputs that have no source, so that a diagram can be drawn and explained without data."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, islice, product
from typing import Any, TypeVar

import numpy as np

from estiblocks.blocks.core.block import Block, Value
from estiblocks.blocks.core.keys import BlockPath
from estiblocks.blocks.errors import ShapeError, WiringError
from estiblocks.blocks.library.sources import Record
from estiblocks.blocks.symbolic.expression import Shape
from estiblocks.graphs.analysis.analyse import analyse
from estiblocks.graphs.analysis.flatten import Flat, flatten
from estiblocks.graphs.model.diagram import Diagram

_Found = TypeVar("_Found")
_SMALL_SIZES, _MOST_MIXTURES = 12, 50


class Placeholder(Block):
    """Stands for a continuous input."""

    inputs = ()
    size: int = 1

    def output(self, t: Value, x: None) -> Value:
        return t * np.ones(self.size).squeeze()


def with_placeholder_inputs(
    study: Callable[[Flat], _Found],
    diagram: Diagram,
    inputs: Mapping[str, Block],
    overrides: Mapping[str, Any],
) -> _Found:
    """Apply `study` to the flattened diagram, with a placeholder at each input that `inputs` lacks.

    Placeholders are continuous if `study` accepts that, and else records. They have the smallest sizes that fit.
    """
    names = [name for name in diagram.inputs if name not in inputs]

    def flat_with(sources: Mapping[str, Block]) -> Flat:
        return flatten(diagram, {**sources, **inputs}, overrides)

    def attempt(sizes: tuple[int, ...]) -> _Found:
        try:
            return study(flat_with(dict(zip(names, map(Placeholder, sizes), strict=True))))
        except ShapeError:
            raise
        except WiringError:
            records = (Record([0, 1], np.zeros((2, size)).squeeze()) for size in sizes)
            return study(flat_with(dict(zip(names, records, strict=True))))

    def guesses() -> Iterator[tuple[int, ...]]:
        sizes = (1,) * len(names)
        yield sizes
        if not names:
            return
        flat, mended = flat_with(dict.fromkeys(names, Placeholder())), set[BlockPath]()
        # First mend one failing block after another, by changing only the inputs that feed it.
        while (blamed := failures[-1]._block) is not None and blamed not in mended:
            mended.add(blamed)
            fed = [k for k, name in enumerate(names) if ((name,), 0) in flat.parts[blamed].sources]
            for trial in islice(_resized(sizes, fed), _MOST_MIXTURES):
                yield trial
                if failures[-1]._block not in mended:
                    sizes = trial
                    break
        yield from _larger_sizes(flat, len(names))

    failures: list[ShapeError] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for sizes in guesses():
            try:
                return attempt(sizes)
            except ShapeError as error:
                failures.append(error)
    raise failures[0]


def placeholder_shapes(
    diagram: Diagram, inputs: Mapping[str, Block], overrides: Mapping[str, Any]
) -> dict[str, Shape]:
    """The shape of each of the diagram's inputs: that of its source, or else the smallest that fits."""
    analysis = with_placeholder_inputs(analyse, diagram, inputs, overrides)
    return {name: analysis.signal(analysis.flat.signals[name,]).shape for name in diagram.inputs}


def _resized(sizes: tuple[int, ...], among: list[int]) -> Iterator[tuple[int, ...]]:
    """`sizes` with some of these entries set to one larger size."""
    for size, count in product(range(2, _SMALL_SIZES + 1), range(1, len(among) + 1)):
        for chosen in combinations(among, count):
            yield tuple(size if k in chosen else each for k, each in enumerate(sizes))


def _larger_sizes(flat: Flat, count: int) -> list[tuple[int, ...]]:
    """Sizes to try for `count` inputs: all equal first, then mixed. A large size must occur in some parameter."""
    blocks = [part.block for part in flat.parts.values() if not isinstance(part.block, Record)]
    arrays = [each for block in blocks for each in vars(block).values() if isinstance(each, np.ndarray)]
    seen = sorted({1, *(size for each in arrays for size in each.shape if size)})
    alike = [(size,) * count for size in sorted({*range(1, _SMALL_SIZES + 1), *seen})]
    mixed = [
        each for sizes in (range(1, 7), seen) for each in islice(product(sizes, repeat=count), _MOST_MIXTURES)
    ]
    return list(dict.fromkeys([*alike, *mixed]))[1:]
