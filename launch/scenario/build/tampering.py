"""From a `tamper` fault to what its node does to its messages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from consensim.common.errors import InputError
from launch.scenario.build.faults import Fault
from network.tampering import Tampering
from node.exchange import CENTER
from node.plan import NodePlan


def with_tampering(
    plans: Mapping[str, NodePlan], faults: Sequence[Fault], peers: bool
) -> dict[str, NodePlan]:
    """Give each tampering node its user's functions, and room for the messages that it replays."""
    prepared = dict(plans)
    for fault in faults:
        for id in fault.nodes if fault.table.kind == "tamper" else ():
            if not plans[id].links or not (peers or CENTER in plans):
                raise InputError(f'faults has a tamper at "{id}", which sends nothing here')
            before, table = prepared[id].tampering or Tampering(), fault.table
            # An injected replay has no earlier messages, so it gets none when it is run again.
            memory = max(before.memory, 0 if table.unplanned else table.replay or 0)
            models = {str(table.model): fault.model} if fault.model else {}
            tampering = Tampering(memory, {**before.models, **models})
            prepared[id] = replace(prepared[id], tampering=tampering)
    return prepared
