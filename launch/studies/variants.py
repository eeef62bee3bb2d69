"""Which cases a study has: each named case, at each point of the sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from consensim.common.errors import InputError, Notice
from launch.scenario import keys, limits
from launch.scenario.loading import load
from launch.scenario.objects import by_name
from launch.scenario.scenario import Scenario
from launch.scenario.schema import CaseTable
from launch.scenario.source import Source, read_source
from launch.scenario.unused import IDLE_FAULT, UNUSED_KEY, unused_notices
from launch.scenario.validation import validated, within

Changes = Mapping[str, Any]

_EXAMPLE = '{"KCF": {"filter.algorithm": "kcf"}}'


class Variant(NamedTuple):
    """A case before it is run. Its fields become those of `Case`."""

    set: dict[str, Any]
    label: str = ""
    own_keys: tuple[str, ...] = ()


def load_variants(
    scenario: Any,
    changes: Changes,
    points: Sequence[Changes] = ({},),
    named: Mapping[str, Changes] | None = None,
) -> tuple[list[Variant], list[Scenario]]:
    """Check every case. Without `named`, the named cases are the scenario's own `[[cases]]`."""
    source = scenario.source if isinstance(scenario, Scenario) else read_source(scenario)
    about_cases = {key: new for key, new in changes.items() if keys.parts(key)[0] == "cases"}
    listed = {"cases": source.document.get("cases", [])}
    tables = keys.changed(listed, about_cases).get("cases", [])
    # A stored case must not list the others, which would then start from its settings.
    unlisted = {"cases": None} if tables else {}
    own_sets = _of_tables(tables, source) if named is None else _checked(named)
    if len(own_sets) * len(points) > limits.MAX_CASES:
        raise InputError(f"the study has more than the limit of {limits.MAX_CASES:,} cases")
    variants, scenarios = [], []
    for label, own in (own_sets or {"": {}}).items():
        located = {k: _beside(source, v) for k, v in own.items()} if named is None else own
        for point in points:
            _refuse_overlap(label, own, point)
            variants.append(Variant({**own, **point}, label, tuple(own)))
            scenarios.append(_load(scenario, label, changes, located, point, unlisted))
    sets = by_name([variant.set for variant in variants])
    return [v._replace(set=s) for v, s in zip(variants, sets, strict=True)], scenarios


def _load(scenario: Any, label: str, *layers: Changes) -> Scenario:
    """Load a case. Each layer of changes goes on top of those before it."""
    changes: dict[str, Any] = {}
    for layer in layers:
        changes = {key: new for key, new in changes.items() if key not in layer} | dict(layer)
    try:
        return load(scenario, changes)
    except InputError as error:
        if not label:
            raise
        lines = str(error).splitlines()
        named = [line if line[:1] == " " else f'case "{label}": {line}' for line in lines]
        raise InputError("\n".join(named)) from error.__cause__


def _checked(named: Any) -> dict[str, Changes]:
    if not isinstance(named, Mapping) or not named:
        raise InputError(f"cases needs a dict from labels to changes, such as {_EXAMPLE}")
    for label, own in named.items():
        if not isinstance(label, str) or not label.strip():
            raise InputError(f'cases has the label {label!r}; a label is text, such as "KCF"')
        if not isinstance(own, Mapping) or not all(isinstance(key, str) for key in own):
            raise InputError(f'case "{label}" needs a dict of changes by key, as in {_EXAMPLE}')
    return dict(named)


def _of_tables(tables: Any, source: Source) -> dict[str, Changes]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{source.label}: cases must be [[cases]] tables with label and set")
    found: dict[str, Changes] = {}
    for index, table in enumerate(tables):
        with within(f"{source.label}: cases.{index}"):
            case = validated(CaseTable, table)
            if not case.label.strip():
                raise InputError('label is empty; give the case a name, such as "KCF"')
            if case.label in found:
                raise InputError(f'label is "{case.label}" again; give each case its own')
            found[case.label] = _dotted(case.set)
    return found


def _dotted(table: Changes, prefix: str = "") -> dict[str, Any]:
    """TOML reads `filter.gate = 3` as a table in a table, but only that one key is to change.

    >>> _dotted({"filter": {"gate": 3}, "links.peer": {"loss": 0.1}})
    {'filter.gate': 3, 'links.peer': {'loss': 0.1}}
    """
    found: dict[str, Any] = {}
    for name, value in table.items():
        key = f"{prefix}.{keys.dotted([name])}" if prefix else name
        nested = isinstance(value, dict) and value and (prefix or "." not in name)
        found |= _dotted(value, key) if nested else {key: value}
    return found


def _beside(source: Source, value: Any) -> Any:
    """Make a case's path start from the file's folder, and not from the working folder."""
    if isinstance(value, str):
        file = value.rpartition(":")[0] if ".py:" in value else value
        if Path(file).suffix and len(file) < 256 and (source.folder / file).is_file():
            return str(source.folder / value)
    return value


def _refuse_overlap(label: str, own: Changes, point: Changes) -> None:
    for swept in point:
        path = keys.parts(swept)
        for key in own:
            if keys.parts(key)[: len(path)] == path:
                raise InputError(
                    f'case "{label}" sets {key}, which the sweep of {swept} would replace; '
                    "take it out of one of them"
                )


def case_notices(variants: list[Variant], scenarios: list[Scenario]) -> list[Notice]:
    """Each notice once. One that is about only some cases starts with their labels."""
    about: dict[Notice, dict[str, None]] = {}
    for variant, scenario in zip(variants, scenarios, strict=True):
        for notice in scenario.notices:
            if notice.code not in (UNUSED_KEY, IDLE_FAULT):
                about.setdefault(notice, {})[variant.label] = None
    count = len({variant.label for variant in variants})
    return [
        notice.about(", ".join(labels) if len(labels) < count else "")
        for notice, labels in about.items()
    ] + unused_notices([scenario.reasons_unused for scenario in scenarios])
