"""Splitting a table's text into rows of cells, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consensim.common.arrays import Mask
from consensim.common.errors import InputError
from topologies import limits
from topologies.files.cells import number
from topologies.files.columns import matches, not_empty, take, to_arrow, to_numpy
from topologies.files.records import Record, Records

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")  # the comma is last because it may be a decimal mark
_STATED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_COMMENT = re.compile(r" *(?:#(?!N/A)|%|//|```)")
_END_COMMENT = re.compile(r"\s#(?:\s[^\"]*)?$")
_WIDE_SPACE = r"[\x{85}\p{Zl}\p{Zp}\x{a0}\x{1680}\x{2000}-\x{200a}\x{202f}\x{205f}\x{3000}]"
_TUPLE = (
    r"(?<!\S)\((?=[^)]{0,200},)(?:[^()]|\([^()]*\)){1,200}\)(?!\S)"  # a node of a networkx grid
)
_ENCLOSED = re.compile(r'"[^"]*"|\{[^{}]*\}|' + _TUPLE)
# Between spaces these are still one cell: quoted text, a networkx attribute dictionary,
# a tuple, a date with its time, and a name with its unit.
_WORD = re.compile(
    r'"((?:[^"]|"")*)"(?!\S)'
    rf"|({_TUPLE}"
    r"|\{[^{}]*\}|\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?)"
)


class Split(NamedTuple):
    """A table's records, and its comment lines split in the same way."""

    rows: Records
    separator: str = ","
    comments: tuple[Record, ...] = ()


def split(text: str) -> Split:
    """Find the separator and split every line that is not blank.

    Arrow cuts the plain lines all at once. The rest, such as comments, are read one by one.
    """
    limits.check_items(text.count("\n"))
    lines = pc.split_pattern(to_arrow([text]), "\n").flatten()
    stated = _STATED.fullmatch(lines[0].as_py())
    separator = stated[1] if stated else _separator(lines[:5000].to_pylist())
    if separator != SPACES:
        limits.check_items(len(lines) - 1 + text.count(separator))
    special = _special_lines(text, lines, separator)
    used = np.zeros(len(lines), bool)  # by the sep= line, or by a record that began above
    used[0] = bool(stated)

    def lines_below(index: int) -> Iterator[str]:
        for below in range(index + 1, len(lines)):
            used[below] = True
            yield lines[below].as_py()

    records, comments, total = [], [], 0
    indices = np.flatnonzero(special).tolist()
    for index, line in zip(indices, take(lines, special).to_pylist(), strict=True):
        if used[index]:
            continue
        if _COMMENT.match(line):
            comments.append(Record(index + 1, _unquoted_cells(line.strip(), separator)))
        elif any(cells := _cells(index + 1, line, lines_below(index), separator)):
            records.append(Record(index + 1, cells))
            limits.check_items(total := total + len(cells))
    rows = _merged(_plain_records(text, lines, separator)[~special & ~used], Records.of(records))
    limits.check_items(int(rows.counts.sum()))
    return Split(rows, separator, tuple(comments))


def _special_lines(text: str, lines: Any, separator: str) -> Mask:
    """Those that need more than cutting at the separator and dropping quotes."""
    if separator not in (*_SEPARATORS, SPACES):
        return np.ones(len(lines), bool)
    signs = {"#": "#", "%": "^ *%", "/": "^ *//", "`": "^ *`"}
    if separator == SPACES:
        signs |= {sign: re.escape(sign) for sign in '"{(['} | {":": r"-\S\S \S\S:"}
    patterns = [pattern for sign, pattern in signs.items() if sign in text]
    patterns += [] if text.isascii() else [_WIDE_SPACE]
    special = matches(lines, "|".join(patterns)) if patterns else np.zeros(len(lines), bool)
    if '"' in text and separator != SPACES:
        cell = f'(?: *"[^"{separator}]*"|[^"{separator}]*)'
        special |= ~matches(lines, f"^{cell}(?:[{separator}]{cell})*$")
    return special


def _plain_records(text: str, lines: Any, separator: str) -> Records:
    """One for each line. That of a blank line has no cells."""
    if '"' in text:
        lines = pc.replace_substring(lines, '"', "")
    if separator == SPACES:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    cells, ends = rows.flatten(), to_numpy(rows.offsets).astype(np.intp)
    if separator != SPACES and any(space in text for space in " \t\v\f\r".replace(separator, "")):
        cells = pc.ascii_trim_whitespace(cells)
    written = np.logical_or.reduceat(not_empty(cells), ends[:-1])
    return Records(cells, ends[:-1], np.diff(ends) * written, np.arange(1, len(ends)))


def _merged(plain: Records, special: Records) -> Records:
    """Both in the order of their lines, without the blank ones."""
    both = Records(
        pa.concat_arrays([plain.cells, special.cells]),
        np.r_[plain.starts, special.starts + len(plain.cells)],
        np.r_[plain.counts, special.counts],
        np.r_[plain.lines, special.lines],
    )
    order = both.lines.argsort(kind="stable")
    merged: Records = both[order[both.counts[order] > 0]]
    return merged


def _cells(at: int, line: str, following: Iterator[str], separator: str) -> list[str]:
    if "#" in line and (comment := _END_COMMENT.search(line)):
        # After a real separator, "Mast # 2,5" is more likely a name than a comment.
        last = separator == SPACES or separator not in comment[0]
        line = line[: comment.start()] if last else line
    if '"' not in line or separator == SPACES:
        return _unquoted_cells(line, separator)
    return _quoted_cells(at, line, following, separator)


def _unquoted_cells(line: str, separator: str) -> list[str]:
    if separator != SPACES:
        return [cell.strip() for cell in line.split(separator)]
    return [word or inner.replace('""', '"').strip() for inner, word in _WORD.findall(line)]


def _quoted_cells(at: int, line: str, following: Iterator[str], separator: str) -> list[str]:
    """One record, which takes further lines for as long as a quote is open."""
    unclosed = InputError(f"line {at} opens a quote that is never closed; close or remove it")

    def source() -> Iterator[str]:
        yield line + "\n"
        for more in following:
            yield more + "\n"
        raise unclosed

    try:
        record = next(csv.reader(source(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise unclosed from None
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{separator} cannot separate cells; mend the sep= line") from None
    return [cell.strip() for cell in record]


def _separator(lines: list[str]) -> str:
    """The mark that cuts most lines into the same number of cells."""
    content = islice((x for x in lines if x.strip() and not _COMMENT.match(x)), 200)
    sample = [_END_COMMENT.sub("", _ENCLOSED.sub("q", line[:100_000])) for line in content]
    # A tab beside another separator only lines the columns up.
    sample = [re.sub(r"(?<=[,;])\t+|\t(?=[,;])", "", line) for line in sample]
    scores = {mark: _regularity(sample, mark) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return SPACES if _regularity([" ".join(line.split()) for line in sample], " ") else ","
    if best == "," and (_spaced_decimal_commas(sample) or _commas_within_words(sample)):
        return SPACES
    return SPACES if best == "\t" and _aligned_with_tabs(sample) else best


def _regularity(sample: list[str], mark: str) -> int:
    """How many lines have the commonest count of `mark`; 0 unless it is in half of them."""
    counts = [line.count(mark) for line in sample]
    # Titles stand above the table, so the lower lines tell whether the mark is used.
    lower = counts[len(counts) // 2 :]
    if not lower or 2 * sum(map(bool, lower)) < len(lower):
        return 0
    return max(Counter(filter(None, counts)).values())


def _spaced_decimal_commas(sample: list[str]) -> bool:
    """Whether the lines read like `a 1,5 2,5`."""
    rows = [line.split() for line in sample[len(sample) // 2 :]]
    return all(
        len(row) > 2 and all(w[-1] != "," and number(w) is not None for w in row if "," in w)
        for row in rows
    )


def _commas_within_words(sample: list[str]) -> bool:
    """Whether only spaces split every line alike, as in `Leeds,UK York 2`."""
    rows = [_unquoted_cells(line, SPACES) for line in sample]
    commas = [line.count(",") for line in sample]
    if len(set(map(len, rows))) > 1 or len(rows[0]) < 2 or len(set(commas)) == 1:
        return False
    if any(word != word.strip(",") for row in rows for word in row):
        return False
    # Ragged rows of names such as "New York" may split alike by chance, so it takes a further
    # sign: a row without a comma, or a last column of numbers. The first line may be a title.
    weighted = ["," not in row[-1] and number(row[-1]) is not None for row in rows]
    return 0 in commas[1:] or (all(weighted[1:]) and (weighted[0] or len(set(commas[1:])) > 1))


def _aligned_with_tabs(sample: list[str]) -> bool:
    """Whether tabs and spaces are mixed as padding, so that only the words form columns."""
    tabs = {line.count("\t") for line in sample}
    words = {len(line.split()) for line in sample}
    if len(words) != 1:
        return False
    indented = all(line.startswith("\t") for line in sample)
    return len(tabs) > 1 or indented or all(map(_has_spaced_numbers, sample))


def _has_spaced_numbers(line: str) -> bool:
    groups = (cell.split() for cell in line.split("\t"))
    return any(len(words) > 1 and None not in map(number, words) for words in groups)
