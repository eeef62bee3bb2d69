"""docs/reference/api.md and the code name the same things."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import consensim
from network.random_streams import Random
from node.exchange import Delivery
from tests.support.scenarios import field

PAGE = (Path(__file__).resolve().parents[2] / "docs/reference/api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### `(\w+)`\n(.*?)(?=^##|\Z)", PAGE, re.M | re.S))
PUBLIC = {name: getattr(consensim, name) for name in consensim.__all__} | {
    "Delivery": Delivery,
    "Random": Random,
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
MODULES = [name for name, thing in PUBLIC.items() if inspect.ismodule(thing)]
CLASSES = sorted(PUBLIC.keys() - {*FUNCTIONS, *MODULES, "Scenario"})  # It has no public member.


def call(name, function):
    """Its signature without `self` and the annotations."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def listed(name, *, internal=False):
    """The entries in the first column of a section's table."""
    rows = re.findall(r"^\| (`.*?`) \| (.*) \|$", SECTIONS[name], re.M)
    cells = [cell for cell, meaning in rows if (meaning == "*Internal*") == internal]
    return [entry for cell in cells for entry in re.findall(r"`(.*?)`", cell)]


def members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    own = [base for base in cls.__mro__ if base.__module__ != "builtins"]
    names = {field.name for field in fields}.union(*map(vars, own))
    return {name for name in names if not name.startswith("_")}


def test_there_is_a_section_for_each_public_name_and_no_other():
    assert SECTIONS.keys() == PUBLIC.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_shown_with_its_signature_and_each_argument_is_explained(name):
    assert f"`{call(name, PUBLIC[name])}`" in SECTIONS[name]
    arguments = inspect.signature(PUBLIC[name]).parameters
    if in_table := listed(name):
        assert sorted(in_table) == sorted(arguments)
    else:
        assert all(f"`{argument}`" in SECTIONS[name] for argument in arguments)


@pytest.mark.parametrize("name", MODULES)
def test_each_function_of_a_module_is_shown_with_its_signature(name):
    module = PUBLIC[name]
    assert sorted(listed(name)) == sorted(call(f, getattr(module, f)) for f in module.__all__)


@pytest.mark.parametrize("name", CLASSES)
def test_each_member_of_a_class_is_explained_or_marked_internal(name):
    cls, internal = PUBLIC[name], listed(name, internal=True)
    expected = [
        call(member, method) if inspect.isfunction(method := getattr(cls, member, 0)) else member
        for member in members(cls) - {*internal}
    ]
    assert sorted(listed(name)) == sorted(expected)
    assert {*internal} <= members(cls)


@pytest.mark.parametrize("name", ["Broadcast", "Estimate", "Gaussian", "Send"])
def test_a_class_that_users_build_is_shown_with_its_constructor(name):
    assert f"`{call(name, PUBLIC[name])}`" in SECTIONS[name]


def test_the_examples_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(re.findall(r"^```pycon\n(.*?)^```", PAGE, re.M | re.S))
    test = doctest.DocTestParser().get_doctest(text, {}, "api.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert failed == 0 < attempted


@pytest.mark.parametrize(
    "message",
    ["Broadcast(x, where=first)", "Send(dict.fromkeys(s.place.neighbours, x), where=first)"],
)
def test_a_message_is_sent_and_counted_only_in_the_runs_of_where(message, tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\n"
        "from consensim import Broadcast, Estimate, Send\n"
        "class Quiet:\n"
        "    def __init__(self, setup): self.setup = setup\n"
        "    def step(self, tick, readings):\n"
        "        s = self.setup\n"
        "        x, first = s.prior.mean, np.arange(s.runs) == 0\n"
        f"        inbox = yield {message}\n"
        "        return Estimate(s.prior, counts={'heard': inbox.count() + np.zeros(s.runs)})\n"
    )
    scenario = field(filter={"algorithm": f"{tmp_path}/own.py:Quiet"})
    alone, of_four = (consensim.study(scenario, runs=n, workers=1).metrics for n in (1, 4))
    assert alone["heard"] == alone["messages"] > 0
    np.testing.assert_allclose([of_four["heard"], of_four["messages"]], alone["messages"] / 4)
