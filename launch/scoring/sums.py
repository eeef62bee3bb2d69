"""Sums over a batch of runs, kept step by step, from which every metric follows.

A run whose estimates stop being finite has diverged. It is counted, and adds nothing from then on.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask, PerRun
from launch.scenario.build.metrics import Scoring
from launch.scoring.consistency import indefinite, squared_whitened
from launch.scoring.innovations import NisSums
from node.exchange import CENTER
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference, wrapped

_COLUMNS = 2048  # Nodes are scored side by side, in groups of about this many runs in all.
_ERRORS = ("squared", "absolute", "nees")
"""The first rows of a step's errors. The squared error of each known component follows."""
_sum = np.add.reduce  # Over the first axis, and on small arrays much quicker than `sum`.

METRICS = {
    "rmse",
    "rmse_time_mean",
    "rmse_run_mean",
    "rmse_run_median",
    "rmse_components",
    "rmse_prediction_only",
    "mae",
    "anees",
    "anees_threshold",
    "anis",
    "availability",
    "disagreement",
    "diverged_runs",
    "messages",
    "bytes",
    "dropped",
    "dropped_by_cause",
    "delayed",
    "reordered",
    "duplicated",
    "corrupted",
    "late_reports",
    "faults",
    "health",
    "reference_rmse",
    "reference_rmse_time_mean",
    "reference_distance",
    "limit_rmse",
    "limit_rmse_time_mean",
    "variance_guaranteed",
    "variance_actual",
    "variance_measured",
}
"""What the launcher itself measures. A program's count of such a name gets `OWN` before it."""
OWN = "own_"


class StepScore(NamedTuple):
    """One step, over all runs and nodes. NaN where there is no truth or no estimate."""

    error: float
    disagreement: float
    nees: float


NO_SCORE = StepScore(np.nan, np.nan, np.nan)


@dataclass
class Sums:
    """What a batch of runs leaves behind."""

    runs: dict[str, Array] = field(default_factory=dict)
    """Sums over the steps. The last axis of each is the run."""
    steps: dict[str, Array] = field(default_factory=dict)
    """Sums over the runs: for each step or, if the name begins with `node_`, for each node."""
    others: dict[str, "Sums"] = field(default_factory=dict)
    """The sums of each reference."""
    seconds: float = 0.0
    """How long the batch took."""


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


class ErrorSums:
    """Scores each step's estimates against the truth, and adds the result to `sums`."""

    def __init__(self, scoring: Scoring, steps: int, runs: int) -> None:
        self._scoring, self._runs = scoring, runs
        self._known = np.array(scoring.known, int)
        self._components = np.array(scoring.components, int)
        # With the known components first, their Cholesky factor is a corner of the whole one.
        order = [*dict.fromkeys([*scoring.known, *range(len(scoring.scales))])]
        self._order = None if order == sorted(order) else order
        self._scales = np.array(scoring.scales)[order, None]
        self._finite, self._alive = np.ones(runs, bool), runs
        self._errors_by_run = np.zeros((len(_ERRORS) + len(self._known), runs))
        self._nis: NisSums | None = None
        by_run = ("samples", "spread", "spread_steps", "influence")
        signs = ("diverged", "indefinite", "worst", "travel", "steps", "present", "expected")
        by_step = ("runs", "scored", "squared", "fourth", "nees", "spread", "spread_runs")
        self._sums = Sums(
            {name: np.zeros(runs) for name in (*by_run, *signs, "unaided", "unaided_steps")},
            {name: np.zeros(steps) for name in by_step},
        )
        self._sums.runs |= zip(_ERRORS, self._errors_by_run, strict=False)
        self._sums.runs["components"] = self._errors_by_run[len(_ERRORS) :]
        self._sums.runs["origin"] = np.full((len(self._components), runs), np.nan)
        self._sums.steps["node_absent"] = np.zeros(len(scoring.nodes))
        self._steps_counted = 0
        self.count("too_late", 0)

    @property
    def sums(self) -> Sums:
        innovations = self._nis or NisSums(self._scoring.network, self._runs)
        by_run, by_node = innovations.sums()
        self._sums.runs["steps"][:] = self._steps_counted
        return Sums({**self._sums.runs, **by_run}, {**self._sums.steps, **by_node})

    def count(self, name: str, amount: PerRun) -> None:
        """Add to a count that is reported per run."""
        self._sums.runs.setdefault(f"count:{name}", np.zeros(self._runs))[:] += amount

    def record(self, name: str, sums: Array) -> None:
        """Keep sums over the runs that were made elsewhere."""
        self._sums.steps[name] = sums

    def count_events(self, counts: Iterable[Mapping[str, PerRun]]) -> None:
        """Add each node's counts of a step. It must be called once in every step."""
        self._steps_counted += 1
        self._nis = self._nis or NisSums(self._scoring.network, self._runs)
        for of_node in counts:
            for name, amount in of_node.items():
                if self._nis.take(name, amount):
                    continue
                if amount if isinstance(amount, int) else np.count_nonzero(amount):
                    self.count(OWN + name if name in METRICS else name, amount)
        scored = self._steps_counted >= self._scoring.first_step
        self._nis.end_step(self._finite, scored=scored)

    def add(self, step: int, truth: Array | None, estimates: Mapping[str, Estimate]) -> StepScore:
        if not estimates:
            self._count_presence(step, truth, estimates)
            return NO_SCORE
        means = np.array([estimate.belief.mean for estimate in estimates.values()])
        of_nodes = means[:-1] if CENTER in estimates and len(means) > 1 else means
        spread, errors = self._spread(of_nodes), None
        scored = {id: estimates[id].belief for id in self._scoring.nodes if id in estimates}
        scored = scored if truth is not None else {}
        improper = np.zeros(self._runs, bool)
        if truth is not None and scored:
            errors = self._errors(truth, list(scored.values()), improper)
        for _, P in self._groups([e.belief for id, e in estimates.items() if id not in scored]):
            improper |= self._indefinite(P, la.cholesky(P))
        self._keep(np.isfinite(means))
        self._keep(spread < 1e150)
        if errors is not None:
            self._keep(np.abs(errors) < 1e150)
        self._count_presence(step, truth, estimates)
        if la.some(improper):
            self._sums.runs["indefinite"][improper & self._finite] = 1
        self._note_extremes(truth, means, None if errors is None else errors[0])
        if not self._alive:
            return NO_SCORE
        disagreement = self._add_spread(step, self._of_alive(spread))
        if errors is None:
            return StepScore(np.nan, disagreement, np.nan)
        error, nees = self._add_errors(step, self._of_alive(errors), len(scored))
        return StepScore(error, disagreement, nees)

    def add_unaided(self, step: int, truth: Array | None, predicted: Array) -> float:
        """Score the mean of prediction alone, and give its error in this step."""
        if truth is None:
            return np.nan
        errors = difference(predicted, truth, self._scoring.angles).take(self._components, 0)
        squared = _sum(errors * errors)
        if not (count := np.count_nonzero(finite := squared < 1e150)):
            return np.nan
        if count < self._runs:
            squared[~finite] = 0
        if step >= self._scoring.first_step:
            self._sums.runs["unaided"] += squared
            self._sums.runs["unaided_steps"] += finite
        return sqrt(_sum(squared) / count)

    def _keep(self, sound: Mask) -> None:
        """Mark as diverged each run in which an entry is not `sound`."""
        if la.some(~sound):
            self._finite &= sound.reshape(-1, self._runs).all(axis=0)
            self._sums.runs["diverged"][:] = ~self._finite
            self._alive = int(self._finite.sum())

    def _of_alive(self, values: Array | int) -> Any:
        return values if self._alive == self._runs else np.where(self._finite, values, 0.0)

    def _count_presence(self, step: int, truth: Array | None, reporting: Container[str]) -> None:
        """Count the nodes that gave an estimate, except in the warm-up and in gaps of the truth."""
        scoring = self._scoring
        if step >= scoring.first_step and (truth is not None or not scoring.known):
            if absent := [i for i, id in enumerate(scoring.nodes) if id not in reporting]:
                self._sums.steps["node_absent"][absent] += self._runs
            self._sums.runs["present"] += self._of_alive(len(scoring.nodes) - len(absent))
            self._sums.runs["expected"] += len(scoring.nodes)

    def _offsets(self, states: Array, origin: Array) -> Array:
        """The states `(nodes, n, runs)` minus `origin`, the short way round for angles."""
        offsets = states - origin
        wrapped(offsets.swapaxes(0, 1), self._scoring.angles)
        return offsets

    def _spread(self, means: Array) -> Array:
        """The variance of the nodes' estimates, summed over the components."""
        if len(means) == 1:
            return np.zeros(self._runs)
        if self._scoring.angles:
            means = self._offsets(means, np.angle(np.exp(1j * means).sum(axis=0)))  # circular mean
        offsets = means.take(self._components, 1)
        offsets -= _sum(offsets) / len(means)
        return np.asarray(_sum(_sum(offsets * offsets)) / len(means))

    def _groups(self, beliefs: list[Gaussian]) -> Iterator[tuple[slice, Array]]:
        """Several nodes' covariances side by side, with the known components first."""
        size, order = max(1, _COLUMNS // self._runs), self._order
        for first in range(0, len(beliefs), size):
            group = slice(first, first + size)
            P = np.concatenate([belief.cov for belief in beliefs[group]], axis=-1)
            yield group, P[order][:, order] if order else P

    def _indefinite(self, P: Array, root: Array) -> Mask:
        found = indefinite(P, root, self._scales).reshape(-1, self._runs)
        return np.asarray(np.logical_or.reduce(found))

    def _errors(self, truth: Array, beliefs: list[Gaussian], improper: Mask) -> Array:
        """The rows of `_ERRORS`: means over the nodes. Marks the runs with an `improper` P."""
        errors = self._offsets(np.array([belief.mean for belief in beliefs]), truth)
        known, k = self._known, len(self._known)
        nees, true = np.zeros(self._runs), truth.take(known, 0)[:, None]
        for group, P in self._groups(beliefs):
            root, e = la.cholesky(P), errors[group].swapaxes(0, 1).take(known, 0)
            improper |= self._indefinite(P, root)
            columns = e.reshape(k, -1), P[:k, :k], root[:k, :k]
            each = squared_whitened(
                *columns, true.repeat(e.shape[1], 1).reshape(k, -1), self._scales[:k]
            )
            nees += _sum(each.reshape(-1, self._runs))
        squares = np.einsum("nir,nir->ir", errors, errors)
        squared = _sum(squares.take(self._components, 0))
        absolute = _sum(np.abs(errors[:, self._scoring.components[0]]))
        rows = np.concatenate([[squared, absolute, nees / k], squares.take(known, 0)])
        return np.asarray(rows / len(beliefs))

    def _note_extremes(self, truth: Array | None, means: Array, squared: Array | None) -> None:
        """The largest squared error, and squared distance of the truth from where it began.

        Without any truth the estimates' size stands for the error, and the track has no limit.
        """
        runs = self._sums.runs
        if not self._scoring.known:
            runs["travel"][:] = np.inf
            squared = (means[:, self._components] ** 2).sum(axis=1).max(axis=0)
        elif truth is not None:
            place = truth.take(self._components, 0)
            if la.some(unset := np.isnan(runs["origin"])):
                np.copyto(runs["origin"], place, where=unset)
            np.fmax(runs["travel"], _sum(np.square(place - runs["origin"])), out=runs["travel"])
        if squared is not None:
            np.fmax(runs["worst"], squared, out=runs["worst"])

    def _add_spread(self, step: int, spread: Array) -> float:
        """Gives the step's disagreement."""
        total, by_run, by_step = _sum(spread), self._sums.runs, self._sums.steps
        by_step["spread"][step - 1], by_step["spread_runs"][step - 1] = total, self._alive
        if step >= self._scoring.first_step:
            by_run["spread"] += spread
            by_run["spread_steps"] += self._finite
        return sqrt(total / self._alive)

    def _add_errors(self, step: int, errors: Array, nodes: int) -> tuple[float, float]:
        """Gives the step's error and NEES."""
        alive, by_run, by_step = self._alive, self._sums.runs, self._sums.steps
        squared, (total, _, nees, *_) = errors[0], _sum(errors, 1).tolist()
        by_step["runs"][step - 1] = alive
        by_step["squared"][step - 1] = total
        by_step["fourth"][step - 1] = squared.dot(squared)
        by_step["nees"][step - 1] = nees
        error = sqrt(total / alive)
        if step >= self._scoring.first_step:
            by_step["scored"][step - 1] = alive
            by_run["samples"] += self._of_alive(nodes)
            self._errors_by_run += nodes * errors
            if error:  # Each run's linearised share in rmse_time_mean, for its interval.
                by_run["influence"] += self._of_alive(squared - error**2) / (2 * error)
        return error, nees / alive
