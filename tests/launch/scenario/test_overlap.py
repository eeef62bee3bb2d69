"""Many faults at once, against going through them one by one."""

import numpy as np
import pytest

import consensim
from launch.scenario.build.overlap import ActiveFaults
from launch.scoring.fault_effects import effects
from launch.scoring.sums import Sums
from launch.world.timeline import Conditions
from launch.world.world import World
from network.random_streams import Batch

STEPS = 40


def drawn(seed, count, kinds):
    random = np.random.default_rng(seed)
    faults = []
    for _ in range(count):
        at, number = int(random.integers(1, STEPS)), float(random.random())
        keys = kinds(number)[random.integers(len(kinds(0)))]
        ends = {"until": at + int(random.integers(1, 12))} if random.random() < 0.95 else {}
        faults.append({"node": str(random.integers(1, 4)), "at": at} | keys | ends)
    return network(faults)


def network(faults, steps=STEPS):
    return consensim.load(
        {
            "steps": steps,
            "topology": {"generator": "ring", "n": 3},
            "target": {"model": "constant-velocity", "q": 0.1, "x0": [0, 0, 1, 1], "P0": 1},
            "sensor": {"model": "position", "R": 1},
            "filter": {"algorithm": "dgif"},
            "faults": faults,
        }
    )


def on_links(number):
    return [
        {"kind": "crash"},
        {"kind": "partition"},
        {"kind": "link-change", "loss": number},
        {"kind": "link-change", "duplicate": number, "loss": number / 2},
        {"kind": "link-change", "links": "sensing", "delay": int(9 * number)},
        {"kind": "link-change", "links": "sensing", "reorder": round(number) / 2},
        {"kind": "tamper", "scale": number},
        {"kind": "tamper", "bias": number},
    ]


@pytest.mark.parametrize("seed", range(3))
def test_the_later_fault_holds_on_each_key_of_a_link(seed):
    scenario, active, latest = drawn(seed, 70, on_links), ActiveFaults(), 0
    for step in range(1, STEPS + 1):
        holding, links = [fault for fault in scenario.faults if fault.active(step)], {}
        for fault in holding:
            for link, changes in fault.links.items():
                tamper = links.setdefault(link, {}).get("tamper", {}) | changes.get("tamper", {})
                links[link] |= changes | ({"tamper": tamper} if tamper else {})
        active.advance(scenario.faults, step)
        assert active.effects().links == links
        assert active.effects().dead == {id for fault in holding for id in fault.dead}
        for link in (link for link in links if link[0] == "sensing"):
            latest = max(latest, scenario.links.spec(link).changed(links[link]).lateness)
        assert scenario.routes.lateness(scenario.faults, step, center=False).fresh == latest


def on_sensors(number):
    stuck = {"kind": "sensor-stuck"}
    biases = [{"kind": "sensor-bias", "bias": bias} for bias in (number, [number, 1])]
    return [*biases * 4, stuck, stuck | {"value": number}, {"kind": "sensor-outage"}]


@pytest.mark.parametrize("seed", range(5))
def test_sensor_faults_act_in_their_order(seed):
    scenario, active, last = drawn(seed, 90, on_sensors), ActiveFaults(), {}
    healthy, faulty = World(scenario, Batch(1, 0)), World(scenario, Batch(1, 0))
    for tick in scenario.ticks():
        active.advance(scenario.faults, tick.step)
        faulty.adapt(Conditions(*active.effects()))
        found = faulty.scene(tick).readings
        for id, [reading] in healthy.scene(tick).readings.items():
            z = reading.values.ravel()
            own = [f.table for f in scenario.faults if f.active(tick.step) and id in f.sensors]
            if any(table.kind == "sensor-outage" for table in own):
                assert not found[id]
                continue
            for table in own:
                z = z + table.bias if table.bias else np.array(table.value or last.get(id, z))
            last[id] = z
            np.testing.assert_allclose(found[id][0].values.ravel(), np.broadcast_to(z, 2))


def test_a_relapse_long_after_a_long_fault_puts_off_its_recovery():
    scenario = network([{"kind": "crash", "node": "1", "at": 31, "until": 231}], 2000)
    squared, runs = np.full(2000, 1000.0), np.full(2000, 1000.0)
    squared[30:240] = squared[400] = 1e5
    sums = Sums(steps={"squared": squared, "runs": runs, "scored": runs})
    assert effects(scenario.faults, sums, 2)[0]["steps_to_recover"] == 401 - 230
