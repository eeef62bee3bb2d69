"""The filters' innovations, summed for each sensor, and the test of whether they fit the model."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from consensim.common.arrays import Array, Mask, PerRun
from node.filters.innovations import COMPONENTS, NIS

_CHANCE = 1e-4  # that a run which fits its model passes the chi-squared quantile


class Innovations:
    """Those of one batch. What it hands on is for each run or for each node, never for both."""

    def __init__(self, nodes: Sequence[str], runs: int) -> None:
        self._rows = {
            prefix + id: (kind, index)
            for kind, prefix in enumerate((NIS, COMPONENTS))
            for index, id in enumerate(nodes)
        }
        self._step, self._scored = np.zeros((2, 2, len(nodes), runs))
        self._used = np.zeros(len(nodes))

    def take(self, name: str, amount: PerRun) -> bool:
        """Add one of a step's counts, if it is about innovations."""
        if row := self._rows.get(name):
            self._step[row] += amount
        return row is not None

    def end_step(self, alive: Mask, *, scored: bool) -> None:
        step = self._step
        step[:, :, ~(alive & np.isfinite(step[0].sum(axis=0)))] = 0
        self._used += step[1].sum(axis=1)
        if scored:
            self._scored += step
        step[:] = 0

    def sums(self) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """By run, and by node.

        `excess` is that of the run's worst node, or of all together. That node takes the blame,
        by the logarithm, so that one wild run cannot outvote the rest.
        """
        # A late reading revises earlier steps, which can take back more than was scored.
        nis, components = np.maximum(self._scored, 0.0)
        excess = _excess(nis, components, _CHANCE / len(nis))
        worst = np.maximum(excess.max(axis=0), _excess(nis.sum(0), components.sum(0), _CHANCE))
        blame = np.bincount(excess.argmax(axis=0), np.log(np.maximum(worst, 1)), len(nis))
        return (
            {"nis": nis.sum(0), "nis_components": components.sum(0), "excess": worst},
            {
                "node_nis": nis.sum(1),
                "node_components": components.sum(1),
                "node_blame": blame * 1.0,
                "node_used": self._used,
            },
        )


def _excess(nis: Array, components: Array, chance: float) -> Array:
    """A sum of squares as a multiple of the largest that chance explains."""
    counts, places = np.unique(components, return_inverse=True)
    largest = chdtri(np.maximum(counts, 1), chance)
    return np.where(components > 0, nis / largest[places].reshape(nis.shape), 0.0)
