"""Changing a service: by SIGHUP, or between a stop and a start."""

import re
import shutil
import urllib.request
from contextlib import closing

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity

from rt6c import Rt6cError, Subscriber
from rt6c.simulate.records import pack_records
from rt6c.simulate.replay import Packet
from tests.live.field import CHECKPOINT, HEAD, START, archive, between, table_of, until_published
from tests.outputs.blocks import read_archive
from tests.stream.test_stored_checkpoint import BEFORE, CONFIG, STORED, records
from tests.support.command import rt6c_command
from tests.support.feed_servers import RingServer, SeisComP
from tests.support.live import PATIENCE_S, config_for, packets_of, station
from tests.support.station import QUAKE, START_NS, errors_of_peak, write_config

A, B = station(), station("B")


def part(simulated, from_s, to_s):
    return [p for p in packets_of(simulated) if from_s <= (p.end_ns - simulated.start_ns) / 1e9 < to_s]


def connected(service, *names):
    def is_connected(name):
        return name in service.status and all(link["connected"] for link in service.status[name]["links"].values())

    service.status.clear()
    service.until(lambda: all(map(is_connected, names)), "the connection")
    return service


def test_a_reload_in_the_shaking_adds_a_station_and_costs_a_changed_one_nothing(serve, launch, expected):
    server, monitor = serve(RingServer()), '[monitor]\nbind = "127.0.0.1:0"'
    service = connected(launch(config_for(server.address, A, station("OLD"), more=monitor)).subscribe(), "XX.A")
    server.add(part(A, 0, 20))
    service.until_received(part(A, 0, 20))

    service.reload(config_for(server.address, A, more=monitor).replace("[station.rotation]", "[station.rotatio]"))
    service.until(lambda: "did you mean 'rotation'" in str(service.status["XX.A"]["warnings"]), "the mistake")
    service.reload(config_for(server.address, A, more=monitor).replace("127.0.0.1:*", "127.0.0.1:5"))
    assert "publish.bind needs a restart" in service.log
    server.add(part(A, 20, 22))

    both = config_for(server.address, B, A, station("C"), more=monitor)
    service.reload(both.replace("[station.translation]", "[station.translation]\nclip_counts = 2e9"))
    assert "added XX.B, XX.C; removed XX.OLD; changed XX.A" in service.log
    connected(service, "XX.A", "XX.B")
    assert "reloaded" not in str(service.status["XX.A"]["warnings"])
    server.add(part(A, 22, 51) + packets_of(B))
    service.until_received(packets_of(A, B))
    with urllib.request.urlopen(re.search(r"page is at (\S+)", service.log)[1] + "metrics") as reply:
        metrics = reply.read().decode()
    service.finish(packets_of(A, B), expected, "XX.A", "XX.B")

    assert (service.status["XX.A"]["restarts"], service.status["XX.A"]["lost_samples"]) == (0, 0)
    assert 'lost_samples_total{cause="input",station="XX.B"} 0' in metrics and "XX.OLD" not in metrics


def test_a_reload_reads_the_inventory_and_the_keys_again(serve, launch, expected, tmp_path):
    def write_inventory(gain):
        response = Response(instrument_sensitivity=InstrumentSensitivity(gain, 1, "m/s**2", "count"))
        channels = [Channel(f"HN{axis}", "", 48, 11, 0, 0, sample_rate=200, response=response) for axis in "ENZ"]
        Inventory([Network("XX", [Station("A", 48, 11, 0, channels)])]).write(tmp_path / "a.xml", "STATIONXML")

    def config(*allowed):
        curve = f'[publish.curve]\nsecret_key = "server"\nallowed_keys = {[keys[name] for name in allowed]}'
        text = config_for(server.address, A, more=curve).replace("latitude", 'inventory = "a.xml"\nlatitude')
        return text.replace("sensitivity = 10000000.0\n", "")

    def subscriber(name):
        return Subscriber(service.endpoint, status=True, server_key=keys["server"], secret_key=tmp_path / name)

    def assert_refused(client):
        with closing(client), pytest.raises(Rt6cError, match="allowed_keys"):
            while client.receive(PATIENCE_S):
                pass

    keys = {name: rt6c_command("keygen", tmp_path / name).stdout.strip() for name in ("server", "kept", "old", "new")}
    server = serve(SeisComP())
    write_inventory(2e7)
    service = launch(config("kept", "old")).subscribe(server_key=keys["server"], secret_key=tmp_path / "kept")
    connected(service, "XX.A")
    server.add(part(A, 0, 11))
    service.until_received(part(A, 0, 11))
    revoked = subscriber("old")
    assert revoked.receive(PATIENCE_S)
    assert_refused(subscriber("new"))

    write_inventory(1e7)
    service.reload(config("kept", "new"))
    assert_refused(revoked)
    with subscriber("new") as admitted:
        assert admitted.receive(PATIENCE_S)
    connected(service, "XX.A")
    server.add(part(A, 11, 51))
    service.until_received(packets_of(A))

    blocks = service.blocks["XX.A"]
    assert [block.start_ns for block in blocks[1:]] == [block.end_ns for block in blocks[:-1]]
    assert sum("restart" in block.flags for block in blocks) == 1
    peak = max(np.abs(block["acc_z"]).max() for block in blocks)
    assert peak == pytest.approx(np.abs(expected["HNZ"]).max(), rel=0.05)


def test_a_restart_keeps_the_state_through_clip_counts_and_the_place_through_anything(field, serve, launch, tmp_path):
    server = serve(SeisComP())
    server.add(between(field.packets("A") + field.packets("B"), 0, 300))
    first = launch(HEAD + CHECKPOINT + field.toml("A", server) + field.toml("B", server), arguments=START).subscribe()
    until_published(first, "AB", 200)
    first.stop()
    server.add(between(field.packets("A") + field.packets("B"), 300, 3601))
    changed = (
        field.toml("A", server, clip_counts=2e9) + field.toml("B", server) + '[station.correction]\nscheme = "eq7"\n'
    )
    second = launch(HEAD + CHECKPOINT + changed).subscribe()
    until_published(second, "AB", field.length_s - 0.2)
    second.stop()

    field.assert_same(archive(tmp_path, "A"), held_back_s=2)
    times_ns, _ = table_of(archive(tmp_path, "B"))
    assert len(times_ns) > (field.length_s - 2) * field.rate_hz
    np.testing.assert_array_equal(times_ns, field.whole[0][: len(times_ns)])
    assert [second.status[name]["restarts"] for name in ("XX.A", "XX.B")] == [0, 1]


def test_a_version_1_checkpoint_resumes_at_its_number_though_clip_counts_was_added(serve, launch, tmp_path):
    packets = [Packet.from_record(pack_records(*record, record_bytes=1024)[0]) for record in records()]
    server = serve(RingServer(first_number=0xABCDEF + 1 - BEFORE))
    server.add(packets)
    shutil.copy(STORED, tmp_path / "state")
    # The stored file names a port that a test cannot count on.
    moved = (
        "from rt6c.service import checkpoint\nload = checkpoint.load\ndef moved(path):\n    stored = load(path)\n"
        f"    stored.sequences = {{'{server.address}': stored.sequences['127.0.0.1:18000']}}\n"
        "    return stored\ncheckpoint.load = moved"
    )
    stations = write_config(tmp_path / "c.toml", CONFIG).read_text()
    stations = stations.replace("[station.rotation]", "[station.rotation]\nclip_counts = 5")
    config = f'{HEAD}{CHECKPOINT}[seedlink]\naddress = "{server.address}"\n{stations}'
    service = launch(config, patch=moved).subscribe()
    service.until_received(packets)
    service.stop()

    stream = read_archive(tmp_path / "sds", "BS1", START_NS)
    data = np.column_stack([stream.select(channel=f"H{kind}{axis}")[0].data for kind in "JNA" for axis in "ENZ"])
    assert (len(stream), stream[0].stats.starttime) == (15, obspy.UTCDateTime(ns=START_NS) + 24.925)
    assert len(data) > 34.9 * 200
    assert max(errors_of_peak(data, QUAKE.at(24.925 + np.arange(len(data)) / 200).columns())) < 1e-3
    assert (tmp_path / "state").read_bytes()[16] == 3
