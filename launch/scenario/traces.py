"""Recorded link traces: a table of `seq,delay`, or the output of ping."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from launch.scenario import limits
from network.arrays import Array, Mask
from topologies.cells import plain_name
from topologies.errors import InputError
from topologies.tables import parse_table
from topologies.text import read_text

_REPLY = re.compile(r"\b(?:time|Zeit|temps|tiempo|时间) ?([=<]) ?(\d+(?:[.,]\d+)?) ?ms", re.I)
_SEQUENCE = re.compile(r"\b(?:icmp_)?(?:seq|req)[= ](\d+)")
_NO_REPLY = re.compile(
    r"timed out|unreachable|General failure|Zeitüberschreitung|Délai d|agotado|请求超时", re.I
)
_SENT = re.compile(r"(\d+) packets transmitted")
_WRAP = 2**16
_DELAY_NAMES = ("delay", "rtt", "latency", "ping")


@dataclass(frozen=True)
class LinkTrace:
    """Each packet's delay, in `unit` if the file names one; NaN where it was lost."""

    delays: Array
    unit: str

    @property
    def lost(self) -> Mask:
        return np.isnan(self.delays)

    @property
    def usual_tick(self) -> float:
        """Twice the median, so that an ordinary packet is on time. Without a unit, 1."""
        seen = self.delays[~self.lost]
        return (2 * float(np.median(seen)) if self.unit and len(seen) else 0) or 1.0

    def ticks(self, tick: float | None) -> Array:
        """The whole ticks that each packet takes."""
        ticks = np.floor(self.delays / (tick or self.usual_tick) + 1e-9)
        if (ticks > limits.MAX_DELAY).any():
            raise InputError(f"tick is too short: delays exceed {limits.MAX_DELAY:,} ticks")
        return ticks


def read_trace(path: Path, encoding: str | None = None) -> LinkTrace:
    text = read_text(path, encoding=encoding)
    if _REPLY.search(text) or _SENT.search(text):
        return LinkTrace(_from_ping(path, text), "ms")
    table = parse_table(text, path)
    if not table.rows:
        raise InputError(f"{path}: has a header but no rows")
    names = [plain_name(name) for name in table.header or ()]
    seq = table.column("seq", "sequence", "icmp_seq", "packet", "n")
    named = [i for i, name in enumerate(names) if name.startswith(_DELAY_NAMES)]
    if len(named) != 1 and (table.width != 2 or (names and seq is None)):
        raise InputError(f"{path}: needs the columns seq and delay, or to be the output of ping")
    seq = seq if names else 0
    column = named[0] if len(named) == 1 else 1 - (seq or 0)
    delays = table.numbers(column)
    if (negative := delays < 0).any():
        line = table.lines[int(negative.argmax())]
        raise InputError(f"{path}: line {line}: the delay is negative; leave a lost one blank")
    numbers = np.arange(float(len(delays))) if seq is None else table.numbers(seq)
    if (broken := ~(numbers == np.rint(numbers))).any():
        line = table.lines[int(broken.argmax())]
        raise InputError(f"{path}: line {line}: seq must be a whole number")
    suffix = re.search(r"[_ ](ms|us|s)$", table.header[column].lower()) if table.header else None
    unit = table.unit(column) or (suffix[1] if suffix else "")
    return LinkTrace(_in_sequence(path, numbers, delays), unit)


def _from_ping(path: Path, text: str) -> Array:
    """Unix numbers its replies, so a gap is a loss; Windows prints a line for each packet."""
    numbered = _SEQUENCE.search(text) is not None
    first = 0 if re.search(r"seq[= ]0\b|\): \d+ data bytes", text) else 1
    found: list[tuple[int, float]] = []
    for line in text.splitlines():
        reply, sequence = _REPLY.search(line), _SEQUENCE.search(line)
        delay = float(reply[2].replace(",", ".")) / (1 + (reply[1] == "<")) if reply else np.nan
        if sequence:
            number, last = int(sequence[1]), found[-1][0] if found else int(sequence[1])
            found.append((number + _WRAP * round((last - number) / _WRAP), delay))
        elif not numbered and (reply or _NO_REPLY.search(line)):
            found.append((first + len(found), delay))
    if len(totals := _SENT.findall(text)) > 1:
        raise InputError(f"{path}: holds {len(totals)} runs of ping; keep one")
    if totals:
        found += [(first, np.nan), (first + int(totals[0]) - 1, np.nan)]
    return _in_sequence(path, *np.array(found, dtype=float).T)


def _in_sequence(path: Path, numbers: Array, delays: Array) -> Array:
    """A number that is missing was lost. Of one that is repeated, the quickest counts."""
    if np.ptp(numbers) >= limits.MAX_TRACE:
        raise InputError(f"{path}: spans more than {limits.MAX_TRACE:,} packets; use a part of it")
    ordered = np.full(int(np.ptp(numbers)) + 1, np.nan)
    np.fmin.at(ordered, (numbers - numbers.min()).astype(int), delays)
    return ordered
