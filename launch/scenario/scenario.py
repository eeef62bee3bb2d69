"""A scenario: a topology file, checked and built into everything that a run needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from consensim.common.errors import Notice
from fusion_center.base import Fusion
from launch.scenario.build.consensus.protocols import Consensus
from launch.scenario.build.faults import Fault, FaultTargets
from launch.scenario.build.filter.lateness import Routes
from launch.scenario.build.filter.mismatch import Mismatch
from launch.scenario.build.layout import Layout
from launch.scenario.build.links import Links
from launch.scenario.build.metrics import Scoring
from launch.scenario.build.mobility import Poses
from launch.scenario.build.models import Target
from launch.scenario.build.replay import Recording
from launch.scenario.build.sight import Sight
from launch.scenario.schema import Settings
from launch.scenario.source import Source
from node.filters.steady_state import Gains
from node.models.base import Motion, Sensor, Tick
from node.plan import NodePlan
from node.programs.algorithm import Algorithm, Sizes, UserProgram
from topologies.graph import Topology


@dataclass(frozen=True, repr=False)
class Scenario:
    """What `load` returns, and `run` and `study` accept. Its fields are not public API."""

    source: Source
    settings: Settings
    """The file's keys, with the defaults that depend on the graph."""
    topology: Topology
    """The graph, with every link that exists in some step."""
    target: Target
    sensors: dict[str, Sensor]
    """The true sensor of each node that has one."""
    sight: dict[str, Sight]
    poses: Poses
    layout: Layout
    mismatch: Mismatch
    links: Links
    routes: Routes
    algorithm: Algorithm
    local: Algorithm
    """The algorithm that runs on the nodes. It is `algorithm`, unless that has a center."""
    consensus: Consensus
    plans: dict[str, NodePlan]
    """What each node runs, and the center if there is one."""
    gains: dict[str, Gains]
    """The steady-state design of each robust estimator, by node."""
    faults: tuple[Fault, ...]
    recording: Recording | None
    steps: int
    scoring: Scoring
    limit: str | None
    """How `metrics.limit` is computed: "bound" or "particles"."""
    notes: tuple[str, ...]
    """The choices that were made for the user."""
    notices: tuple[Notice, ...]
    reasons_unused: Mapping[str, str] = field(default_factory=dict)
    """For each key and fault that is set: why it has no effect, or an empty text."""
    in_large_study: bool = False
    """Whether it is a case of a study whose work as a whole pays for the compiled loops."""

    def __repr__(self) -> str:
        nodes, algorithm = len(self.topology.nodes), self.settings.filter.algorithm
        return f"<Scenario {self.source.name}: {algorithm} on {nodes} nodes, {self.steps} steps>"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)

    @property
    def filter_keys(self) -> frozenset[str]:
        """The keys of `[filter]` that the algorithm reads, at the center or on the nodes."""
        return self.algorithm.keys | self.local.keys

    @property
    def runs_user_program(self) -> bool:
        """Whether the nodes run a user's algorithm, between peers or under a center."""
        return isinstance(self.local.program, UserProgram)

    @property
    def sends_anything(self) -> bool:
        """Whether the user's own code decides what goes over the peer links, and when."""
        return self.consensus.own or isinstance(self.algorithm.program, UserProgram)

    @property
    def unused_filters(self) -> frozenset[str]:
        """The nodes whose own estimates are neither scored nor sent to the center."""
        if isinstance(self.algorithm, Fusion) and not self.algorithm.sends_estimates:
            return frozenset(self.topology.nodes) - set(self.scoring.nodes)
        return frozenset()

    @property
    def sizes(self) -> Sizes:
        """The sizes of the network and the filters as the run begins."""
        motion, options = self.target.motion, next(iter(self.plans.values())).setup.options
        counts = len(self.topology.nodes), len(self.sensors)
        return Sizes(len(motion.names), len(motion.angles), *counts, options)

    @property
    def fault_targets(self) -> FaultTargets:
        return FaultTargets(self.source, self.topology, self.links, self.sensors)

    @property
    def true_motion(self) -> Motion:
        """The target's model with its manoeuvres."""
        return self.mismatch.motion or self.target.motion

    def ticks(self) -> Iterator[Tick]:
        if self.recording:
            return iter(self.recording.ticks)
        dt = self.settings.dt or 1.0
        return (Tick(step, step * dt, dt) for step in range(1, self.steps + 1))
