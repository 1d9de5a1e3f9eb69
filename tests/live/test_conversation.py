"""The SeedLink conversation, without sockets."""

import json

import pytest

from rt6c.sources.seedlink.conversation import Conversation, Mark, Request, Resumed, server_says

NOON_NS = 1_735_732_800 * 10**9  # of 2025-01-01
RINGSERVER = "SeedLink v4.0 (RingServer/4.5.3) :: SLPROTO:4.0 SLPROTO:3.1 CAP WS:13"
SIX = [f"XX.A..H{sensor}{axis}" for sensor in "JN" for axis in "ENZ"]
RESUMING = Request("XX.A", SIX, Mark(25, NOON_NS + 7_900_000_000), NOON_NS)


class Listener:
    """Agrees to every command but those for which `refuses` is true."""

    def __init__(self, version=3, refuses=lambda command: False, ends=(), banner="SeedLink v3.3"):
        self.speaks_4, self.heard, self.banner = version == 4, [], banner
        self._refuses, self._ends = refuses, dict(ends)

    def ask(self, command):
        self.heard.append(command)
        return "ERROR" if self._refuses(command) else "OK"

    def tell(self, command):
        self.heard.append(command)

    def list_stations(self):
        return json.dumps({"station": [{"id": name, "end_seq": end} for name, end in self._ends.items()]})


def conversation(timeout_s=60):
    return Conversation("server", 20, timeout_s)


@pytest.mark.parametrize(
    ("version", "commands"),
    [
        (3, "STATION A XX|SELECT HJ?|SELECT HN?|DATA|STATION B XX|SELECT 00HJZ|DATA|END"),
        (4, "STATION XX_A|SELECT _H_J_?|SELECT _H_N_?|DATA|STATION XX_B|SELECT 00_H_J_Z|DATA|END"),
    ],
)
def test_each_sensor_gets_one_selector(version, commands):
    server = Listener(version)
    conversation().negotiate(server, [Request("XX.A", SIX), Request("XX.B", ["XX.B.00.HJZ"])])
    assert server.heard == commands.split("|")


def test_a_pattern_that_is_still_too_long_leaves_one_selector_for_each_station():
    talk, server = conversation(), Listener()
    talk.note_rejection(server_says("ERROR\rINTERNAL cannot compile matches (combined matches too large?)"))
    talk.negotiate(server, [Request("XX.A", SIX)])
    assert server.heard == ["STATION A XX", "SELECT H??", "DATA", "END"]


@pytest.mark.parametrize(
    ("server", "command"),
    [
        (Listener(3), "DATA 00001A 2025,01,01,12,00,00"),
        (Listener(4), "DATA 26 2025-01-01T12:00:00Z"),
        (Listener(3, banner=RINGSERVER), "DATA 00001A 2025,01,01,12,00,07"),
        (Listener(4, banner=RINGSERVER), "DATA 26 2025-01-01T12:00:07Z"),
    ],
)
def test_ringserver_gets_the_last_packets_time_and_others_the_earliest_that_is_needed(server, command):
    conversation().negotiate(server, [RESUMING])
    assert server.heard[-2] == command


def test_a_date_in_the_future_is_never_sent_as_a_filter():
    server = Listener()
    conversation().negotiate(server, [RESUMING._replace(from_ns=2 * NOON_NS)])
    assert server.heard[-2] == "DATA 00001A"


@pytest.mark.parametrize(
    ("version", "last", "command"),
    [(3, 2**24 - 1, "DATA 000000"), (3, 2**24 + 4, "DATA 000005"), (4, 7, f"DATA {3 * 2**24 + 8}")],
)
def test_numbers_are_cut_or_widened_to_the_version(version, last, command):
    server = Listener(version, ends={"XX_A": 3 * 2**24 + 100})
    conversation().negotiate(server, [Request("XX.A", SIX, Mark(last, None))])
    assert command in server.heard


@pytest.mark.parametrize(
    ("version", "refuses", "accepted", "warning"),
    [
        (3, lambda command: "," in command, "DATA 00001A", "takes no times"),
        (3, lambda command: command.startswith("DATA "), "TIME 2025,01,01,12,00,00", ""),
        (4, lambda command: command.startswith("DATA 26"), "DATA ALL 2025-01-01T12:00:00Z", ""),
        (3, lambda command: command.startswith(("DATA ", "TIME")), "DATA", "cannot resume XX.A"),
    ],
)
def test_a_refused_number_gives_way_to_a_time_and_then_to_new_data(caplog, version, refuses, accepted, warning):
    server = Listener(version, refuses)
    assert set(conversation().negotiate(server, [RESUMING])) == {"XX.A"}
    assert server.heard[-2:] == [accepted, "END"]
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_a_time_is_doubted_beside_another_stations_number_at_ringserver():
    by_time = Request("XX.B", ["XX.B..HJZ"], from_ns=NOON_NS)
    assert conversation().negotiate(Listener(), [by_time])["XX.B"] == Resumed(by_time=True)
    assert conversation().negotiate(Listener(), [RESUMING, by_time])["XX.B"] == Resumed(by_time=True)
    assert conversation().negotiate(Listener(banner=RINGSERVER), [RESUMING, by_time])["XX.B"].may_skip


def test_ringserver_checks_a_number_by_a_date_in_the_future_too():
    server = Listener(banner=RINGSERVER)
    conversation().negotiate(server, [Request("XX.A", SIX, Mark(25, 2 * NOON_NS), 2 * NOON_NS)])
    assert server.heard[-2] == "DATA 00001A 2080,01,03,00,00,00"


def test_a_station_that_is_far_behind_does_not_make_ringserver_send_all_others_again():
    server, behind = Listener(banner=RINGSERVER), Request("XX.B", ["XX.B..HJZ"], from_ns=NOON_NS - 3600 * 10**9)
    assert conversation().negotiate(server, [Request("XX.A", SIX, from_ns=NOON_NS), behind])["XX.B"].may_skip
    assert [line for line in server.heard if line[:4] in ("DATA", "TIME")] == ["TIME 2025,01,01,12,00,00", "DATA"]


def test_a_refusal_is_logged_once_and_only_a_refusal_of_all_ends_the_connection(caplog):
    talk, requests = conversation(), [Request("XX.A", SIX), Request("XX.B", ["XX.B..HJZ"])]
    for _ in range(2):
        talk.negotiate(Listener(refuses=lambda command: command == "STATION B XX"), requests)
    assert set(talk.refused) == {"XX.B"} and caplog.text.count("refuses station XX.B") == 1
    with pytest.raises(ConnectionError, match="no stations accepted"):
        talk.negotiate(Listener(refuses=lambda command: command.startswith("SELECT")), requests)


@pytest.mark.parametrize(("timeout_s", "keepalives"), [(60, 2), (61, 3), (5, 1)])
def test_silence_ends_the_connection_only_after_a_keepalive(timeout_s, keepalives):
    talk, server = conversation(timeout_s), Listener()
    with pytest.raises(TimeoutError):
        for silences in range(1, 10):
            talk.keep_alive(server, silences)
    assert server.heard == ["INFO ID"] * keepalives
