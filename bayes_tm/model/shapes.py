"""The shapes of a model's signals, and the place of their parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.model.coupling import Coupling, Shape

_NODE_ACCURACY = 1e-8
"""Of a sum over nodes, relative to the part of a term that moving its shape changes."""


class Shapes:
    """Yields each shaped signal's index, its `Shape`, and its logarithms' place in ``nonlinear``.

    They follow the delays of all ``count`` signals.
    """

    def __init__(self, couplings: Sequence[Coupling] = (), count: int = 0) -> None:
        self._shapes = [(k, one) for k, one in enumerate(couplings) if isinstance(one, Shape)]
        self.count, self.size = count, sum(len(shape.keys) for _, shape in self._shapes)

    def __iter__(self) -> Iterator[tuple[int, Shape, slice]]:
        first = self.count
        for signal, shape in self._shapes:
            yield signal, shape, slice(first, first := first + len(shape.keys))

    def __bool__(self) -> bool:
        return bool(self._shapes)

    def changes(
        self, nonlinear: Floats, centre: Floats, frequencies: Floats
    ) -> Iterator[tuple[int, Complexes]]:
        """Yield each shaped signal with the factor from the centre to ``nonlinear``."""
        for signal, shape, own in self:
            now, then = (shape.shape(logs[..., own], frequencies) for logs in (nonlinear, centre))
            yield signal, now / then

    def slopes(self, nonlinear: Floats, frequencies: Floats) -> Iterator[tuple[int, Complexes]]:
        """Yield, for each logarithm in turn, its signal and the slope of ``log H``."""
        for signal, shape, own in self:
            yield from ((signal, row) for row in shape.slopes(nonlinear[own], frequencies))

    def reach(self, centre: Floats) -> Floats:
        """Return how far each entry of ``nonlinear`` may move without a new centre."""
        reach = np.full(len(centre), np.inf)
        for _, shape, own in self:
            reach[own] = shape.reach(centre[own])
        return reach

    def terms(self, nonlinear: Floats, low: Floats, high: Floats) -> Floats:
        """Return the Chebyshev terms that the shapes need in each band, for rows of ``nonlinear``.

        The series converges as the size of the ellipse through the nearest singularity.
        """
        places = [shape.singularities(nonlinear[:, own]) for _, shape, own in self]
        nearest = np.hstack([np.zeros((len(nonlinear), 1)), *places])[:, :, None]
        scaled = (2 * nearest - low - high) / np.maximum(high - low, 1e-9 * high)
        sizes = np.abs(scaled + np.sqrt(scaled - 1 + 0j) * np.sqrt(scaled + 1 + 0j)).min(axis=1)
        return -np.log(_NODE_ACCURACY) / np.log(np.maximum(sizes, 1 + 1e-12))

    def around(self, centre: Floats) -> Floats:
        """Return rows of ``nonlinear`` that span the `reach` of a centre, corners included."""
        steps = np.linspace(-1, 1, 5)
        pairs = np.array(np.meshgrid(steps, [-1.0, 1.0])).reshape(2, -1).T
        reach = np.where(np.arange(len(centre)) < self.count, 0.0, self.reach(centre))
        # Neighbouring logarithms, such as a frequency and its Q, take each pair of steps.
        rows = [np.tile(order, len(centre))[: len(centre)] for p in pairs for order in (p, p[::-1])]
        return centre + reach * np.array(rows)
