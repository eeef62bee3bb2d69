"""Whatever a file or socket holds, it is read or refused; nothing else is ever raised."""

import tomllib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import consensim
from launch.recordings.links.fitting import fit
from launch.recordings.links.traces import read_trace
from launch.results.journal import JOURNAL, records
from launch.scenario import keys
from network.frames import Codec, FrameError
from network.messages import Bundle, Packet
from tests.support.scenarios import FAULTY, field, inline, linear
from topologies import bundled

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)

CODEC = Codec(b"token")
FRAME = CODEC.encode("a", 1, 2, (Packet("a", 1, 2, Bundle({0: np.ones(2), 3: np.ones(2)}, 4)),))
DOCUMENTS = [
    field(
        links={"peer": FAULTY, "edge": [{"between": [1, 2], "bandwidth": 100}]},
        nodes={"1": {"position": [0, 0], "sensor": {"R": [1, 1]}, "sensing": {"stale": 1}}},
        faults=[{"kind": "crash", "node": 1, "at": 2}, {"kind": "link-change", "loss": 0.5}],
        metrics={"nodes": [1], "components": ["x"]},
    ),
    keys.plain(linear(filter={"algorithm": "ci", "rule": "cubature"})),
    {"topology": {"edges": [[1, 2]]}, "steps": 3, "dt": 0.5, "warmup": 1},
    tomllib.loads(bundled.examples()["turn-delay3"].read_text("utf-8")),
]
FILES = {
    "measurements": [
        "time,node,range,bearing\n0,1,50,0.5\n0.5,2,80,\n",
        "step,time,node,range,bearing,taken_step\n1,1,1,50,0.5,1\n2,2,2,80,1,1\n",
        "time;1_range;1_bearing (deg)\n2024-03-14 12:00:00;50,5;30\n2024-03-14 12:00:01;51;31\n",
    ],
    "truth": ["time,x,y\n0,1,2\n1.5,2,3\n", "step,time,x,y\n1,1,1,2\n2,2,2,3\n"],
    "trace": [
        "seq,delay_ms\n1,5\n2,\n4,70\n",
        "PING h\nicmp_seq=1 time=1 ms\nicmp_seq=3 time=9 ms\n4 packets transmitted\n",
        "Pinging h:\nReply: time=3ms TTL=9\nRequest timed out.\n",
    ],
}

odd = [0, -1, 2, 0.5, 1e300, -1e300, 10**30, float("nan"), True, "", "none", "1", "a.py:b", "\0"]
values = st.recursive(
    st.sampled_from(odd),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["model", "at", "file", "R", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)
splices = st.lists(
    st.tuples(
        st.integers(0, 90),
        st.integers(0, 6),
        st.sampled_from(["", ",", ";", "\n", '"', "-", "0", "1e308", "NaN", " ", "é", "#", "time"]),
    ),
    min_size=1,
    max_size=3,
)


def places(item, path=()):
    inner = item.items() if isinstance(item, dict) else enumerate(item)
    for key, value in inner:
        yield keys.dotted([*path, key])
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.long
@settings(seeded, max_examples=400)
@given(st.data())
def test_a_changed_topology_file_loads_or_is_refused(data):
    document = data.draw(st.sampled_from(DOCUMENTS))
    for _ in range(data.draw(st.integers(1, 2))):
        key = data.draw(st.sampled_from(list(places(document)) or ["steps"]))
        document = keys.changed(document, {key: data.draw(st.none() | values)})
    with suppress(consensim.InputError):
        consensim.load(document)


@pytest.mark.parametrize("kind", FILES)
@seeded
@given(data=st.data(), splices=splices)
def test_a_damaged_recording_loads_or_is_refused(folder, kind, data, splices):
    text, path = data.draw(st.sampled_from(FILES[kind])), folder / "damaged.csv"
    for at, cut, insert in splices:
        text = text[:at] + insert + text[at + cut :]
    path.write_text(text, encoding="utf-8")
    with suppress(consensim.InputError):
        if kind == "trace":
            fit(read_trace(path), None, 4)
        else:
            consensim.load(field(), {f"replay.{kind}": path})


@seeded
@given(
    st.text(max_size=5),
    st.integers(0, 2**40),
    st.lists(st.tuples(arrays(float, array_shapes(max_side=3)), st.booleans()), max_size=3),
)
def test_a_frame_decodes_to_what_was_encoded(sender, step, contents):
    sent = tuple(
        Packet(sender, step, round, Bundle({4: a, 1: -a}, 5) if bundled else a)
        for round, (a, bundled) in enumerate(contents)
    )
    *header, (received,) = CODEC.decode(CODEC.encode(sender, step, 7, sent))
    assert header == [sender, step, 7]
    for got, packet in zip(received, sent, strict=True):
        assert got[:3] == packet[:3]
        for a, b in zip(parts(got.payload), parts(packet.payload), strict=True):
            np.testing.assert_array_equal(a, b, strict=True)


def parts(payload):
    if isinstance(payload, Bundle):
        return [payload.nodes, list(payload.parts), *payload.parts.values()]
    return [payload]


@settings(seeded, max_examples=400)
@given(st.integers(0, len(FRAME)), st.integers(0, 3) | st.just(len(FRAME)), st.binary(max_size=9))
def test_any_bytes_decode_or_are_a_frame_error(at, cut, insert):
    with suppress(FrameError):
        CODEC.decode(FRAME[:at] + insert + FRAME[at + cut :])


@pytest.fixture(scope="module")
def journal(folder):
    inline(field(steps=3), out=folder / "run")
    return (folder / "run" / JOURNAL).read_bytes(), list(
        map(msgpack.packb, records(folder / "run"))
    )


@seeded
@given(data=st.data())
def test_a_journal_cut_anywhere_reads_up_to_its_last_whole_record(folder, journal, data):
    content, whole = journal
    ends = np.cumsum([len(record) for record in whole]).tolist()
    assert ends[-1] == len(content)
    cut = data.draw(st.integers(0, len(content)) | st.sampled_from(ends))
    (folder / JOURNAL).write_bytes(content[:cut])
    assert list(map(msgpack.packb, records(folder))) == whole[: sum(end <= cut for end in ends)]
