"""`peer-ci` with `filter.trigger`: a node sends its belief only when that is news.

1. Predict the own belief, the last one sent, and the last one heard from each neighbour.
2. Update with the own readings.
3. Send that posterior p if KL(p ‖ the prediction of the last one sent) ≥ τ.
4. Intersect p with each neighbour's belief: the one that has just arrived, else the predicted one.

A receiver cannot tell silence from a lost packet, so it draws no conclusion from silence. What it
holds is an older belief, predicted, which is consistent whatever has been lost since.
On a changing graph a node also sends when it gains a neighbour, and forgets one that leaves.
"""

from collections.abc import Callable, Sequence

import numpy as np

from consensim.common.arrays import Array
from network.sensing import Reading
from node.exchange import Broadcast, Exchange, Place
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, apart, select, side_by_side
from node.gaussian.intersection import intersection
from node.models.base import Tick
from node.programs.angles import whole_turns
from node.programs.base import Options, Setup
from node.programs.contribution import Contribution
from node.programs.reading_screen import WindowedNode


class Triggered(WindowedNode):
    """The program of one node.

    Attributes:
        _weights: The weight of the node's own belief, then that of each source's.
        _held: The last belief sent, then the last from each source, side by side on the runs' axis.
    """

    def __init__(
        self, trigger: float, weights: Callable[[Place], Sequence[float]], setup: Setup
    ) -> None:
        super().__init__(setup)
        self._trigger, self._weights_at, self._started = trigger, weights, False
        self._sources, self._weights = setup.place.sources, weights(setup.place)
        self._held = Window(side_by_side([self.window.joint] * len(self._weights)), self.window.n)

    def widen(self, options: Options) -> None:
        super().widen(options)
        self._held = self._held.resized(options.depth)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, screen, n = self.setup, self.screen, self.window.n
        met = setup.place.changing and self._relink()
        prior = self.predicted(tick)  # 1. Predict
        predicted = self._held.predicted(setup.motion, setup.rule, tick).joint
        sent, *others = apart(predicted, len(self._weights))
        own = prior.with_information(Contribution(prior, screen, tick, readings).information)  # 2

        expected = self._in_own_turns(sent, own).marginal(slice(n))  # 3. Send
        news = ~(divergence(own.state(), expected) < self._trigger)
        news |= tick.step > 1 and not self._started  # After a restart it knows of nothing sent.
        news |= met
        self._started = True
        heard = dict(zip(setup.place.sources, others, strict=True))
        for delivery in (yield Broadcast(own.joint.packed(), news)):
            belief, where = Gaussian.unpacked(delivery.array, len(sent.mean)), delivery.where
            before = heard[delivery.sender]
            heard[delivery.sender] = belief if where is None else select(where, belief, before)
        self._held = Window(side_by_side([select(news, own.joint, sent), *heard.values()]), n)

        beliefs = [own.joint, *(self._in_own_turns(belief, own) for belief in heard.values())]
        fused = intersection(beliefs, np.array(self._weights)[:, None])  # 4. Intersect
        return self.concluded(Window(fused, n))

    def _relink(self) -> bool:
        """Follow a change of neighbours, and say whether one is new.

        Until a new neighbour is heard, the node's own belief stands in for that neighbour's.
        """
        sent, *others = apart(self._held.joint, len(self._weights))
        known, place = dict(zip(self._sources, others, strict=True)), self.setup.place
        held = [sent, *(known.get(source, self.window.joint) for source in place.sources)]
        self._held = Window(side_by_side(held), self.window.n)
        self._sources, self._weights = place.sources, self._weights_at(place)
        return not known.keys() >= set(place.sources)

    def _in_own_turns(self, belief: Gaussian, own: Window) -> Gaussian:
        shift = whole_turns(belief.mean, own, self.setup.motion.angles)
        return Gaussian(belief.mean + shift, belief.cov)


def divergence(p: Gaussian, q: Gaussian) -> Array:
    """KL(p ‖ q), over the directions in which q has variance."""
    L = q.root()
    ratio, shift = la.solve_lower(L, p.root()), la.solve_lower(L, (p.mean - q.mean)[:, None])
    free = la.diagonal(L) > 0
    pivots = np.where(free, np.maximum(la.diagonal(ratio), np.finfo(float).tiny), 1)
    squares = (ratio**2).sum(axis=(0, 1)) + (shift**2).sum(axis=(0, 1))
    return np.asarray(0.5 * (squares - free.sum(axis=0)) - np.log(pivots).sum(axis=0))
