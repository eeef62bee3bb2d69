"""The keys of a topology file. Those of a model or link model are its builder's arguments."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from launch.scenario import limits
from launch.scenario.validation import Probability, Table
from node.models.matrices import Matrix


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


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
Whole = Annotated[int, Field(ge=0)]
LinkModelKeys = float | dict[str, Any] | Literal["none"]


class TopologyTable(Table):
    file: str | None = None
    edges: list[Pair] | None = None
    generator: str | None = None
    directed: bool | None = None
    largest_component: bool = False
    radius: Positive | None = None
    nodes: NodeIds | None = None
    format: str | None = None
    encoding: str | None = None
    name_attribute: str | None = None
    position_attributes: list[str] | None = None
    coordinates: Literal["metres", "lon-lat", "lat-lon"] | None = None
    n: int | None = None
    rows: int | None = None
    cols: int | None = None
    spacing: Positive | None = None
    seed: Whole | None = None


class GainTable(Table):
    variance: Annotated[float, Field(ge=0)]
    correlation: float | list[float] = 0.0


class ModelTable(Table, extra="allow"):
    model: str | None = None
    multiplicative: GainTable | None = None


class SensorTable(ModelTable):
    bias: Vector | None = None
    scale: Vector | None = None


class TargetTable(ModelTable):
    x0: Annotated[Vector, Field(max_length=limits.MAX_STATE)] | None = None
    P0: Matrix | None = None
    start: Vector | None = None
    angles: Components | None = None


class LinkTable(Table):
    delay: LinkModelKeys | None = None
    loss: LinkModelKeys | None = None
    reorder: Probability | None = None
    duplicate: Probability | None = None
    corrupt: Probability | None = None
    bandwidth: Annotated[float, Field(ge=0.01)] | Literal["none"] | None = None
    queue: Annotated[float, Field(ge=0)] | None = None
    fifo: bool | None = None


class SensingTable(LinkTable):
    stale: LinkModelKeys | None = None
    hold: bool | None = None


class EdgeTable(LinkTable):
    between: Pair | None = None
    source: NodeId | None = Field(None, alias="from")
    to: NodeId | None = None


class AttributeTable(Table):
    name: str
    scale: Positive = 1.0


class AttributesTable(Table):
    delay: AttributeTable | str | None = None
    loss: AttributeTable | str | None = None
    reorder: AttributeTable | str | None = None
    duplicate: AttributeTable | str | None = None
    corrupt: AttributeTable | str | None = None
    bandwidth: AttributeTable | str | None = None
    queue: AttributeTable | str | None = None


class LinksTable(Table):
    sensing: SensingTable = SensingTable()
    peer: LinkTable = LinkTable()
    uplink: LinkTable = LinkTable()
    attributes: AttributesTable = AttributesTable()
    edge: list[EdgeTable] = Field(default_factory=list)


class NodeTable(Table):
    position: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    sensor: SensorTable | Literal["none"] | None = None
    sensing: SensingTable | None = None
    uplink: LinkTable | None = None


class FaultTable(EdgeTable):
    kind: str
    at: Annotated[int, Field(ge=1)] = 1
    until: Annotated[int, Field(ge=1)] | None = None
    node: NodeId | None = None
    nodes: NodeIds | None = None
    links: Literal["peer", "sensing", "uplink"] | None = None
    bias: Vector | None = None
    value: Vector | None = None
    unplanned: bool | None = None


class FilterTable(Table):
    algorithm: str = "dgif"
    rule: str = "unscented"
    kappa: Annotated[float, Field(gt=-1)] | None = None
    order: Annotated[int, Field(ge=2, le=64)] = 3
    draw_x0: bool = False
    multiplicative: bool | None = None
    share_prior: bool = True
    node_count: Literal["total", "effective"] | None = None
    iterations: Annotated[int, Field(ge=1, le=100)] = 1
    stale: LinkModelKeys | None = None
    depth: Annotated[int, Field(ge=0, le=limits.MAX_DEPTH)] | None = None
    window: Annotated[int, Field(ge=0, le=limits.MAX_WINDOW)] | None = None
    learn_delay: bool | None = None
    memory: Annotated[float, Field(ge=2)] = 50.0
    hypotheses: Annotated[int, Field(ge=1, le=256)] = 4
    points: Annotated[int, Field(ge=16, le=limits.MAX_POINTS)] = 1024
    gate: Positive | None = None
    recovery: bool = True
    local: str | None = None
    fusion: Literal["batch", "sequential"] = "batch"
    max_age: Annotated[int, Field(ge=0, le=limits.MAX_WINDOW)] = 30
    lag: Annotated[int, Field(ge=-1, le=limits.MAX_DEPTH)] = 0
    params: dict[str, Any] | None = None


class ConsensusTable(Table):
    protocol: str | None = None
    rounds: Annotated[int, Field(ge=0, le=limits.MAX_ROUNDS)] | None = None
    epsilon: Positive | None = None
    threshold: Annotated[float, Field(ge=0)] = 0.0


class MetricsTable(Table):
    nodes: Annotated[NodeIds, Field(min_length=1)] | None = None
    components: Components | None = None
    reference: bool = False
    limit: bool | Literal["bound", "particles"] = False
    particles: Annotated[int, Field(ge=16, le=limits.MAX_POINTS)] = 2000


class ReplayTable(Table):
    measurements: str | None = None
    truth: str | None = None
    encoding: str | None = None


class Settings(Table):
    """A whole topology file."""

    format: Literal[1] = 1
    description: str | None = None
    steps: Annotated[int, Field(ge=1, le=limits.MAX_STEPS)] | None = None
    dt: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    seed: Whole = 1
    run: Annotated[int, Field(ge=0, le=10**12)] = 0
    warmup: Annotated[float, Field(ge=0)] = 0.0
    topology: TopologyTable
    target: TargetTable = TargetTable()
    sensor: SensorTable | Literal["none"] | None = None
    nodes: dict[str, NodeTable] = Field(default_factory=dict)
    filter: FilterTable = FilterTable()
    consensus: ConsensusTable = ConsensusTable()
    links: LinksTable = LinksTable()
    faults: list[FaultTable] = Field(default_factory=list)
    metrics: MetricsTable = MetricsTable()
    replay: ReplayTable | None = None


def given(table: Table) -> dict[str, Any]:
    """The keys that have a value."""
    return table.model_dump(exclude_none=True, by_alias=True)
