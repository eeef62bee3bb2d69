"""What each key means, read from where it is declared.

A table's key has a docstring below its field. A builder's keys are listed under "Keys:" in its
docstring, or in that of its module if several builders share them. Only the JSON Schema and the
manual need the meanings, so they are read on demand and loading a scenario does not pay for them.
"""

import ast
import inspect
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from launch.scenario.validation import TomlTable, keys_of


def table_meanings(table: type[TomlTable]) -> dict[str, str]:
    """By the key's name in a file, inherited keys included."""
    meanings = {}
    for base in reversed(table.__mro__[: table.__mro__.index(TomlTable)]):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    meanings[table.model_fields[name].alias or name] = " ".join(text.split())
    return meanings


def builder_meanings(builder: Callable[..., Any]) -> dict[str, str]:
    """Those of the builder's keyword-only arguments."""
    listed = _listed_keys(inspect.getmodule(builder)) | _listed_keys(builder)
    return {key: listed[key] for key in keys_of(builder).model_fields if key in listed}


def _listed_keys(documented: object) -> dict[str, str]:
    section = (inspect.getdoc(documented) or "").partition("\nKeys:\n")[2]
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {key: " ".join(text.split()) for key, text in entries}
