"""The algorithms that have a fusion center, by name."""

from fusion_center import centralized, cgif, ci, oose, robust

FUSIONS = {
    "centralized": centralized.CENTRALIZED,
    "cgif": cgif.CGIF,
    "ci": ci.CI,
    "oose": oose.OOSE,
    "oosm": centralized.OOSM,
    "robust-centralized": robust.ROBUST_CENTRALIZED,
}
