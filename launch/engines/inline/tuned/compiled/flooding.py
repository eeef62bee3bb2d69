"""`flood` as who has heard whom: a node holds one bit for each origin, and no value travels.

Where links alter values, a node also notes which version of each value reached it first.
"""

from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.compiled.fates import Integers, arrives, delay
from launch.engines.inline.tuned.compiled.kernel import inlined, kernel
from launch.engines.inline.tuned.compiled.posts import alter
from network.messages import ORIGIN_BYTES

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
def _lowest(word: Any) -> int:
    return _ones(~word & (word - _ONE))


@inlined
def _mean(held: Integers, rows: Integers, versions: Array, mean: Array) -> int:
    """The first components of the mean of the values held, summed in order. Returns their count."""
    mean[:], count = 0.0, 0
    for index in range(len(held)):
        word = held[index]
        while word:
            row = np.uint64(rows[64 * index + _lowest(word)])
            for k in range(len(mean)):
                mean[k] += versions[row, k]
            word &= word - _ONE
            count += 1
    for k in range(len(mean)):
        mean[k] /= count
    return count


@kernel(
    "i8[::1]", "i8[::1]", "i8", "i8[::1]", "i8[::1]", "f8[:, :, ::1]", "i2[:, :, ::1]",
    "f8[:, :, ::1]", "i8[:, ::1]", "i8[:, ::1]", "f8[:, ::1]",
)  # fmt: skip
def flood(
    starts: Integers,
    posts: Integers,
    longest_delay: int,
    senders: Integers,
    bits: Integers,
    lies: Array,
    fates: Integers,
    values: Array,
    counts: Integers,
    sent: Integers,
    shown: Array,
) -> None:
    """Turn `values`, `(runs, nodes, size)`, into the nodes' means. `shown` is for the first run.

    `posts`, `senders`, `bits` and `lies` are from `Posts`.
    `counts` gets how many values each mean stands for.
    `sent` gets the bytes of each post, over all rounds.
    """
    (runs, nodes, size), rounds, altered = values.shape, fates.shape[2], len(lies) > 0
    words, kept = (nodes + 63) // 64, min(longest_delay, rounds) + 1
    held, parts = np.empty((nodes, words), np.uint64), np.empty(nodes, np.int64)
    # By edge if it matters which one brings a value, and else by node. The last row is never read.
    arriving = np.empty((kept + 1, starts[-1] if altered else nodes, words), np.uint64)
    versions = np.empty((nodes * nodes if altered else nodes, size))
    rows = np.empty((nodes if altered else 1, nodes), np.int32)  # of `versions`, by node and origin
    ring, sources = np.arange(rounds) % kept, senders[posts]
    for run in range(runs):
        held[:], arriving[:], sent[run], made = 0, 0, 0, nodes
        for node in range(nodes):
            held[node, node // 64] = _ONE << np.uint64(node % 64)
            rows[node * altered, node] = node
            for k in range(size):
                versions[node, k] = values[run, node, k]
        for round in range(rounds):
            for node in range(nodes):
                if run == 0 and len(shown):
                    _mean(held[node], rows[node * altered], versions, shown[round, node : node + 1])
                parts[node] = 0
                for word in range(words):
                    parts[node] += _ones(held[node, word])
                for edge in range(starts[node], starts[node + 1]):
                    fate, inbox = fates[run, edge, round], edge if altered else node
                    due = round + delay(fate)
                    slot = ring[np.uint64(due)] if arrives(fate) & (due < rounds) else kept
                    for word in range(words):
                        arriving[slot, inbox, word] |= held[np.uint64(sources[edge]), word]
            for post in range(len(senders)):
                each = bits[post] * size + 8 * ORIGIN_BYTES
                sent[run, post] += (parts[np.uint64(senders[post])] * each + 7) >> 3
            for node in range(nodes):
                if not altered:
                    for word in range(words):
                        held[node, word] |= arriving[ring[round], node, word]
                    continue
                for edge in range(starts[node], starts[node + 1]):
                    post = posts[edge]
                    for word in range(words):
                        new = arriving[ring[round], edge, word] & ~held[node, word]
                        held[node, word] |= new
                        while new:
                            origin = 64 * word + _lowest(new)
                            rows[node, origin] = row = rows[sources[edge], origin]
                            if post >= nodes:
                                alter(versions, made, row, lies, post - nodes, bits[post])
                                rows[node, origin], made = made, made + 1
                            new &= new - _ONE
        for node in range(nodes):
            counts[run, node] = _mean(held[node], rows[node * altered], versions, values[run, node])
