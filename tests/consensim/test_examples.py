"""The scripts in examples/ show what they say they show."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

import consensim

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, and give the numbers on each line below its heading."""

    def run(script):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        lines = capsys.readouterr().out.splitlines()[1:]
        return [[float(number) for number in re.findall(r"-?\d[\d.]*", line)] for line in lines]

    return run


def test_five_processes_find_the_boat(printed):
    *nodes, truth, (rmse,), (unaided,) = printed("launch_network.py")
    assert len({pid for pid, _, _ in nodes}) == 5
    assert all(position == pytest.approx(truth, abs=5) for _, *position in nodes)
    assert rmse < unaided / 10


def test_a_partition_costs_accuracy_and_only_flooding_stays_consistent(printed):
    metropolis, flood = printed("fault_experiment.py")
    assert all(during > 1.1 * before for before, during, _ in (metropolis, flood))
    assert metropolis[-1] > 1.3
    assert flood[-1] == pytest.approx(1, abs=0.1)


def test_more_rounds_bring_the_nodes_closer(printed):
    (_, one), (_, three), (_, ten), _ = printed("watch_consensus.py")
    assert one > three > 10 * ten
    assert imread("consensus.png").std() > 0


def test_the_papers_row_comes_out_as_it_was_published(printed):
    _, guaranteed, actual, measured = zip(*printed("paper_table.py"), strict=True)
    assert guaranteed == (1.6849, 0.4886, 0.4249, 0.4113)
    assert actual == (1.1874, 0.3099, 0.2727, 0.2641)
    assert measured == pytest.approx(actual, rel=0.05)


@pytest.mark.long
def test_the_new_filter_is_less_confident_than_icf_and_more_than_posteriors(printed, monkeypatch):
    study = consensim.study

    def shorter(scenario, changes, **options):
        return study(scenario, changes | {"steps": 4, "warmup": 0}, **options | {"workers": 1})

    monkeypatch.setattr(consensim, "study", shorter)
    ours, icf, _, posteriors = (row[-1] for row in printed("compare_filters.py")[::3])
    assert icf > ours > posteriors


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_is_tested_listed_and_uses_only_the_public_api(script):
    assert f'printed("{script.name}")' in Path(__file__).read_text()
    assert f"(examples/{script.name})" in (EXAMPLES.parent / "README.md").read_text()
    imported = set(re.findall(r"^(?:from|import) (\S+)", script.read_text(), re.M))
    assert imported <= {"consensim", "numpy", "pathlib"}
