"""A user's algorithm and models, written against bd964f3."""

import numpy as np

from consensim import (
    Average,
    Broadcast,
    Estimate,
    Gaussian,
    Inbox,
    Place,
    Reading,
    Send,
    Setup,
    Tick,
    information,
    linalg,
    predict,
    update,
)


class Mixed:
    """Consensus on information, then a broadcast and addressed packets that go out by chance."""

    def __init__(self, setup):
        assert isinstance(setup, Setup)
        assert isinstance(setup.place, Place)
        self.setup, self.belief = setup, setup.prior

    def step(self, tick, readings):
        assert isinstance(tick, Tick)
        setup, place = self.setup, self.setup.place
        prior = alone = predict(self.belief, setup.motion, setup.rule, tick)
        first = information.of_belief(prior)
        for reading in readings:
            assert isinstance(reading, Reading)
            sensor, y = setup.sensor.at(reading.step), reading.values[0]
            alone = update(alone, sensor, setup.rule, y)
            first = first + information.of_reading(prior, sensor, setup.rule, y)
        news = information.of_readings(prior, setup.sensor, setup.rule, readings)
        agreed = yield from setup.protocol.average(news)
        assert isinstance(agreed, Average)
        mine = information.of_belief(prior) + setup.params["trust"] * agreed.total
        inbox = yield Broadcast(mine, where=setup.random.uniform() < 0.7)
        assert isinstance(inbox, Inbox)
        mine = (mine + inbox.within(0).total()) / (1 + inbox.within(0).count())
        eager = setup.random.normal(key="send") > 0
        inbox = yield Send(dict.fromkeys(place.neighbours, mine), where=eager)
        vector, matrix = information.unpacked((mine + inbox.total()) / (1 + inbox.count()))
        self.belief = information.to_belief(information.packed(vector, matrix))
        assert isinstance(self.belief, Gaussian)
        details = {
            "algebra": algebra(alone, *information.unpacked(first)),
            "degree": np.full(setup.runs, place.out_degree + place.changing / 2),
        }
        return Estimate(self.belief, details, {"eager": eager.astype(int)})


def algebra(belief, vector, matrix):
    """One number for each run, to which every function of `linalg` contributes."""
    root, gap = linalg.cholesky(belief.cov), linalg.solve(matrix, vector) - belief.mean
    square = linalg.product(root, linalg.transpose(belief.root())) + linalg.outer(gap, gap)
    spread = linalg.sandwich(linalg.inverse(matrix), square + linalg.identity(len(gap)))
    return linalg.trace(spread) + linalg.norm(linalg.apply(root, gap))


class Gusts:
    names = ("x", "y", "vx", "vy")
    position = ("x", "y")

    def __init__(self, wind):
        self.wind = wind

    def __call__(self, x, dt, step, time):
        push = self.wind * np.sin(step + time)
        return [x[0] + dt * x[2], x[1] + dt * x[3], x[2] + dt * push, x[3]]

    def Q(self, T):
        return np.diag([T**3, T**3, T, T]) / 10


def sighting(x, position, heading):
    """Range and bearing from the node's present pose, for one state at a time."""
    offset = x[:2] - position[:2]
    return [np.linalg.norm(offset), np.arctan2(offset[1], offset[0]) - heading]


def patrol(time, node):
    return (30 * time - 40, 10, 0, 0.1 * time) if node == "1" else None
