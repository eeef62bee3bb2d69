import tomllib

import numpy as np
import pytest

import consensim
from launch.recordings.links.fitting import fit
from launch.recordings.links.traces import LinkTrace, read_trace
from tests.support.commands import cli
from tests.support.scenarios import DATA, field, inline, measured, needs_data

nan = np.nan

LINUX = """PING h (10.0.0.1) 56(84) bytes of data.
[1710417600.1] 64 bytes from 10.0.0.1: icmp_seq=2 ttl=64 time=12.0 ms
64 bytes from 10.0.0.1: icmp_seq=2 ttl=64 time=19.0 ms (DUP!)
From 10.0.0.9 icmp_seq=3 Destination Host Unreachable
64 bytes from 10.0.0.1: icmp_seq=4 ttl=64 time=0.500 ms

--- h ping statistics ---
5 packets transmitted, 2 received, +1 duplicates, 60% packet loss, time 4005ms
rtt min/avg/max/mdev = 0.500/10.500/19.000/7.1 ms
"""
MACOS = """PING h (10.0.0.1): 56 data bytes
Request timeout for icmp_seq 0
Request timeout for icmp_seq 1
64 bytes from 10.0.0.1: icmp_seq=1 ttl=64 time=12.000 ms
64 bytes from 10.0.0.1: icmp_seq=3 ttl=64 time=0.500 ms
^C
--- h ping statistics ---
5 packets transmitted, 2 packets received, 60.0% packet loss
"""
WINDOWS = """C:\\>ping -n 5 h

Pinging h [10.0.0.1] with 32 bytes of data:
{lost}
Reply from 10.0.0.1: bytes=32 {time}=12{ms} TTL=64
Reply from 10.0.0.9: Destination host unreachable.
Reply from 10.0.0.1: bytes=32 {time}<1{ms} TTL=64
{lost}

Ping statistics for 10.0.0.1:
    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 12ms, Average = 6ms
"""


def windows(lost, time, ms, encoding):
    return WINDOWS.format(lost=lost, time=time, ms=ms).replace("\n", "\r\n").encode(encoding)


SAVED = {
    "linux": LINUX,
    "pasted": "\x1b[32m" + LINUX.replace(" ", "\xa0"),
    "macos": MACOS,
    "windows": windows("Request timed out.", "time", "ms", "utf-16"),
    "german": windows("Zeitüberschreitung der Anforderung.", "Zeit", "ms", "cp850"),
    "russian": windows("Превышен интервал ожидания для запроса.", "время", "мс", "cp866"),
    "chinese": windows("请求超时。", "时间", "ms", "gbk"),
    "table": "# from ping, time=12 ms\nseq,delay_ms\n1,\n2,12\n4,0.5\n5,",
    "shuffled": "RTT (ms);Seq\n0,5;4\n12;2\n;5\nNaN;1",
    "flagged": "seq,rtt_ms,lost\n1,0,1\n2,12,0\n3,0,1\n4,0.5,0\n5,0,1",
    "wrapped": "seq,delay_ms\n65534,\n65535,12\n1,0.5\n2,",
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "trace.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "trace.txt"

    return save


@pytest.mark.parametrize("name", SAVED)
def test_every_form_of_a_trace_gives_the_same_packets(saved, name):
    trace = read_trace(saved(SAVED[name]))
    np.testing.assert_array_equal(trace.delays, [nan, 12, nan, 0.5, nan])
    assert trace.unit == "ms"


def test_an_excerpt_of_ping_whose_counter_wraps_loses_nothing(saved):
    lines = [f"64 bytes from h: icmp_seq={n} ttl=64 time=1 ms" for n in (65535, 0, 1)]
    text = "\n".join([*lines, "65537 packets transmitted"])
    assert read_trace(saved(text)).delays.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINUX * 2, "2 runs of ping"),
        ("0 packets transmitted", "sent nothing"),
        ("seq,delay\n1,5\n2,-1", "line 3: the delay is negative"),
        ("seq,delay\n1,5\n2.5,1", "line 3: seq must be a whole number"),
        ("seq,delay\n1,5\n2,5\n1,6\n2,6", "repeats its seq numbers"),
        ("seq,delay\n1,5\n1e9,5", "limit"),
        ("delay\n5\n\n6", "line 3 could be a lost packet"),
        ("a,b,c\n1,2,3", "needs the columns seq and delay"),
    ],
)
def test_a_doubtful_trace_is_refused(saved, text, message):
    with pytest.raises(consensim.InputError, match=rf"trace\.txt: .*{message}"):
        read_trace(saved(text))


def test_a_trace_is_played_back_with_its_losses(saved, tmp_path):
    delay = {"model": "trace", "file": saved("1,0\n2,\n3,25\n4,0"), "tick": 10, "start": 0}
    inline(field(steps=5, links={"sensing": {"delay": delay}}), out=tmp_path / "out")
    arrivals = {taken: step for step, taken, node, _ in measured(tmp_path / "out") if node == "1"}
    assert arrivals == {1: 1, 3: 5, 4: 4, 5: 5}


def test_a_fit_has_the_statistics_of_its_trace():
    found = fit(LinkTrace(np.array([0, 0, nan, nan, nan, 0, 2, nan, 2, 0]), ""), None, 4)
    assert found["loss"] == {"model": "gilbert-elliott", "rate": 0.4, "burst": 2}
    assert found["delay"]["values"] == [0, 2]
    assert found["delay"]["transition"] == [[0.75, 0.25], [0.5, 0.5]]


@pytest.mark.parametrize(
    "delays",
    [[1], ["NaN"] * 3, ["NaN", 1, "NaN"], [1] + ["NaN"] * 2999, [*range(40), 7, 3, "NaN", 0]],
    ids=["one", "all lost", "no bursts", "nearly all lost", "many delays"],
)
def test_what_fit_prints_loads_as_a_link_table(saved, delays):
    trace = saved("seq,delay\n" + "\n".join(f"{n},{d}" for n, d in enumerate(delays)))
    link = consensim.load(field() | tomllib.loads(cli("fit", trace).stdout)).links.peer["1"]["2"]
    chain = link.loss.chains[0] if link.loss else None
    rate = chain.stationary @ chain.values if chain else 0
    assert rate == pytest.approx(delays.count("NaN") / len(delays), abs=1e-6)


@needs_data
def test_the_starlink_trace_has_its_published_statistics():
    printed = cli("fit", DATA / "traces" / "starlink.csv").stdout
    assert "10,337 packets, 3.26% lost, mean burst 16.85" in printed
    assert consensim.load(field() | tomllib.loads(printed)).links.peer["1"]["2"].loss
