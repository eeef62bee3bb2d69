import numpy as np

from launch.recordings.series import NodeRows, Readings, Ticks
from node.models.base import Tick


def test_ticks_act_like_the_list_that_they_stand_for():
    ticks = Ticks(np.array([5.0, 5.5, 7.0]), np.array([0.0, 0.5, 1.5]))
    expected = [Tick(1, 5.0, 0.0), Tick(2, 5.5, 0.5), Tick(3, 7.0, 1.5)]
    assert list(ticks) == expected
    assert (ticks[-1], list(ticks.first(2))) == (expected[2], expected[:2])


def test_rows_in_any_order_are_grouped_by_step_node_and_stamp():
    rows = np.array([[4, 4, 9], [2, 2, 7], [4, 3, 8], [4, 4, 6]])
    nodes = {"b": rows, "a": rows[:1], "silent": rows[:0]}
    readings = Readings({id: NodeRows(r[:, 0], r[:, 1], 1.0 * r[:, 2:]) for id, r in nodes.items()})
    found = [
        (step, id, taken, values[:, 0, 0].tolist())
        for step, of_step in readings.items()
        for id, own in of_step.items()
        for taken, values in own
    ]
    assert found == [(2, "b", 2, [7]), (4, "a", 4, [9]), (4, "b", 3, [8]), (4, "b", 4, [6, 9])]
    assert 3 not in readings
    assert readings.nodes["b"].starts().tolist() == [True, True, True, False]
