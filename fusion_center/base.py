"""What the center's program is given. Its `step` takes the tick and the packets that arrived."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from network.messages import Packet
from network.sensing import Reading, as_reading
from node.gaussian.belief import Gaussian
from node.models.base import Sensor
from node.programs.algorithm import Algorithm
from node.programs.base import Options


@dataclass(frozen=True)
class Fusion(Algorithm):
    """An algorithm with a center. `program` is the center's, and takes a `CenterSetup` first."""

    local: str = "multistep"
    """The default of `filter.local`."""
    sends_estimates: bool = False
    """Whether the nodes send their estimates to the center, and not their readings."""

    @property
    def links(self) -> tuple[str, ...]:
        return ("sensing", "uplink")


@dataclass(frozen=True)
class CenterSetup:
    """What the center knows of the nodes, and how it is to treat them."""

    sensors: Mapping[str, Sensor]
    """The sensor of each node that has one."""
    options: Mapping[str, Options]
    origin: Gaussian
    """The belief from which every node began."""
    max_age: int = 0
    """An estimate that is older than this many steps is ignored."""
    sequential: bool = False
    """Whether estimates are fused pair by pair, and not all at once."""
    lag: int = 0
    """The center estimates the state this many steps before the present one."""


def readings_by_node(packets: Iterable[Packet]) -> dict[str, list[Reading]]:
    readings: dict[str, list[Reading]] = {}
    for packet in packets:
        readings.setdefault(packet.sender, []).append(as_reading(packet))
    return readings
