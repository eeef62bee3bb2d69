"""The keys of a topology file, each with its type, its default and its meaning.

The JSON Schema and the manual's tables are made from these classes; `make docs` rewrites both.
Where a default is worked out later, the field's is None and its docstring ends with "Default: …".
The keys of a model or link model are its builder's arguments; see `declarations`.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from launch.scenario import limits
from launch.scenario.validation import TomlTable, probability_mend
from node.models.matrices import Matrix


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(probability_mend(value))
    return value


def _one_or_many(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": [*types, "array"], "items": {"type": list(types)}})


NodeId = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number"]})]
NodeIds = Annotated[list[NodeId], BeforeValidator(_as_list), _one_or_many("string", "number")]
Pair = Annotated[list[NodeId], Field(min_length=2, max_length=2)]
Vector = Annotated[
    list[float], BeforeValidator(_as_list), Field(min_length=1), _one_or_many("number")
]
Components = Annotated[
    list[int | str],
    BeforeValidator(_as_list),
    Field(min_length=1),
    _one_or_many("integer", "string"),
]
Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[
    float,
    AfterValidator(_probability),
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1}),
]
Whole = Annotated[int, Field(ge=0)]
LinkModelKeys = float | dict[str, Any] | Literal["none"]


def _precision(bits: int) -> int:
    if not (10 <= bits <= 32 or bits == 64):
        raise ValueError("it must be 10 to 32, or 64")
    return bits


def _opening(angle: float) -> float:
    if not 0 < angle <= 6.3:  # A full turn may be rounded up.
        raise ValueError("it must be above 0 and at most 2π, in radians (1.5708 for 90°)")
    return angle


class TopologyTable(TomlTable):
    file: str | None = None
    """A graph file, or a table of node positions."""
    edges: list[Pair] | None = None
    """The edges, as pairs of node ids."""
    generator: str | None = None
    """The kind of graph to generate."""
    directed: bool | None = None
    """Whether each edge works in one direction only. Default: what the file says, else false."""
    largest_component: bool = False
    """Keep only the largest part of a graph that is not connected."""
    radius: Positive | None = None
    """Link exactly the nodes that are at most this many metres apart. Of the generators, only
    `geometric` takes it.
    """
    nodes: NodeIds | None = None
    """With `edges`: ids that come first in the order of the nodes, or that have no edge."""
    format: str | None = None
    """The format of `file`. Default: detected."""
    encoding: str | None = None
    """The code page of `file`, such as `cp1251`. Default: detected."""
    sheet: str | int | None = None
    """The sheet of an `.xlsx` file, by name or by number from 1. Default: the only one."""
    variable: str | None = None
    """The variable of a `.mat` file. Default: the only table in it."""
    name_attribute: str | None = None
    """The attribute that holds each node's name. Default: the ids in the file."""
    position_attributes: list[str] | None = None
    """The attributes or columns that hold each node's position. Default: detected."""
    coordinates: Literal["metres", "lon-lat", "lat-lon"] | None = None
    """Whether the positions are metres or degrees, and in which order. Default: detected."""
    origin: list[float] | None = None
    """The latitude and longitude of x = y = 0, about which recorded degrees are projected.
    Default: the centre of the nodes, if their positions are in degrees.
    """
    n: int | None = None
    """The number of nodes to generate."""
    rows: int | None = None
    """The number of rows of a `grid`."""
    cols: int | None = None
    """The number of columns of a `grid`."""
    spacing: Positive | None = None
    """The distance between generated neighbours, in metres. Default: 100."""
    seed: Whole | None = None
    """Fixes the random positions of a `geometric` graph. Default: 0."""


class MultiplicativeTable(TomlTable):
    variance: Annotated[float, Field(ge=0)]
    """The variance of the multiplicative noise."""
    correlation: float | list[float] = 0.0
    """Its correlation with the additive noise: one number, or one for each component."""


class ModelTable(TomlTable, extra="allow"):
    model: str | None = None
    """The name of a built-in model, or `"my.py:name"` for your own."""
    multiplicative: MultiplicativeTable | None = None
    """Noise that multiplies the model's value, such as `{ variance = 0.1 }`."""


class OutliersTable(TomlTable):
    rate: Probability
    """The share of readings that are outliers."""
    scale: Annotated[float, Field(gt=0, le=1e12)]
    """What the standard deviation of an outlier's additive noise is multiplied by."""


class ManoeuvreTable(TomlTable):
    at: Annotated[int, Field(ge=1)] = 1
    """The first step of the manoeuvre."""
    until: Annotated[int, Field(ge=1)] | None = None
    """The first step after the manoeuvre. Default: never."""
    acceleration: Vector | None = None
    """The acceleration along each axis, in m/s²."""
    turn_rate: float | None = None
    """How fast the velocity turns, in radians per second anticlockwise."""


class SensorTable(ModelTable):
    bias: Vector | None = None
    """An offset that the filters know of: one number, or one for each component. The sensor reads
    `scale`·h(x) + `bias`. Default: 0.
    """
    scale: Vector | None = None
    """A factor that the filters know of: one number, or one for each component. Default: 1."""
    reach: Positive | None = None
    """The sensor sees a target that is at most this many metres away. Default: unlimited."""
    field_of_view: Annotated[float, AfterValidator(_opening)] | None = None
    """The sensor sees a target within this full angle about its node's heading, in radians.
    Default: all round.
    """
    detection: Probability | None = None
    """The probability of a reading when the sensor sees the target. Default: 1."""
    outliers: OutliersTable | None = None
    """Readings with more noise than the filters know of, such as `{ rate = 0.05, scale = 10 }`."""


class TargetTable(ModelTable):
    x0: Annotated[Vector, Field(max_length=limits.MAX_STATE)] | None = None
    """The mean of the first state. Default: required with `model`."""
    P0: Matrix | None = None
    """The covariance of the first state. Default: required with `model`."""
    start: Vector | None = None
    """The true first state. Default: drawn from N(`x0`, `P0`)."""
    angles: Components | None = None
    """The state components that are angles and wrap around, by name or index."""
    manoeuvres: list[ManoeuvreTable] | None = None
    """A list of accelerations and turns that the filters do not know of."""


class LinkTable(TomlTable):
    delay: LinkModelKeys | None = None
    """The packet arrives this many ticks late. It keeps its time stamp and may be overtaken. Give a
    number or a link model.
    """
    loss: LinkModelKeys | None = None
    """The packet is dropped. Give a probability or a link model."""
    reorder: Probability | None = None
    """The probability that a packet arrives one tick late, behind the packets of that tick.
    Default: 0.
    """
    duplicate: Probability | None = None
    """The probability that a copy follows a packet. The receiver counts the copy and drops it.
    Default: 0.
    """
    corrupt: Probability | None = None
    """The probability that a bit is flipped. The packet then fails its checksum, and is counted and
    dropped. Default: 0.
    """
    bandwidth: Annotated[float, Field(ge=0.01)] | Literal["none"] | None = None
    """The bytes that the link carries in one tick. Packets wait their turn. Default: unlimited."""
    queue: Annotated[float, Field(ge=0)] | None = None
    """A packet is dropped if more than this many bytes are waiting. Default: 10 × `bandwidth`."""
    fifo: bool | None = None
    """Whether a packet waits for those that were sent before it. Default: false."""
    bits: Annotated[int, AfterValidator(_precision)] | None = None
    """The bits of each number: its sign, 8 of exponent and the rest of mantissa. Give 10 to 32, or
    64. `bytes` and `bandwidth` count them. Default: 64.
    """


class SensingTable(LinkTable):
    stale: LinkModelKeys | None = None
    """Sensing links only. One reading arrives in each step, without a time stamp, and it is this
    many steps old. Give a number or a link model.
    """
    hold: bool | None = None
    """Sensing links only. In place of a lost reading the last one arrives again, as if it were new.
    Only the robust estimators allow for that. Default: false.
    """


class EdgeTable(LinkTable):
    between: Pair | None = None
    """The two ends of a link, for both of its directions."""
    source: NodeId | None = Field(None, alias="from")
    """The sender, for one direction of a link."""
    to: NodeId | None = None
    """The receiver, for one direction of a link."""


class AttributeTable(TomlTable):
    name: str
    """The name of the edge attribute."""
    scale: Positive = 1.0
    """What its values are multiplied by, such as 0.01 for percent."""


class AttributesTable(TomlTable):
    delay: AttributeTable | str | None = None
    """The edge attribute that holds the delay, in rounds."""
    loss: AttributeTable | str | None = None
    """The edge attribute that holds the probability of loss."""
    delivery: AttributeTable | str | None = None
    """The edge attribute that holds the packet delivery ratio. The loss is 1 minus it."""
    reorder: AttributeTable | str | None = None
    """The edge attribute that holds the probability of reordering."""
    duplicate: AttributeTable | str | None = None
    """The edge attribute that holds the probability of a copy."""
    corrupt: AttributeTable | str | None = None
    """The edge attribute that holds the probability of a flipped bit."""
    bandwidth: AttributeTable | str | None = None
    """The edge attribute that holds the bandwidth, in bytes per round."""
    queue: AttributeTable | str | None = None
    """The edge attribute that holds the length of the queue, in bytes."""


class LinksTable(TomlTable):
    sensing: SensingTable = SensingTable()
    """The link from each sensor to its node. One tick is one step."""
    peer: LinkTable = LinkTable()
    """The links between nodes. One tick is one round of consensus."""
    uplink: LinkTable = LinkTable()
    """The link from each node to the fusion center. One tick is one step."""
    attributes: AttributesTable = AttributesTable()
    """Takes the keys of peer links from the attributes of the graph's edges."""
    edge: list[EdgeTable] = Field(default_factory=list)
    """A list of tables, each of which overrides `[links.peer]` for one link."""


class NodeTable(TomlTable):
    position: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    """The node's x, y and perhaps z, in metres. Default: from the graph, else laid out."""
    heading: float | None = None
    """The direction that the node faces, in radians anticlockwise from the x axis. Default: 0."""
    sensor: SensorTable | Literal["none"] | None = None
    """Keys that override those of `[sensor]`. If they name another `model`, they replace that
    table. With `"none"` the node only relays and filters.
    """
    sensing: SensingTable | None = None
    """Keys that override those of `[links.sensing]`."""
    uplink: LinkTable | None = None
    """Keys that override those of `[links.uplink]`."""


class FaultTable(EdgeTable):
    kind: str
    """What goes wrong."""
    at: Annotated[int, Field(ge=1)] = 1
    """The first step with the fault."""
    until: Annotated[int, Field(ge=1)] | None = None
    """The first step without the fault. Default: never."""
    node: NodeId | None = None
    """The node that the fault acts on. It may be `fusion_center`."""
    nodes: NodeIds | None = None
    """Several nodes that the fault acts on."""
    links: Literal["peer", "sensing", "uplink"] | None = None
    """The class of links that a `link-change` acts on. Default: `peer`."""
    bias: Vector | None = None
    """What `sensor-bias` adds to each reading, or `tamper` to each message."""
    scale: Vector | None = None
    """What `tamper` multiplies each message by."""
    replay: Annotated[int, Field(ge=1, le=limits.MAX_WINDOW)] | None = None
    """With `tamper`, the node sends what it had to send this many steps ago."""
    model: str | None = None
    """Your own function that `tamper` passes each message through, as `"my_file.py:name"`."""
    value: Vector | None = None
    """What a stuck sensor reads. Default: its last reading."""
    unplanned: bool | None = None
    """Marks a fault that was injected or came from outside. The protocol is chosen without regard
    to it. Default: false.
    """


class FilterTable(TomlTable):
    algorithm: str = "dgif"
    """The estimator: a built-in algorithm, or `"my.py:Name"` for your own."""
    rule: str = "unscented"
    """How a Gaussian is passed through a nonlinear model."""
    kappa: Annotated[float, Field(gt=-1)] | None = None
    """The spread of the `unscented` rule's points. For a state of n components the default leaves
    no weight negative. Default: 3 − n, at least 1.
    """
    order: Annotated[int, Field(ge=2, le=64)] = 3
    """The number of points in each dimension of the `gauss-hermite` rule."""
    draw_x0: bool = False
    """Start the truth at `x0`, and draw the filters' first estimate from the prior instead."""
    multiplicative: bool | None = None
    """Whether the filters allow for multiplicative noise. Default: by algorithm."""
    share_prior: bool = True
    """Whether the nodes of `dgif` also average their priors. With an exact protocol they do not."""
    node_count: Literal["total", "effective"] | None = None
    """What `dgif` and `cm` multiply the averaged information by: the number of nodes, or an
    estimate of how many were heard. Default: `total`, unless a protocol is chosen that needs
    `effective`.
    """
    iterations: Annotated[int, Field(ge=1, le=100)] = 1
    """The most times that one step linearises its sensors. It is raised to 3 for `dgif` if the
    target is scaled to the graph and the usual protocol would not mix.
    """
    trigger: Annotated[float, Field(ge=0)] = 0.0
    """A node of `peer-ci` sends only if its belief has diverged by this many nats from the
    prediction of the last one that it sent.
    """
    stale: LinkModelKeys | None = None
    """The law of unstamped delays that the filters assume, as a number or a link model. Default:
    the link's true law.
    """
    depth: Annotated[int, Field(ge=0, le=limits.MAX_DEPTH)] | None = None
    """The largest unstamped delay that the filters model, in steps. Default: the largest in the
    law.
    """
    window: Annotated[int, Field(ge=0, le=limits.MAX_WINDOW)] | None = None
    """The most steps by which a stamped reading may be late. Later readings are counted as
    `too_late`. Default: by algorithm.
    """
    learn_delay: bool | None = None
    """Whether the filters learn the delay law as they run. Default: false; true for `likelihood`
    with `filter.stale`.
    """
    memory: Annotated[float, Field(ge=2)] = 50.0
    """About how many past steps a learnt delay law is based on."""
    hypotheses: Annotated[int, Field(ge=1, le=256)] = 4
    """How many hypotheses about the delays the algorithm `hypotheses` keeps."""
    points: Annotated[int, Field(ge=16, le=limits.MAX_POINTS)] = 1024
    """How many points the algorithm `likelihood` uses."""
    gate: Positive | None = None
    """Leave out a component of a reading whose innovation exceeds this many standard deviations."""
    recovery: bool = True
    """Find the target again when the belief has grown wider than the scene, and keep sigma points
    from wrapping around an angle.
    """
    local: str | None = None
    """The filter that the nodes run when there is a fusion center. Default: `multistep`; `robust`
    under `robust-centralized`. With `none`, they only pass their readings to the center.
    """
    fusion: Literal["batch", "sequential"] = "batch"
    """Whether `oose` fuses the nodes' estimates all at once or one by one."""
    max_age: Annotated[int, Field(ge=0, le=limits.MAX_WINDOW)] = 30
    """`oose` and `ci` ignore an estimate that is older than this many steps."""
    lag: Annotated[int, Field(ge=-1, le=limits.MAX_DEPTH)] = 0
    """Estimate the state of this many steps ago. It applies to `oose`, `ci` and the robust
    estimators, for which −1 gives the predictor.
    """
    params: dict[str, Any] | None = None
    """A table of arguments for your own algorithm."""
    target: TargetTable | None = None
    """Keys on top of `[target]`: what the filters believe, where the world differs."""
    sensor: SensorTable | None = None
    """Keys on top of every node's sensor: what the filters believe, where the world differs."""


class ConsensusTable(TomlTable):
    protocol: str | None = None
    """How the nodes average: a built-in protocol, or `"my.py:Name"` for your own.
    If you set none of `protocol`, `rounds` and `threshold`, and 20 rounds
    of the default would not reach the average, another is chosen. Default: `metropolis`; `ratio` if
    directed; `hankel` for `fcukf`.
    """
    rounds: Annotated[int, Field(ge=0, le=limits.MAX_ROUNDS)] | None = None
    """The rounds of messages in each exchange. On a graph of diameter d, `flood` takes d by
    default, or 2d + 2 under faults. `hankel`, `spectral` and `tree` choose their own. Default: 20.
    """
    epsilon: Positive | None = None
    """The step size of `laplacian`, `dynamic` and `hankel`, and the gain of `kcf`. Default: a
    stable one for the graph; 0.1 for `kcf`.
    """
    threshold: Annotated[float, Field(ge=0)] = 0.0
    """A node keeps its value while it would change by less than this. It applies to `laplacian`,
    `metropolis`, `dynamic` and `ratio`.
    """


class MetricsTable(TomlTable):
    nodes: Annotated[NodeIds, Field(min_length=1)] | None = None
    """The nodes whose errors count. Default: the center if there is one, else all."""
    components: Components | None = None
    """The state components whose errors count, by name or index. Default: by model, usually the
    position.
    """
    reference: bool = False
    """Also run a centralized filter on the readings that reach the nodes, to compare with."""
    limit: bool | Literal["bound", "particles"] = False
    """Also compute the least error that any filter can reach. `"bound"` uses the posterior
    Cramér-Rao bound and `"particles"` a particle filter. `true` uses the bound where it holds.
    """
    particles: Annotated[int, Field(ge=16, le=limits.MAX_POINTS)] = 2000
    """The number of particles for that limit."""


class RecordedTable(TomlTable):
    file: str | Annotated[list[str], Field(min_length=1)]
    """A path, a list of paths, or a pattern such as `"logs/*.csv"`. Several files are one log."""
    sheet: str | Annotated[int, Field(ge=1)] | None = None
    """The sheet of an `.xlsx` file, by its name or its number from 1."""
    variable: str | None = None
    """The variable of a `.mat` file."""
    columns: dict[str, str | int] | None = None
    """For each role, its column's title or number from 1. The roles are `time`, `node` and the
    components; in a wide log, a node's id.
    """
    units: dict[str, str] | None = None
    """The unit of `time` or of a component, such as `{ time = "ms", range = "mm" }`. A time
    may also be in `hhmmss` or `datenum`.
    """
    where: dict[str, str | int | float | list[str | int | float]] | None = None
    """Keep only the rows that have this value, or one of these values, in the column with this
    title or number, such as `{ tag = "T1" }`.
    """
    missing: (
        Annotated[
            list[str | int | float], BeforeValidator(_as_list), _one_or_many("string", "number")
        ]
        | None
    ) = None
    """The values that mean no reading, such as `[-1, 0]`."""
    unwrap: bool | None = None
    """Where the clock jumps back, or forward by over a year, go on one usual interval after the row
    before. `false` takes the times as written. Default: as written, with a warning of a jump.
    """


class ReplayTable(TomlTable):
    measurements: str | RecordedTable | None = None
    """A file of recorded readings, which replace the simulated ones; or a table of the keys below.
    """
    truth: str | RecordedTable | None = None
    """The target's true track, given in the same way. Without `measurements`, the sensors are
    simulated along it.
    """
    encoding: str | None = None
    """The code page of both tables, such as `cp1251`. Default: detected."""

    def recorded(self) -> dict[str, RecordedTable]:
        """The tables that are given, by their key. A bare path is a table with only `file`."""
        named = {"measurements": self.measurements, "truth": self.truth}
        return {
            key: RecordedTable(file=value) if isinstance(value, str) else value
            for key, value in named.items()
            if value is not None
        }


class MobilityTable(RecordedTable):
    file: str | Annotated[list[str], Field(min_length=1)] | None = None  # type: ignore[assignment]
    """A table of tracks with the columns `time`, `node`, `x`, `y`, and perhaps `z` and `heading`.
    It may also be a file of ns-2 movements, a list of paths, or a pattern. Nodes that it leaves
    out stand still.
    """
    encoding: str | None = None
    """The code page of `file`, such as `cp1251`. Default: detected."""
    model: str | None = None
    """In place of a file: `random-waypoint`, or `"my.py:name"` for your own function of time."""
    nodes: Annotated[NodeIds, Field(min_length=1)] | None = None
    """The nodes that `model` moves. Default: all."""
    speed: Vector | None = None
    """The speed of `random-waypoint` in metres a second, or the least and the most."""
    area: list[float] | list[list[float]] | None = None
    """Where its waypoints lie: `[[x from, x to], [y from, y to]]`, or `[width, height]` from the
    origin. Default: the box around the nodes.
    """
    seed: Whole | None = None
    """Fixes its waypoints. Default: 0."""
    params: dict[str, Any] | None = None
    """A table of arguments for your own function."""
    radius: Positive | None = None
    """Two nodes are linked in the steps in which they are at most this many metres apart. Default:
    the graph's edges stay.
    """


class CaseTable(TomlTable):
    label: str
    """The case's name in tables and legends."""
    set: dict[str, Any] = Field(default_factory=dict)
    """What it changes, by key, such as `{ filter.algorithm = "dgif" }`."""


class Settings(TomlTable):
    """A whole topology file."""

    format: Literal[1] = 1
    """The version of this file format."""
    description: str | None = None
    """One line about the scenario."""
    steps: Annotated[int, Field(ge=1, le=limits.MAX_STEPS)] | None = None
    """The number of steps. Step k is at time k·`dt`; it predicts, then updates. Default: 100, or
    all of a replay.
    """
    dt: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    """The length of a step, in seconds. In a replay, readings snap to this grid. Default: 1, or a
    replay's own times.
    """
    seed: Whole = 1
    """Fixes every random draw, together with `run`."""
    run: Annotated[int, Field(ge=0, le=10**12)] = 0
    """Which Monte Carlo run of the seed to play. A study's runs count up from it."""
    warmup: Annotated[float, Field(ge=0)] = 0.0
    """The seconds from the start that the metrics leave out."""
    topology: TopologyTable
    """The graph of the network."""
    target: TargetTable = TargetTable()
    """How the target moves, and the prior."""
    sensor: SensorTable | Literal["none"] | None = None
    """The sensor of every node, or `"none"`."""
    nodes: dict[str, NodeTable] = Field(default_factory=dict)
    """What differs at single nodes, by id."""
    mobility: MobilityTable | None = None
    """How the nodes move."""
    filter: FilterTable = FilterTable()
    """The estimator."""
    consensus: ConsensusTable = ConsensusTable()
    """How the nodes agree on an average."""
    links: LinksTable = LinksTable()
    """The delay, loss and other impairments of the links."""
    cases: list[CaseTable] = Field(default_factory=list, exclude=True)
    """The named cases that a study compares. A single run leaves them out."""
    faults: list[FaultTable] = Field(default_factory=list)
    """What goes wrong, and when."""
    metrics: MetricsTable = MetricsTable()
    """What the errors are taken over."""
    replay: ReplayTable | None = None
    """Recorded data in place of the simulated world."""


def given(table: TomlTable) -> dict[str, Any]:
    """The keys that have a value."""
    return table.model_dump(exclude_none=True, by_alias=True)
