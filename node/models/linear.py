"""Linear targets and sensors.

Keys:
    R: The covariance of the measurement noise.
    R_bound: An upper bound of `R`, for the robust estimators. Default: `R`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from node.gaussian.rule import linear_map
from node.models.base import Fixed, Motion, Noise, Sensor, Site, numbered
from node.models.matrices import Matrix, bound, covariance, matrix, numbers
from node.models.structure import Coupling, Disturbance, Structure


def linear_target(
    n: int,
    *,
    F: Matrix,
    Q: Matrix,
    G: Matrix | None = None,
    Q_bound: Matrix | None = None,
    state_noise: list[dict[str, Matrix]] | None = None,
    input_noise: list[dict[str, Matrix]] | None = None,
) -> Motion:
    """x ← `F` x + `G` w in every step, whatever its length.

    Keys:
        F: The transition matrix.
        Q: The covariance of the process noise in each step.
        G: The matrix through which the process noise enters. Default: I.
        Q_bound: An upper bound of `Q`, for the robust estimators. Default: `Q`.
        state_noise: The noises α_k of the general linear model, as `[{ F, variance, bound }]`.
        input_noise: The noises β_k of the general linear model, as `[{ G, variance, bound }]`.
    """
    transition = _shaped(F, "F", n, n)
    inputs = np.eye(n) if G is None else _shaped(G, "G", n, None)
    cov = covariance(Q, "Q", inputs.shape[1])
    on_state = tuple(_disturbances(state_noise, "state_noise", "F", transition))
    on_input = tuple(_disturbances(input_noise, "input_noise", "G", inputs))
    structure = Structure(transition, inputs, cov, bound(Q_bound, "Q", cov), on_state, on_input)
    return structured(structure, numbered("x", n), tuple(range(min(n, 2))), tuple(range(n)))


def structured(
    structure: Structure, names: tuple[str, ...], position: tuple[int, ...], scored: tuple[int, ...]
) -> Motion:
    f, noise = Fixed(linear_map(structure.F)), Fixed(structure.G @ structure.Q @ structure.G.T)
    return Motion(f, noise, names, position, scored, structure=structure)


def linear_sensor(
    site: Site,
    *,
    H: Matrix,
    R: Matrix,
    D: Matrix | None = None,
    R_bound: Matrix | None = None,
    state_noise: list[Matrix] | None = None,
) -> Sensor:
    """`H` x + `D` w, where w is the process noise of a `linear` target.

    Keys:
        H: The measurement matrix.
        D: The matrix through which the process noise enters a reading. Default: 0.
        state_noise: A matrix H_k for each entry of the target's `state_noise`.
    """
    rows, structure = matrix(H, "H", len(site.target.names)), site.target.structure
    if structure is None and (D is not None or state_noise):
        raise InputError('D and state_noise share noise with a target of model "linear"; use one')
    shared = len(structure.on_state) if structure else 0
    if state_noise and len(state_noise) != shared:
        raise InputError(f"state_noise must have a matrix for each of the target's {shared}")
    on_state = tuple(_shaped(H_k, "state_noise", *rows.shape) for H_k in state_noise or ())
    shape = len(rows), len(structure.Q) if structure else 0
    through = np.zeros(shape) if D is None else _shaped(D, "D", *shape)
    return coupled(site, rows, through, on_state or (0 * rows,) * shared, R, R_bound)


def coupled(
    site: Site, H: Array, D: Array, on_state: tuple[Array, ...], R: Matrix, R_bound: Matrix | None
) -> Sensor:
    own, structure = covariance(R, "R", len(H)), site.target.structure
    noise = Noise(own + D @ structure.Q @ D.T if structure else own)
    coupling = Coupling(H, D, on_state, own, bound(R_bound, "R", own))
    return Sensor(linear_map(H), noise, numbered("z", len(H)), coupling)


def position_sensor(site: Site, *, R: Matrix, R_bound: Matrix | None = None) -> Sensor:
    """The position of the target."""
    target = site.target
    rows = np.eye(len(target.names))[list(target.position)]
    sensor = linear_sensor(site, H=rows.tolist(), R=R, R_bound=R_bound)
    return replace(sensor, names=tuple(target.names[i] for i in target.position))


def disturbance(multiplied: Array, variance: Any, limit: Any, key: str) -> Disturbance:
    if not all(isinstance(v, int | float) for v in (variance, limit)) or not 0 <= variance <= limit:
        raise InputError(f"{key} must be a number of at least 0, and at most its bound")
    return Disturbance(multiplied, variance, limit)


def _disturbances(
    tables: list[dict[str, Matrix]] | None, key: str, letter: str, like: Array
) -> Iterator[Disturbance]:
    for index, table in enumerate(tables or ()):
        if table.keys() - {"bound"} != {letter, "variance"}:
            raise InputError(f"{key}.{index} needs {letter} and variance, and may have bound")
        multiplied = _shaped(table[letter], f"{key}.{index}.{letter}", *like.shape)
        limit = table.get("bound", table["variance"])
        yield disturbance(multiplied, table["variance"], limit, f"{key}.{index}.variance")


def _shaped(value: Matrix, key: str, rows: int, columns: int | None) -> Array:
    """A matrix of this shape. A flat list is a row, or a column where only that fits."""
    result = numbers(value, key)
    result = result.reshape((1, -1) if rows == 1 else (-1, 1)) if result.ndim < 2 else result
    if result.shape != (rows, columns or result.shape[1]):
        wanted = f"be {rows} by {columns}" if columns else f"have {rows} rows"
        raise InputError(f"{key} is {len(result)} by {result.shape[1]}; it must {wanted}")
    return result
