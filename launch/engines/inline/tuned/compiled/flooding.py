"""`flood` as who has heard whom: a node holds one bit for each origin, and no value travels."""

from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.compiled.fates import Integers
from launch.engines.inline.tuned.compiled.kernel import inlined, kernel

_ONE = np.uint64(1)


@inlined
def _ones(word: Any) -> int:
    """The number of bits set. The compiler turns this loop into one instruction."""
    count = 0
    while word:
        word &= word - _ONE
        count += 1
    return count


@inlined
def _mean(held: Integers, values: Array, mean: Array) -> int:
    """The first components of the mean of the values held, summed in order. Returns their count."""
    mean[:], count = 0.0, 0
    for index in range(len(held)):
        word = held[index]
        while word:
            origin = 64 * index + _ones(~word & (word - _ONE))
            for k in range(len(mean)):
                mean[k] += values[origin, k]
            word &= word - _ONE
            count += 1
    for k in range(len(mean)):
        mean[k] /= count
    return count


@kernel(
    "i8[::1]", "i8[::1]", "i8", "i2[:, :, ::1]", "f8[:, :, ::1]",
    "i8[:, ::1]", "i8[:, ::1]", "f8[:, ::1]",
)  # fmt: skip
def flood(
    starts: Integers,
    senders: Integers,
    longest_delay: int,
    fates: Integers,
    values: Array,
    counts: Integers,
    parts: Integers,
    shown: Array,
) -> None:
    """Turn `values`, `(runs, nodes, size)`, into the nodes' means. `shown` is for the first run.

    `counts` gets how many values each mean stands for.
    `parts` gets how many values a node sends on one link, over all rounds.
    """
    (runs, nodes, size), rounds = values.shape, fates.shape[2]
    words, kept = (nodes + 63) // 64, min(longest_delay, rounds) + 1
    held, means = np.empty((nodes, words), np.uint64), np.empty((nodes, size))
    arriving = np.empty((kept + 1, nodes, words), np.uint64)  # The last row is never read.
    ring = np.arange(rounds) % kept
    for run in range(runs):
        held[:], arriving[:], parts[run] = 0, 0, 0
        for node in range(nodes):
            held[node, node // 64] = _ONE << np.uint64(node % 64)
        for round in range(rounds):
            for node in range(nodes):
                if run == 0 and len(shown):
                    _mean(held[node], values[0], shown[round, node : node + 1])
                for edge in range(starts[node], starts[node + 1]):
                    fate = fates[run, edge, round]
                    slot = ring[round + fate] if 0 <= fate < rounds - round else kept
                    for word in range(words):
                        arriving[slot, node, word] |= held[senders[edge], word]
            for node in range(nodes):
                for word in range(words):
                    parts[run, node] += _ones(held[node, word])
                    held[node, word] |= arriving[ring[round], node, word]
        for node in range(nodes):
            counts[run, node] = _mean(held[node], values[run], means[node])
        for node in range(nodes):
            for k in range(size):
                values[run, node, k] = means[node, k]
