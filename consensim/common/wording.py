"""The pieces that messages and notes are made of."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from consensim.common.errors import InputError


def printable(text: str) -> str:
    """With escapes in place of the characters that would act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """A user's value, kept short and printable."""
    text = str(value)
    return f'"{printable(text[:60])}{"…" if len(text) > 60 else ""}"'


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "edge"), counted(1200, "edge")
    ('1 edge', '1,200 edges')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names.

    >>> listed(["a", "b", "c"], most=2)
    '"a", "b" and 1 more'
    """
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name in front of every refusal raised inside that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise InputError(f"{path}: {error}") from None


def in_bytes(count: float) -> str:
    """A size to read.

    >>> in_bytes(96), in_bytes(999_700), in_bytes(3.84e9)
    ('96 bytes', '1 MB', '3.8 GB')
    """
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.2g} {unit}" if count < 9.95 else f"{count:,.0f} {unit}"
