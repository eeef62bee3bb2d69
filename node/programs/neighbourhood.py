"""Filters that use no consensus protocol: a node adds up its neighbours' information alone.

Both update the prior x̄ with Σ d_j over the node and the neighbours that it hears (see
`contribution`), which gives x and M. They then draw the mean towards the neighbours' means:

    `kcf`         x += γ M Σ_j (x̄_j − x̄),   γ = ε / (1 + ‖M‖_F)
    `diffusion`   x = the plain mean of the x_j, which takes a second round

M takes no account of that last step, so it is not the covariance of the error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from network.sensing import Reading
from node.exchange import Broadcast, Delivery, Exchange, Inbox
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.algorithm import Deployment, Sizes
from node.programs.angles import shifted_information, whole_turns
from node.programs.base import Setup
from node.programs.contribution import Contribution, information_filter
from node.programs.reading_screen import WindowedNode


class Neighbourhood(WindowedNode):
    """`diffusion` if it `diffuses`, else `kcf`. A packet that misses its round counts as lost."""

    def __init__(self, setup: Setup, *, diffuses: bool) -> None:
        super().__init__(setup)
        self._diffuses = diffuses

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, prior = self.setup, self.predicted(tick)
        d, n = Contribution(prior, self.screen, tick, readings).information, prior.n
        # Diffusion needs the prior's mean only to tell from which turn an angle is counted.
        with_mean = not self._diffuses or setup.motion.angles
        own = np.vstack([d, prior.joint.mean[: n if with_mean else 0]])
        heard = (yield Broadcast(own)).within(0)
        if setup.motion.angles:
            heard = Inbox([self._in_own_turns(delivery, prior) for delivery in heard])
        total = own + heard.total()
        posterior = prior.with_information(total[: len(d)])
        x, M = posterior.joint
        if self._diffuses:
            x = yield from self._diffused(posterior)
        else:
            disagreement = total[-n:] - (1 + heard.count()) * own[-n:]
            gamma = setup.protocol.settings.epsilon / (1 + np.linalg.norm(M[:n, :n], axis=(0, 1)))
            x = x + gamma * la.apply(M[:, :n], disagreement)
        return self.concluded(Window(Gaussian(x, M), n))

    def _in_own_turns(self, delivery: Delivery, prior: Window) -> Delivery:
        """The delivery, with its angles shifted by whole turns to lie nearest to the prior's."""
        d, mean = np.split(delivery.array, [-prior.n])
        shift = whole_turns(mean, prior, self.setup.motion.angles)
        moved = np.vstack([d + shifted_information((0,), d, shift), mean + shift[: prior.n]])
        return Delivery(delivery.sender, moved, delivery.where, delivery.age)

    def _diffused(self, own: Window) -> Exchange[Array]:
        total, angles = own.joint.mean, self.setup.motion.angles
        heard = (yield Broadcast(total)).within(0)
        for delivery in heard:
            mean = delivery.array + whole_turns(delivery.array, own, angles)
            total = total + (mean if delivery.where is None else np.where(delivery.where, mean, 0))
        return total / (1 + heard.count())


def _kcf_payload(sizes: Sizes) -> list[int]:
    return [sizes.belief + sizes.state]


def _diffusion_payload(sizes: Sizes) -> list[int]:
    return [sizes.belief + sizes.state * bool(sizes.angles), sizes.window]


def _check(deployment: Deployment) -> Iterator[Notice]:
    name, degrees = deployment.name, deployment.degrees
    all_alike = deployment.reliable_peers and min(degrees) == len(degrees) - 1
    if not all_alike:
        yield Notice(
            "covariance-not-fused",
            f"{name} moves each estimate towards the neighbours' and leaves its covariance as it "
            "is, so nodes whose neighbours know less than they do can be overconfident",
        )
    if (epsilon := deployment.setup.protocol.settings.epsilon) * max(degrees) >= 2:
        yield Notice(
            "gain-too-high",
            f"{name} can diverge, since its gain of {epsilon:g} is too high for a node that hears "
            f"{max(degrees):,} others; set consensus.epsilon below {1 / max(degrees):.2g}",
        )


KCF = replace(
    information_filter(partial(Neighbourhood, diffuses=False), _kcf_payload),
    check=_check,
    own_rounds=1,
    default_epsilon=0.1,
)
DIFFUSION = replace(
    information_filter(partial(Neighbourhood, diffuses=True), _diffusion_payload),
    check=_check,
    own_rounds=2,
)
