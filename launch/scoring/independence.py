"""Whether a run came out in its batch as it does alone: the measure, and how a finding is kept."""

import math
from collections.abc import Collection
from enum import IntEnum
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from node.gaussian.belief import Gaussian

_SPANS = 128  # A longer run's steps are added up in this many spans, to bound the memory.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Cause(IntEnum):
    """Why a run differs."""

    MIXED_RUNS = 1
    IGNORED_WHERE = 2
    UNREPEATABLE = 3
    FAILS_ALONE = 4


class Fingerprint:
    """For each span of steps and each run, sums of the nodes' means and log variances.

    Every estimate has another weight, between 1 and 2, so that opposite changes do not cancel.
    """

    def __init__(self, scenario: Scenario, runs: int) -> None:
        self._steps, self._span = scenario.steps, math.ceil(scenario.steps / _SPANS)
        self._scales = np.array(scenario.scoring.scales)[:, None]
        shape = (math.ceil(self._steps / self._span), len(self._scales), runs)
        self.means, self.spreads = np.zeros(shape), np.zeros(shape)
        self._variances = np.full(shape, np.inf)  # the smallest of any node

    @np.errstate(all="ignore")
    def add(self, step: int, beliefs: Collection[Gaussian]) -> None:
        if not beliefs:
            return
        span = (step - 1) // self._span
        weights = 1 + (step + np.arange(len(beliefs))) * _GOLDEN % 1
        variances = np.abs([np.diagonal(belief.cov).T for belief in beliefs])
        variances = variances + ((1e-7 * self._scales) ** 2 + 1e-300)  # Less is rounding.
        self.means[span] += np.einsum("k,kir->ir", weights, [belief.mean for belief in beliefs])
        self.spreads[span] += np.einsum("k,kir->ir", weights, np.log(variances))
        self._variances[span] = np.fmin(self._variances[span], variances.min(axis=0))

    @np.errstate(all="ignore")
    def gaps(self, other: "Fingerprint", column: int = 0) -> Array:
        """In each span, how far a run of the other is from this one's only run.

        Means are compared in standard deviations, and variances by their ratio.
        """
        unit = np.sqrt(self._variances) + 1e-6 * np.abs(self.means)
        mine = np.hstack([self.means, self.spreads])
        theirs = np.hstack([other.means[..., [column]], other.spreads[..., [column]]])
        gaps = np.abs(mine - theirs) / np.hstack([unit, np.ones_like(unit)])
        gaps = np.where(np.isfinite(mine) == np.isfinite(theirs), np.nan_to_num(gaps), np.inf)
        return np.asarray(gaps.max(axis=(1, 2)))

    def last_step(self, span: int) -> int:
        return min((span + 1) * self._span, self._steps)


def note_difference(sums: Sums, column: int, step: int, cause: Cause) -> None:
    """Note in the sums that a run differs alone, so that this reaches the study's result."""
    for name, value in (("alone_step", step), ("alone_cause", cause)):
        sums.runs.setdefault(name, np.zeros_like(sums.runs["diverged"]))[column] = value


def differences(sums: Sums, scenario: Scenario) -> dict[str, Any]:
    """The entry of `health` for the first run that differs alone, if one does."""
    for column in np.flatnonzero(sums.runs.get("alone_cause", ())):
        found = {
            "run": scenario.settings.run + int(column),
            "step": int(sums.runs["alone_step"][column]),
            "cause": Cause(int(sums.runs["alone_cause"][column])).name.lower(),
        }
        return {"differs_alone": found}
    return {}
