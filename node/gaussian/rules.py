"""The rules by name."""

from collections.abc import Callable

from node.gaussian.quadrature import GaussHermite, Unscented
from node.gaussian.rule import Rule
from node.gaussian.taylor import Taylor

RULES: dict[str, Callable[[float | None, int], Rule]] = {
    "unscented": lambda kappa, order: Unscented(kappa),
    "cubature": lambda kappa, order: Unscented(kappa=0.0),
    "gauss-hermite": lambda kappa, order: GaussHermite(order),
    "taylor": lambda kappa, order: Taylor(),
}
RULE_OF_KEY = {"kappa": "unscented", "order": "gauss-hermite"}
"""The keys of `[filter]` that only one rule reads."""
