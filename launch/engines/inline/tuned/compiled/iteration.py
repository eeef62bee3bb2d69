"""`laplacian`, `metropolis`, `dynamic`, `ratio` and `running-sum` as one loop.

In each round every node posts a vector, and then adds up its own state and some of the vectors that
its sources have posted. The protocols differ in what is posted, and which vectors count:

    WEIGHTED     the state            the newest heard, else the node's own; `dynamic` adds a drive
    RATIO        a share of the mass  all that arrive in this round
    RUNNING_SUM  the sum of shares    the newest heard, less the one that was counted before

The equations are in `node.consensus`. A packet is never copied: an edge holds the number of a row.
"""

from typing import Any

import numpy as np

from launch.engines.inline.tuned.compiled.fates import Whole
from launch.engines.inline.tuned.compiled.kernel import inlined, kernel
from network.arrays import Array
from node.consensus.ratio import NO_MASS
from node.consensus.running_sum import LEAST_WEIGHT

WEIGHTED, RATIO, RUNNING_SUM = range(3)
_SPARE = 3  # rounds for which a posted vector is kept beyond the longest delay


@inlined
def _newest(fates: Whole, newest: Whole) -> None:
    """For each edge and round, the last round whose packet has arrived by then, or −1."""
    edges, rounds = newest.shape[0], fates.shape[1]
    newest[:] = -1
    for edge in range(edges):
        for round in range(rounds):
            fate = fates[edge, round]
            newest[edge, np.uint64(min(round + fate, rounds) if fate >= 0 else rounds)] = round
        last = np.int32(-1)
        for round in range(rounds):
            newest[edge, round] = last = max(last, newest[edge, round])


@inlined
def _moved(rows: Array, old: Any, new: Any, size: int, threshold: float) -> bool:
    for k in range(size):  # noqa: SIM110 - Numba has no generator expressions.
        if not abs(rows[new, k] - rows[old, k]) < threshold:
            return True
    return False


@inlined
def _scale(rows: Array, to: Any, factor: float, row: Any) -> None:
    for k in range(rows.shape[1]):
        rows[np.uint64(to), k] = factor * rows[np.uint64(row), k]


@inlined
def _add(rows: Array, to: Any, factor: float, row: Any) -> None:
    for k in range(rows.shape[1]):
        rows[np.uint64(to), k] += factor * rows[np.uint64(row), k]


@kernel(
    "i8", "i8[::1]", "i8[::1]", "f8[::1]", "f8[::1]", "f8", "f8", "i8",
    "i2[:, :, ::1]", "f8[:, :, ::1]", "f8[:, ::1]",
)  # fmt: skip
def iterate(
    kind: int,
    starts: Whole,
    senders: Whole,
    own: Array,
    weights: Array,
    epsilon: float,
    threshold: float,
    longest_delay: int,
    fates: Whole,
    values: Array,
    shown: Array,
) -> None:
    """Turn `values`, `(runs, nodes, size)`, into the nodes' means. `shown` is for the first run.

    `own` is the weight of each node's own state, and `weights` that of each edge. `epsilon` is the
    weight of an input in the drive, or 0.
    """
    (runs, nodes, size), rounds, edges = values.shape, fates.shape[2], starts[-1]
    kept = min(longest_delay + _SPARE, rounds) + 1
    # The rows: a ring of posted vectors, each node's input, state and reading, a vector saved by
    # each edge before the ring overwrote it, a row to work in, and a row of zeros.
    inputs, states, readings, saved = (kept + np.arange(4)) * nodes
    work, zeros = saved + edges, saved + edges + 1
    rows = np.zeros((zeros + 1, -(-(size + (kind != WEIGHTED)) // 16) * 16))
    newest, ring = np.empty((edges, rounds + 1), np.int32), np.arange(rounds + 1) % kept * nodes
    heard = np.empty(edges, np.int64)
    for run in range(runs):
        _newest(fates[run], newest)
        heard[:] = zeros
        for node in range(nodes):
            for k in range(size):
                rows[inputs + node, k] = values[run, node, k]
            if kind == WEIGHTED:
                _scale(rows, node, 1.0, inputs + node)
            else:
                rows[inputs + node, size] = 1.0
                _scale(rows, states + node, 1.0, inputs + node)
                _scale(rows, readings + node, 1.0, inputs + node)
        for round in range(rounds):
            now, then = ring[round], ring[round + 1]
            if kind != WEIGHTED:
                for node in range(nodes):
                    _scale(rows, states + node, own[node], states + node)
                    _scale(rows, now + node, 1.0, states + node)
                    if kind == RUNNING_SUM and round:
                        _add(rows, now + node, 1.0, ring[round - 1] + node)
            if run == 0 and len(shown):
                for node in range(nodes):
                    first = rows[readings + node if kind == RUNNING_SUM else now + node, 0]
                    if kind == RATIO:
                        weight = rows[now + node, size]
                        first = rows[inputs + node, 0] if weight < NO_MASS else first / weight
                    shown[round, node] = first
            for node in range(nodes):
                to = then + node if kind == WEIGHTED else states + node
                if kind == WEIGHTED:
                    _scale(rows, to, own[node], now + node)
                    if epsilon:
                        _add(rows, to, epsilon, inputs + node)
                for edge in range(starts[node], starts[node + 1]):
                    sender, sent, before = senders[edge], newest[edge, round], heard[edge]
                    if kind == RATIO:
                        for age in range(min(longest_delay, round), -1, -1):
                            if fates[run, edge, round - age] == age:
                                _add(rows, to, 1.0, ring[round - age] + sender)
                        continue
                    row = ring[max(sent, 0)] + sender if round - sent < kept - 1 else saved + edge
                    if kind == WEIGHTED:
                        _add(rows, to, weights[edge], row if sent >= 0 else now + node)
                        if epsilon:
                            _add(rows, to, epsilon, inputs + (sender if sent >= 0 else node))
                    else:
                        heard[edge] = row = row if sent >= 0 else zeros
                        for k in range(rows.shape[1]):
                            rows[np.uint64(to), k] += (
                                rows[np.uint64(row), k] - rows[np.uint64(before), k]
                            )
                    if round - sent == kept - 2 and sent >= 0:
                        _scale(rows, saved + edge, 1.0, row)
                        heard[edge] = saved + edge
                if kind == WEIGHTED:
                    if threshold and not _moved(rows, now + node, to, size, threshold):
                        _scale(rows, to, 1.0, now + node)
                elif kind == RUNNING_SUM:
                    if not rows[to, size] < LEAST_WEIGHT:
                        _scale(rows, readings + node, 1 / rows[to, size], to)
                elif threshold or round == rounds - 1:
                    spent = rows[to, size] < NO_MASS
                    _scale(
                        rows,
                        work,
                        1.0 if spent else 1 / rows[to, size],
                        inputs + node if spent else to,
                    )
                    if _moved(rows, readings + node, work, size, threshold):
                        _scale(rows, readings + node, 1.0, work)
        last = ring[rounds] if kind == WEIGHTED else readings
        for node in range(nodes):
            for k in range(size):
                values[run, node, k] = rows[last + node, k]
