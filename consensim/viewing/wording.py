"""Names for what is drawn."""

from collections.abc import Mapping
from typing import Any

from consensim.common.wording import printable
from node.exchange import CENTER

TIME = "time since the start (s)"
_LIMITS = {"bound": "Cramér–Rao bound", "particles": "particle filter"}


def with_unit(quantity: str, unit: str) -> str:
    """An axis label.

    >>> with_unit("x", "m"), with_unit("x", "")
    ('x (m)', 'x')
    """
    return printable(f"{quantity} ({unit})" if unit else quantity)


def shortened(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def node_label(id: str) -> str:
    return "FC" if id == CENTER else shortened(id, 14)


def reference_label(name: str, scenario: Mapping[str, Any]) -> str:
    if name == "reference":
        return "centralized reference"
    return _LIMITS.get(scenario.get("limit", ""), "accuracy limit")


def about_rounds(protocol: str | None, changing: bool) -> str:
    """What to expect of the disagreement within a step, on a fixed or `changing` graph."""
    if protocol and changing:
        return "Only nodes that links join in this step can agree."
    return {
        None: "This algorithm uses no consensus protocol.",
        "dynamic": "This protocol does not reach the average.",
        "hankel": "Nodes extrapolate these to the exact average.",
        "spectral": "This protocol is exact after its last round.",
        "tree": "A tree passes sums up and the average down.",
        "flood": "Flooding is exact once every value has arrived.",
    }.get(protocol, "Theory is the worst case on perfect links.")
