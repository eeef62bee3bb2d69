"""`python -m benchmarks [PART ...] [--graph FILE]`: print the tables in Markdown."""

import argparse
import os
import platform
from importlib import import_module

PARTS = (
    "filters",
    "studies",
    "faults",
    "cliffs",
    "many_faults",
    "small_jobs",
    "large_states",
    "processes",
    "scaling",
    "memory",
    "logs",
    "replay",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--graph", help="a large graph file, to run on processes as well")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", JAX_ENABLE_X64="1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in arguments.parts or PARTS:
        module = import_module(f"benchmarks.{part}")
        rows = module.rows(arguments.graph) if part == "processes" else module.rows()
        header = next(rows)
        print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
