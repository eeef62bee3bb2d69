"""The algorithms that run without a fusion center, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from network.user_code.plugins import Plugin
from node.filters.multistep import Multistep
from node.programs.averaging import ConsensusUkf, Gcf
from node.programs.base import Program, Setup
from node.programs.dgif import Dgif
from node.programs.information_consensus import InformationConsensus
from node.programs.likelihood import Likelihood
from node.programs.local import Local, hypotheses
from node.programs.neighbourhood import Neighbourhood
from node.programs.robust import Robust


@dataclass(frozen=True)
class Algorithm:
    """A program, and what the launcher must know to set it up.

    `depth` is the largest unstamped delay that it can model, None for any. One that is `told`
    gets each step's true delay probabilities. `protocol` is its default, if it has its own.
    `window` is the most steps by which, unless told otherwise, it accepts a stamped reading late.
    One that is `steady` takes its designed gains before its setup. One that is `joint` keeps a
    window of states in one belief, and one that `iterates` takes `filter.iterations`.

    Among peers, one that `multiplies` takes an average times the node count for a sum, and an
    `estimable` one can use the effective count instead. A `conservative` one is consistent however
    few the rounds. `share_prior` overrides that key. One with `own_rounds` uses no protocol.
    """

    program: Callable[..., Any]
    peers: bool = False
    multiplicative: bool = True
    depth: int | None = 0
    inverts_noise: bool = False
    told: bool = False
    protocol: str | None = None
    window: int = 10
    steady: bool = False
    joint: bool = False
    iterates: bool = True
    multiplies: bool = False
    estimable: bool = False
    conservative: bool = False
    share_prior: bool | None = None
    own_rounds: int = 0

    @property
    def uses_protocol(self) -> bool:
        return self.peers and not self.own_rounds


@dataclass(frozen=True)
class UserProgram:
    plugin: Plugin

    def __call__(self, setup: Setup) -> Program:
        program: Program = self.plugin.load()(setup)
        return program


_CONSENSUS_UKF = Algorithm(
    ConsensusUkf, peers=True, multiplicative=False, joint=True, iterates=False
)
_INFORMATION = Algorithm(Dgif, peers=True, joint=True, depth=None, inverts_noise=True)
_DGIF = replace(_INFORMATION, multiplies=True, estimable=True)


def _single_pass(program: Callable[..., Any], **traits: Any) -> Algorithm:
    """A peer filter in information form that does not iterate."""
    return replace(_INFORMATION, program=program, iterates=False, **traits)


ALGORITHMS = {
    "ukf": Algorithm(Local, multiplicative=False),
    "osukf": Algorithm(Local, multiplicative=False, depth=1, told=True),
    "gedpf": Algorithm(Local, multiplicative=False, depth=1),
    "gamdf": Algorithm(Local, depth=1),
    "multistep": Algorithm(partial(Local, delay_filter=Multistep.start), depth=None),
    "hypotheses": Algorithm(hypotheses, depth=None),
    "robust": Algorithm(Robust, depth=1, steady=True, iterates=False),
    "dgif": _DGIF,
    "gcf": Algorithm(Gcf, peers=True, multiplicative=False, depth=1),
    "fcukf": replace(_CONSENSUS_UKF, protocol="hankel"),
    "wacukf": _CONSENSUS_UKF,
    "likelihood": _single_pass(Likelihood, multiplies=True),
    "cm": replace(_DGIF, share_prior=False),
    "icf": _single_pass(partial(InformationConsensus, sums=True), multiplies=True),
    "hcmci": _single_pass(partial(Dgif, per_sensor=True), conservative=True, share_prior=True),
    "peer-ci": _single_pass(partial(InformationConsensus, sums=False), conservative=True),
    "kcf": _single_pass(partial(Neighbourhood, diffuses=False), own_rounds=1),
    "diffusion": _single_pass(partial(Neighbourhood, diffuses=True), own_rounds=2),
}
