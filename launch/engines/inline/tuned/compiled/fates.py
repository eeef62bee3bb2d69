"""The fates of all packets of some rounds, and their counts: `Outlet` and `Inlet` as loops.

Fates are `(runs, edges, rounds)`. Each is LOST, SEVERED or SILENT (not sent), or else the delay
times TICK plus the flags of its mishaps. The delay includes the tick that OVERTAKEN adds.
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
DAMAGED, DOUBLED, OVERTAKEN, TICK = 1, 2, 4, 8
LONGEST = np.iinfo(np.int16).max // TICK - 1
"""Longer delays are cut to this."""
PLAYBACK = -1
"""The `SamplerLayout.table` of a trace, which has no thresholds and plays its values in turn."""
TALLIED = "sent", "delivered", "delayed", "reordered", "lost", "severed", "expired"
TALLIED_MISHAPS = "duplicated", "corrupted", "repeats"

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
def _number(word: Any) -> Any:
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def arrives(fate: Any) -> Any:
    """Whether the receiver can read it. The copy of a damaged packet is whole."""
    return (fate >= 0) & (fate & (DAMAGED | DOUBLED) != DAMAGED)


@inlined
def delay(fate: Any) -> Any:
    return fate >> 3


@inlined
def _uniform(k0: Any, k1: Any, run: int, step: int, place: int, count: int, draws: Array) -> None:
    """The step's draws from this place on. They come in fours, so the first is at `place % 4`."""
    for i in range((place % 4 + count + 3) // 4):
        block, quad = divmod(place // 4 + i, _QUADS)
        words = _philox(run * _QUADS + quad + 1, block, step, k0, k1)
        for k in range(4):
            draws[4 * i + k] = _number(words[k])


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


@kernel("u8[:, :, ::1]", "f8[:, ::1]", "i8", "i8", "i8", "i2[:, :, ::1]")
def impair(
    keys: Integers, rates: Array, first_run: int, step: int, done: int, fates: Integers
) -> None:
    """Add the mishaps to what `draw` drew. In each round, each run takes three numbers."""
    runs, edges, rounds = fates.shape
    first, skip = divmod(3 * first_run, 4)
    draws = np.empty(3 * runs + 8)
    for edge in range(edges):
        reorder, duplicate, corrupt = rates[edge, 0], rates[edge, 1], rates[edge, 2]
        k0, k1 = keys[edge, 2, 0], keys[edge, 2, 1]
        for round in range(rounds if reorder or duplicate or corrupt else 0):
            for i in range((skip + 3 * runs + 3) // 4):
                words = _philox(first + i + 1, done + round + 1, step, k0, k1)
                for k in range(4):
                    draws[4 * i + k] = _number(words[k])
            for run in range(runs):
                at = skip + 3 * run
                flags = (TICK + OVERTAKEN) * (draws[np.uint64(at)] < reorder)
                flags += DOUBLED * (draws[np.uint64(at + 1)] < duplicate)
                flags += DAMAGED * (draws[np.uint64(at + 2)] < corrupt)
                if flags and fates[run, edge, round] >= 0:
                    fates[run, edge, round] += flags


@inlined
def _fall_due(due: Integers, run: int, edge: int, damaged: int, rounds: int) -> int:
    """Move the packets of earlier steps on by so many ticks, and count those that arrive."""
    horizon, count = due.shape[3], 0
    for k in range(min(rounds, horizon)):
        count += due[run, edge, damaged, k]
    for k in range(horizon):
        later = k + rounds
        due[run, edge, damaged, k] = due[run, edge, damaged, later] if later < horizon else 0
    return count


@inlined
def _tally_mishaps(fates: Integers, due: Integers, counts: Integers, run: int, edge: int) -> None:
    rounds, duplicated, repeats = fates.shape[2], 0, 0
    corrupted = _fall_due(due, run, edge, 1, rounds) if due.shape[2] > 1 else 0
    for round in range(rounds):
        fate = max(fates[run, edge, round], 0)
        in_time = round + delay(fate) < rounds
        duplicated += fate & DOUBLED != 0
        corrupted += in_time & (fate & DAMAGED != 0)
        repeats += in_time & (fate & (DAMAGED | DOUBLED) == DOUBLED)
    for k, n in enumerate((duplicated, corrupted, repeats)):
        counts[run, edge, len(TALLIED) + k] += n


@kernel("i2[:, :, ::1]", "i4[:, :, :, ::1]", "i8[:, :, ::1]")
def tally(fates: Integers, due: Integers, counts: Integers) -> None:
    """Add a whole step's packets to `counts`: `(runs, edges, TALLIED)`, and any TALLIED_MISHAPS.

    `due[run, edge, damaged, k]` counts the packets of earlier steps that arrive in k + 1 ticks.
    """
    runs, edges, rounds = fates.shape
    end, horizon = 2 * rounds, due.shape[3]
    for run in range(runs):
        for edge in range(edges):
            sent = delivered = delayed = reordered = lost = severed = 0
            expired = _fall_due(due, run, edge, 0, rounds)
            # Arrivals are in half ticks, since an overtaken packet comes last in its tick.
            earliest = end  # the first arrival of any packet that was sent later
            for round in range(rounds - 1, -1, -1):
                fate = fates[run, edge, round]
                arrival = 2 * round + (fate >> 2) if arrives(fate) else end
                sent += fate != SILENT
                lost += fate == LOST
                severed += fate == SEVERED
                delayed += fate >= TICK
                delivered += arrival < end
                reordered += (earliest < arrival) & (arrival < end)
                earliest = min(earliest, arrival)
            if counts.shape[2] > len(TALLIED):
                _tally_mishaps(fates, due, counts, run, edge)
            for round in range(max(0, rounds - horizon), rounds):
                fate = fates[run, edge, round]
                beyond = round + delay(fate) - rounds
                if beyond >= 0:
                    due[run, edge, fate & DAMAGED, beyond] += 1
                    due[run, edge, 0, beyond] += fate & DOUBLED != 0
            for k, n in enumerate((sent, delivered, delayed, reordered, lost, severed, expired)):
                counts[run, edge, k] += n
