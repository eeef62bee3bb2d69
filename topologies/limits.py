"""Limits on input, far above real use, so that a wrong file is refused before memory runs out."""

from consensim.common.errors import InputError

MAX_FILE_BYTES = 128 * 2**20  # also after decompression
MAX_ITEMS = 20_000_000  # cells of a table; values, words or elements of a graph file
MAX_NESTING = 100
MAX_NODES = 100_000
MAX_EDGES = 2_000_000
MAX_COORDINATE = 1e15  # metres; squared distances stay far from overflow


def check_size(*, nodes: int = 0, edges: int = 0, mend: str = "use a smaller graph") -> None:
    """Refuse a graph with too many nodes or edges."""
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise InputError(f"the graph has more than the limit of {limit:,} {what}; {mend}")


def check_items(count: int) -> None:
    """Refuse a file that holds too many separate values."""
    if count > MAX_ITEMS:
        raise InputError(f"holds more than the limit of {MAX_ITEMS:,} values; use a part of it")


def check_bytes(count: int) -> None:
    """Refuse a file that holds too much text."""
    if count > MAX_FILE_BYTES:
        size = f"{MAX_FILE_BYTES / 2**20:g} MiB"
        raise InputError(f"holds more than the limit of {size} of text; use a part of it")


def check_nesting(depth: int) -> None:
    """Refuse brackets or elements that are nested too deeply."""
    if depth > MAX_NESTING:
        raise too_deep()


def too_deep() -> InputError:
    """The refusal of what is nested too deeply."""
    return InputError(f"is nested deeper than the limit of {MAX_NESTING} levels; flatten it")
