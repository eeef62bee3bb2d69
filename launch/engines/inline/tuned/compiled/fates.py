"""The fates of all packets of some rounds, and their counts: `Outlet` and `Inlet` as loops.

Fates are `(runs, edges, rounds)`. Each is a delay, or LOST, SEVERED or SILENT (not sent).
"""

from typing import Any

import numpy as np
from llvmlite.ir import IntType
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask
from launch.engines.inline.tuned.compiled.kernel import inlined, kernel
from network.laws import BLOCK

Integers = NDArray[Any]

LOST, SEVERED, SILENT = -1, -2, -3
PLAYBACK = -1
"""The `SamplerLayout.table` of a trace, which has no thresholds and plays its values in turn."""
TALLIED = "sent", "delivered", "delayed", "reordered", "lost", "severed", "expired"

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_QUADS = BLOCK // 4


@intrinsic  # type: ignore[untyped-decorator]
def _high_word(context: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two 64-bit words."""

    def build(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        product = builder.mul(*(builder.zext(word, IntType(128)) for word in words))
        return builder.trunc(builder.lshr(product, IntType(128)(64)), IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@inlined
def _philox(first: int, block: int, step: int, k0: Any, k1: Any) -> Any:
    """Philox4x64-10 (Salmon et al. 2011), which `Stream.uniform` gets from NumPy."""
    c0, c1, c2, c3 = np.uint64(first), np.uint64(block), np.uint64(step), np.uint64(0)
    m0, m1 = _MULTIPLIERS
    for _ in range(10):
        c0, c1, c2, c3 = (
            _high_word(m1, c2) ^ c1 ^ k0,
            m1 * c2,
            _high_word(m0, c0) ^ c3 ^ k1,
            m0 * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0, c1, c2, c3


@inlined
def _uniform(k0: Any, k1: Any, run: int, step: int, place: int, count: int, draws: Array) -> None:
    """The step's draws from this place on. They come in fours, so the first is at `place % 4`."""
    for i in range((place % 4 + count + 3) // 4):
        block, quad = divmod(place // 4 + i, _QUADS)
        words = _philox(run * _QUADS + quad + 1, block, step, k0, k1)
        for k in range(4):
            draws[4 * i + k] = (np.int64(words[k] >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _walk(
    thresholds: Array, table: int, size: int, stride: int,
    state: Any, draws: Array, first: int, path: Integers,
) -> None:  # fmt: skip
    """Fill `path` with a chain's next states. A negative `state` means its first draw."""
    state = np.int64(size if state < 0 else state)
    for round in range(len(path)):
        number, row, state = draws[np.uint64(first + round)], table + state * stride, 0
        for k in range(size - 1):
            state += number >= thresholds[np.uint64(row + k)]
        path[round] = state


@kernel(
    "i8[:, :, ::1]", "u8[:, :, ::1]", "f8[::1]", "i2[::1]", "i4[:, :, ::1]",
    "i2[::1]", "i8[::1]", "b1[:, ::1]", "i8", "i8", "i8", "i2[:, :, ::1]",
)  # fmt: skip
def draw(
    samplers: Integers,
    keys: Integers,
    thresholds: Array,
    values: Integers,
    states: Integers,
    imposed: Integers,
    senders: Integers,
    speaking: Mask,
    first_run: int,
    step: int,
    done: int,
    fates: Integers,
) -> None:
    """Fill `fates` for the rounds after the `done` ones of the step, and move `states` on.

    The arguments up to `states` are those of `Samplers`. `imposed` is an edge's code if all its
    packets have one fate, and else 0. `speaking` is `(runs, nodes)`.
    """
    runs, edges, rounds = fates.shape
    draws, path = np.empty(rounds + 8), np.empty(rounds, np.int64)
    found = np.empty((2, rounds), np.int16)
    for run in range(runs):
        for edge in range(edges):
            for which in range(2):
                size, first_value, table, stride, place = samplers[edge, which]
                state, place = int(states[run, edge, which]), place + done
                if table == PLAYBACK:
                    for round in range(rounds):
                        path[round] = state = state + 1 if state + 1 < size else 0
                else:
                    k0, k1 = keys[edge, which, 0], keys[edge, which, 1]
                    _uniform(k0, k1, first_run + run, step, place, rounds, draws)
                    # With a constant, the compiler unrolls the walk for the two usual cases.
                    if size == 2:
                        _walk(thresholds, table, 2, stride, state, draws, place % 4, path)
                    elif stride == 0:
                        _walk(thresholds, table, size, 0, state, draws, place % 4, path)
                    else:
                        _walk(thresholds, table, size, stride, state, draws, place % 4, path)
                for round in range(rounds):
                    found[which, round] = values[np.uint64(first_value + path[round])]
                states[run, edge, which] = path[-1]
            code = imposed[edge] if speaking[run, senders[edge]] else SILENT
            for round in range(rounds):
                fates[run, edge, round] = code or (LOST if found[0, round] else found[1, round])


@kernel("i2[:, :, ::1]", "i4[:, :, ::1]", "i8[:, :, ::1]")
def tally(fates: Integers, due: Integers, counts: Integers) -> None:
    """Add a whole step's packets to `counts`, which is `(runs, edges, TALLIED)`.

    `due[run, edge, k]` counts the packets of earlier steps that expire in k + 1 ticks.
    """
    runs, edges, rounds = fates.shape
    horizon = due.shape[2]
    for run in range(runs):
        for edge in range(edges):
            sent = delivered = delayed = reordered = lost = severed = expired = 0
            for k in range(min(rounds, horizon)):
                expired += due[run, edge, k]
            for k in range(horizon):
                due[run, edge, k] = due[run, edge, k + rounds] if k + rounds < horizon else 0
            earliest = rounds  # the first arrival of any packet that was sent later
            for round in range(rounds - 1, -1, -1):
                fate = fates[run, edge, round]
                arrival = round + fate if fate >= 0 else rounds
                sent += fate != SILENT
                lost += fate == LOST
                severed += fate == SEVERED
                delayed += fate > 0
                delivered += arrival < rounds
                reordered += (earliest < arrival) & (arrival < rounds)
                earliest = min(earliest, arrival)
            for round in range(max(0, rounds - horizon), rounds):
                beyond = round + fates[run, edge, round] - rounds
                if beyond >= 0:
                    due[run, edge, beyond] += 1
            for k, n in enumerate((sent, delivered, delayed, reordered, lost, severed, expired)):
                counts[run, edge, k] += n
