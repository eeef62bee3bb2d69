import threading

import pytest

import consensim
from consensim.common import stages
from consensim.terminal.heartbeat import heartbeat
from tests.support.commands import saved, started, until
from tests.support.scenarios import inline, walk

WAITING = """
import pathlib, time
def loss(u, round):
    while round == 3 and not pathlib.Path({go!r}).exists():
        time.sleep(0.02)
    return 0
"""


@pytest.mark.long
@pytest.mark.parametrize("verb", [("run", "--engine", "inline"), ("study", "--runs", 1)])
def test_a_long_step_shows_its_round_on_stderr_while_it_lasts(tmp_path, verb):
    go = tmp_path / "go"
    (tmp_path / "slow.py").write_text(WAITING.format(go=str(go)))
    site = saved(walk(3, links={"peer": {"loss": {"model": "slow.py:loss"}}}), tmp_path)
    with started(*verb, site, "--json", "--out", tmp_path / "out") as process:
        assert any("step 1 of 1, round 2 of 6 ... " in line for line in process.stderr)
        go.touch()
        assert process.stdout.read().startswith("{")
        assert process.wait() == 0


def test_a_line_names_every_stage_under_way(capsys):
    with heartbeat(0.02), stages.stage("loading"), stages.counting("line", "abc") as lines:
        next(lines)
        until(lambda: "loading, line 1 of 3 ... " in capsys.readouterr().err)


def test_quick_work_and_the_python_api_are_silent(capsys):
    before = threading.active_count()
    with heartbeat(600):
        inline(walk(3))
    assert capsys.readouterr().err == ""
    assert threading.active_count() == before


def test_a_refusal_leaves_no_stage_open(tmp_path):
    (tmp_path / "log.csv").write_text('time,node,z\n1,1,"2\n')
    with pytest.raises(consensim.InputError, match="never closed"):
        consensim.load(walk(replay={"measurements": str(tmp_path / "log.csv")}))
    assert stages.current() == []
