"""The filters' innovations, summed for each sensor, and the test of whether they fit the model."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from consensim.common.arrays import Array, Mask, PerRun
from node.filters.innovations import COMPONENTS, NIS
from node.gaussian import linalg as la

_FALSE_ALARM = 1e-4  # that a run which fits its model exceeds the chi-squared quantile


class NisSums:
    """Sums of the normalised innovations squared (NIS) of one batch, by node and by run."""

    def __init__(self, nodes: Sequence[str], runs: int) -> None:
        self._step, self._scored = np.zeros((2, 2, len(nodes), runs))
        self._rows = {
            prefix + id: self._step[kind, index]
            for kind, prefix in enumerate((NIS, COMPONENTS))
            for index, id in enumerate(nodes)
        }
        self._used = np.zeros(len(nodes))

    def take(self, name: str, amount: PerRun) -> bool:
        """Add one of a step's counts if it is about innovations, and say whether it was."""
        if (row := self._rows.get(name)) is not None:
            row += amount
        return row is not None

    def end_step(self, alive: Mask, *, scored: bool) -> None:
        """Keep the step's counts of the `alive` runs. In the warm-up a step is not `scored`."""
        step = self._step
        if la.some(lost := ~(alive & np.isfinite(np.add.reduce(step[0])))):
            step[:, :, lost] = 0
        self._used += np.add.reduce(step[1], 1)
        if scored:
            self._scored += step
        step.fill(0)

    def sums(self) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """The sums for each run, and those for each node.

        nis, node_nis: The sum of the NIS in the scored steps.
        nis_components, node_components: How many components those innovations had.
        excess: The largest `_excess` of any one node of the run, or of all its nodes together.
        node_blame: The sum of log `excess` over the runs in which this node fitted worst.
        node_used: How many components the node's readings had in all steps, scored or not.
        """
        # A late reading revises earlier steps, which can take back more than was scored.
        nis, components = np.maximum(self._scored, 0.0)
        excess = _excess(nis, components, _FALSE_ALARM / len(nis))
        worst = np.maximum(excess.max(axis=0), _excess(nis.sum(0), components.sum(0), _FALSE_ALARM))
        # The logarithm keeps one wild run from outvoting the rest.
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
