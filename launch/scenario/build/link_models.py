"""Link models as they are written in a topology file.

Keys:
    transition: `transition[i][j]` is the probability of going from state i to state j.
    values: The delay in each state, or for a loss 1 if the state drops the packet and else 0.
        Default: 0, 1, 2…
    rate: The share of the packets that is lost.
"""

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from consensim.common.errors import InputError, Notice, suggest
from launch.recordings.links.traces import read_trace
from launch.scenario import limits
from launch.scenario.schema import LinkModelKeys, Positive, Probability, Whole
from launch.scenario.source import Source
from launch.scenario.validation import built, chosen, loading, probability_mend, shown, within
from network import laws
from network.custom import UserModel
from network.laws import Chain, DistanceLoss, Law, LinkModel
from network.random_streams import Batch
from network.traces import Trace
from network.user_code.plugins import describe, is_plugin
from node.models.arguments import never_passed

_OFFERED = ("step", "round", "distance")  # the arguments that a user's model may ask for

Ticks = Annotated[int, Field(ge=0, le=limits.MAX_DELAY)]
Row = Annotated[list[Probability], Field(min_length=1, max_length=limits.MAX_CHAIN)]
Rows = Annotated[list[Row], Field(min_length=1)]


def _summing_to_one(row: list[float], key: str) -> list[float]:
    if abs(sum(row) - 1) > 1e-6:
        raise InputError(f"{key} sums to {sum(row):.8g}; the probabilities must sum to 1")
    return [p / sum(row) for p in row]


def _matching(values: list[int] | None, states: int) -> list[int] | None:
    if values is not None and len(values) != states:
        raise InputError(f"values has {len(values)} entries; give one for each of {states} states")
    return values


def _fixed(*, value: Ticks) -> Chain:
    """Every packet has the same delay.

    Keys:
        value: The delay, in ticks.
    """
    return laws.constant(value)


def _iid(*, pmf: Row, values: list[Ticks] | None = None) -> Chain:
    """Each delay is drawn independently.

    Keys:
        pmf: `pmf[d]` is the probability of the delay d, or of `values[d]`.
    """
    return laws.independent(_summing_to_one(pmf, "pmf"), _matching(values, len(pmf)))


def _markov(*, transition: Rows, values: list[Ticks] | None = None) -> Chain:
    """The delay follows a Markov chain, which starts from its stationary law."""
    if any(len(row) != len(transition) for row in transition):
        raise InputError("transition must be square, with a row and a column for each state")
    rows = [_summing_to_one(row, f"transition.{i}") for i, row in enumerate(transition)]
    return laws.markov(rows, _matching(values, len(rows)))


def _iid_loss(*, rate: Probability) -> Chain:
    """Each packet is lost independently."""
    return laws.bernoulli(rate)


def _gilbert_elliott(*, rate: Probability, burst: Annotated[float, Field(ge=1)]) -> Chain:
    """Packets are lost in bursts.

    Keys:
        burst: The mean number of packets in a burst of losses.
    """
    if rate < 1 and burst * (1 - rate) < rate - 1e-12:
        raise InputError(
            f"burst is {burst:g}, too short to lose {rate:.0%} of the packets; "
            f"it must be at least {rate / (1 - rate):.3g}"
        )
    return laws.gilbert_elliott(rate, burst)


def _markov_loss(*, transition: Rows, values: list[Ticks] | None = None) -> Chain:
    """Losses follow a Markov chain, which starts from its stationary law."""
    chain = _markov(transition=transition, values=values)
    if max(chain.values) > 1:
        raise InputError("values must say for each state whether it loses the packet: 0 or 1")
    return chain


def distance_model(*, midpoint: Positive, width: Positive) -> DistanceLoss:
    """The longer a peer link, the more packets it loses.

    Keys:
        midpoint: The distance at which half of the packets are lost, in metres.
        width: How gradually the loss sets in, in metres. At `midpoint` + `width`, 73% are lost.
    """
    return DistanceLoss(midpoint, width)


Builders = dict[str, Callable[..., Chain]]
DELAYS: Builders = {"fixed": _fixed, "iid": _iid, "markov": _markov}
LOSSES: Builders = {"iid": _iid_loss, "gilbert-elliott": _gilbert_elliott, "markov": _markov_loss}


def build_model(key: str, written: LinkModelKeys | None, source: Source) -> LinkModel | None:
    """The model of `key` (delay, stale or loss), or None if it never does anything."""
    name = written.get("model") if isinstance(written, dict) else None
    if isinstance(written, dict) and (key, name) == ("loss", "distance"):
        with within(key):
            return built(distance_model, {k: v for k, v in written.items() if k != "model"})
    if not isinstance(written, dict) or not (name == "trace" or is_plugin(str(name))):
        return build_law(key, written)
    with within(key):
        if key == "stale":
            raise InputError('model must be "iid" or "markov": filters need to know its law')
        model = built(trace_model if name == "trace" else own_model, written, key, source)
    return model if model.largest else None


def trace_model(
    key: str,
    source: Source,
    *,
    model: str,
    file: str,
    tick: Positive | None = None,
    start: Whole | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> LinkModel:
    """A recorded trace is played back, one packet in each tick.

    Keys:
        file: A table of `seq,delay`, or the output of `ping`.
        tick: The length of a tick, in the trace's unit. Default: twice the median delay; 1 if there
            is no unit.
        start: The packet to start from, counting from 0. Default: drawn at random.
        encoding: The code page of `file`. Default: detected.
        sheet: The sheet of an `.xlsx` file, by name or by number from 1. Default: the only one.
        variable: The variable of a `.mat` file. Default: the only table in it.
    """
    try:
        trace = read_trace(source.path(file), encoding, sheet, variable)
    except InputError as error:
        raise InputError(f"file cannot be used: {error}") from None
    source.traces[file] = source.path(file).read_bytes()
    if key != "loss":
        source.notices.extend(Notice("untimed-replies", note) for note in trace.notes)
    values = trace.lost if key == "loss" else np.nan_to_num(trace.ticks(tick))
    return Trace(tuple(values.astype(int).tolist()), start)


def own_model(
    key: str,
    source: Source,
    *,
    model: str,
    largest: Ticks | None = None,
    params: dict[str, Any] | None = None,
) -> LinkModel:
    """Your own function or class.

    Keys:
        largest: The longest delay that your model can return. A delay needs it. Default: the
            class's `largest`.
        params: A table of arguments for your function or class.
    """
    with loading("model"):
        plugin = source.plugin(model)
    largest = 1 if key == "loss" else largest or getattr(plugin.load(), "largest", None)
    if not isinstance(largest, int):
        raise InputError("largest is missing; give the longest delay that the model can return")
    made = UserModel(plugin, source.memory.restored(params or {}), largest)
    try:
        made.start(Batch(seed=0, runs=3).stream("trial"), lambda: 1.0)(1, 0)
    except Exception as error:
        raise InputError(f"model failed on a trial of 3 runs with {describe(error)}") from error
    code = plugin.load()
    if inspect.isclass(code):
        source.notices.extend(never_passed(plugin.name, code, (), made.params))
        code = code(**made.params)
    source.notices.extend(never_passed(plugin.name, code, _OFFERED, made.params))
    return made


def build_law(key: str, written: LinkModelKeys | None) -> Law | None:
    """A model that is a Markov chain, or a schedule of them."""
    if written is None or written == "none":
        return None
    table = dict(written) if isinstance(written, dict) else _from_number(key, written)
    with within(key):
        schedule = table.pop("schedule", [])
        chains, starts = [_chain(key, table)], list[int]()
        if not isinstance(schedule, list) or not all(isinstance(e, dict) for e in schedule):
            raise InputError("schedule must be a list of tables, such as [{ at = 50, rate = 0.3 }]")
        for index, entry in enumerate(schedule):
            with within(f"schedule.{index}"):
                change = dict(entry)
                at = change.pop("at", None)
                if type(at) is not int or at <= max(starts, default=0):
                    raise InputError("at must be a step, later than that of the entry before")
                same_model = change.get("model") in (None, table.get("model"))
                table = table | change if same_model else change
                chains.append(_chain(key, table))
                starts.append(at)
    law = Law(tuple(chains), tuple(starts))
    if key == "stale" and law.largest > limits.MAX_DEPTH:
        raise InputError(
            f"stale reaches {law.largest} steps, past the limit of {limits.MAX_DEPTH}; shorten it"
        )
    return law if law.largest else None


def _from_number(key: str, number: float) -> dict[str, Any]:
    if key == "loss":
        if not 0 <= number <= 1:
            raise InputError(f"loss is {number:g}; {probability_mend(number)}")
        return {"model": "iid", "rate": number}
    if number != int(number) or not 0 <= number <= limits.MAX_DELAY:
        raise InputError(
            f"{key} is {number:g}; it counts whole steps or rounds, up to {limits.MAX_DELAY:,}"
        )
    return {"model": "fixed", "value": int(number)}


def _chain(key: str, table: dict[str, Any]) -> Chain:
    keys, builders = dict(table), LOSSES if key == "loss" else DELAYS
    name = keys.pop("model", None)
    if name is None and (near := get_close_matches("model", keys, n=1)):
        raise InputError(f'{near[0]} is not a known key; did you mean "model"?')
    if isinstance(name, str) and name not in builders:
        if name == "trace" or is_plugin(name) or (key, name) == ("loss", "distance"):
            raise InputError(
                f"model is {shown(name)}, which has no known law; {suggest('', builders)}"
            )
        others = [] if key == "stale" else ["trace"]
        raise InputError(f"model is {shown(name)}; {suggest(name, [*builders, *others])}")
    return built(chosen("model", name, builders), keys, also=["schedule"])
