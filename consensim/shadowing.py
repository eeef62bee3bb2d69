"""consensim's packages have plain names, which another project's may hide."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("launch", "fusion_center", "node", "network", "topologies")


def refuse_shadowed_packages() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in _PACKAGES:
        spec = find_spec(name)
        found = Path(spec.origin).resolve() if spec and spec.origin else None
        if found and found != home / name / "__init__.py":
            other = found.parent if found.name == "__init__.py" else found
            message = (
                f'consensim needs its own package "{name}", but {other} hides it. Rename that, or '
                f"keep {other.parent} off Python's path; for ROS 2, run env -u PYTHONPATH consensim"
            )
            if Path(sys.argv[0]).stem == "consensim":  # The command shows no traceback.
                print(f"error: {message}", file=sys.stderr)
                raise SystemExit(2)
            raise ImportError(message)
