"""Sums over a batch of runs, kept step by step, from which every metric follows.

A run whose estimates stop being finite has diverged. It is counted, and adds nothing from then on.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from launch.scenario.scoring import Scoring
from network.arrays import Array, PerRun
from node.exchange import CENTER
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian

_COLUMNS = 2048  # Nodes are scored side by side, in groups of about this many runs in all.


class StepScore(NamedTuple):
    """One step, over all runs and nodes. NaN where there is no truth or no estimate."""

    error: float
    disagreement: float
    nees: float


NO_SCORE = StepScore(np.nan, np.nan, np.nan)


@dataclass
class Sums:
    """`runs` holds arrays whose last axis is the run; `steps`, arrays of sums for each step.

    `others` are the sums of the yardsticks.
    """

    runs: dict[str, Array] = field(default_factory=dict)
    steps: dict[str, Array] = field(default_factory=dict)
    others: dict[str, "Sums"] = field(default_factory=dict)
    seconds: float = 0.0


def merged(batches: Sequence[Sums]) -> Sums:
    parts, first = [batch.runs for batch in batches], batches[0]
    names = dict.fromkeys(name for part in parts for name in part)
    runs = {
        name: np.concatenate([p.get(name, np.zeros_like(p["diverged"])) for p in parts], axis=-1)
        for name in names
    }
    steps = {name: np.sum([batch.steps[name] for batch in batches], axis=0) for name in first.steps}
    others = {name: merged([batch.others[name] for batch in batches]) for name in first.others}
    return Sums(runs, steps, others, sum(batch.seconds for batch in batches))


class Tally:
    def __init__(self, scoring: Scoring, steps: int, runs: int) -> None:
        self._scoring, self._runs = scoring, runs
        self._known = list(scoring.known)
        self._components = list(scoring.components)
        self._alive = np.ones(runs, bool)
        by_run = ("samples", "squared", "absolute", "nees", "spread", "spread_steps", "influence")
        by_step = ("runs", "scored", "squared", "fourth", "nees", "spread", "spread_runs")
        self.sums = Sums(
            {name: np.zeros(runs) for name in (*by_run, "diverged")},
            {name: np.zeros(steps) for name in by_step},
        )
        self.sums.runs["components"] = np.zeros((len(self._known), runs))
        self.count("too_late", 0)

    def count(self, name: str, amount: PerRun) -> None:
        """Add to a count that is reported per run."""
        self.sums.runs.setdefault(f"count:{name}", np.zeros(self._runs))[:] += amount

    def count_events(self, estimates: Iterable[Estimate]) -> None:
        for estimate in estimates:
            for name, amount in estimate.counts.items():
                if ":" in name:
                    continue
                if amount if isinstance(amount, int) else amount.any():
                    self.count(name, amount)

    def add(self, step: int, truth: Array | None, estimates: Mapping[str, Estimate]) -> StepScore:
        if not estimates:
            return NO_SCORE
        means = np.array([estimate.belief.mean for estimate in estimates.values()])
        peers = means[:-1] if CENTER in estimates and len(means) > 1 else means
        spread = peers[:, self._components].var(axis=0).sum(axis=0)
        scored = [estimates[id].belief for id in self._scoring.nodes if id in estimates]
        values = {"spread": spread}
        if truth is not None and scored:
            values |= self._errors(truth, scored)
        self._alive &= np.isfinite(means).all(axis=(0, 1))
        for value in values.values():
            self._alive &= (np.abs(value) < 1e150).reshape(-1, self._runs).all(axis=0)
        self.sums.runs["diverged"][:] = ~self._alive
        values = {name: np.where(self._alive, value, 0.0) for name, value in values.items()}
        return self._accumulate(step, values, len(scored))

    def _errors(self, truth: Array, beliefs: list[Gaussian]) -> dict[str, Array]:
        """Means over the nodes, for each run."""
        errors = np.array([belief.mean for belief in beliefs]) - truth
        nees, known, group = np.zeros(self._runs), self._known, max(1, _COLUMNS // self._runs)
        for first in range(0, len(beliefs), group):
            P = np.concatenate([b.cov for b in beliefs[first : first + group]], axis=-1)
            e = np.concatenate(list(errors[first : first + group]), axis=-1)
            if len(known) < len(e):
                P, e = P[known][:, known], e[known]
            white = la.solve_lower(la.cholesky(P), e[:, None])
            nees += (white * white).reshape(-1, self._runs).sum(axis=0)
        squares = np.einsum("nir,nir->ir", errors, errors) / len(beliefs)
        return {
            "squared": squares[self._components].sum(axis=0),
            "components": squares[known],
            "absolute": np.abs(errors[:, self._components[0]]).mean(axis=0),
            "nees": nees / (len(beliefs) * len(known)),
        }

    def _accumulate(self, step: int, values: dict[str, Array], nodes: int) -> StepScore:
        alive, by_run, by_step = int(self._alive.sum()), self.sums.runs, self.sums.steps
        if not alive:
            return NO_SCORE
        counts = step >= self._scoring.first_step
        spread = values.pop("spread")
        by_step["spread"][step - 1], by_step["spread_runs"][step - 1] = spread.sum(), alive
        if counts:
            by_run["spread"] += spread
            by_run["spread_steps"] += self._alive
        disagreement = float(np.sqrt(spread.sum() / alive))
        if not values:
            return StepScore(np.nan, disagreement, np.nan)
        squared = values["squared"]
        by_step["runs"][step - 1] = alive
        by_step["squared"][step - 1] = squared.sum()
        by_step["fourth"][step - 1] = squared @ squared
        by_step["nees"][step - 1] = values["nees"].sum()
        error = float(np.sqrt(squared.sum() / alive))
        if counts:
            by_step["scored"][step - 1] = alive
            by_run["samples"] += nodes * self._alive
            for name, value in values.items():
                by_run[name] += nodes * value
            if error:  # Each run's linearised share in rmse_time_mean, for its interval.
                by_run["influence"] += (squared - error**2 * self._alive) / (2 * error)
        return StepScore(error, disagreement, float(values["nees"].sum() / alive))
