"""One long run: the replay of a recorded UWB log, beside FilterPy and an earlier release."""

import time
from functools import partial

import numpy as np

import consensim
from benchmarks.releases import HERE, Cost, in_turns, inline, source_at
from benchmarks.timing import Rows
from consensim.common.arrays import Array

_LOG, _RELEASE = HERE.parent / "shared/data/uwb/scenario.toml", "bd964f3"
_CENTER = {"filter.algorithm": "centralized", "filter.local": "none"}


def _ranges(x: Array, anchors: Array) -> Array:
    return np.asarray(np.linalg.norm(anchors - x[:2], axis=1))


def filterpy() -> Cost:
    """FilterPy's UKF on the log's steps, with cubature points. Loading is not timed."""
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    scenario = consensim.load(_LOG, _CENTER)
    assert scenario.recording
    assert scenario.recording.truth is not None
    motion, prior, sensors = scenario.target.motion, scenario.target.prior, scenario.sensors
    steps = []
    for tick in scenario.ticks():
        heard = scenario.recording.readings.get(tick.step, {})
        rows = [(sensors[id], y) for id in heard for r in heard[id] for y in r.values.ravel()]
        anchors = np.array([sensor.origin for sensor, _ in rows])
        R = np.diag([sensor.noise.cov.item() for sensor, _ in rows])
        y = np.array([y for _, y in rows])
        steps.append((motion.at(tick).matrix, motion.noise(tick).cov, anchors, R, y))
    points = JulierSigmaPoints(len(prior.mean), kappa=0)
    ukf = UnscentedKalmanFilter(len(prior.mean), 1, 0, _ranges, lambda x, dt, F: F @ x, points)
    ukf.x, ukf.P, means = prior.mean[:, 0], prior.cov[..., 0], []
    began = time.process_time()
    for F, ukf.Q, anchors, R, y in steps:
        ukf.predict(F=F)
        ukf.update(y, R, anchors=anchors)
        means.append(ukf.x)
    seconds = time.process_time() - began
    errors = np.array(means)[:, :2] - scenario.recording.truth[:, :2]
    squares = (errors[scenario.scoring.first_step - 1 :] ** 2).sum(axis=1)
    return Cost(seconds, np.nan, {"rmse": np.sqrt(np.nanmean(squares))})


def rows() -> Rows:
    yield "UWB log, one run", "Seconds", "Beside", "Seconds", "Ratio"
    if not _LOG.is_file():
        return
    replay, center = partial(inline, str(_LOG)), "`centralized`, no local filters"
    with source_at(_RELEASE) as release:
        jobs = [partial(replay, _CENTER, None), partial(replay, _CENTER, 1), filterpy]
        jobs += [partial(replay, {}, None, source) for source in (HERE, release)]
        run, study, bare, dgif, before = in_turns(jobs, 3)
    for name, ours, rival, theirs in (
        (center, run, "FilterPy", bare),
        ("The same as a study, which records nothing", study, "FilterPy", bare),
        ("`dgif`", dgif, _RELEASE, before),
    ):
        difference = abs(ours.metrics["rmse"] / theirs.metrics["rmse"] - 1)
        if not difference < 1e-9:
            raise SystemExit(f"{name} disagrees with {rival} by a relative {difference:.1e}")
        ratio = ours.seconds / theirs.seconds
        yield name, f"{ours.seconds:.2f}", rival, f"{theirs.seconds:.2f}", f"{ratio:.2g}"
