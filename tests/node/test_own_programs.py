"""What a user's program is given, and what its author is told when it fails."""

import numpy as np
import pytest

import consensim
from launch.results.summary import read_summary
from tests.support.scenarios import assert_engines_agree, inline, studied, walk, warnings

PROGRAMS = """
import numpy as np
from consensim import Estimate, Gaussian, Send

class Meddles:
    def __init__(self, setup):
        self.setup = setup
        setup.prior.mean[:] += 1
        setup.params["seen"].append(setup.place.id)
        setup.motion.Q(1.0)[:] *= 2

    def step(self, tick, readings):
        setup = self.setup
        mean = setup.prior.mean + 10 * len(setup.params["seen"]) + 100 * setup.motion.Q(1.0)
        return Gaussian(mean, setup.prior.cov)

class Numbers:
    def __init__(self, setup):
        self.setup = setup

    def step(self, tick, readings):
        prior, place = self.setup.prior, self.setup.place
        inbox = yield Send({self.setup.params["to"]: prior.mean + 7} if place.id == "1" else {})
        return Gaussian(prior.mean + inbox.total(), prior.cov)

class Records(Numbers):
    def step(self, tick, readings):
        prior = self.setup.prior
        return Estimate(prior, **eval(self.setup.params["fields"]))

def inner():
    return 1 / 0

class Fails(Numbers):
    def step(self, tick, readings):
        return inner()
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(PROGRAMS)
    return lambda name, **params: walk(
        3, filter={"algorithm": f"{tmp_path}/own.py:{name}", "params": params}
    )


def test_what_a_node_does_to_its_setup_reaches_no_other(own):
    scenario = own("Meddles", seen=[])
    np.testing.assert_array_equal(assert_engines_agree(scenario).means, 211)
    fused = scenario["filter"] | {"algorithm": "ci", "local": scenario["filter"]["algorithm"]}
    np.testing.assert_array_equal(inline(scenario | {"filter": fused}).means[0, :3], 211)


def test_send_takes_a_number_for_the_id_that_it_spells(own):
    assert inline(own("Numbers", to=2)).means.ravel().tolist() == [0, 7, 0]
    with pytest.raises(consensim.RunError, match=r'no link to 3; .*neighbours, here "2"'):
        inline(own("Numbers", to=3))


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (consensim.run, {"engine": "inline"}),
        (consensim.run, {"engine": "processes"}),
        (consensim.study, {"runs": 300, "workers": 2}),
    ],
)
def test_the_result_keeps_the_traceback_until_it_is_replaced(verb, options, own, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(consensim.RunError) as caught:
        verb(own("Fails"), out=out, **options)
    kept = (out / "traceback.txt").read_text()
    assert kept == caught.value.traceback
    assert all(text in kept for text in ("return inner()", "return 1 / 0", "ZeroDivisionError"))
    assert str(out / "traceback.txt") in read_summary(out)["error"]
    inline(walk(), out=out, overwrite=True)
    assert not (out / "traceback.txt").exists()


def test_a_traceback_never_replaces_a_file_of_the_users(own, tmp_path):
    (mine := tmp_path / "traceback.txt").write_text("mine")
    with pytest.raises(consensim.RunError):
        inline(own("Fails"), out=tmp_path)
    assert mine.read_text() == "mine"
    assert "return 1 / 0" in read_summary(tmp_path)["traceback"]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ("details={'gain': np.ones((2, 1))}", r'details\["gain"\] has the shape \(2, 1\)'),
        ("details={'gain': [1, 2]}", "each component of a vector its own name"),
        ("details={'gain': []}", r"has the shape \(0,\)"),
        ("details={'mode': 'fast'}", "is 'fast'; it must be numbers"),
        ("details={'mode': None}", "is None; it must be numbers"),
        ("details={'mode': {'a': 1}}", "it must be numbers"),
        ("details={'root': 1j}", "is complex"),
        ("details={1: 2}", "a dict with text keys"),
        ("details=prior.mean", "a dict with text keys"),
        ("counts={'hits': np.ones(3)}", r'counts\["hits"\] has the shape \(3,\)'),
    ],
)
def test_what_cannot_be_recorded_is_a_clear_error(own, fields, said):
    with pytest.raises(consensim.RunError, match=f"node 1 failed at step 1: .*{said}"):
        inline(own("Records", fields=f"dict({fields})"))


def test_a_node_process_names_the_detail_that_is_a_vector(own):
    with pytest.raises(consensim.RunError, match=r'details\["gain"\] has the shape'):
        consensim.run(own("Records", fields="dict(details={'gain': [1, 2]})"))


def test_any_one_number_is_recorded_and_replaces_no_other_column(own):
    fields = "dict(details={'x': 7, 'mean': prior.mean + 2, 'on': True}, counts={'half': 0.5})"
    result = assert_engines_agree(scenario := own("Records", fields=fields))
    row = result.to_pandas().iloc[0]
    assert row[["x", "detail_x", "mean", "on"]].tolist() == [0, 7, 2, 1]
    assert result.metrics["half"] == studied(scenario, runs=4)["half"] == 1.5


def test_a_study_records_no_details_and_so_takes_any(own):
    scenario = own("Records", fields="dict(details={'gain': [1, 2, 3]}, counts={'steps_run': 1})")
    assert studied(scenario, runs=2)["steps_run"] == 3


MODELS = """
import numpy as np
def noisy(x): return x + np.random.normal(size=np.shape(x))
def drifting(x, dt=0, gain=2): return gain * x + dt
def lost(u, step, time=0): return u < 0.1
class Moves:
    def __init__(self, dt=1): pass
    def __call__(self, x, step=0): return x
"""


def test_a_model_is_told_of_its_own_noise_and_of_arguments_that_it_never_gets(tmp_path):
    (file := tmp_path / "models.py").write_text(MODELS)

    def sensor(name, **keys):
        return walk(2, sensor={"model": f"{file}:{name}", "R": 1, **keys})

    assert "draws its own noise" in warnings(sensor("noisy"))
    assert "many states" not in " ".join(consensim.load(sensor("noisy")).notes)
    (told,) = consensim.load(sensor("drifting")).warnings
    assert "drifting is never passed dt" in told
    assert not warnings(sensor("drifting", params={"dt": 1}))
    target = {"model": f"{file}:Moves", "Q": 1, "x0": 0, "P0": 1}
    (told,) = consensim.load(walk(target=target)).warnings
    assert "the constructor of Moves is never passed dt" in told
    link = {"links.sensing.loss": {"model": f"{file}:lost"}}
    assert "lost is never passed time" in warnings(walk(), link)
