"""A user's algorithms, models and link models, written against the first release."""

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
    predict,
    update,
)


class Gossip:
    """Update alone, then average by a broadcast, by addressed packets and by the protocol."""

    def __init__(self, setup):
        assert isinstance(setup, Setup)
        assert isinstance(setup.place, Place)
        self.setup, self.belief = setup, setup.prior

    def step(self, tick, readings):
        assert isinstance(tick, Tick)
        setup, place = self.setup, self.setup.place
        belief = predict(self.belief, setup.motion, setup.rule, tick)
        for reading in readings:
            assert isinstance(reading, Reading)
            for y in reading.values:
                belief = update(belief, setup.sensor, setup.rule, y)
        mine, weight = belief.packed(), setup.params["weight"]
        inbox = yield Broadcast(mine)
        assert isinstance(inbox, Inbox)
        mine = (weight * mine + inbox.total()) / (weight + inbox.count())
        inbox = yield Send({min(place.neighbours): mine})
        heard = np.zeros(setup.runs)
        for delivery in inbox:
            assert delivery.sender in place.sources
            heard += (1 + delivery.age) * (1 if delivery.where is None else delivery.where)
        mine = (mine + inbox.total()) / (1 + inbox.count())
        average = yield from setup.protocol.average(mine)
        assert isinstance(average, Average)
        self.belief = Gaussian.unpacked(average.mean, len(belief.mean))
        clock = np.full(setup.runs, tick.step + tick.time + tick.dt + place.index / place.nodes)
        return Estimate(self.belief, {"heard": heard, "clock": clock}, {"turns": 1})


def drag(x, dt, k):
    return [x[0] + dt * x[2], x[1] + dt * x[3], (1 - k * dt) * x[2], (1 - k * dt) * x[3]]


class Doppler:
    """Range and range rate."""

    R = (1.0, 0.01)
    names = ("range", "rate")

    def __init__(self, position):
        self.position = position

    def __call__(self, x):
        east, north = x[0] - self.position[0], x[1] - self.position[1]
        distance = np.hypot(east, north)
        return [distance, (east * x[2] + north * x[3]) / distance]


def jammed(u, step, period):
    return u < (0.6 if step % period == 0 else 0.05)


class Slow:
    largest = 1

    def __call__(self, u):
        return (u < 0.2).astype(int)
