"""Recorded link traces: a table of `seq,delay`, or the output of ping."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.errors import InputError
from consensim.common.wording import naming
from launch.recordings import limits
from launch.recordings.links import ping
from topologies.files.cells import cell_text, plain_name
from topologies.files.formats import read_content
from topologies.files.tables import Table, parse_table

_DELAY_NAMES = ("delay", "rtt", "latency", "ping", "roundtrip")
_SEQUENCE_NAMES = ("seq", "sequence", "seq no", "sequence number", "icmp_seq", "packet", "n")


@dataclass(frozen=True)
class LinkTrace:
    """Each packet's delay, in `unit` if the file names one; NaN where it was lost."""

    delays: Array
    unit: str
    notes: tuple[str, ...] = ()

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
            raise InputError(
                f"tick is too short: delays exceed {limits.MAX_DELAY:,} ticks; raise it"
            )
        return ticks


def read_trace(
    path: Path,
    encoding: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> LinkTrace:
    # Only the digits matter, so a guess of the code page needs no note.
    content, _ = read_content(path, encoding=encoding, sheet=sheet, variable=variable)
    text = content
    if isinstance(content, list):  # ping's output may have been pasted into a workbook.
        text = "\n".join(",".join(map(cell_text, row)) for row in content)
    with naming(path):
        if isinstance(text, str) and ping.is_output(text):
            untimed = ping.untimed(text)
            note = (
                f"{path.name} has no time for {untimed:,} of its replies, so their delay is taken "
                "as 0; to record delays, ping with -s 16 or more"
            )
            return LinkTrace(_in_sequence(*ping.packets(text)), "ms", (note,) if untimed else ())
        return _from_table(parse_table(content, path))


def _from_table(table: Table) -> LinkTrace:
    if not table.rows:
        raise InputError("has a header but no rows; add the data")
    names = [plain_name(name) for name in table.header or ()]
    seq = table.column(*_SEQUENCE_NAMES) if names else 0
    named = [i for i, name in enumerate(names) if name.startswith(_DELAY_NAMES)]
    if len(named) != 1 and (table.width != 2 or seq is None):
        raise InputError("needs the columns seq and delay, or to be the output of ping")
    column = named[0] if len(named) == 1 else 1 - (seq or 0)
    delays = table.numbers(column)
    if (flag := table.column("lost", "loss", "dropped")) is not None:
        delays[[row[flag].lower() in ("1", "true", "yes") for row in table.rows]] = np.nan
    if (negative := delays < 0).any():
        line = table.lines[int(negative.argmax())]
        raise InputError(f"line {line}: the delay is negative; leave a lost one blank")
    if table.width == 1 and (gaps := np.diff(table.lines) > 1).any():
        line = table.lines[int(gaps.argmax())] + 1
        raise InputError(f"line {line} could be a lost packet; write NaN for one, or add seq")
    numbers = np.arange(float(len(delays))) if seq is None else table.numbers(seq)
    if (broken := ~(numbers == np.rint(numbers))).any():
        raise InputError(f"line {table.lines[int(broken.argmax())]}: seq must be a whole number")
    if 4 * len(np.unique(numbers)) < 3 * len(numbers) or _wraps(numbers):
        numbers = ping.unwrapped(numbers)
        if 4 * len(np.unique(numbers)) < 3 * len(numbers):
            raise InputError("repeats its seq numbers, as joined traces do; keep one trace")
    return LinkTrace(_in_sequence(numbers, delays), table.unit(column))


def _wraps(numbers: Array) -> bool:
    """Whether a 16-bit counter runs over."""
    return bool(numbers.max() < ping.WRAP and (np.diff(numbers) < -0.9 * ping.WRAP).any())


def _in_sequence(numbers: Array, delays: Array) -> Array:
    """A number that is missing was lost. Of one that is repeated, the quickest counts."""
    if numbers.max() - limits.MAX_TRACE >= numbers.min():
        raise InputError(f"spans more than the limit of {limits.MAX_TRACE:,} packets; use a part")
    ordered = np.full(int(np.ptp(numbers)) + 1, np.nan)
    np.fmin.at(ordered, (numbers - numbers.min()).astype(int), delays)
    return ordered
