"""The algorithms that have a fusion center, by name."""

from dataclasses import dataclass

from fusion_center.centralized import Centralized
from fusion_center.cgif import Cgif
from fusion_center.ci import Ci
from fusion_center.oose import Oose
from fusion_center.robust import RobustCentralized
from node.programs.registry import Algorithm


@dataclass(frozen=True)
class Fusion(Algorithm):
    """`program` is the center's, and takes a `Network` before its setup. Nodes run `local`."""

    local: str = "multistep"
    sends_estimates: bool = False


FUSIONS = {
    "centralized": Fusion(Centralized, window=0),
    "cgif": Fusion(Cgif, depth=None, inverts_noise=True, joint=True),
    "ci": Fusion(Ci, sends_estimates=True),
    "oose": Fusion(Oose, sends_estimates=True),
    "oosm": Fusion(Centralized, window=50),
    "robust-centralized": Fusion(
        RobustCentralized, depth=1, steady=True, iterates=False, local="robust"
    ),
}
