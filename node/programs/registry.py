"""The algorithms that run on the nodes, by name."""

from node.programs import (
    averaging,
    dgif,
    information_consensus,
    likelihood,
    local,
    neighbourhood,
    robust,
    uplinking,
)

ALGORITHMS = {
    "ukf": local.UKF,
    "osukf": local.OSUKF,
    "gedpf": local.GEDPF,
    "gamdf": local.GAMDF,
    "multistep": local.MULTISTEP,
    "hypotheses": local.HYPOTHESES,
    "robust": robust.ROBUST,
    "dgif": dgif.DGIF,
    "gcf": averaging.GCF,
    "fcukf": averaging.FCUKF,
    "wacukf": averaging.WACUKF,
    "likelihood": likelihood.LIKELIHOOD,
    "cm": dgif.CM,
    "icf": information_consensus.ICF,
    "hcmci": dgif.HCMCI,
    "peer-ci": information_consensus.PEER_CI,
    "kcf": neighbourhood.KCF,
    "diffusion": neighbourhood.DIFFUSION,
}
"""Those that need no fusion center."""

LOCAL_FILTERS = {name: known for name, known in ALGORITHMS.items() if not known.peers}
LOCAL_FILTERS["none"] = uplinking.RELAY
