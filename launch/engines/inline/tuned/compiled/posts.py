"""What links do to the numbers that they carry: `scale` and `bias` of a `tamper`, then `bits`.

A *post* is one version of what a node sends. Post i is node i's own vector. Links that alter it
have later posts, which those that alter it alike share.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.compiled.fates import Integers
from launch.engines.inline.tuned.compiled.kernel import inlined
from network.link import Outlet
from network.precision import FULL, LARGEST, SMALLEST
from network.tampering import per_component

_EXPONENT = np.uint64(0x7FF << 52)


class Posts:
    """`of_edge` has each edge's post. `senders` and `bits` have an entry for each post."""

    def __init__(self, nodes: int, senders: Integers, outlets: Sequence[Outlet | None]) -> None:
        posts: dict[Any, int] = {(node, FULL, (1,), (0,)): node for node in range(nodes)}
        self.of_edge = senders.copy()
        for edge, outlet in enumerate(outlets):
            if outlet and not (spec := outlet.spec).verbatim:
                tamper = spec.tamper or {}
                scale, bias = tuple(tamper.get("scale", (1,))), tuple(tamper.get("bias", (0,)))
                post = int(senders[edge]), spec.bits, scale, bias
                self.of_edge[edge] = posts.setdefault(post, len(posts))
        self.senders, self.bits = (np.array([post[i] for post in posts]) for i in range(2))
        self._lies = [post[2:] for post in posts][nodes:]
        self.by_component = any(len(numbers) > 1 for lie in self._lies for numbers in lie)
        """Whether a `scale` or `bias` has several numbers."""

    def lies(self, size: int) -> Array:
        """`(later posts, 2, size)`: the scale and the bias of each component."""
        rows = {
            (scale, bias): (per_component(scale, size, 1), per_component(bias, size, 0))
            for scale, bias in set(self._lies)
        }
        return np.array([rows[lie] for lie in self._lies]).reshape(-1, 2, size)


@inlined
def alter(rows: Array, to: Any, row: Any, lies: Array, lie: Any, bits: int) -> None:
    """`Outlet._altered`, bit for bit, from one row to another."""
    to, row, lie = np.uint64(to), np.uint64(row), np.uint64(lie)
    for k in range(rows.shape[1]):
        rows[to, k] = rows[row, k] * lies[lie, 0, k] + lies[lie, 1, k]
    if bits != FULL:
        precision = 1.0 / (1 << (bits - 9))
        for k in range(rows.shape[1]):
            power = np.uint64(np.float64(rows[to, k]).view(np.uint64) & _EXPONENT).view(np.float64)
            last_place = precision * min(max(power, 2.0 ** (SMALLEST - 1)), 2.0**LARGEST)
            near = np.rint(rows[to, k] / last_place) * last_place
            rows[to, k] = near * np.inf if abs(near) >= 2.0**LARGEST else near
