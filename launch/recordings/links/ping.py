"""The output of ping on Linux, macOS and Windows, in any language."""

import re

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError

WRAP = 2**16

# The statistics at the end have a space after their equals signs.
_TIME = r"([=<])(\d{1,9}(?:[.,]\d+)?)\s?"
_UNIT = r"[^\s\d=<]{1,5}"  # milliseconds, in any language
_REPLIES = tuple(
    re.compile(pattern, re.I)
    for pattern in (
        rf"[^\s=<]{_TIME}ms\b",
        rf"{_TIME}{_UNIT} TTL=",  # Windows
        rf"\bttl=\d+ [^\s=<]{{1,20}}{_TIME}{_UNIT}",  # Linux
        # Windows prints no TTL after an IPv6 address.
        rf"^[^=<:]{{0,60}}:[\da-f]{{0,4}}:[^=<]{{1,90}}(?<!seq){_TIME}{_UNIT}\s*$",
    )
)
# A Linux packet of under 16 bytes has no room for the time at which it was sent.
_UNTIMED = re.compile(r"seq=\d+ (?:ident=\d+ )?(?:ttl|hlim)=\d+")
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq[= ]|seq=)(\d{1,9})\b")
_NO_REPLY = re.compile(r"timed out|unreachable|General failure|TTL expired", re.I)
_SENT = re.compile(r"\b(\d{1,12}) packets transmitted")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_START = re.compile(r"^PING6?[ (].*", re.M)


def is_output(text: str) -> bool:
    lines = (line for line in text[:100_000].split("\n") if not line.startswith("#"))
    signs = *_REPLIES, _SENT, re.compile(r"icmp_seq[= ]\d|^Request timed out")
    return any(sign.search(line) for line in lines for sign in signs)


def packets(text: str) -> tuple[Array, Array]:
    """Sequence numbers, and delays in milliseconds with NaN for a lost packet."""
    text = _plain(text)
    found = (
        _unix_packets(text)
        if _SEQUENCE.search(text) or _SENT.search(text)
        else _windows_packets(text)
    )
    if not found:
        raise InputError("is the output of a ping that sent nothing; record it again")
    numbers, delays = np.array(found, dtype=float).T
    return numbers, delays


def unwrapped(numbers: Array) -> Array:
    return np.unwrap(numbers, period=WRAP)


def untimed(text: str) -> int:
    """The number of replies that state no time."""
    lines = _plain(text).split("\n")
    return sum(1 for line in lines if _UNTIMED.search(line) and not _reply(line))


def _plain(text: str) -> str:
    return _COLOUR.sub("", text).replace("\xa0", " ")


def _reply(line: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.search(line) for pattern in _REPLIES)), None)


def _delay(line: str) -> float:
    """A line's delay. `time<1ms` counts as 0.5, an untimed reply as 0, and no reply as NaN."""
    if reply := _reply(line):
        return float(reply[2].replace(",", ".")) / (1 + (reply[1] == "<"))
    return 0.0 if _UNTIMED.search(line) else np.nan


def _unix_packets(text: str) -> list[tuple[float, float]]:
    """Unix numbers its packets, so a gap is a loss. The first and last lines give the ends."""
    starts, totals = _START.findall(text), _SENT.findall(text)
    if (runs := max(len(starts), len(totals))) > 1:
        raise InputError(f"holds {runs} runs of ping; keep one")
    lines = [(int(m[1]), line) for line in text.split("\n") if (m := _SEQUENCE.search(line))]
    numbers = unwrapped(np.array([number for number, _ in lines], float)).tolist()
    found = [(number, _delay(line)) for number, (_, line) in zip(numbers, lines, strict=True)]
    # Without its first line a log may be an excerpt, and what is missing was not lost.
    if starts and totals != ["0"] and (found or totals):
        from_zero = 0 in numbers or re.search(r"\): \d+ data bytes|^PING6", starts[0])
        first = 0 if from_zero else 1
        found += [(first + k, np.nan) for k in (0, *(int(total) - 1 for total in totals))]
    return found


def _windows_packets(text: str) -> list[tuple[float, float]]:
    """Windows prints a line per packet, between a title and statistics that end in colons."""
    delays: list[float] = []
    pinging = False
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith(("#", "^C", "Control-")):
            continue
        if line.endswith((":", "：")):
            pinging = not delays
        elif (answered := _reply(line)) or pinging or _NO_REPLY.search(line):
            delays.append(_delay(line))
            pinging = pinging or bool(answered)
    return list(enumerate(delays))
