"""The algorithms that run without a fusion center, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from network.plugins import Plugin
from node.programs.base import Program, Setup
from node.programs.dgif import Dgif
from node.programs.local import Local


@dataclass(frozen=True)
class Algorithm:
    """A program, and what the launcher must know to set it up.

    `depth` is the largest unstamped delay that it can model, None for any.
    """

    program: Callable[[Setup], Program]
    peers: bool = False
    multiplicative: bool = True
    depth: int | None = 0
    inverts_noise: bool = False


@dataclass(frozen=True)
class UserProgram:
    plugin: Plugin

    def __call__(self, setup: Setup) -> Program:
        program: Program = self.plugin.load()(setup)
        return program


ALGORITHMS = {
    "ukf": Algorithm(Local, multiplicative=False),
    "gamdf": Algorithm(Local, depth=1),
    "dgif": Algorithm(Dgif, peers=True, depth=None, inverts_noise=True),
}
