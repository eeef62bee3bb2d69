"""What a study's cases are called in legends, and which of them share a colour."""

from collections.abc import Sequence
from typing import Any

from consensim.common.wording import counted
from consensim.figures.sheet import style
from launch.studies.outcome import Case, as_typed

_ALGORITHM = "filter.algorithm"
_QUANTITIES = {
    _ALGORITHM: "algorithm",
    "consensus.protocol": "protocol",
    "consensus.rounds": "consensus rounds",
    "links.peer.loss": "packet loss rate",
    "links.peer.loss.rate": "packet loss rate",
}

Looks = dict[str, dict[str, Any]]
"""The colour, dashes and marker of each curve, by its name."""


def quantity_of(key: str) -> str:
    """A swept key, in the words of a paper if it is a common one."""
    return _QUANTITIES.get(key, key)


class Naming:
    """Names and styles for a study's cases. Cases with one label or algorithm share a colour.

    Attributes:
        keys: The swept keys whose values differ between the cases.
        labelled: Whether the cases have labels.
    """

    def __init__(self, cases: Sequence[Case]) -> None:
        keys = dict.fromkeys(key for case in cases for key in case.swept)
        self.keys = [key for key in keys if len({as_typed(c.set.get(key)) for c in cases}) > 1]
        self.labelled = any(case.label for case in cases)
        algorithms = {as_typed(case.set.get(_ALGORITHM)) for case in cases}
        short = {name: name.rpartition(":")[2] for name in algorithms}
        self._short = short if len({*short.values()}) == len(short) else {}
        self._groups = list(dict.fromkeys(map(self._group, cases)))

    def name(self, case: Case, keys: Sequence[str]) -> str:
        """Such as "KCF, 2 rounds". A key is cut to its last part, where that tells them apart."""
        ends = [key.rpartition(".")[2] for key in keys]
        pairs = zip(ends if len(set(ends)) == len(ends) else keys, keys, strict=True)
        parts = [self._part(name, key, case.set[key]) for name, key in pairs if key in case.set]
        return ", ".join([case.label, *parts] if case.label else parts)

    def looks(self, cases: Sequence[Case], keys: Sequence[str]) -> Looks:
        """Curves of one colour differ in their dashes. Empty if there is nothing to group by."""
        if len(self._groups) < 2:
            return {}
        members: dict[str, dict[str, None]] = {}
        for case in cases:
            members.setdefault(self._group(case), {})[self.name(case, keys)] = None
        alone = all(len(names) == 1 for names in members.values())
        return {
            name: style(self._groups.index(group), marked=True, dashes=None if alone else index)
            for group, names in members.items()
            for index, name in enumerate(names)
        }

    def _group(self, case: Case) -> str:
        return case.label or as_typed(case.set.get(_ALGORITHM))

    def _part(self, name: str, key: str, value: Any) -> str:
        text = as_typed(value)
        if key == _ALGORITHM:
            return self._short.get(text, text)
        if key == "consensus.rounds" and type(value) is int:
            return counted(value, "round")
        if key == "links.peer.loss" and name == "loss" and type(value) in (int, float):
            return f"{100 * value:g}% loss"
        return f"{name} = {text}"
