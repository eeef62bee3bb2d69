"""Sums over a batch of runs, kept step by step, from which every metric follows.

A run whose estimates stop being finite has diverged. It is counted, and adds nothing from then on.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask, PerRun
from launch.scenario.build.metrics import Scoring
from launch.scoring.consistency import indefinite, squared_whitened
from launch.scoring.innovations import NisSums
from node.exchange import CENTER
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference

_COLUMNS = 2048  # Nodes are scored side by side, in groups of about this many runs in all.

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
        self._known = list(scoring.known)
        self._components = list(scoring.components)
        # With the known components first, their Cholesky factor is a corner of the whole one.
        self._order = self._known + [i for i in range(len(scoring.scales)) if i not in self._known]
        self._scales = np.array(scoring.scales)[self._order, None]
        self._finite = np.ones(runs, bool)
        self._nis: NisSums | None = None
        by_run = ("samples", "squared", "absolute", "nees", "spread", "spread_steps", "influence")
        signs = ("diverged", "indefinite", "worst", "travel", "steps", "present", "expected")
        by_step = ("runs", "scored", "squared", "fourth", "nees", "spread", "spread_runs")
        self._sums = Sums(
            {name: np.zeros(runs) for name in (*by_run, *signs, "unaided", "unaided_steps")},
            {name: np.zeros(steps) for name in by_step},
        )
        self._sums.runs["components"] = np.zeros((len(self._known), runs))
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
                if amount if isinstance(amount, int) else amount.any():
                    self.count(OWN + name if name in METRICS else name, amount)
        scored = self._steps_counted >= self._scoring.first_step
        self._nis.end_step(self._finite, scored=scored)

    def add(self, step: int, truth: Array | None, estimates: Mapping[str, Estimate]) -> StepScore:
        if not estimates:
            self._count_presence(step, truth, estimates)
            return NO_SCORE
        means = np.array([estimate.belief.mean for estimate in estimates.values()])
        of_nodes = means[:-1] if CENTER in estimates and len(means) > 1 else means
        values = {"spread": self._spread(of_nodes)}
        scored = {id: estimates[id].belief for id in self._scoring.nodes if id in estimates}
        scored = scored if truth is not None else {}
        improper = np.zeros(self._runs, bool)
        if truth is not None and scored:
            values |= self._errors(truth, list(scored.values()), improper)
        for _, P in self._groups([e.belief for id, e in estimates.items() if id not in scored]):
            improper |= self._indefinite(P, la.cholesky(P))
        self._finite &= np.isfinite(means).all(axis=(0, 1))
        for value in values.values():
            self._finite &= (np.abs(value) < 1e150).reshape(-1, self._runs).all(axis=0)
        self._sums.runs["diverged"][:] = ~self._finite
        self._count_presence(step, truth, estimates)
        self._sums.runs["indefinite"][improper & self._finite] = 1
        self._note_extremes(truth, means, values.get("squared"))
        values = {name: np.where(self._finite, value, 0.0) for name, value in values.items()}
        return self._accumulate(step, values, len(scored))

    def add_unaided(self, step: int, truth: Array | None, predicted: Array) -> float:
        """Score the mean of prediction alone, and give its error in this step."""
        if truth is None:
            return np.nan
        errors = self._offsets(np.broadcast_to(predicted, truth.shape)[None], truth)[0]
        squared = (errors[self._components] ** 2).sum(axis=0)
        if not (finite := squared < 1e150).any():
            return np.nan
        if step >= self._scoring.first_step:
            self._sums.runs["unaided"] += np.where(finite, squared, 0.0)
            self._sums.runs["unaided_steps"] += finite
        return float(np.sqrt(squared[finite].mean()))

    def _count_presence(self, step: int, truth: Array | None, reporting: Container[str]) -> None:
        """Count the nodes that gave an estimate, except in the warm-up and in gaps of the truth."""
        if step >= self._scoring.first_step and (truth is not None or not self._known):
            absent = np.array([id not in reporting for id in self._scoring.nodes])
            self._sums.steps["node_absent"] += self._runs * absent
            self._sums.runs["present"] += (~absent).sum() * self._finite
            self._sums.runs["expected"] += len(absent)

    def _offsets(self, states: Array, origin: Array) -> Array:
        """The states `(nodes, n, runs)` minus `origin`, the short way round for angles."""
        offsets = difference(states.swapaxes(0, 1), origin[:, None], self._scoring.angles)
        return offsets.swapaxes(0, 1)

    def _spread(self, means: Array) -> Array:
        if self._scoring.angles:
            means = self._offsets(means, np.angle(np.exp(1j * means).sum(axis=0)))  # circular mean
        return np.asarray(means[:, self._components].var(axis=0).sum(axis=0))

    def _groups(self, beliefs: list[Gaussian]) -> Iterator[tuple[slice, Array]]:
        """Several nodes' covariances side by side, with the known components first."""
        size, order = max(1, _COLUMNS // self._runs), self._order
        for first in range(0, len(beliefs), size):
            group = slice(first, first + size)
            P = np.concatenate([belief.cov for belief in beliefs[group]], axis=-1)
            yield group, P if order == sorted(order) else P[order][:, order]

    def _indefinite(self, P: Array, root: Array) -> Mask:
        return np.asarray(indefinite(P, root, self._scales).reshape(-1, self._runs).any(axis=0))

    def _errors(self, truth: Array, beliefs: list[Gaussian], improper: Mask) -> dict[str, Array]:
        """Means over the nodes, for each run. Marks in `improper` those with a bad covariance."""
        errors = self._offsets(np.array([belief.mean for belief in beliefs]), truth)
        nees, known, k = np.zeros(self._runs), self._known, len(self._known)
        for group, P in self._groups(beliefs):
            root, e = la.cholesky(P), np.concatenate(list(errors[group]), axis=-1)[known]
            improper |= self._indefinite(P, root)
            true = np.tile(truth[known], len(errors[group]))
            each = squared_whitened(e, P[:k, :k], root[:k, :k], true, self._scales[:k])
            nees += each.reshape(-1, self._runs).sum(axis=0)
        squares = np.einsum("nir,nir->ir", errors, errors) / len(beliefs)
        return {
            "squared": squares[self._components].sum(axis=0),
            "components": squares[known],
            "absolute": np.abs(errors[:, self._components[0]]).mean(axis=0),
            "nees": nees / (len(beliefs) * len(known)),
        }

    def _note_extremes(self, truth: Array | None, means: Array, squared: Array | None) -> None:
        """The largest squared error, and squared distance of the truth from where it began.

        Without any truth the estimates' size stands for the error, and the track has no limit.
        """
        runs = self._sums.runs
        if not self._known:
            runs["travel"][:] = np.inf
            squared = (means[:, self._components] ** 2).sum(axis=1).max(axis=0)
        elif truth is not None:
            place = truth[self._components]
            np.copyto(runs["origin"], place, where=np.isnan(runs["origin"]))
            np.fmax(runs["travel"], ((place - runs["origin"]) ** 2).sum(axis=0), out=runs["travel"])
        if squared is not None:
            np.fmax(runs["worst"], squared, out=runs["worst"])

    def _accumulate(self, step: int, values: dict[str, Array], nodes: int) -> StepScore:
        alive, by_run, by_step = int(self._finite.sum()), self._sums.runs, self._sums.steps
        if not alive:
            return NO_SCORE
        counts = step >= self._scoring.first_step
        spread = values.pop("spread")
        by_step["spread"][step - 1], by_step["spread_runs"][step - 1] = spread.sum(), alive
        if counts:
            by_run["spread"] += spread
            by_run["spread_steps"] += self._finite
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
            by_run["samples"] += nodes * self._finite
            for name, value in values.items():
                by_run[name] += nodes * value
            if error:  # Each run's linearised share in rmse_time_mean, for its interval.
                by_run["influence"] += (squared - error**2 * self._finite) / (2 * error)
        return StepScore(error, disagreement, float(values["nees"].sum() / alive))
