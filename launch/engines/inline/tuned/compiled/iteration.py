"""`laplacian`, `metropolis`, `dynamic`, `ratio` and `running-sum` as one loop.

In each round every node posts a vector, and then adds up its own state and some of the vectors that
its sources have posted. The protocols differ in what is posted, and which vectors count:

    WEIGHTED     the state            the newest heard, else the node's own; `dynamic` adds a drive
    RATIO        a share of the mass  all that arrive in this round
    RUNNING_SUM  the sum of shares    the newest heard, less the one that was counted before

The equations are in `node.consensus`. A packet is never copied: an edge holds the number of a row.
What is sent on is worked out in the same order as there, since a link with few `bits` can make a
large difference of the last one.
"""

from typing import Any, NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from launch.engines.inline.tuned.compiled.fates import Integers, arrives, delay
from launch.engines.inline.tuned.compiled.kernel import inlined, kernel
from launch.engines.inline.tuned.compiled.posts import alter
from node.consensus.ratio import NO_MASS
from node.consensus.running_sum import LEAST_WEIGHT

WEIGHTED, RATIO, RUNNING_SUM = range(3)
_SPARE = 3  # rounds for which a posted vector is kept beyond the longest delay


class _Layout(NamedTuple):
    """Where each kind of vector begins among the rows, after a ring of the last rounds' posts."""

    inputs: int
    """Each post's value to average."""
    masses: int
    """Each node's mass: its value and its weight."""
    readings: int
    """Each node's estimate of the average."""
    saved: int
    """For each edge, its newest post once that has left the ring."""
    work: int
    """One row of scratch."""
    zeros: int
    """One row of zeros."""


@inlined
def _newest(fates: Integers, newest: Integers) -> None:
    """For each edge and round, the last round whose packet has arrived by then, or −1."""
    edges, rounds = newest.shape[0], fates.shape[1]
    newest[:] = -1
    for edge in range(edges):
        for round in range(rounds):
            fate = fates[edge, round]
            arrival = min(round + delay(fate), rounds) if arrives(fate) else rounds
            newest[edge, np.uint64(arrival)] = round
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


@inlined
def _add_change(rows: Array, to: Any, old: Any, new: Any) -> None:
    for k in range(rows.shape[1]):
        rows[np.uint64(to), k] += rows[np.uint64(new), k] - rows[np.uint64(old), k]


@inlined
def _begin(kind: int, rows: Array, at: _Layout, values: Array) -> None:
    nodes, size = values.shape
    for node in range(nodes):
        for k in range(size):
            rows[at.inputs + node, k] = values[node, k]
        if kind == WEIGHTED:
            _scale(rows, node, 1.0, at.inputs + node)
        else:
            rows[at.inputs + node, size] = 1.0
            _scale(rows, at.masses + node, 1.0, at.inputs + node)
            _scale(rows, at.readings + node, 1.0, at.inputs + node)


@inlined
def _post_shares(rows: Array, at: _Layout, own: Array, now: int, before: int, summed: bool) -> None:
    for node in range(len(own)):
        mass, shares = np.uint64(at.masses + node), own[node]
        for k in range(rows.shape[1]):
            rows[mass, k] /= shares
        _scale(rows, now + node, 1.0, mass)
        if summed:
            _add(rows, now + node, 1.0, before + node)


@inlined
def _alter_posts(rows: Array, first: int, senders: Integers, bits: Integers, lies: Array) -> None:
    for lie in range(len(lies)):
        post = len(senders) - len(lies) + lie
        alter(rows, first + post, first + senders[post], lies, lie, bits[post])


@inlined
def _read(kind: int, rows: Array, at: _Layout, size: int, node: int, threshold: float) -> None:
    """Renew a node's reading: its mass, divided by the weight in that."""
    mass, reading = at.masses + node, at.readings + node
    weight = rows[mass, size]
    if kind == RUNNING_SUM:
        if not weight < LEAST_WEIGHT:
            _scale(rows, reading, 1 / weight, mass)
        return
    spent = weight < NO_MASS
    _scale(rows, at.work, 1.0 if spent else 1 / weight, at.inputs + node if spent else mass)
    if _moved(rows, reading, at.work, size, threshold):
        _scale(rows, reading, 1.0, at.work)


@inlined
def _show(kind: int, rows: Array, at: _Layout, size: int, now: int, shown: Array) -> None:
    for node in range(len(shown)):
        shown[node] = rows[at.readings + node if kind == RUNNING_SUM else now + node, 0]
        if kind == RATIO:
            weight = rows[now + node, size]
            shown[node] = rows[at.inputs + node, 0] if weight < NO_MASS else shown[node] / weight


@kernel(
    "i8", "i8[::1]", "i8[::1]", "f8[::1]", "f8[::1]", "f8", "f8", "i8",
    "i8[::1]", "i8[::1]", "f8[:, :, ::1]",
    "i2[:, :, ::1]", "f8[:, :, ::1]", "b1[:, :, ::1]", "f8[:, ::1]",
)  # fmt: skip
def iterate(
    kind: int,
    starts: Integers,
    posts: Integers,
    own: Array,
    weights: Array,
    epsilon: float,
    threshold: float,
    longest_delay: int,
    senders: Integers,
    bits: Integers,
    lies: Array,
    fates: Integers,
    values: Array,
    frozen: Mask,
    shown: Array,
) -> None:
    """Turn `values`, `(runs, nodes, size)`, into the nodes' means. `shown` is for the first run.

    `own` is the weight of each node's own state, or the number of shares of its mass.
    `weights` has that of each edge, and `epsilon` that of an input in the drive, or 0.
    `posts`, `senders`, `bits` and `lies` are from `Posts`.
    `frozen`, `(runs, nodes, rounds)` or empty, marks the rounds that follow one without a move.
    """
    (runs, nodes, size), rounds, edges = values.shape, fates.shape[2], starts[-1]
    kept = min(longest_delay + _SPARE, rounds) + 1
    ring = np.arange(rounds + 1) % kept * len(senders)
    masses, readings, saved = (kept + 1) * len(senders) + np.arange(3) * nodes
    at = _Layout(kept * len(senders), masses, readings, saved, saved + edges, saved + edges + 1)
    # Whole vector registers are faster than a loop with a remainder.
    rows = np.zeros((at.zeros + 1, -(-(size + (kind != WEIGHTED)) // 16) * 16))
    padded = np.zeros((2, len(lies), 2, rows.shape[1]))  # for the state, and for the input
    for lie, which, k in np.ndindex(lies.shape):
        of_input = kind == WEIGHTED and k >= size
        padded[int(of_input), lie, which, k - size * of_input] = lies[lie, which, k]
    of_state, of_inputs = padded[0], padded[1]
    newest, counted = np.empty((edges, rounds + 1), np.int32), np.empty(edges, np.int64)
    for run in range(runs):
        _newest(fates[run], newest)
        _begin(kind, rows, at, values[run])
        if epsilon:
            _alter_posts(rows, at.inputs, senders, bits, of_inputs)
        counted[:] = at.zeros
        for round in range(rounds):
            now = ring[round]
            if kind != WEIGHTED:
                _post_shares(rows, at, own, now, ring[round - 1], kind == RUNNING_SUM and round > 0)
            _alter_posts(rows, now, senders, bits, of_state)
            if run == 0 and len(shown):
                _show(kind, rows, at, size, now, shown[round])
            for node in range(nodes):
                to = ring[round + 1] + node if kind == WEIGHTED else at.masses + node
                if kind == WEIGHTED:
                    _scale(rows, to, own[node], now + node)
                    if epsilon:
                        _scale(rows, at.work, 1.0, at.inputs + node)
                elif kind == RATIO:
                    _scale(rows, at.work, 1.0, at.zeros)
                for edge in range(starts[node], starts[node + 1]):
                    post, sent = posts[edge], newest[edge, round]
                    if kind == RATIO:
                        for age in range(min(longest_delay, round), -1, -1):
                            fate = fates[run, edge, round - age]
                            if arrives(fate) & (delay(fate) == age):
                                _add(rows, at.work, 1.0, ring[round - age] + post)
                        continue
                    heard, age = sent >= 0, round - sent
                    row = ring[max(sent, 0)] + post if age < kept - 1 else at.saved + edge
                    if kind == WEIGHTED:
                        _add(rows, to, weights[edge], row if heard else now + node)
                        if epsilon:
                            _add(rows, at.work, 1.0, at.inputs + (post if heard else node))
                    elif heard:
                        _add_change(rows, to, counted[edge], row)
                        counted[edge] = row
                    if heard and age == kept - 2:  # The ring is about to overwrite it.
                        _scale(rows, at.saved + edge, 1.0, row)
                        counted[edge] = at.saved + edge
                if epsilon or kind == RATIO:
                    _add(rows, to, epsilon or 1.0, at.work)
                if kind == WEIGHTED:
                    if threshold and not _moved(rows, now + node, to, size, threshold):
                        _scale(rows, to, 1.0, now + node)
                        if round + 1 < frozen.shape[2]:
                            frozen[run, node, round + 1] = True
                elif kind == RUNNING_SUM or threshold or round == rounds - 1:
                    _read(kind, rows, at, size, node, threshold)
        last = ring[rounds] if kind == WEIGHTED else at.readings
        for node in range(nodes):
            for k in range(size):
                values[run, node, k] = rows[last + node, k]
