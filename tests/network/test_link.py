"""A link's measured statistics are its parameters."""

from dataclasses import replace

import numpy as np
import pytest

from network import laws
from network.laws import Law
from network.link import Inlet, Outlet
from network.messages import Packet
from network.random_streams import Batch
from network.sensing import SensingLink
from network.spec import LinkSpec
from network.traces import Trace

TRANSITION = np.array([[0.8, 0.2, 0.0], [0.3, 0.4, 0.3], [0.1, 0.4, 0.5]])


def law(chain):
    return Law((chain,))


def carried(spec, ticks=400, runs=200, first=0):
    """The delay of each packet in each run, -1 if it never came; and the link's counts."""
    outlet, inlet = Outlet(spec, Batch(3, first, runs), ("link",)), Inlet(expire=False)
    delays, payload = np.full((ticks, runs), -1), np.zeros((1, runs))
    for step in range(1, ticks + 100):
        sent = (Packet("a", step, 0, payload),) if step <= ticks else ()
        for packet in inlet.accept(step, outlet.tick(step, 0, sent)):
            where = slice(None) if packet.where is None else packet.where
            assert (delays[packet.step - 1, where] == -1).all()
            delays[packet.step - 1, where] = step - packet.step
    return delays, outlet.counts + inlet.counts


def shares(values, size):
    return np.bincount(values.ravel(), minlength=size) / values.size


def transitions(states, size):
    pairs = shares(states[:-1] * size + states[1:], size * size).reshape(size, size)
    return pairs / pairs.sum(axis=1, keepdims=True)


def test_a_link_without_a_model_loses_nothing():
    delays, counts = carried(LinkSpec(), runs=1)
    assert not delays.any()
    assert (counts.sent, counts.delivered, counts.bytes, counts.dropped) == (400, 400, 3200, 0)


def test_independent_delays_follow_their_pmf_and_arrive_out_of_sequence():
    delays, counts = carried(LinkSpec(delay=law(laws.independent([0.5, 0.2, 0.3], [0, 1, 4]))))
    assert shares(delays, 5) == pytest.approx([0.5, 0.2, 0, 0, 0.3], abs=0.01)
    arrival = delays + np.arange(400)[:, None]
    earliest_of_later = np.minimum.accumulate(arrival[::-1])[::-1][1:]
    assert np.array_equal(counts.reordered, (arrival[:-1] > earliest_of_later).sum(axis=0))
    assert np.array_equal(counts.delayed, (delays > 0).sum(axis=0))
    assert counts.reordered.min() > 0


def test_markov_delays_follow_their_matrix_from_the_stationary_law():
    delays, _ = carried(LinkSpec(delay=law(laws.markov(TRANSITION))), ticks=40, runs=5000)
    np.testing.assert_allclose(transitions(delays, 3), TRANSITION, atol=0.01)
    stationary = np.linalg.matrix_power(TRANSITION, 200)[0]
    assert shares(delays[0], 3) == pytest.approx(stationary, abs=0.02)


@pytest.mark.parametrize(
    ("chain", "rate", "burst"),
    [(laws.bernoulli(0.3), 0.3, 1 / 0.7), (laws.gilbert_elliott(0.2, 5), 0.2, 5)],
)
def test_loss_has_its_rate_and_mean_burst(chain, rate, burst):
    delays, counts = carried(LinkSpec(loss=law(chain)), runs=500)
    lost = (delays < 0).astype(int)
    assert lost.mean() == pytest.approx(rate, abs=0.01)
    assert 1 / transitions(lost, 2)[1, 0] == pytest.approx(burst, rel=0.03)
    assert np.array_equal(counts.dropped, lost.sum(axis=0))


def test_a_schedule_changes_the_law_at_its_step():
    delays, _ = carried(LinkSpec(loss=Law((laws.bernoulli(0), laws.bernoulli(1)), (101,))))
    assert (delays[:100] == 0).all()
    assert (delays[100:] == -1).all()


def test_a_chain_goes_on_from_round_to_round_and_step_to_step():
    walk = law(laws.markov(TRANSITION)).start(Batch(1, 0, 2000).stream("link"))
    states = np.array([walk(step, round) for step in range(1, 6) for round in range(1, 22)])
    np.testing.assert_allclose(transitions(states, 3), TRANSITION, atol=0.01)


def test_a_run_meets_the_same_fate_alone_and_in_a_batch():
    spec = LinkSpec(delay=law(laws.markov(TRANSITION)), loss=law(laws.gilbert_elliott(0.3, 2)))
    assert np.array_equal(carried(spec, runs=1, first=5)[0][:, 0], carried(spec, runs=9)[0][:, 5])


def test_a_peer_packet_expires_with_its_step():
    inlet = Inlet(expire=True)
    assert inlet.accept(2, (Packet("a", 1, 20, np.zeros((1, 1))),)) == []
    assert (inlet.counts.expired, inlet.counts.delivered) == (1, 0)


def ages(spec, steps=200, runs=300):
    """How old the one value of each step is, when each reading is its own step's number."""
    link = SensingLink(spec, Batch(1, 0, runs), "a")
    arrived = [link.carry(k, np.full((1, 1, runs), float(k))) for k in range(1, steps + 1)]
    assert all([r.step for r in readings] == [k] for k, readings in enumerate(arrived, 1))
    return np.array([k - readings[0].values[0, 0] for k, readings in enumerate(arrived, 1)])


def test_a_stale_link_brings_one_old_value_each_step():
    found = ages(LinkSpec(stale=law(laws.markov(TRANSITION)))).astype(int)
    assert (found[0].max(), found[1].max()) == (0, 1)
    np.testing.assert_allclose(transitions(found[2:], 3), TRANSITION, atol=0.015)


def test_hold_repeats_the_last_value_that_came():
    found = ages(LinkSpec(loss=law(laws.bernoulli(0.4)), hold=True))[30:].astype(int)
    assert shares(found, 3)[:3] == pytest.approx([0.6, 0.24, 0.096], abs=0.01)


def test_reordered_packets_arrive_behind_the_next_one():
    delays, counts = carried(LinkSpec(reorder=0.2))
    assert shares(delays, 2) == pytest.approx([0.8, 0.2], abs=0.01)
    assert counts.reordered.mean() / 400 == pytest.approx(0.2 * 0.8, abs=0.01)


def test_duplicates_and_corrupt_packets_are_counted_and_dropped():
    delays, counts = carried(LinkSpec(duplicate=0.3, corrupt=0.2))
    assert counts.duplicated.mean() / 400 == pytest.approx(0.3, abs=0.01)
    assert counts.corrupted.mean() / 400 == pytest.approx(0.2, abs=0.01)
    assert (delays < 0).mean() == pytest.approx(0.2 * 0.7, abs=0.01)
    assert not counts.unaccounted.any()


def test_fifo_makes_a_packet_wait_for_those_before_it():
    spec = LinkSpec(delay=law(laws.markov(TRANSITION)))
    sent = np.arange(400)[:, None]
    delays, counts = carried(replace(spec, fifo=True))
    assert np.array_equal(delays + sent, np.maximum.accumulate(carried(spec)[0] + sent))
    assert not np.any(counts.reordered)


def test_bandwidth_queues_packets_and_then_drops_them():
    delays, counts = carried(LinkSpec(bandwidth=2, queue=16), runs=1)  # A packet is 8 bytes.
    assert delays[:4, 0].tolist() == [3, 6, 9, -1]
    assert (counts.delivered, counts.overflowed) == (102, 298)
    assert not carried(LinkSpec(bandwidth=8), runs=1)[0].any()


def test_a_trace_keeps_its_losses_beside_its_delays():
    delays, _ = carried(LinkSpec(delay=Trace((0, 1, 0, 3)), loss=Trace((0, 0, 1, 0))), ticks=4)
    assert {tuple(run) for run in delays.T} == {tuple(np.roll([0, 1, -1, 3], k)) for k in range(4)}


def test_every_effect_at_once_is_the_same_alone_and_in_a_batch():
    models = {"delay": law(laws.markov(TRANSITION)), "loss": Trace((0, 0, 1, 0, 0))}
    spec = LinkSpec(**models, duplicate=0.2, corrupt=0.2, bandwidth=6, fifo=True)
    assert np.array_equal(carried(spec, runs=1, first=5)[0][:, 0], carried(spec, runs=9)[0][:, 5])
