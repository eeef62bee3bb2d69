"""From a topology file to a checked `Scenario`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from consensim.common.errors import InputError
from consensim.common.stages import stage
from launch.scenario.build import defaults
from launch.scenario.build.accuracy_limit import limit_kind
from launch.scenario.build.filter.assumptions import Assumptions
from launch.scenario.build.filter.lateness import Routes
from launch.scenario.build.filter.plans import Planner
from launch.scenario.build.mobility.sensors import check_logged, on_course
from launch.scenario.build.replay import check_sensing_links
from launch.scenario.build.sight import check_track
from launch.scenario.build.tampering import with_tampering
from launch.scenario.builder import Builder
from launch.scenario.cost.summary import cost_notices
from launch.scenario.expiry import expiry_notices
from launch.scenario.scenario import Scenario
from launch.scenario.source import read_source
from launch.scenario.unused import reasons_unused, unused_notices
from launch.scenario.validation import within
from node.exchange import CENTER


@stage("loading the scenario")
def load(scenario: Any, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read, change and check a scenario. Every line of a refusal starts with the file's name."""
    if isinstance(scenario, Scenario) and not changes:
        return scenario
    source = scenario.source if isinstance(scenario, Scenario) else read_source(scenario)
    try:
        parts = Builder(source.changed(changes or {}))
        loaded = _build(parts)
        unused = reasons_unused(loaded, parts.written)
        found = (*unused_notices([unused]), *expiry_notices(loaded), *cost_notices(loaded))
        return replace(loaded, notices=(*loaded.notices, *found), reasons_unused=unused)
    except InputError as error:
        itself = str(source.path(source.label.rpartition("/")[2]))
        lines = [line.removeprefix(f"{itself}: ") for line in str(error).splitlines()]
        named = [line if line[:1] == " " else f"{source.label}: {line}" for line in lines]
        raise InputError("\n".join(named)) from error.__cause__


def _build(parts: Builder) -> Scenario:
    """Build the parts, then what can only be made or judged once all of them are sound."""
    parts.build_all()
    _check_together(parts)
    source, settings, (algorithm, local) = parts.source, parts.settings, parts.algorithms
    target, sensors, links, consensus = parts.target, parts.sensors, parts.links, parts.consensus
    if parts.written.target.model is None and consensus.automatic and not consensus.averages:
        settings = defaults.with_iterations(settings, algorithm.wide_prior_iterations, parts.notes)
    sensors = on_course(sensors, parts.poses, settings)
    stale = [id for id in sensors if links.sensing[id].stale or settings.filter.stale]
    routes, notices = Routes(links, tuple(sensors), stale), list(consensus.notices)
    notices += check_logged(parts.poses, settings, links, parts.algorithms)
    notices += parts.recording.notices if parts.recording else ()
    with within("filter"):
        params = source.memory.restored(settings.filter.params)
    filter = settings.filter.model_copy(update={"params": params})
    mismatch = parts.mismatch
    assumed = on_course(mismatch.sensors, parts.poses, settings) if mismatch.sensors else sensors
    believed = mismatch.target or target, assumed
    assumptions = Assumptions(
        filter, *believed, links, consensus, routes, parts.faults, notices, parts.sight
    )
    planner = Planner(assumptions, parts.layout)
    plans = with_tampering(planner.plans(algorithm, local), parts.faults, algorithm.peers)
    return Scenario(
        source=source,
        settings=settings,
        topology=parts.layout.topology,
        target=target,
        sensors=sensors,
        sight=parts.sight,
        poses=parts.poses,
        layout=parts.layout,
        mismatch=mismatch,
        links=links,
        routes=routes,
        algorithm=algorithm,
        local=local,
        consensus=consensus,
        plans=plans,
        gains=planner.gains,
        faults=parts.faults,
        recording=parts.recording,
        steps=parts.steps,
        scoring=parts.scoring,
        limit=limit_kind(settings, target, sensors, parts.scoring, bool(mismatch.outliers)),
        notes=tuple(parts.notes),
        notices=tuple(dict.fromkeys([*source.notices, *notices])),
    )


def _check_together(parts: Builder) -> None:
    """Refuse, or add notes on, what only shows when the parts are put together."""
    if recording := parts.recording:
        check_sensing_links(recording, parts.links)
        if recording.simulated:
            check_track(parts.sight, parts.target.motion, parts.scoring.known)
    _, local = parts.algorithms
    if not local.estimates and (named := [id for id in parts.scoring.nodes if id != CENTER]):
        raise InputError(
            f'metrics.nodes names node "{named[0]}", which has no estimate, since filter.local is '
            "none; remove one of the two"
        )
    parts.notes += parts.consensus.notes
    if labels := ", ".join(case.label for case in parts.settings.cases):
        parts.notes.append(f"only a study runs the cases ({labels}); this is without their changes")
