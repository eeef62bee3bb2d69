"""A study of a user's code warns if its runs differ from the same runs alone, and only then."""

import re

import pytest

import consensim
from launch.studies.study import Study
from tests.consensim.test_docs import PAGES, ROOT, blocks, save_files
from tests.support.scenarios import FAULTY, field, walk

PROGRAM = """
import numpy as np
from consensim import Broadcast, Gaussian, predict, update

class Own:
    seen = []

    def __init__(self, setup):
        self.setup, self.belief, self.rng = setup, setup.prior, np.random.default_rng(0)

    def step(self, tick, readings):
        setup = self.setup
        belief = prior = predict(self.belief, setup.motion, setup.rule, tick)
        for reading in readings:
            belief = update(belief, setup.sensor, setup.rule, reading.values[0])
        dx, mean = belief.mean - prior.mean, belief.mean
        inbox = yield Broadcast(mean)
        mean = (mean + inbox.total()) / (1 + inbox.count())
        {line}
        self.belief = Gaussian(mean, belief.cov)
        return self.belief
"""
FORGETS_WHERE = "mean = (belief.mean + sum(d.array for d in inbox)) / (1 + len(inbox))"


def program(folder, line, loss=0.3, **tables):
    (folder / "own.py").write_text(PROGRAM.format(line=line))
    own = {"algorithm": f"{folder}/own.py:Own"}
    return walk(3, **{"steps": 8, "filter": own, "links": {"peer": {"loss": loss}}} | tables)


def finding(scenario, set=None, runs=20):
    result = consensim.study(scenario, set, runs=runs, workers=1)
    found = result.metrics["health"].get("differs_alone")
    assert bool(found) == any("played alone" in text for text in result.summary["warnings"])
    return found


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (FORGETS_WHERE, "ignored_where"),
        ("if np.linalg.norm(dx) > 1: mean = belief.mean", "mixed_runs"),
        ("if dx[0, 0] > 0: mean = belief.mean", "mixed_runs"),
        ("mean = mean + self.rng.normal(size=mean.shape)", "mixed_runs"),
        ("mean = mean + np.random.normal(size=mean.shape)", "unrepeatable"),
        ("self.seen.append(1); mean = mean + 1 / len(self.seen)", "unrepeatable"),
        ("mean = mean + 0 * np.squeeze(dx)[:]", "fails_alone"),
    ],
)
def test_a_mistake_is_warned_of_with_its_cause(line, cause, tmp_path):
    assert finding(program(tmp_path, line))["cause"] == cause


def test_a_mistake_is_found_in_the_few_runs_and_the_late_step_in_which_it_shows(tmp_path):
    rare = program(tmp_path, FORGETS_WHERE, loss=0.0005)
    assert finding(rare, runs=200)["cause"] == "ignored_where"
    late = program(tmp_path, "if tick.step == 8: mean = mean + dx.mean()")
    assert finding(late, {"run": 5})["step"] == 8


@pytest.mark.parametrize(
    "line",
    [
        "mean = np.where(np.linalg.norm(dx, axis=0) > 1, belief.mean, mean)",
        "mean = mean + setup.random.uniform(1)",
        "mean = mean * (1 + 1e-7 * (setup.runs > 1))",
        # Rounding that depends on the batch, amplified a hundredfold in each step.
        "mean = np.sin(300 * mean * (1 + 4e-16 * (setup.runs > 1)))",
        "mean = mean * (1 + 4e-16 * (setup.runs > 1)) * 1e60",
    ],
)
def test_right_code_is_not_warned_of_even_if_it_amplifies_rounding(line, tmp_path):
    assert finding(program(tmp_path, line, steps=12), runs=4) is None


def test_models_of_links_and_targets_are_checked_too(tmp_path):
    (tmp_path / "own.py").write_text(
        "def lost(u): return u < u.mean()\n"
        "def moved(x, step): return x - x.mean() if step == 4 else x\n"
    )
    link = {"links.sensing.loss": {"model": f"{tmp_path}/own.py:lost"}}
    assert finding(walk(2, steps=5), link)["cause"] == "mixed_runs"
    target = {"model": f"{tmp_path}/own.py:moved", "Q": 1, "x0": 0, "P0": 1}
    # In 30 steps, the fourth is not among those in which a model is tried at launch.
    assert finding(walk(2, steps=30, target=target))["step"] == 4


def test_the_warning_comes_back_from_workers_and_from_checkpoints(tmp_path):
    scenario, out = program(tmp_path, FORGETS_WHERE), tmp_path / "out"
    whole = consensim.study(scenario, runs=300, workers=2).summary["warnings"]
    assert "delivery.where" in whole[0]

    def interrupt(share):
        if share > 0.6:
            raise KeyboardInterrupt

    study = Study(scenario, 300, workers=1)
    with pytest.raises(KeyboardInterrupt), study.claim(out) as folder:
        study.execute(folder, interrupt)
    resumed = consensim.study(scenario, runs=300, workers=1, out=out).summary
    assert (resumed["resumed_runs"], resumed["warnings"]) == (150, whole)


def test_no_program_of_the_manual_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crash = [{"kind": "crash", "node": 2, "at": 3, "until": 5}]
    faulty = field(steps=6, links={"peer": FAULTY, "sensing": {"loss": 0.2}}, faults=crash)
    names = set()
    for page in PAGES:
        save_files(page, tmp_path)
        names |= set(re.findall(r"filter\.algorithm=(\w+\.py:\w+)", "".join(blocks(page, "sh"))))
    assert "diffusion.py:Diffusion" in names
    assert "jammer.py:jammed" in (ROOT / "docs/how-to/your-own-code.md").read_text()
    jammed = {"links.peer.loss": {"model": "jammer.py:jammed", "params": {"period": 4}}}
    cases = [(faulty, {"filter.algorithm": name}) for name in sorted(names)]
    for scenario, changes in [*cases, (faulty, jammed), ("doppler.toml", {"steps": 4})]:
        assert finding(scenario, changes, runs=5) is None
