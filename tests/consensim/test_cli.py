import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

import consensim
from tests.support.commands import COMMAND, cli, saved, started, summary
from tests.support.scenarios import field, rows


def test_run_leaves_its_files_and_prints_its_summary_as_json(tmp_path):
    (tmp_path / "own.py").write_text("print('hi')\ndef see(x): return print('hi') or x[:2]")
    file = saved(field(sensor={"model": "own.py:see", "R": 1}), tmp_path)
    with started("run", file, "--json", "--set", "steps=3", "--seed", 4, cwd=tmp_path) as process:
        printed = json.loads(process.communicate(timeout=60)[0])
    (folder,) = (tmp_path / "results").iterdir()
    assert printed == summary(folder)
    expected = {"format": 1, "status": "finished", "engine": "processes", "seed": 4, "steps": 3}
    assert expected.items() <= printed.items()
    estimates = rows(folder / "estimates.csv")
    assert list(estimates[0])[:9] == [
        "step",
        "time",
        "node",
        "x",
        "y",
        "vx",
        "vy",
        "P_x_x",
        "P_x_y",
    ]
    assert (len(estimates), len(rows(folder / "truth.csv"))) == (12, 3)


def test_a_terminal_gets_a_live_view(tmp_path):
    ours, theirs = pty.openpty()
    arguments = "run", saved(field(), tmp_path), "--out", tmp_path / "out"
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with started(*arguments, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert process.wait() == 0
    os.close(ours)
    assert all(word in shown.decode() for word in ("15/15", "disagreement", "█", "Finished"))


def test_other_output_gets_plain_lines(tmp_path):
    done = cli("run", saved(field(), tmp_path), "--engine", "inline", "--out", tmp_path / "out")
    assert "step 15/15" in done.stderr
    assert "\x1b" not in done.output


def test_study_prints_a_case_for_each_swept_value(tmp_path):
    file, sweep = saved(field(), tmp_path), "consensus.protocol=flood,ratio"
    arguments = "study", file, "--runs", 4, "--sweep", sweep, "--workers", 1, "--out"
    printed = json.loads(cli(*arguments, tmp_path / "a", "--json").stdout)
    assert printed["runs"] == 4
    assert [case["set"]["consensus.protocol"] for case in printed["cases"]] == ["flood", "ratio"]
    assert (
        f"{printed['cases'][1]['metrics']['rmse']:#.4g} ±" in cli(*arguments, tmp_path / "b").stdout
    )


def test_check_describes_the_graph():
    printed = json.loads(cli("check", "field25", "--json", "--set", "topology.rows=2").stdout)
    assert [printed[key] for key in ("nodes", "edges", "directed", "diameter")] == [
        10,
        13,
        False,
        5,
    ]


def test_a_printed_example_is_a_topology_file(tmp_path):
    assert "field25" in cli("examples").stdout
    (tmp_path / "mine.toml").write_text(cli("examples", "field25").stdout)
    assert "25 nodes, 40 edges" in cli("check", tmp_path / "mine.toml").stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "feild25"], 'did you mean "field25"?'),
        (["run", "absent.toml"], "absent.toml"),
        (["run", "field25", "--engine", "threads"], "processes, inline"),
        (["check", "field25", "--set", "steps"], "KEY=VALUE"),
        (["study", "field25", "--runs", "0"], "runs is 0"),
        (["examples", "nothing"], "field25"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(arguments, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli(*arguments)
    assert (done.exit_code, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert expected in done.stderr


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_help_imports_no_numeric_library():
    done = python("-X", "importtime", *COMMAND[1:], "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "networkx", "zmq"}


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import consensim\nprint('once')\n"
        "consensim.run('radar-ring6', {'steps': 2})\n"
        "consensim.study('radar-ring6', {'steps': 2}, runs=600, workers=2)\n"
    )
    done = python("script.py", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")


def test_a_foreign_package_called_launch_is_named(tmp_path):
    (tmp_path / "launch").mkdir()
    (tmp_path / "launch" / "__init__.py").touch()
    done = python("-c", "import consensim", cwd=tmp_path)
    assert f"{tmp_path / 'launch'} hides it" in done.stderr


@pytest.mark.parametrize("command", [[], ["run"], ["study"], ["watch"]])
def test_help_shows_no_value_after_a_flag(command):
    lines = python(*COMMAND[1:], *command, "--help").stdout.splitlines()
    flags = [line for line in lines if "--" in line and "--help" not in line]
    assert flags
    assert not [line for line in flags if "<bool>" in line]


@pytest.mark.parametrize(
    "command", [("run", "--engine", "inline"), ("study", "--runs", 3, "--sweep", "seed=1,2")]
)
def test_the_terminal_and_the_report_show_anis(tmp_path, command):
    more = ("--workers", 1) if command[0] == "study" else ()
    shown = cli(*command, *more, "radar-ring6", "--set", "steps=5", "--out", tmp_path).stdout
    stored = summary(tmp_path)
    anis = stored.get("cases", [stored])[0]["metrics"]["anis"]
    read = consensim.read_study if more else consensim.read_result
    assert "anis" in shown
    assert f"{anis:#.{4 if more else 3}g}" in shown
    assert f">{anis:#.4g}<" in read(tmp_path)._repr_html_()
