"""One filter step, beside FilterPy, Stone Soup and dynamax."""

import numpy as np

import consensim
from benchmarks import rivals
from benchmarks.timing import Rows, best, one_core
from consensim.common.arrays import Array
from launch.studies.allocator import keep_freed_memory

_STEPS, _BATCH = 100, 1000


def ours(ys: Array, runs: int) -> rivals.Work:
    setup = consensim.load("radar-ring6").plans["1"].setup
    batch, sensor = np.repeat(ys[:, :, None], runs, axis=2), setup.sensor
    assert sensor

    def work() -> Array:
        belief = consensim.Gaussian(*(np.repeat(part, runs, axis=-1) for part in setup.prior))
        for step, y in enumerate(batch, 1):
            tick = consensim.Tick(step, step * rivals.DT, rivals.DT)
            belief = consensim.predict(belief, setup.motion, setup.rule, tick)
            belief = consensim.update(belief, sensor, setup.rule, y)
        return belief.mean[:, -1]

    return work


def rows() -> Rows:
    yield "UKF step, one core", "µs per run", "Times FilterPy's rate", "Differs from it by"
    keep_freed_memory()
    ys = rivals.readings(_STEPS)
    with one_core():
        contenders = {
            "FilterPy": (rivals.filterpy(ys), 1),
            "Stone Soup": (rivals.stone_soup(ys), 1),
            "consensim, one run": (ours(ys, 1), 1),
            f"dynamax, {_BATCH:,} runs": (rivals.dynamax(ys, _BATCH), _BATCH),
            f"consensim, {_BATCH:,} runs": (ours(ys, _BATCH), _BATCH),
        }
        # Taking turns gives each the same share of the machine's moods.
        turns = [{name: best(work, 2) for name, (work, _) in contenders.items()} for _ in range(4)]
    seconds = {k: min(turn[k][0] for turn in turns) / runs for k, (_, runs) in contenders.items()}
    expected = turns[0]["FilterPy"][1]
    for name, (_, mean) in turns[0].items():
        difference = np.abs(mean - expected).max() / np.abs(expected).max()
        if not difference < 1e-5:
            raise SystemExit(f"{name} disagrees with FilterPy by a relative {difference:.1e}")
        ratio = seconds["FilterPy"] / seconds[name]
        yield name, f"{1e6 * seconds[name] / _STEPS:.3g}", f"{ratio:.3g}", f"{difference:.0e}"
