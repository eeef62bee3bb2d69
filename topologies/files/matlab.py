"""The table in a MATLAB file: a matrix, a cell array, a struct, or vectors of one length."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from consensim.common.errors import InputError, suggest
from consensim.common.wording import listed, quoted
from topologies import limits
from topologies.files.tables import Columns, Content
from topologies.files.text import marked_encoding

Variables = dict[str, Any]

_OBJECTS = (
    "a table, string, datetime or other MATLAB object, which only MATLAB can read; "
    "save plain arrays, or write the table with writetable"
)


def recognises(path: Path, data: bytes) -> bool:
    """Version 4 has no signature. Octave also writes plain text under the same suffix."""
    signed = data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")
    binary = b"\0" in data[:128] and not marked_encoding(data)
    named = path.suffix.lower() == ".mat"
    return signed or data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or (named and binary)


def read(data: bytes, variable: str | None) -> tuple[Content, list[str]]:
    """`variable` is a name, a field such as `log.ranges`, or several of these between commas."""
    variables = _load(data)
    if variable is None:
        content, skipped = _only_table(variables, "")
    else:
        named = {name.strip(): _find(variables, name.strip()) for name in variable.split(",")}
        content, skipped = (
            (_side_by_side(named), []) if len(named) > 1 else _content(*named.popitem())
        )
    return content, [f"skipped the single values {listed(skipped)}"] if skipped else []


def _load(data: bytes) -> Variables:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("is a MATLAB 7.3 (HDF5) file; save it again with save(..., '-v7')")
    try:
        with warnings.catch_warnings(action="error"):  # An unreadable variable is only a warning.
            for about_scipy in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", about_scipy)
            # Before 1.18, SciPy gives every object this name.
            warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
            _check_sizes(whosmat, data)
            found = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception:  # The library lets through whatever its parsers raise.
        mend = "copy it again, or save it with save(..., '-v7')"
        raise InputError(f"is a damaged or incomplete MATLAB file; {mend}") from None
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _check_sizes(whosmat: Any, data: bytes) -> None:
    try:
        listing = whosmat(io.BytesIO(data))
    except TypeError:  # An object has no size to list.
        return
    limits.check_items(sum(math.prod(shape) for _, shape, kind in listing if kind != "sparse"))


def _is_object(value: Any) -> bool:
    return type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction")


def _fields(value: Any) -> Variables:
    """A struct's fields, each a column in an array of structs. Any other value has none."""
    if _is_object(value) or not value.dtype.names or not value.size:
        return {}
    return {n: value[n].flat[0] if value.size == 1 else value[n] for n in value.dtype.names}


def _find(variables: Variables, name: str) -> Any:
    for part in name.split("."):
        if part not in variables:
            if any(map(_is_object, variables.values())):
                raise InputError(f"has no variable {quoted(name)}, unless it is {_OBJECTS}")
            mend = suggest(part, variables) if variables else "name a variable or a struct's field"
            raise InputError(f"has no variable {quoted(name)}; {mend}")
        variables = _fields(value := variables[part])
    return value


def _is_setting(value: Any) -> bool:
    """Whether it is a single number or text, as is often saved beside the data."""
    return not (_is_object(value) or _fields(value)) and math.prod(value.shape) <= 1


def _is_vector(value: Any) -> bool:
    plain = isinstance(value, np.ndarray) and not value.dtype.names
    return plain and value.size == max(value.shape)


def _only_table(variables: Variables, prefix: str) -> tuple[Content, list[str]]:
    """The one table among the variables, and the names of the single values beside it."""
    if any(map(_is_object, variables.values())):
        raise InputError(f"holds {_OBJECTS}")
    arrays = {prefix + name: value for name, value in variables.items() if not _is_setting(value)}
    settings = [prefix + name for name in variables if prefix + name not in arrays]
    if not arrays:
        raise InputError("holds no matrix or vector; save the data in it")
    if len(arrays) == 1:
        content, skipped = _content(*arrays.popitem())
        return content, settings + skipped
    if all(map(_is_vector, arrays.values())) and len({v.size for v in arrays.values()}) == 1:
        return _side_by_side(arrays), settings
    sizes = ", ".join(f"{name} ({_size(value)})" for name, value in list(arrays.items())[:20])
    first, second, *_ = arrays
    raise InputError(
        f'has the variables {sizes}; choose one, as in variable = "{first}", '
        f'or several to stand side by side, as in variable = "{first}, {second}"'
    )


def _size(value: Any) -> str:
    return "×".join(map(str, value.shape))


def _content(name: str, value: Any) -> tuple[Content, list[str]]:
    if sparse.issparse(value) and value.dtype.kind != "c":
        return sparse.coo_array(value, dtype=float), []
    if fields := _fields(value):
        return _only_table(fields, f"{name}.")
    columns = _columns(name, value)
    if value.size and value.dtype.kind in "biuf":
        return Columns((), columns), []
    return list(zip(*columns, strict=True)), []  # The first row may hold titles.


def _side_by_side(arrays: Variables) -> Columns:
    """Each is titled with its name, and the columns of a matrix `r` with r_1, r_2 and so on."""
    titles, columns = [], []
    for name, value in arrays.items():
        own, title = _columns(name, value), name.rpartition(".")[2]
        titles += [title] if len(own) == 1 else [f"{title}_{i + 1}" for i in range(len(own))]
        columns += own
    if len(set(map(len, columns))) != 1:
        sizes = listed([f"{name} ({_size(value)})" for name, value in arrays.items()])
        raise InputError(f"the variables {sizes} differ in their number of rows; make them equal")
    return Columns(titles, columns)


def _columns(name: str, value: Any) -> list[Any]:
    if _is_object(value):
        raise InputError(f"{name} is {_OBJECTS}")
    if sparse.issparse(value) or value.ndim > 2 or value.dtype.kind not in "biufUO":
        raise InputError(
            f"{name} ({_size(value)}) is no table; save a full, real matrix of two dimensions"
        )
    limits.check_items(value.size)
    columns = [value.ravel()] if _is_vector(value) else value.T
    if value.dtype.kind == "O":
        return [[_single(name, cell) for cell in column] for column in columns]
    return list(columns)


def _single(name: str, cell: Any) -> object:
    if sparse.issparse(cell) or cell.size > 1 or cell.dtype.kind not in "biufU":
        raise InputError(f"{name} has a cell that is not one number or text; give each its own")
    return cell.item() if cell.size else None
