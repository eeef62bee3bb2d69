"""The tuned path against the message path, which is the definition.

TUNED_CASES=2000 draws more cases.
"""

import os
import random
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest

import consensim
from launch.engines.inline.engine import Inline
from launch.engines.inline.tuned.path import TunedPath
from launch.results.journal import records
from launch.scenario.cost import compiling
from launch.scenario.cost.summary import cost_facts
from launch.simulation import Simulation
from launch.world.world import World
from network.counts import COUNTED
from network.frames import unpack_array
from network.random_streams import Batch
from tests.support import oracle
from tests.support.draws import seeds
from tests.support.scenarios import (
    DIGRAPH,
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_same,
    field,
    inline,
    linear,
    studied,
)

ITERATED = ["laplacian", "metropolis", "dynamic", "ratio", "running-sum", "flood"]
STEPS = 10


@pytest.fixture
def served(monkeypatch):
    """How many steps the tuned path did (True) and left to messages (False). Any job is large."""
    steps, play = Counter(), TunedPath.play

    def counted(*arguments):
        steps[bool(reports := play(*arguments))] += 1
        return reports

    monkeypatch.setattr(TunedPath, "play", counted)
    monkeypatch.setattr(compiling, "_LARGE", 0)
    return steps


@dataclass
class Averaging:
    """Averages random values. At the steps of `talks` it also sends a message of its own."""

    setup: consensim.Setup
    shapes: tuple = ((3,),)
    silences: bool = False
    talks: tuple = ()
    spoils: bool = False

    def step(self, tick, readings):
        protocol, random, found = self.setup.protocol, self.setup.random, {}
        for i, shape in enumerate(self.shapes):
            value = random.normal(*shape)
            if self.spoils and self.setup.place.index == 0:
                value[0] = np.where(random.uniform() < 0.3, np.nan, value[0])
            if self.silences and i:
                agreed = yield from protocol.average_in(random.uniform() < 0.6, value)
            else:
                agreed = yield from protocol.average(value)
            found |= {f"mean {i}": agreed.mean.copy(), f"total {i}": agreed.total}
            agreed.mean[...] = 0  # A program may write to its result.
        if tick.step in self.talks:
            inbox = yield consensim.Broadcast(value)
            found["heard"] = np.ones(value.shape[-1]) * inbox.count()
        return consensim.Estimate(self.setup.prior, found)


def played(scenario, batch, program=None, *, tuned):
    """Each step's reports, and every link's counts after it."""
    plans = {id: replace(p, program=program or p.program) for id, p in scenario.plans.items()}
    world = World(scenario, batch)
    with pytest.MonkeyPatch.context() as patch:
        if not tuned:
            patch.setattr(TunedPath, "tries", lambda *_: False)
        engine = Inline(plans, batch, world.prior, compiled=True, traced=batch.runs == 1)
        simulation = Simulation(scenario, world, engine)
        return [(simulation.step(t).reports, table(engine, batch)) for t in scenario.ticks()]


def table(engine, batch):
    return {
        (edge, name): np.broadcast_to(getattr(counts, name), batch.runs).tolist()
        for edge, counts in engine.counts().items()
        for name in COUNTED
    }


def assert_close(found, expected):
    size = np.abs(np.nan_to_num(expected)).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9 * size)


def assert_paths_agree(scenario, batch, program=None):
    tuned, sent = (played(scenario, batch, program, tuned=tuned) for tuned in (True, False))
    for (reports, counts), (definition, counted) in zip(tuned, sent, strict=True):
        assert counts == counted
        assert list(reports) == list(definition)
        for found, expected in zip(reports.values(), definition.values(), strict=True):
            assert found.rounds == expected.rounds
            assert_close(found.trace, expected.trace)
            assert_close(found.estimate.belief.mean, expected.estimate.belief.mean)
            assert_close(found.estimate.belief.cov, expected.estimate.belief.cov)
            for name, value in expected.estimate.details.items():
                assert_close(found.estimate.details[name], value)


def drawn_link(draw):
    def recording():
        delays = [draw.choice([0, 0, 1, 3, None]) for _ in range(draw.randint(2, 30))]
        start = {"start": 1} if draw.random() < 0.3 else {}
        file = {"seq": range(len(delays) + 1), "delay": [1, *delays]}
        return {"model": "trace", "file": file, "tick": 1} | start

    stay, far = draw.random(), draw.choice([1, 2, 7, 45])
    losses = [
        draw.random(),
        1,
        {"model": "gilbert-elliott", "rate": draw.uniform(0, 0.6), "burst": draw.uniform(2, 9)},
        {"model": "bernoulli", "rate": 0.1, "schedule": [{"at": draw.randint(2, 9), "rate": 0.5}]},
        {"model": "distance", "midpoint": draw.uniform(5, 30), "width": 8},
        recording(),
    ]
    delays = [
        far,
        {"model": "iid", "pmf": [0.5, 0.2, 0.1, 0.2]},
        {"model": "iid", "pmf": [0.2, 0.8], "schedule": [{"at": 4, "pmf": [0.5, 0, 0.5]}]},
        {"model": "markov", "transition": [[stay, 1 - stay], [0.3, 0.7]], "values": [0, far]},
        recording(),
    ]
    link = {"loss": draw.choice(losses), "delay": draw.choice(delays)}
    mishaps = {key: draw.choice([0.05, 0.4, 1]) for key in ("reorder", "duplicate", "corrupt")}
    rarer = mishaps | drawn_bits(draw, 1)
    link = {key: model for key, model in link.items() if draw.random() < 0.7}
    return link | {key: value for key, value in rarer.items() if draw.random() < 0.35}


def drawn_bits(draw, chance):
    return {"bits": draw.choice([12, 16, 21, 32])} if draw.random() < chance else {}


def drawn_lie(draw):
    def numbers(low, high):
        return [draw.uniform(low, high) for _ in range(draw.choice([1, 1, 2, 4, 50]))]

    scale, bias = {"scale": numbers(0.8, 1.3)}, {"bias": numbers(0, 0.01)}
    return draw.choice([scale, bias, scale | bias, scale | bias, {"replay": 1} | bias])


def drawn_fault(draw, graph):
    nodes, at = list(graph), draw.randint(1, STEPS)
    unserved = draw.choice([{"bandwidth": 200, "corrupt": 0.5}, {"fifo": True}])
    kinds = [
        {"kind": "crash", "nodes": draw.sample(nodes, draw.randint(1, 2))},
        {"kind": "partition", "nodes": draw.sample(nodes, 2)},
        {"kind": "link-down", "between": draw.choice(list(graph.edges))},
        {"kind": "link-change"} | drawn_link(draw),
        {"kind": "link-change", "node": draw.choice(nodes)} | drawn_link(draw),
        {"kind": "link-change", "node": draw.choice(nodes)} | unserved,
        {"kind": "tamper", "node": draw.choice(nodes)} | drawn_lie(draw),
        {"kind": "tamper", "nodes": draw.sample(nodes, 2)} | drawn_lie(draw),
    ]
    until = {"until": at + draw.randint(1, 4)} if draw.random() < 0.7 else {}
    return draw.choice(kinds) | {"at": at, "unplanned": draw.random() < 0.4} | until


def drawn(draw, protocol, **tables):
    """The first scenario that is not refused."""
    while True:
        n, directed = draw.randint(4, 7), draw.random() < 0.3
        graph = nx.gnp_random_graph(n, 0.3, seed=draw.randrange(1000), directed=directed)
        nx.add_cycle(graph, range(n))
        graph = nx.relabel_nodes(graph, lambda node: node + 1)
        consensus = {"protocol": protocol, "rounds": draw.choice([1, 3, 8, 19])}
        radius = {"radius": draw.uniform(8, 22)} if draw.random() < 0.3 else {}
        faulty = protocol in ITERATED and draw.random() < 0.8
        document = linear(
            {"edges": list(graph.edges), "directed": directed},
            steps=STEPS,
            seed=draw.randrange(1000),
            consensus=consensus
            | ({"threshold": draw.uniform(0, 0.1)} if draw.random() < 0.25 else {}),
            links={"peer": drawn_link(draw) if faulty else drawn_bits(draw, 0.5)},
            mobility={"model": oracle.orbit, "params": {"rate": draw.choice([0, 0.3])}} | radius,
            faults=[drawn_fault(draw, graph) for _ in range(draw.randint(0, 3))],
            **tables,
        )
        try:
            return consensim.load(document)
        except consensim.InputError:
            continue


def drawn_batch(draw):
    return Batch(draw.randrange(1000), draw.choice([0, 5, 2**20]), draw.choice([1, 1, 2, 5]))


@seeds(21, 42, "TUNED_CASES")
def test_any_averages_on_any_links_equal_the_messages_in_values_and_in_every_count(seed):
    draw = random.Random(seed)
    scenario = drawn(draw, [*ITERATED, "tree"][seed % 7])
    options = {
        "shapes": draw.choice([[(3,)], [(2,), (20,)], [(1,), (2,), (2,)], [(2, 3)]]),
        "silences": draw.random() < 0.5,
        "talks": draw.sample(range(STEPS), draw.choice([0, 0, 2])),
        "spoils": draw.random() < 0.2,
    }
    assert_paths_agree(scenario, drawn_batch(draw), lambda setup: Averaging(setup, **options))


@seeds(7, 14, "TUNED_CASES")
def test_the_algorithms_estimates_equal_those_of_the_messages(seed):
    draw = random.Random(seed)
    name = draw.choice(["dgif", "dgif", "gcf", "fcukf", "wacukf", "icf", "hcmci", "cm", "peer-ci"])
    table = {"algorithm": name, "iterations": draw.choice([1, 3]) if name == "dgif" else 1}
    scenario = drawn(draw, [*ITERATED, "tree"][seed % 7], filter=table)
    assert_paths_agree(scenario, drawn_batch(draw))


@pytest.mark.parametrize("protocol", ITERATED)
def test_it_serves_faults_and_a_changing_graph_but_not_a_restart(protocol, served):
    trace = {"model": "trace", "file": {"seq": range(3), "delay": [0, None, 2]}, "tick": 1}
    faults = [
        {"kind": "crash", "node": 2, "at": 2, "until": 5},
        {"kind": "partition", "nodes": [1, 3], "at": 3, "until": 7},
        {"kind": "link-change", "delay": trace, "at": 8},
    ]
    document = linear(
        consensus={"protocol": protocol, "rounds": 4},
        links={"peer": FAULTY},
        mobility={"model": oracle.orbit, "params": {"rate": 0.3}, "radius": 12},
        faults=faults,
    )
    assert_paths_agree(consensim.load(document), Batch(1, 0, 3))
    assert served == {True: 11, False: 1}


MISHAPS = {"reorder": 0.3, "duplicate": 0.3, "corrupt": 0.3}


@pytest.mark.parametrize("protocol", ITERATED)
@pytest.mark.parametrize("links", [{}, FAULTY | MISHAPS], ids=["reliable", "faulty"])
def test_it_serves_mishaps_few_bits_and_lies(protocol, links, served):
    faults = [
        {"kind": "tamper", "node": 2, "scale": 1.5, "at": 2, "until": 5},
        {"kind": "tamper", "nodes": [2, 3], "bias": [0.1, -0.2, 0.3, 0.4], "at": 3},
    ]
    if links:
        faults += [{"kind": "link-change", "node": 1, "corrupt": 0, "bits": 64, "at": 4}]
    consensus = {"protocol": protocol, "rounds": 9, "threshold": 0.05}
    tables = {"consensus": consensus, "links": {"peer": links | {"bits": 13}}, "faults": faults}
    scenario = consensim.load(linear(steps=5, **tables))
    assert_paths_agree(scenario, Batch(1, 3, 3), Averaging)
    assert served == {True: 5}


def test_a_matrix_is_sent_while_any_of_its_columns_moves():
    scenario = consensim.load(
        linear(steps=1, consensus={"protocol": "metropolis", "rounds": 40, "threshold": 0.01})
    )

    def sent(numbers):
        [(_, counts)] = played(scenario, Batch(1), lambda setup: Given(setup, numbers), tuned=True)
        return {key: count for key, count in counts.items() if key[1] == "sent"}

    assert sent(np.array([[[0.0], [5.0]]])) == sent(np.array([[5.0]])) != sent(np.array([[0.0]]))


@dataclass
class Given:
    """The first node averages these numbers, and the others zeros."""

    setup: consensim.Setup
    numbers: np.ndarray

    def step(self, tick, readings):
        value = np.zeros_like(self.numbers) if self.setup.place.index else self.numbers
        agreed = yield from self.setup.protocol.average(value)
        return consensim.Estimate(self.setup.prior, {"mean": agreed.mean})


@pytest.mark.parametrize("protocol", ITERATED)
@pytest.mark.parametrize("bits", [10, 32])
def test_ties_and_the_ends_of_the_range_are_rounded_alike(protocol, bits, served):
    ends = [1e-300, 3e-45, -1e-39, 3.4e38, -1e39, 1e300, np.inf, np.nan]
    numbers = np.array([*ends, *np.arange(-40, 40) / 8, *np.linspace(1, 2, 50)])[:, None]
    tables = {"consensus": {"protocol": protocol, "rounds": 30}, "links": {"peer": {"bits": bits}}}
    scenario = consensim.load(field(steps=1, **tables))
    with np.errstate(all="ignore"):
        [(tuned, _)], [(sent, _)] = (
            played(scenario, Batch(1), lambda setup: Given(setup, numbers), tuned=tuned)
            for tuned in (True, False)
        )
    assert served == {True: 1}
    for id, report in sent.items():
        found, expected = (r.estimate.details["mean"] for r in (tuned[id], report))
        np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("protocol", ["metropolis", "flood"])
@pytest.mark.parametrize("links", [{}, FAULTY, {"bits": 20}], ids=["perfect", "faulty", "bits"])
def test_more_nodes_than_a_word_has_bits(protocol, links, served):
    grid, consensus = {"generator": "grid", "rows": 9, "cols": 8}, {"protocol": protocol}
    document = field(steps=1, topology=grid, links={"peer": links})
    scenario = consensim.load(document, {"consensus": consensus | {"rounds": 12}})
    assert_paths_agree(scenario, Batch(1, 0, 2))
    assert served == {True: 1}


class OwnAlgorithm:
    def __init__(self, setup):
        self.setup = setup

    def step(self, tick, readings):
        prior = self.setup.prior
        agreed = yield from self.setup.protocol.average(prior.mean + self.setup.random.normal(4))
        return consensim.Estimate(consensim.Gaussian(agreed.mean, prior.cov))


def test_it_serves_a_users_program(served, monkeypatch):
    scenario = field(steps=4, links={"peer": FAULTY}, filter={"algorithm": OwnAlgorithm})
    tuned = studied(scenario, runs=5)
    assert set(served) == {True}
    monkeypatch.setattr(TunedPath, "tries", lambda *_: False)
    sent = studied(scenario, runs=5)
    assert tuned["rmse"] == pytest.approx(sent["rmse"], rel=1e-12)
    assert tuned["dropped"] == sent["dropped"] > 0


@dataclass
class ByHand:
    """From step `first` on it passes on each round of an average itself, and counts what comes."""

    setup: consensim.Setup
    nested: bool
    first: int = 1

    def step(self, tick, readings):
        def helper():
            return (yield from self.setup.protocol.average(value))

        value, heard = self.setup.random.normal(3), 0
        rounds = helper() if self.nested else self.setup.protocol.average(value)
        if tick.step < self.first:
            return consensim.Estimate(self.setup.prior, {"mean": (yield from rounds).mean})
        try:
            message = next(rounds)
            while True:
                inbox = yield message
                heard = heard + inbox.count()
                message = rounds.send(inbox)
        except StopIteration as done:
            return consensim.Estimate(self.setup.prior, {"mean": done.value.mean, "heard": heard})


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize(("nested", "first"), [(False, 1), (False, 3), (True, 1)])
def test_a_program_that_drives_an_average_by_hand_sees_every_round(nested, first, runs):
    faults = [{"kind": "crash", "node": 2, "at": 1}, {"kind": "link-change", "loss": 0.5, "at": 1}]
    scenario = consensim.load(field(steps=4, links={"peer": FAULTY}, faults=faults))
    assert_paths_agree(scenario, Batch(1, 0, runs), lambda setup: ByHand(setup, nested, first))


def test_rounds_that_a_program_would_miss_are_an_error():
    scenario = consensim.load(field(steps=4))
    with pytest.raises(consensim.RunError, match="at step 3, the algorithm passes on by hand"):
        played(scenario, Batch(1), lambda setup: ByHand(setup, nested=True, first=3), tuned=True)


@pytest.mark.parametrize(
    "link",
    [{"loss": {"model": lambda u: u < 0.3}}, {"bandwidth": 90}, FAULTY | {"fifo": True}],
    ids=list,
)
def test_other_links_are_left_to_messages_after_ever_longer_rests(link, served):
    scenario = consensim.load(field(links={"peer": link}))
    assert_paths_agree(scenario, Batch(1, 0, 2))
    assert served == {False: 4}  # at steps 1, 2, 4 and 8


OWN = {"model": lambda u: u < 0.3}
LIE = {"kind": "tamper", "node": 2, "at": 2}
CHANGE = {"kind": "link-change", "node": 2, "at": 2}
TREE = {"consensus": {"protocol": "tree"}}


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"links.peer": FAULTY | MISHAPS | {"bits": 20}, "faults": [LIE | {"scale": 2}]}, []),
        ({"links.peer": {"loss": 0.1, "fifo": True}}, []),
        ({"links.peer": FAULTY | {"fifo": True}}, ["links.peer.fifo"]),
        ({"links.peer.bandwidth": 200}, ["links.peer.bandwidth"]),
        ({"links.uplink.bandwidth": 200, "filter.algorithm": "cgif"}, []),
        (
            {"links.peer": FAULTY, "links.edge": [{"between": [1, 2], "loss": OWN}]},
            ["links.edge.0.loss"],
        ),
        ({"faults": [CHANGE | {"bandwidth": 200}]}, ["faults.0.bandwidth"]),
        ({"faults": [CHANGE | {"bandwidth": 200, "at": 9}]}, []),
        ({"links.peer.fifo": True, "faults": [CHANGE | {"delay": 1}]}, ["faults.0"]),
        ({"faults": [LIE | {"bias": 1}, LIE | {"replay": 1}]}, ["faults.1.replay"]),
        ({"faults": [LIE | {"model": "own.py:halved"}]}, ["faults.0.model"]),
        ({"faults": [{"kind": "crash", "node": 2, "at": 1, "until": 3}]}, ["faults.0.until"]),
        (TREE, []),
        (TREE | {"links.peer.bits": 32}, ["links.peer.bits"]),
        (TREE | {"faults": [LIE | {"scale": 2}]}, ["faults.0.scale"]),
        ({"consensus": {"protocol": "spectral"}}, ["consensus.protocol"]),
        (
            {"filter": {"algorithm": "peer-ci", "trigger": 0.1}, "consensus.rounds": 1},
            ["filter.trigger"],
        ),
    ],
)
def test_check_names_a_key_exactly_if_a_step_is_left_to_messages(
    changes, keys, served, tmp_path, monkeypatch
):
    (tmp_path / "own.py").write_text("def halved(values):\n    return values / 2\n")
    monkeypatch.chdir(tmp_path)
    scenario = consensim.load(field(steps=3), changes)
    played(scenario, Batch(1, 0, 2), tuned=True)
    assert cost_facts(scenario)["cost"].get("untuned", []) == keys
    assert bool(served[False]) == bool(keys)


def test_a_step_whose_fates_would_take_too_much_memory_is_sent_after_all(served, monkeypatch):
    from launch.engines.inline.tuned.compiled import links

    monkeypatch.setattr(links, "MOST_FATES", 100)  # 2 runs, 8 links and 4 rounds fit once.
    scenario = consensim.load(field(steps=2, links={"peer": FAULTY}))
    assert_paths_agree(scenario, Batch(1, 0, 2), lambda setup: Averaging(setup, [(2,), (2,)]))
    assert served == {False: 2}


def test_a_delay_whose_counts_would_take_too_much_memory_is_left_to_messages(served, monkeypatch):
    from launch.engines.inline.tuned.compiled import links

    monkeypatch.setattr(links, "_MOST_DUE", 100)
    slow = {"kind": "link-change", "delay": 9, "at": 3, "until": 5}
    scenario = consensim.load(field(steps=10, links={"peer": FAULTY}, faults=[slow]))
    assert_paths_agree(scenario, Batch(1, 0, 2))
    assert served[False] == 3  # The last begins with packets that are due in up to 9 rounds.


@pytest.mark.parametrize("protocol", ["running-sum", "flood"])
def test_a_batch_is_its_runs(protocol, served):
    assert_a_batch_is_its_runs(field(links={"peer": FAULTY}), {"consensus.protocol": protocol})
    assert set(served) == {True}


@pytest.mark.parametrize(
    "tables",
    [
        {"consensus": {"protocol": "dynamic", "rounds": 20, "threshold": 1e-2}},
        {"consensus": {"protocol": "tree"}, "topology": DIGRAPH},
        {"consensus": {"protocol": "tree"}, "filter": {"iterations": 5}},
        {"consensus": {"protocol": "metropolis", "rounds": 5}, "links": {"peer": FAULTY}},
        {"consensus": {"protocol": "flood", "rounds": 3}, "links": {"peer": FAULTY}},
    ],
    ids=range(5),
)
def test_it_leaves_the_counts_and_the_journal_of_real_processes(tables, served, tmp_path):
    scenario = field(steps=3, **tables)
    tuned, real = inline(scenario, out=tmp_path / "a"), consensim.run(scenario, out=tmp_path / "b")
    assert served == {True: 3}
    assert_same(tuned, real)
    assert (tmp_path / "a/links.csv").read_text() == (tmp_path / "b/links.csv").read_text()
    first, second = (unpack_array([*records(tmp_path / name)][-1]["rounds"]) for name in "ab")
    assert first == pytest.approx(second)


def test_only_a_large_job_on_faulty_links_loads_numba():
    script = """
import sys, consensim
from consensim.cli import main

def step(job):
    job()
    print("numba" in sys.modules)

short = {"steps": 2, "consensus.rounds": 10}
sys.argv[1:] = "check", "field25"
try:
    main()
except SystemExit as end:
    assert not end.code
step(lambda: consensim.run("field25", short, engine="inline"))
step(lambda: consensim.study("field25", short, runs=10, workers=1))
large = {"steps": 1, "consensus.rounds": 400}
step(lambda: consensim.study("field25", large | {"links.peer": {}}, runs=100, workers=1))
seeds = {"seed": [1, 2, 3]}  # Each case alone is small.
step(lambda: consensim.study("field25", short, runs=10, sweep=seeds, workers=1))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split()[-4:] == ["False", "False", "False", "True"], done.stderr


def python(script, folder, **variables):
    environment = os.environ | variables | {"PYTHONDONTWRITEBYTECODE": "1"}
    command = sys.executable, "-c", script
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_cached_loop_follows_the_constants_and_helpers_of_other_files(tmp_path):
    imports = "from launch.engines.inline.tuned.compiled.kernel import inlined, kernel\n"
    (tmp_path / "loop.py").write_text(
        f"{imports}from helper import scaled\n"
        "@kernel('f8[::1]')\ndef loop(x):\n    x[0] = scaled(x[0])\n"
    )
    script = """
import numpy, loop
loop.loop(x := numpy.full(1, 5.0))
print(x[0], len(loop.loop.stats.cache_hits))
"""
    versions = [(2, "*", "10.0 0"), (2, "*", "10.0 1"), (3, "*", "15.0 0"), (3, "+", "8.0 0")]
    for gain, sign, printed in versions:
        (tmp_path / "helper.py").write_text(
            f"{imports}GAIN = {gain}\n@inlined\ndef scaled(x):\n    return GAIN {sign} x\n"
        )
        assert python(script, tmp_path) == printed


def test_with_numba_turned_off_a_large_job_has_the_same_result(tmp_path):
    job = {"steps": 1, "consensus.rounds": 40}
    script = f"""
import consensim, launch.scenario.cost.compiling as compiling
compiling._LARGE = 0
print(consensim.study("field25", {job}, runs=2, workers=1).metrics["rmse"])
"""
    expected = consensim.study("field25", job, runs=2, workers=1).metrics["rmse"]
    assert float(python(script, tmp_path, NUMBA_DISABLE_JIT="1")) == pytest.approx(expected)
