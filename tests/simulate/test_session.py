"""The SeedLink protocol, without sockets."""

import math
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.clients.seedlink.slpacket import SLPacket

from rt6c.simulate.replay import Packet
from rt6c.simulate.replay.playlist import Playlist
from rt6c.simulate.replay.session import Session

OK, ERROR = b"OK\r\n", b"ERROR\r\n"
S = 10**9


def packet(name, second=0, kind="D"):
    """Its payload names it, so that a transcript can be read."""
    return Packet(f" {name}@{second} ".encode(), *name.split("."), kind, 10 * second * S, (10 * second + 9) * S)


TWO_STATIONS = [packet(f"XX.{name}..HHZ", k) for k in range(3) for name in "AB"]


def session_on(packets, due_ns=math.inf, **options):
    playlist = Playlist(packets, **options)
    playlist.advance(due_ns)
    return Session(playlist), playlist


def talk(session, *commands):
    session.receive("".join(f"{command}\r" for command in commands).encode())
    output = b""
    while session.has_output:
        output += session.output()
    return output


def words(output):
    return output.replace(OK, b"").decode().split()


def test_each_station_has_its_own_sequence():
    session, _ = session_on(TWO_STATIONS[:4])
    assert talk(session, "STATION  A XX", "DATA", "station B", "DATA", "END") == 4 * OK + (
        b"SL000000 XX.A..HHZ@0 SL000000 XX.B..HHZ@0 SL000001 XX.A..HHZ@1 SL000001 XX.B..HHZ@1 "
    )
    assert not session.finished


@pytest.mark.parametrize("ending", ["\r", "\n", "\r\n"])
def test_commands_may_arrive_a_byte_at_a_time(ending):
    commands = ["HELLO", "STATION A XX", "SELECT HHZ", "DATA 1", "END"]
    session, _ = session_on(TWO_STATIONS)
    output = b""
    for byte in "".join(command + ending for command in commands).encode():
        session.receive(bytes([byte]))
        output += talk(session)
    assert output == talk(session_on(TWO_STATIONS)[0], *commands)
    assert output.startswith(b"SeedLink v3.1 ") and output.endswith(b"SL000002 XX.A..HHZ@2 ")


@pytest.mark.parametrize(
    ("selectors", "expected"),
    [
        ([], ".HHZ 00.HHZ .HJZ 10.HJE .LOG"),
        (["HHZ"], ".HHZ 00.HHZ"),
        (["??HHZ.D"], ".HHZ 00.HHZ"),
        (["--HHZ"], ".HHZ"),
        (["00HH?", "HJE"], "00.HHZ 10.HJE"),
        (["H??", "!00???"], ".HHZ .HJZ 10.HJE"),
        (["!D"], ".LOG"),
        (["???.L"], ".LOG"),
        (["HHZ", "", "HJZ"], ".HJZ"),
    ],
)
def test_selectors(selectors, expected):
    streams = [packet(f"XX.A.{name}") for name in (".HHZ", "00.HHZ", ".HJZ", "10.HJE")]
    session, _ = session_on([*streams, packet("XX.A..LOG", kind="L")])
    output = talk(session, "STATION A XX", *(f"SELECT {selector}" for selector in selectors), "DATA", "END")
    assert words(output)[1::2] == [f"XX.A.{name}@0" for name in expected.split()]


@pytest.mark.parametrize(
    ("sequence", "expected"),
    [
        ("FFFFFF", ["SLFFFFFF", "SL000000"]),
        ("0", ["SL000000"]),
        ("0x1000000", ["SL000000"]),
        ("000001", []),
        ("123456", ["SLFFFFFE", "SLFFFFFF", "SL000000"]),
    ],
)
def test_resuming_across_the_wrap(sequence, expected):
    session, _ = session_on(TWO_STATIONS, first_sequence=0xFFFFFE)
    assert words(talk(session, "STATION A XX", f"DATA {sequence}", "END"))[::2] == expected


def test_a_record_is_due_with_its_last_sample():
    session, playlist = session_on(TWO_STATIONS, 9 * S - 1)
    assert words(talk(session, "STATION A XX", "DATA", "END")) == []
    assert playlist.advance(9 * S) == 19 * S
    assert words(talk(session)) == ["SL000000", "XX.A..HHZ@0"]


def test_fetch_ends_after_what_is_due():
    session, _ = session_on(TWO_STATIONS, 19 * S)
    assert words(talk(session, "STATION B XX", "FETCH 1", "END")) == ["SL000001", "XX.B..HHZ@1", "END"]
    assert session.finished


def test_a_time_window_waits_for_its_last_record_and_then_ends():
    session, playlist = session_on(TWO_STATIONS, 12 * S)
    assert words(talk(session, "STATION A XX", "TIME 1970,1,1,0,0,12 1970,1,1,0,0,15", "END")) == []
    playlist.advance(19 * S)
    assert words(talk(session)) == ["SL000001", "XX.A..HHZ@1", "END"]


def test_uni_station_batch_and_wildcards():
    both = b"SL000002 XX.A..HHZ@2 SL000002 XX.B..HHZ@2 "
    assert talk(session_on(TWO_STATIONS)[0], "DATA 2") == both
    assert talk(session_on(TWO_STATIONS)[0], "BATCH", "STATION ? X*", "DATA 2", "END") == OK + both


def test_commands_after_a_refused_station_do_not_reach_the_one_before():
    session, _ = session_on(TWO_STATIONS)
    output = talk(session, "STATION A XX", "DATA 2", "STATION C XX", "SELECT BHZ", "DATA", "END")
    assert output == 2 * OK + ERROR + 2 * OK + b"SL000002 XX.A..HHZ@2 "


@pytest.mark.parametrize(
    "command",
    [
        "SLPROTO 4.0",
        "STATION",
        "SELECT HHZZ",
        "SELECT H*",
        "DATA zz",
        "TIME",
        "TIME 2025,13,1,0,0,0",
        "INFO",
        "é",
    ],
)
def test_a_bad_command_is_refused_and_the_session_goes_on(command):
    session, _ = session_on(TWO_STATIONS)
    assert talk(session, "STATION A XX", command, "DATA") == OK + ERROR + OK


def test_limits_and_bye():
    session, _ = session_on(TWO_STATIONS)
    assert talk(session, "STATION A XX", *101 * ["SELECT HHZ"]) == 101 * OK + ERROR
    session.receive(b"A" * 256)
    assert (talk(session), session.finished) == (ERROR, True)
    session, _ = session_on(TWO_STATIONS)
    assert (talk(session, "BYE", "HELLO"), session.finished) == (b"", True)


def test_old_packets_are_forgotten_and_numbers_go_on():
    session, playlist = session_on(TWO_STATIONS)
    playlist.forget(keep=2)
    playlist.extend([packet("XX.A..HHZ", 3)])
    playlist.advance(math.inf)
    assert words(talk(session, "STATION A XX", "DATA 1", "END"))[::2] == ["SL000002", "SL000003"]


def test_long_info_is_continued_over_packets():
    session, _ = session_on([packet(f"XX.S{k}..HHZ") for k in range(20)])
    output = talk(session, "INFO STREAMS")
    packets = [SLPacket(bytearray(output), offset) for offset in range(0, len(output), 520)]
    assert [p.get_type() for p in packets] == (len(packets) - 1) * [SLPacket.TYPE_SLINF] + [SLPacket.TYPE_SLINFT]
    root = ElementTree.fromstring(b"".join(p.get_string_payload() for p in packets))
    assert len(root.findall("station/stream[@seedname='HHZ']")) == 20


WORDS = [
    "STATION",
    "SELECT",
    "DATA",
    "FETCH",
    "TIME",
    "END",
    "INFO",
    "A",
    "*",
    "[",
    "-1",
    "1,1,1,0,0,0",
    "\r",
]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.sampled_from(WORDS) | st.just("\r") | st.text(max_size=9), max_size=40))
def test_any_input_is_answered_in_bounded_time(tokens):
    session, _ = session_on(TWO_STATIONS)
    data = " ".join(tokens).encode()
    session.receive(data)
    for _ in range(len(data) + 2):
        session.output()
    assert not session.has_output
