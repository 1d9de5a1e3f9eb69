"""Two faults at once, and servers that stand in for each other, with a real service and real sockets."""

import io
import re
import time

import numpy as np
import obspy
import pytest

from rt6c.simulate.records import pack_records
from rt6c.simulate.replay import Packet
from tests.live.field import HEAD, START, START_NS, Field, S, archive, between, reported_losses, until_published
from tests.support.feed_servers import RingServer, SeisComP


def redated(packets, shift_ns):
    def shifted(packet):
        (trace,) = obspy.read(io.BytesIO(packet.record))
        encoding = "steim2" if packet.channel[1] == "J" else "int32"
        records = pack_records(
            trace.id, packet.start_ns + shift_ns, trace.stats.sampling_rate, trace.data, encoding=encoding
        )
        return map(Packet.from_record, records)

    return [each for packet in packets for each in shifted(packet)]


def in_order(*lists):
    return sorted((packet for packets in lists for packet in packets), key=lambda packet: packet.end_ns)


def assert_comes_out(field, service, folder, name, packets):
    times_ns, _ = expected = field.corrected(packets)
    field.assert_same(archive(folder, name), expected)
    holes = [
        (times_ns[k] + S // field.rate_hz, times_ns[k + 1], "input") for k in np.flatnonzero(np.diff(times_ns) > S)
    ]
    assert reported_losses(service.log, name) == holes
    return sum(end_ns - start_ns for start_ns, end_ns, _ in holes) / S


@pytest.fixture(scope="module")
def two_hours(tmp_path_factory):
    return Field(tmp_path_factory.mktemp("two_hours"), 10, 7200)


@pytest.mark.parametrize("kind", [RingServer, SeisComP])
def test_an_outage_of_the_gyros_inside_a_backlog_loses_only_itself(two_hours, serve, launch, tmp_path, kind):
    field, server, held = two_hours, serve(kind()), {}
    for number, name in enumerate("ABC"):
        gyro, off_s = field.packets(name, "J"), 600 + 1500 * number
        held[name] = [*between(gyro, 0, off_s), *between(gyro, off_s + 900, 7201), *field.packets(name, "N")]
    # Each sensor's backlog comes in one go, as from its own digitiser.
    server.add(field.packets("Z", "J")[:1] + held["A"] + in_order(held["B"]) + in_order(held["C"]))
    service = launch(HEAD + "".join(field.toml(name, server) for name in held), arguments=START).subscribe()
    until_published(service, held, field.length_s - 0.2)
    service.stop()
    for name, packets in held.items():
        assert 800 < assert_comes_out(field, service, tmp_path, name, packets) < 1000
    assert "HNZ came" not in service.log


@pytest.mark.parametrize("kind", [RingServer])
def test_20_seconds_of_a_backlog_dated_an_hour_ahead_are_all_that_is_lost(two_hours, serve, launch, tmp_path, kind):
    field, server, right = two_hours, serve(kind()), {}
    server.add(field.packets("Z", "J")[:1])
    for name, sensors in (("A", "N"), ("B", "JN")):
        packets = field.packets(name)
        wrong = {p for p in packets if p.channel[1] in sensors and p.start_ns < START_NS + 1020 * S < p.end_ns + 20 * S}
        server.add([each for p in packets for each in (redated([p], 3600 * S) if p in wrong else [p])])
        right[name] = [packet for packet in packets if packet not in wrong]
    service = launch(HEAD + "".join(field.toml(name, server) for name in right), arguments=START).subscribe()
    until_published(service, right, field.length_s - 0.2)
    service.stop()
    lost_s = [assert_comes_out(field, service, tmp_path, name, packets) for name, packets in right.items()]
    assert 20 <= lost_s[0] < 40  # whole records of 11 s
    assert service.status["XX.A"]["channels"]["XX.A..HNZ"]["dropped_records"]["misdated"] > 0


@pytest.mark.parametrize("kind", [RingServer])
def test_new_numbers_skip_nothing_beside_a_late_gyro_or_a_wrong_date(field, serve, launch, tmp_path, kind):
    def late_gyro(from_s, to_s):
        gyro, other = (field.packets("A", sensor) for sensor in "JN")
        return in_order(between(gyro, from_s - 120, to_s - 120), between(other, from_s, to_s))

    def beside_wrong_date(from_s, to_s):
        return between(field.packets("B"), from_s, to_s) + redated(between(field.packets("C"), from_s, to_s), ahead_ns)

    ahead_ns = (time.time_ns() - START_NS) // S * S + 86_400 * S
    late, dated, filler = serve(kind()), serve(kind()), field.packets("Z", "J")
    late.add(filler[:1] + late_gyro(0, 900))
    dated.add(filler[:1] + beside_wrong_date(0, 300))
    stations = field.toml("A", late) + field.toml("B", dated) + field.toml("C", dated)
    service = launch(HEAD + stations, arguments=START).subscribe()
    service.until_received(late_gyro(0, 900) + beside_wrong_date(0, 300))
    for server, packets in ((late, late_gyro(0, 1500)), (dated, beside_wrong_date(200, 900))):
        server.go_down()
        server.reset()
        server.add(filler[:7] + (in_order(packets) if server is late else packets))
        server.come_up()
    service.until_received(late_gyro(0, 1500) + beside_wrong_date(200, 900))
    service.stop()
    assert assert_comes_out(field, service, tmp_path, "A", late_gyro(0, 1500)) == 0
    assert assert_comes_out(field, service, tmp_path, "B", between(field.packets("B"), 0, 900)) == 0
    assert service.status["XX.C"]["restarts"] == 0


def test_seiscomp_without_stream_check_is_asked_by_number_alone(field, serve, launch, tmp_path):
    server, packets = serve(SeisComP()), field.packets("A")
    server.add(between(packets, 0, 300))
    service = launch(HEAD + field.toml("A", server), arguments=START).subscribe()
    service.until_received(between(packets, 0, 300))
    server.go_down()
    server.stream_check = False
    server.add(between(packets, 300, 900))
    server.come_up()
    for from_s in range(900, 1500, 10):  # live data, which show the hole
        server.add(between(packets, from_s, from_s + 10))
        service.until(lambda: service.status["XX.A"]["reconnects"], "the server")
        service.receive(0.01)
    service.until_received(between(packets, 0, 1500))
    service.stop()
    assert assert_comes_out(field, service, tmp_path, "A", between(packets, 0, 1500)) == 0
    assert any(re.fullmatch("DATA [0-9A-F]{6}", line) for line in server.commands)


@pytest.mark.parametrize("kind", [RingServer])
def test_fallbacks_take_over_from_a_dead_and_a_silent_server_until_a_reload(field, serve, launch, tmp_path, kind):
    def span(from_s, to_s):
        return in_order(*(between(field.packets(name), from_s, to_s) for name in "AB"))

    def uses():
        return {
            name: (link["connected"], link["fallback_for"]) for name, link in service.status["XX.A"]["links"].items()
        }

    first, second, third = serve(kind()), serve(kind()), serve(SeisComP(first_number=77))
    for server, count, to_s in ((first, 1, 600), (second, 9, 1200), (third, 0, 1800)):
        server.add(field.packets("Z", "J")[:count] + span(0, to_s))
    link = f'[seedlink]\naddress = "{first.address}"\nfallback = ["{second.address}", "{third.address}"]\n'
    config = f"{HEAD}{link}keepalive_s = 0.5\ntimeout_s = 3\n{field.toml('A')}{field.toml('B')}"
    service = launch(config, arguments=START).subscribe()
    service.until_received(span(0, 600))
    first.go_down()
    service.until(lambda: uses() == {second.address: (True, first.address)}, "the second server")
    service.until(lambda: uses() == {third.address: (True, first.address)}, "the third server")
    service.until_received(span(0, 1800))
    assert f"{second.address}: no records for 3 s" in service.log
    assert f"connected to SeedLink server {third.address}, as the fallback for {first.address}" in service.log

    first.add(span(600, 2400))
    first.come_up()
    service.reload(config)
    service.until(lambda: uses() == {first.address: (True, None)}, "the first server")
    service.until_received(span(0, 2400))
    service.stop()
    for name in "AB":
        assert assert_comes_out(field, service, tmp_path, name, between(field.packets(name), 0, 2400)) == 0
        blocks = service.blocks[f"XX.{name}"]
        assert [block.start_ns for block in blocks[1:]] == [block.end_ns for block in blocks[:-1]]
