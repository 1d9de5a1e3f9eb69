"""What real SeedLink links do. Each time, the output must be that of the clean file."""

from dataclasses import replace

from rt6c.simulate.motion import Earthquake
from rt6c.simulate.replay import to_packets
from tests.support.live import config_for, frames, packets_of, station, wait_for

A = station()
PACKETS = packets_of(A)


def test_keepalives_hold_a_quiet_link_open_and_expose_a_dead_one(scripted, launch, expected):
    config = config_for(scripted.listen().address, A, seedlink="keepalive_s = 0.2\ntimeout_s = 2")
    service, sent = launch(config).subscribe(), frames(PACKETS)
    link = scripted.next_connection()
    link.send(sent[:200])
    before = link.keepalives
    service.until(lambda: link.keepalives > before + 12, "keepalives for longer than the timeout")
    assert scripted.negotiated.empty()
    assert service.status["XX.A"]["reconnects"] == 0

    link.mute = True
    link = scripted.next_connection()
    assert int(link.resume["A"], 16) == 200
    assert "keepalives" in service.log
    link.send(sent[200:])
    service.finish(PACKETS, expected, "XX.A")


def test_a_late_server_and_clean_closes_lose_nothing(scripted, launch, expected):
    service = launch(config_for(scripted.address, A)).subscribe()
    service.until(lambda: service.status["XX.A"]["links"][scripted.address]["error"], "a refusal")
    assert not service.status["XX.A"]["links"][scripted.address]["connected"]

    # Other channels use up the numbers in between, as they do behind selectors.
    sent = frames(PACKETS, step=3)
    link = scripted.listen().next_connection()
    assert link.resume == {"A": None}
    link.send(sent[:100])
    link.close()
    link = scripted.next_connection()
    assert int(link.resume["A"], 16) == 3 * 99 + 1
    link.send([*sent[100:250], sent[250][:300]])
    link.close()
    link = scripted.next_connection()
    assert int(link.resume["A"], 16) == 3 * 249 + 1
    link.send(sent[250:])
    service.finish(PACKETS, expected, "XX.A")
    assert (service.status["XX.A"]["reconnects"], service.status["XX.A"]["drops"]) == (2, 0)


def test_short_records_a_swapped_pair_a_close_at_the_wrap_and_duplicates(scripted, launch, expected):
    packets = packets_of(A, record_bytes=256)
    first, second = [k for k, packet in enumerate(packets) if packet.channel == "HJN"][70:72]
    packets[first], packets[second] = packets[second], packets[first]
    wrap = 500  # in the shaking
    sent = frames(packets, first_sequence=2**24 - wrap)
    assert {len(frame) for frame in sent} == {264} and sent[wrap - 1].startswith(b"SLFFFFFF")

    service = launch(config_for(scripted.listen().address, A)).subscribe()
    link = scripted.next_connection()
    link.send(sent[:wrap])
    link.close()
    link = scripted.next_connection()
    assert int(link.resume["A"], 16) == 0
    link.send(sent[wrap - 5 :])
    service.finish(packets, expected, "XX.A")
    assert (service.status["XX.A"]["drops"], service.status["XX.A"]["gaps"]) == (5, 0)


def test_packets_and_replies_may_be_split_at_any_byte(scripted, launch, expected):
    scripted.reply_pause_s = 0.005
    service = launch(config_for(scripted.listen().address, A)).subscribe()
    sent = frames(PACKETS)
    assert len(sent) >= len(sent[0])
    pieces = [piece for k, frame in enumerate(sent) for piece in (frame[:k], frame[k:])]
    scripted.next_connection().send(pieces, pause_s=0.001)
    service.finish(PACKETS, expected, "XX.A")
    assert service.status["XX.A"]["links"][scripted.address]["skipped_records"]["corrupt"] == 0


def test_stations_with_different_record_formats_share_a_process(replay, launch, expected):
    formats = {"A": (256, 2), "B": (512, 2), "C": (4096, 2), "D": (1000, 3)}
    packets = to_packets(
        packet.record
        for name, (size, version) in formats.items()
        for packet in packets_of(station(name), record_bytes=size, version=version)
    )
    server = replay(packets)
    service = launch(config_for(server.address, *map(station, formats))).subscribe()
    server.release()
    service.finish(packets, expected, *(f"XX.{name}" for name in formats))


def test_one_station_from_two_servers_one_of_them_far_behind(replay, launch, expected):
    split = station("A", accelerometer_name="B")
    packets = packets_of(split)
    rotation, translation = ([packet for packet in packets if packet.station == name] for name in "AB")
    first, second = replay(rotation), replay(translation)
    table = "[station.translation]\n"
    config = config_for(first.address, split).replace(table, f'{table}seedlink = "{second.address}"\n')
    service = launch(config).subscribe()
    first.release()
    service.until_received(rotation)
    assert not service.blocks
    second.release()
    service.finish(packets, expected, "XX.A")
    assert set(service.status["XX.A"]["links"]) == {first.address, second.address}


def test_only_the_configured_location_is_used(replay, launch, expected):
    blank, dashes, located = station("A"), station("B", "--"), station("C", "00")
    wanted = [blank, station("B"), located]
    elsewhere = [station("A", "00"), station("B", "00"), station("C")]
    decoys = [replace(each, motion=Earthquake(seed=1)) for each in elsewhere]
    server = replay(packets_of(*decoys, *wanted))
    service = launch(config_for(server.address, blank, dashes, located)).subscribe()
    server.release()
    service.finish(packets_of(*wanted), expected, "XX.A", "XX.B", "XX.C")


def test_a_refused_station_and_a_missing_channel_are_named_and_others_go_on(replay, launch, expected):
    lame = [packet for packet in packets_of(station("LAME")) if packet.channel != "HNZ"]
    server = replay(lame + PACKETS)
    service = launch(config_for(server.address, station("GONE"), station("LAME"), A)).subscribe()
    server.release()
    service.until_received(lame + PACKETS)
    service.until(lambda: "XX.LAME..HNZ" in str(service.status["XX.LAME"]["warnings"]), "a warning")
    service.finish(PACKETS, expected, "XX.A")
    assert "refuses station XX.GONE" in service.status["XX.GONE"]["error"]
    assert "refuses station XX.GONE" in service.log and "XX.LAME..HNZ" in service.log
    assert "XX.LAME..HNE" not in str(service.status["XX.LAME"]["warnings"])
    assert list(service.blocks) == ["XX.A"]


def test_shutdown_does_not_wait_for_a_server_that_never_answers(scripted, launch):
    scripted.mute = True
    service = launch(config_for(scripted.listen().address, A, seedlink="timeout_s = 3600")).subscribe()
    wait_for(lambda: scripted.commands, "HELLO")
    service.stop()
    assert scripted.commands == ["HELLO"]
