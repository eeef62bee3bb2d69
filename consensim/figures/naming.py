"""What a study's cases are called in legends, and the colour that each has in every figure."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from consensim.common.wording import counted
from consensim.figures.sheet import style
from consensim.viewing.series import strided
from launch.studies.outcome import Case, as_typed

CURVES = 12  # in one figure
_ALGORITHM = "filter.algorithm"
_LOSSES = ("links.peer.loss", "links.peer.loss.rate")
_QUANTITIES = {
    _ALGORITHM: "algorithm",
    "consensus.protocol": "protocol",
    "consensus.epsilon": "consensus step size",
    "dt": "time step",
    "sensor.R": "sensor noise R",
    "target.q": "process noise q",
    "target.Q": "process noise Q",
    "topology.n": "number of nodes",
    **dict.fromkeys(_LOSSES, "packet loss rate"),
}
_PHRASES = {
    r"^links\.(peer|sensing)\.": r"\1 link ",
    r"^links\.": "",
    r"^filter\.params\.": "",
    r"^filter\.(?=sensor\.|target\.)": "assumed ",
    r"^faults\.": "fault ",
    r"^nodes\.": "node ",
    r"\.at$": " start step",
    r"\.until$": " end step",
    r"[._]": " ",
}

Looks = dict[str, dict[str, Any]]
"""The colour, dashes and marker of each curve, by its name."""


def quantity_of(key: str) -> str:
    """A swept key in words.

    >>> quantity_of("links.uplink.loss.rate"), quantity_of("faults.0.at")
    ('uplink loss rate', 'fault 0 start step')
    """
    if key in _QUANTITIES:
        return _QUANTITIES[key]
    for pattern, words in _PHRASES.items():
        key = re.sub(pattern, words, key)
    return key


def _in_words(value: Any) -> str:
    """A swept value.

    >>> _in_words({"model": "gilbert-elliott", "rate": 0.3})
    'gilbert-elliott (rate 0.3)'
    >>> _in_words([{"kind": "crash", "node": 3, "at": 8}]), _in_words([])
    ('crash (node 3, at 8)', 'none')
    """
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        return " and ".join(map(_in_words, value)) or "none"
    if not isinstance(value, Mapping) or not value:
        return as_typed(value)
    kind = next((key for key in ("model", "kind", "generator") if key in value), None)
    rest = ", ".join(f"{quantity_of(str(k))} {_in_words(v)}" for k, v in value.items() if k != kind)
    return " ".join(filter(None, [kind and as_typed(value[kind]), rest and f"({rest})"]))


class Naming:
    """Names and styles for a study's cases.

    Cases with one label or algorithm share a colour. If that is all of them, those on one curve of
    the sweep do. If there is only one curve, each case has its own.

    Attributes:
        keys: The swept keys whose values differ between the cases.
        numeric: Those of `keys` whose values are all numbers.
        along: The one of those with the most values, which the sweep's curves follow; or none.
        rest: The other `keys`, which tell the curves apart.
        labelled: Whether the cases have labels.
    """

    def __init__(self, cases: Sequence[Case]) -> None:
        keys = dict.fromkeys(key for case in cases for key in case.swept)
        self.keys = [key for key in keys if len({as_typed(c.set.get(key)) for c in cases}) > 1]
        self.numeric = [
            key for key in self.keys if all(type(c.set.get(key)) in (int, float) for c in cases)
        ]
        self.along = sorted(self.numeric, key=lambda key: -len({c.set[key] for c in cases}))[:1]
        self.rest = [key for key in self.keys if key not in self.along]
        self.labelled = any(case.label for case in cases)
        algorithms = {as_typed(case.set.get(_ALGORITHM)) for case in cases}
        short = {name: name.rpartition(":")[2] for name in algorithms}
        self._short = short if len({*short.values()}) == len(short) else {}
        choices = ([] if self.labelled else [_ALGORITHM], self.rest)
        self._grouped_by = next(
            (keys for keys in choices if len({self.name(c, keys) for c in cases}) > 1), self.keys
        )
        # The cases that are drawn over time choose first, as there may be more groups than colours.
        ordered = [*(cases[index] for index in strided(len(cases), CURVES)), *cases]
        groups = dict.fromkeys(self.name(case, self._grouped_by) for case in ordered)
        self._groups = {group: index for index, group in enumerate(groups)}

    def name(self, case: Case, keys: Sequence[str]) -> str:
        """Such as "KCF, 2 rounds"."""
        parts = [self._part(key, case.set[key]) for key in keys if key in case.set]
        return ", ".join([case.label, *parts] if case.label else parts)

    def among(self, some: Sequence[Case], cases: Sequence[Case]) -> str:
        """The shortest name for `some` of the `cases`: by label, by one key, or by all of them."""
        for keys in ([], *([key] for key in self.keys), self.keys):
            names = dict.fromkeys(self.name(case, keys) for case in some)
            if len(names) < 4 and sum(self.name(c, keys) in names for c in cases) == len(some):
                return "; ".join(names)
        return counted(len(some), "case")

    def colour(self, case: Case) -> str:
        return str(style(self._group(case))["color"])

    def looks(self, cases: Sequence[Case], keys: Sequence[str]) -> Looks:
        """Curves of one colour differ in their dashes."""
        curves = {self.name(case, keys): case for case in cases}
        if len(curves) == 1:
            curves = dict.fromkeys(curves, cases[0])
        alone = len({*map(self.colour, curves.values())}) == len(curves)
        found, used = {}, Counter[str]()
        for name, case in curves.items():
            dashes = None if alone else used[self.colour(case)]
            found[name] = style(self._group(case), marked=True, dashes=dashes)
            used[self.colour(case)] += 1
        return found

    def _group(self, case: Case) -> int:
        return self._groups[self.name(case, self._grouped_by)]

    def _part(self, key: str, value: Any) -> str:
        text = _in_words(value)
        if key == _ALGORITHM:
            return self._short.get(text, text)
        if key == "consensus.rounds" and type(value) is int:
            return counted(value, "round")
        if key in _LOSSES:
            return f"{100 * value:.10g}% loss" if type(value) in (int, float) else f"{text} loss"
        return f"{quantity_of(key)} {text}"
