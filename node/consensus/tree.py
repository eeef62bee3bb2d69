"""Sum up one spanning tree, then send the total down another: exact, in messages of one size.

Each node starts with (a, b) = (its value, 1). On the way up, it adds its children's pairs to its
own and sends that to its parent. On the way down, it takes the root's pair and passes it on. The
average is a / b, and stands for b nodes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from node.consensus.base import Average, Load, Protocol, ProtocolSettings, Volume
from node.consensus.exact import Exact
from node.consensus.ratio import with_unit_weight
from node.exchange import Exchange, Place, Send


class Branch(NamedTuple):
    """A node's parent in a tree, and its distance from the root."""

    parent: str
    depth: int


class Tree(Exact):
    matrix_form = True

    def __init__(
        self,
        place: Place,
        settings: ProtocolSettings,
        receivers: Mapping[int, Sequence[str]],
        climb: int,
    ) -> None:
        super().__init__(place, settings)
        self.receivers = receivers  # to whom the node sends, by round
        self.climb = climb  # the rounds until the root has the whole sum

    @classmethod
    def for_network(
        cls, places: Mapping[str, Place], settings: ProtocolSettings
    ) -> dict[str, Protocol]:
        root = _middle(places)
        up = _search(root, lambda id: places[id].sources)
        down = _search(root, lambda id: places[id].neighbours)
        climb, descent = (max(branch.depth for branch in tree.values()) for tree in (up, down))
        receivers: dict[str, dict[int, list[str]]] = {id: {} for id in places}
        for id in places:
            if id != root:
                receivers[id][climb - up[id].depth] = [up[id].parent]
                receivers[down[id].parent].setdefault(climb + down[id].depth - 1, []).append(id)
        settings = replace(settings, rounds=climb + descent)
        return {id: cls(place, settings, receivers[id], climb) for id, place in places.items()}

    def traffic(self, load: Load) -> Volume:
        return tree_traffic(self.place.nodes, load.numbers)

    def exactly(self, value: Array) -> Exchange[Average]:
        """The sum carries its count, so it is the mean of those heard if a branch dies."""
        mass = with_unit_weight(value)
        for round in range(self.settings.rounds):
            payloads = dict.fromkeys(self.receivers.get(round, ()), mass)
            inbox = yield Send(payloads, shown=partial(np.divide, mass[0], mass[-1]))
            for delivery in inbox:
                mass = mass + delivery.array if round < self.climb else delivery.array
        return Average(mass[:-1] / mass[-1], mass[-1])


def tree_traffic(nodes: int, numbers: int) -> Volume:
    """One message up and one down each edge of the tree, each with a count."""
    messages = 2 * (nodes - 1)
    return Volume(messages, 8 * messages * (numbers + 1))


def _search(root: str, onward: Callable[[str], Sequence[str]]) -> dict[str, Branch]:
    """Breadth first, so the last node found is among the farthest."""
    tree, queue = {root: Branch(root, 0)}, [root]
    for id in queue:
        for other in onward(id):
            if other not in tree:
                tree[other] = Branch(id, tree[id].depth + 1)
                queue.append(other)
    return tree


def _middle(places: Mapping[str, Place]) -> str:
    """The node halfway along a long path, from which the trees are shallow."""
    far = next(iter(places))
    for _ in range(2):
        tree = _search(far, lambda id: places[id].neighbours)
        far = next(reversed(tree))
    for _ in range(tree[far].depth // 2):
        far = tree[far].parent
    return far
