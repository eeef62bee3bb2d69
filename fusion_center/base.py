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
    """What the center knows of the nodes that have a sensor, and how it is to treat them.

    `origin` is the belief from which every node began. An estimate older than `max_age` steps is
    ignored. The center speaks of the step `lag` before the present one.
    """

    sensors: Mapping[str, Sensor]
    options: Mapping[str, Options]
    origin: Gaussian
    max_age: int = 0
    sequential: bool = False
    lag: int = 0


def readings_by_node(packets: Iterable[Packet]) -> dict[str, list[Reading]]:
    readings: dict[str, list[Reading]] = {}
    for packet in packets:
        readings.setdefault(packet.sender, []).append(as_reading(packet))
    return readings
