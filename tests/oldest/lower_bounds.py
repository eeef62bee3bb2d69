"""Print the dependencies in pyproject.toml, each pinned to its lower bound, for pip."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["pandas"]):
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound; give it one with >=")
    print(requirement.replace(">=", "=="))
