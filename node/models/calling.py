"""The ways to call a user's model on `(n, M)` states, and the trial that picks one.

NumPy rarely refuses the wrong shape. Code for one `(n,)` state mixes the columns of many, and
code for `(n, M)` states broadcasts an `(n,)` state into a matrix. So the ways are compared.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from network.user_code.plugins import describe

Model = Callable[[Array], Any]
Way = Callable[[Model, Array], Array]


def at_once(model: Model, x: Array) -> Array:
    return _rows(model, x).reshape(-1, x.shape[1])


def by_vectors(model: Model, x: Array) -> Array:
    """One `(n,)` state at a time."""
    return np.array([np.ravel(model(state)) for state in x.T.copy()], dtype=float).T


def by_columns(model: Model, x: Array) -> Array:
    """One `(n, 1)` state at a time."""
    return np.hstack([at_once(model, state[:, None]) for state in x.T])


def _rows(model: Model, x: Array) -> Array:
    result = model(x.copy())
    if isinstance(result, list | tuple):
        result = [np.broadcast_to(row, x.shape[1:]) for row in result]
    return np.asarray(result, dtype=float)


class Trial(NamedTuple):
    """What trying a model showed."""

    way: Way
    size: int
    """The number of components that it returns."""
    notes: list[str]
    notices: list[Notice]


def tried(
    name: str, model: Model, states: Array, size: int | None, later: Iterable[Model]
) -> Trial:
    """Find how to call the model: at once only if that agrees with one state at a time.

    Args:
        states: Distinct states, with x0 first.
        size: The number of components that it returns, if the scenario states that.
        later: The model in later steps, where it may take other branches.
    """
    with np.errstate(all="ignore"):
        way, notes, notices = _one_at_a_time(name, model, states, size)
        expected = way(model, states)
        if not np.isfinite(expected[:, 0]).all():
            raise InputError(f"model returns {expected[:, 0]} at target.x0; it must return numbers")
        far = states[:, :1] + 20 * (states - states[:, :1])
        others = [(model, far), *((then, states) for then in later)]
        if not _alike(way(model, states), expected):
            text = (
                f"{name} gives different results for the same state, so it draws its own noise or "
                "keeps state, and no seed repeats the result. Return the value without noise; "
                "consensim adds that from Q or R"
            )
            notices.append(Notice("random-model", text))
        elif _vectorises(model, states, expected) and all(_agrees(way, *each) for each in others):
            way = at_once
        else:
            notes.append(
                f"{name} does not work on many states at once (an (n, M) array), so it is called "
                f"on one at a time, of shape {_SHAPES[way]}, which is slower"
            )
    return Trial(way, len(expected), notes, notices)


_SHAPES: dict[Way, str] = {by_vectors: "(n,)", by_columns: "(n, 1)"}


def _one_at_a_time(
    name: str, model: Model, states: Array, size: int | None
) -> tuple[Way, list[str], list[Notice]]:
    """The shape of one state that the model was written for, and what to say of that choice."""
    results, errors = dict[Way, Array](), dict[str, Exception]()
    for way in _SHAPES:
        try:
            results[way] = way(model, states)
        except Exception as error:
            errors.setdefault(describe(error), error)
    if not results:
        why = " for the shape (n,), and for (n, 1) with ".join(errors)
        first = next(iter(errors.values()))
        raise InputError(f"model failed on a state near target.x0 with {why}") from first
    if len(results) == 1 or _alike(*results.values()):
        return next(iter(results)), [], []
    sizes = {way: len(result) for way, result in results.items()}
    for_many = _vectorises(model, states, results[by_columns]) and (
        _rows(model, states).shape[-1] == states.shape[1]
    )
    # Broadcasting by accident only ever adds components.
    order: list[Way] = [by_columns, by_vectors] if for_many else [by_vectors, by_columns]
    way = min(order, key=lambda way: (sizes[way] != size, sizes[way] or np.inf))
    if not for_many:
        return way, [], []
    text = (
        f"{name} gives other values for an (n,) state than for (n, M) states, with "
        f"{sizes[by_vectors]} and {sizes[by_columns]} components; it is taken to be written for "
        f"{'(n, M)' if way is by_columns else '(n,)'}"
    )
    if sizes[by_columns] < sizes[by_vectors] and way is by_columns:
        return way, [] if sizes[way] == size else [text], []
    mend = "If it is not, check the size of R or x0, or make it refuse the other shape"
    return way, [], [Notice("ambiguous-model", f"{text}. {mend}")]


def _vectorises(model: Model, states: Array, expected: Array) -> bool:
    """Whether it gives these values at once, for few and many states, square or not."""
    n, most = states.shape
    widths = sorted({1, 2, 3, n, most - 1, most})
    with suppress(Exception):
        results = np.hstack([at_once(model, states[:, :width]) for width in widths])
        return _alike(results, np.hstack([expected[:, :width] for width in widths]))
    return False


def _agrees(way: Way, model: Model, states: Array) -> bool:
    """Whether it gives the same at once. A failure on single states is left for the run to meet."""
    try:
        expected = way(model, states)
    except (Exception, SystemExit):
        return True
    with suppress(Exception):
        return _alike(at_once(model, states), expected)
    return False


def _alike(result: Array, expected: Array) -> bool:
    """Whether they differ by rounding only, measured by the size of each component."""
    if result.shape != expected.shape:
        return False
    sizes = np.where(np.isfinite(expected), np.abs(expected), 0.0).max(axis=1, keepdims=True)
    close = np.isclose(result, expected, rtol=1e-11, atol=0, equal_nan=True)
    return bool((close | (np.abs(result - expected) <= 1e-13 * sizes)).all())
