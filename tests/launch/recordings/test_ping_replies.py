import numpy as np
import pytest

from launch.recordings.links.traces import read_trace
from tests.support.scenarios import linear, warnings


@pytest.mark.parametrize(
    ("reply", "encoding"),
    [
        ("10.0.0.9 からの応答: バイト数 =32 時間 ={}ms TTL=64", "cp932"),
        ("fe80::9%4 からの応答: 時間 ={}ms ", "utf-8"),
        ("Ответ от 2001:db8::9: время={}мс ", "cp866"),
        ("Reply from ::1: time={}ms", "ascii"),
    ],
)
def test_windows_replies_are_read_in_any_language_with_or_without_a_ttl(tmp_path, reply, encoding):
    lines = [reply.format(12), "Request timed out.", reply.format(9), "", "Totals:", "Min = 9ms"]
    (tmp_path / "ping.log").write_text("\n".join(lines), encoding)
    np.testing.assert_array_equal(read_trace(tmp_path / "ping.log").delays, [12, np.nan, 9])


def test_a_translated_linux_reply_keeps_its_time(tmp_path):
    (tmp_path / "ping.log").write_text("64 bytes ::1: icmp_seq=1 ttl=64 時間=7.5ミリ秒", "utf-8")
    assert read_trace(tmp_path / "ping.log").delays.tolist() == [7.5]


def test_a_reply_without_a_time_is_not_lost_and_its_delay_gets_a_warning(tmp_path):
    (path := tmp_path / "ping.log").write_text(
        "16 bytes from ::1: icmp_seq=1 ttl=64\nFrom ::2 icmp_seq=2 Time to live exceeded\n"
        "16 bytes from ::1: icmp_seq=4 ttl=64\n"
    )
    assert read_trace(path).lost.tolist() == [False, True, True, False]
    trace = {"model": "trace", "file": str(path)}
    assert "no time for 2" in warnings(linear(), {"links.peer.delay": trace})
    assert "no time" not in warnings(linear(), {"links.peer.loss": trace})
