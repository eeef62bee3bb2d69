"""The output of ping on Linux, macOS and Windows, in any language."""

import re

import numpy as np

from network.arrays import Array
from topologies.errors import InputError

WRAP = 2**16

# The statistics at the end have a space before their equals signs.
_REPLY = re.compile(r"[^\s=<]([=<])(\d{1,9}(?:[.,]\d+)?)\s?(?:ms\b|[^\s\d]{1,5} TTL=)", re.I)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq[= ]|seq=)(\d{1,9})\b")
_NO_REPLY = re.compile(r"timed out|unreachable|General failure|TTL expired", re.I)
_SENT = re.compile(r"\b(\d{1,12}) packets transmitted")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_START = re.compile(r"^PING6?[ (].*", re.M)


def is_output(text: str) -> bool:
    lines = (line for line in text[:100_000].split("\n") if not line.startswith("#"))
    signs = _REPLY, _SENT, re.compile(r"icmp_seq[= ]\d|^Request timed out")
    return any(sign.search(line) for line in lines for sign in signs)


def packets(text: str) -> tuple[Array, Array]:
    """Sequence numbers, and delays in milliseconds with NaN for a lost packet."""
    text = _COLOUR.sub("", text).replace("\xa0", " ")
    found = _numbered(text) if _SEQUENCE.search(text) or _SENT.search(text) else _listed(text)
    if not found:
        raise InputError("is the output of a ping that sent nothing; record it again")
    numbers, delays = np.array(found, dtype=float).T
    return numbers, delays


def unwrapped(numbers: Array) -> Array:
    return np.unwrap(numbers, period=WRAP)


def _delay(line: str) -> float:
    """`time<1ms` counts as half of that."""
    reply = _REPLY.search(line)
    return float(reply[2].replace(",", ".")) / (1 + (reply[1] == "<")) if reply else np.nan


def _numbered(text: str) -> list[tuple[float, float]]:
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


def _listed(text: str) -> list[tuple[float, float]]:
    """Windows prints a line per packet, between a title and statistics that end in colons."""
    delays: list[float] = []
    pinging = False
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith(("#", "^C", "Control-")):
            continue
        if line.endswith((":", "：")):
            pinging = not delays
        elif (answered := _REPLY.search(line)) or pinging or _NO_REPLY.search(line):
            delays.append(_delay(line))
            pinging = pinging or bool(answered)
    return list(enumerate(delays))
