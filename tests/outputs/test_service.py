"""The outputs of a real `rt6c run` process."""

import resource
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace

import msgspec
import numpy as np
import obspy
import pytest
import zmq

import rt6c
from rt6c.simulate.replay import ReplayServer, to_packets
from tests.outputs.blocks import MIDNIGHT_NS, read_archive
from tests.outputs.servers import DataLinkServer, SeedLink4Server
from tests.support.live import RATE_HZ, RT6C, Service, assert_same_samples, config_for, station, station_toml, wait_for

STATION = replace(station(), start_ns=MIDNIGHT_NS - 25 * 10**9)
CODES = [f"H{instrument}{axis}" for instrument in "JNAHX" for axis in "ENZ"]


def columns(stream):
    """Fails on a gap or an overlap, which ObsPy reads as a second trace."""
    assert sorted(trace.stats.channel for trace in stream) == sorted(CODES)
    return np.column_stack([stream.select(channel=code)[0].data for code in CODES])


def rt6c_correct(folder, packets):
    (folder / "offline.toml").write_text(station_toml(STATION))
    (folder / "raw.mseed").write_bytes(b"".join(packet.record for packet in packets))
    subprocess.run([*RT6C, "correct", "offline.toml", "raw.mseed", "-o", "out.mseed"], cwd=folder, check=True)
    return obspy.read(folder / "out.mseed")


def before(packets, time_s):
    return [packet for packet in packets if packet.end_ns < STATION.start_ns + time_s * 10**9]


@pytest.fixture(scope="module")
def packets():
    return to_packets(STATION.records(0, 50))


@pytest.fixture(scope="module")
def expected(tmp_path_factory, packets):
    return rt6c_correct(tmp_path_factory.mktemp("offline"), packets)


@pytest.fixture
def stack():
    with ExitStack() as entered:
        yield entered


@pytest.mark.parametrize("interval_s", [0.05, 3600], ids=["checkpoint up to date", "checkpoint before midnight"])
def test_after_a_kill_across_midnight_the_archive_equals_rt6c_correct(tmp_path, stack, packets, expected, interval_s):
    early, middle, late = (before(packets, time_s) for time_s in (15, 36, 43))
    server = stack.enter_context(ReplayServer(early))
    more = f'[archive]\npath = "sds"\n[checkpoint]\npath = "state"\ninterval_s = {interval_s}\n'

    def start():
        service = Service(tmp_path, config_for(server.address, STATION, more=more))
        return stack.enter_context(closing(service)).subscribe()

    service = start()
    service.until((tmp_path / "state").exists, "a checkpoint")
    server.extend(middle[len(early) :])
    service.until(lambda: list(tmp_path.glob("sds/2025/XX/A/HNZ.D/*")), "the new day")
    service.process.kill()
    service.process.wait()

    for sent, upto in ((middle, late), (late, packets)):
        service = start()
        server.extend(upto[len(sent) :])
        service.until_received(upto)
        assert service.status["XX.A"]["sinks"]["archive"]["dropped_samples"] == 0
        service.stop()

    # What the last stop flushed is provisional. That of the stop before it must have been archived since.
    blocks = service.blocks["XX.A"]
    service.until(lambda: blocks and blocks[-1].end_ns > expected[0].stats.endtime.ns, "the last block")
    provisional = [block.data for block in blocks if "provisional" in block.flags]
    assert sum(map(len, provisional)) < RATE_HZ
    archive = read_archive(tmp_path / "sds", around_ns=MIDNIGHT_NS)
    assert archive.get_gaps() == []
    archive.merge()
    assert {trace.stats.starttime.ns for trace in archive} == {expected[0].stats.starttime.ns}
    assert_same_samples(np.vstack([columns(archive), *provisional]), columns(expected))


def test_miniseed_3_over_seedlink_4_reaches_datalink_as_rt6c_correct_has_it(tmp_path, stack, expected):
    packets = to_packets(STATION.records(0, 50, version=3))
    source = stack.enter_context(SeedLink4Server(packets, first_sequence=2**40).listen())
    target = stack.enter_context(DataLinkServer().listen())
    more = f'[datalink]\naddress = "{target.address}"\n'
    config = config_for(source.address, STATION, seedlink='client = "earthscope"', more=more)
    service = stack.enter_context(closing(Service(tmp_path, config))).subscribe()
    service.until_received(packets)
    service.until(lambda: not service.status["XX.A"]["sinks"]["datalink"]["queued_samples"], "DataLink")
    service.stop()

    assert_same_samples(columns(target.stream()), columns(expected))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the disk is filled through Linux's prlimit")
def test_a_stalled_subscriber_a_dead_server_and_a_full_disk_leave_the_stream_whole(tmp_path, stack):
    length_s, most_samples = 800, 10_000
    packets = to_packets(STATION.records(0, length_s))
    reference = rt6c_correct(tmp_path, packets)
    server, dead = stack.enter_context(ReplayServer([])), stack.enter_context(DataLinkServer())
    server.extend(packets[:1])
    smaller_queues = (
        "from rt6c.sinks import datalink\nfrom rt6c.wire import publisher\n"
        f"datalink.MAX_QUEUED_SAMPLES, publisher._LEAST_QUEUE_MESSAGES = {most_samples}, 50"
    )
    config = config_for(
        server.address, STATION, more=f'[archive]\npath = "sds"\n[datalink]\naddress = "{dead.address}"'
    )
    service = stack.enter_context(closing(Service(tmp_path, config, patch=smaller_queues))).subscribe()
    hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (100_000, hard_limit))
    stalled = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
    stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 2**16, 0
    stalled.subscribe(b"")
    stalled.connect(service.endpoint)
    wait_for(lambda: stalled.poll(0), "the stalled subscriber to join")
    blocks, sent = service.blocks["XX.A"], 1

    def play_until(time_s):
        nonlocal sent
        upto = before(packets, time_s)
        server.extend(upto[sent:])
        sent = len(upto)
        service.until(lambda: blocks and blocks[-1].end_ns > STATION.start_ns + (time_s - 2) * 10**9, "the data")

    def sink(name):
        return service.status["XX.A"]["sinks"][name]

    def read_stalled():
        while stalled.poll(0):
            topic, header, _ = stalled.recv_multipart()
            if topic.startswith(b"data/"):
                seen.append(msgspec.json.decode(header)["seq"])
            else:
                beats_ns.append(msgspec.json.decode(header)["time_ns"])

    for time_s in range(15, length_s - 20, 5):
        play_until(time_s)
    service.until(lambda: sink("archive")["error"] and sink("archive")["dropped_samples"], "drops")
    assert sink("datalink")["error"] and sink("datalink")["queued_samples"] > most_samples
    assert service.log.count("error: archive") == service.log.count("error: datalink") == 1

    seen, beats_ns, woken_ns = [], [0], service.status["XX.A"]["time_ns"]
    service.until(lambda: read_stalled() or beats_ns[-1] > woken_ns, "the stalled subscriber to catch up")
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (hard_limit, hard_limit))
    dead.listen()
    play_until(length_s)
    service.until(lambda: read_stalled() or np.diff(seen).max(initial=0) > 1, "a jump in the stalled subscriber's seq")
    service.until(lambda: not sink("archive")["error"] and not sink("datalink")["error"], "the outputs to recover")
    service.until(lambda: not sink("datalink")["queued_samples"], "DataLink")
    assert "missed them, and no archive holds them" in service.log

    whole = rt6c.Block("XX.A", 0, reference[0].stats.starttime.ns, RATE_HZ, tuple(CODES), (), columns(reference))
    service.finish(packets, whole, "XX.A")
    for output in (read_archive(tmp_path / "sds", around_ns=MIDNIGHT_NS), dead.stream()):
        np.testing.assert_array_equal(
            output.select(channel="HNZ").sort()[-1].data[-1000:], np.concatenate([b["acc_z"] for b in blocks])[-1000:]
        )
