"""The least that a consensus loop on pyzmq and msgpack can do: Metropolis rounds on a grid."""

import os
import resource
import sys
import tempfile
import time

import msgpack
import numpy as np
import zmq

SIZE = 14  # numbers in a message, as in the information vector of a four-component state


def neighbours(node: int, rows: int, cols: int) -> list[int]:
    row, col = divmod(node, cols)
    around = (row - 1, col), (row, col - 1), (row, col + 1), (row + 1, col)
    return [r * cols + c for r, c in around if 0 <= r < rows and 0 <= c < cols]


def serve(node: int, rows: int, cols: int, rounds: int, folder: str, out: int, go: int) -> None:
    context, near = zmq.Context(), neighbours(node, rows, cols)
    weights = {j: 1 / (1 + max(len(near), len(neighbours(j, rows, cols)))) for j in near}
    pull, pushes = context.socket(zmq.PULL), [context.socket(zmq.PUSH) for _ in near]
    pull.bind(f"ipc://{folder}/{node}")
    os.write(out, b"\n")
    os.read(go, 1)
    for push, j in zip(pushes, near, strict=True):
        push.connect(f"ipc://{folder}/{j}")
    a, early = np.full(SIZE, float(node)), dict[int, list[tuple[int, bytes]]]()
    for round in range(-rows - cols, rounds):  # Those before 0 warm the connections up.
        if round == 0:
            a, began = np.full(SIZE, float(node)), time.monotonic()
        data = msgpack.packb((node, round, a.tobytes()))
        for push in pushes:
            push.send(data)
        while len(early.setdefault(round, [])) < len(near):
            sender, when, value = msgpack.unpackb(pull.recv())
            early.setdefault(when, []).append((sender, value))
        a = a + sum(weights[j] * (np.frombuffer(value) - a) for j, value in early.pop(round))
    os.write(out, f"{node} {began} {time.monotonic()} {a[0]}\n".encode())
    os.read(go, 1)


def main(rows: int, cols: int, rounds: int) -> None:
    """Print the seconds that the rounds took, and node 0's value after them."""
    nodes, (results, out), (go, start) = rows * cols, os.pipe(), os.pipe()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder, os.fdopen(results) as lines:
        for node in range(nodes):
            if not os.fork():
                try:
                    os.close(start)
                    serve(node, rows, cols, rounds, folder, out, go)
                finally:
                    os._exit(0)
        for _ in range(nodes):
            lines.readline()
        os.write(start, bytes(nodes))
        found = np.array(sorted([*map(float, lines.readline().split())] for _ in range(nodes)))
        os.close(start)
        for _ in range(nodes):
            os.wait()
    print(np.mean(found[:, 2] - found[:, 1]), found[0, 3])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
