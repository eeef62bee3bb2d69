"""How much memory there is, and the refusal of work that cannot fit into it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from consensim.common.errors import InputError
from consensim.common.wording import counted, in_bytes
from launch.scenario.cost.memory import footprint
from launch.scenario.scenario import Scenario

_NODE_PROCESS = 5e6  # bytes that a forked node does not share with the others
_WORKER = 100e6  # an interpreter with the numeric modules


class Room(NamedTuple):
    """The memory that is left under a limit."""

    bytes: float
    """The limit, less what this process holds already."""
    limit: str
    """What a message calls the limit."""


def shared_room() -> Room:
    """The room for this process and its children. Other programs' memory counts as free."""
    limits = [Room(size, "the container's memory limit") for size in _cgroup_limits()]
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append(Room(size, "this machine's memory"))
    least = min(limits, default=Room(float("inf"), ""))
    return Room(least.bytes - _own("VmRSS"), least.limit)


def own_room() -> Room:
    """The room for any one process."""
    with suppress(ImportError):
        import resource

        if (soft := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return min(shared_room(), Room(soft - _own("VmSize"), "the limit of ulimit -v"))
    return shared_room()


def check_run(scenario: Scenario, *, local_processes: bool, inline: bool) -> None:
    """Refuse a run that cannot fit. On a cluster, its nodes take none of this machine's memory."""
    need = footprint(scenario, recorded=True, runs=int(inline))
    what = f"{scenario.source.label}: a run"
    if inline:
        _require(what, need.of(1), own_room(), need.cause)
    elif local_processes:
        forked = _NODE_PROCESS * len(scenario.plans)
        cause = "the nodes' processes; use --engine inline" if forked > need.of(1) else need.cause
        _require(what, forked + need.of(1), shared_room(), cause)


def fitting_workers(
    scenarios: Sequence[Scenario], runs: Sequence[int], wanted: int, *, insist: bool
) -> int:
    """As many of the `wanted` workers as fit, if each case's largest batch has so many `runs`.

    Refuses a study of which not even one batch fits or, with `insist`, not one for each worker.
    """
    cases = [(footprint(s, runs=n), n, s) for s, n in zip(scenarios, runs, strict=True)]
    need, size, scenario = max(cases, key=lambda case: case[0].of(case[1]))
    what = f"{scenario.source.label}: a batch of {counted(size, 'run')}"
    _require(what, need.of(size), own_room(), need.cause)
    each, room = _WORKER + need.of(size), shared_room()
    fitting = max(1, int(min(wanted, room.bytes / each)))
    if insist and fitting < wanted:
        cause = f"their batches, at {in_bytes(each)} each; use --workers {fitting}"
        _require(
            f"{scenario.source.label}: a study on {wanted} workers", wanted * each, room, cause
        )
    return fitting


def _require(what: str, need: float, room: Room, cause: str) -> None:
    if need > room.bytes:
        raise InputError(
            f"{what} needs about {in_bytes(need)} of memory, and {room.limit} leaves "
            f"{in_bytes(max(0, room.bytes))}. Most of it is for {cause}"
        )


def _own(field: str) -> int:
    """A size in bytes from this process's status, or 0 where the system does not say."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text(errors="replace").splitlines():
            if line.startswith(f"{field}:"):
                return 1024 * int(line.split()[1])
    return 0


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The memory limits of this process's control group and those above it (cgroup v2 or v1)."""
    with suppress(OSError):
        for line in membership.read_text(errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file, group = "memory.limit_in_bytes" if controllers else "memory.max", Path(path[1:])
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # No such file, or "max".
                    yield int((root / controllers / folder / file).read_text())
