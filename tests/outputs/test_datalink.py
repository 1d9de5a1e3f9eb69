import io

import obspy
import pytest

from rt6c.core.errors import Rt6cError
from rt6c.sinks import base, datalink, datalink_writer
from rt6c.station.config import DataLinkConfig
from tests.outputs.blocks import CODES, assert_holds, blocks
from tests.outputs.servers import DataLinkServer
from tests.support.live import wait_for


@pytest.fixture
def open_sink():
    sinks = []

    def open_one(server):
        sinks.append(datalink.DataLinkSink(DataLinkConfig(server.address)))
        return sinks[-1]

    yield open_one
    for sink in sinks:
        sink.close()


def send(sink, some):
    sink.write(some)
    sink.commit()
    wait_for(lambda: not sink.status().queued_samples, "the queue to empty")


def test_each_packet_is_one_record_with_its_name_and_times(open_sink):
    with DataLinkServer().listen() as server:
        sink = open_sink(server)
        send(sink, blocks(0, 130, 10))
        send(sink, blocks(130, 300))

    assert_holds(server.stream(), (0, 300))
    assert {packet[0] for packet in server.packets} == {f"XX_A_RC_{code}/MSEED" for code in CODES}
    assert len(set(server.packets)) == len(server.packets)
    assert server.packets == sorted(server.packets, key=lambda packet: packet[1])
    for stream, start_us, end_us, record in server.packets:
        (trace,) = obspy.read(io.BytesIO(record))
        assert (len(record), stream) == (512, f"{trace.id.replace('.', '_')}/MSEED")
        assert (start_us * 1000, end_us * 1000) == (trace.stats.starttime.ns, trace.stats.endtime.ns)
    assert (sink.status().dropped_samples, sink.error) == (0, None)


def test_a_server_that_starts_late_gets_everything(open_sink, caplog):
    with DataLinkServer() as server:
        sink = open_sink(server)
        sink.write(blocks(0, 500))
        assert server.address in wait_for(lambda: sink.error, "the error")
        assert sink.status().queued_samples == 500
        server.listen()
        send(sink, blocks(500, 700))
        wait_for(lambda: sink.error is None, "the error to clear")

    assert_holds(server.stream(), (0, 700))
    assert len([record for record in caplog.records if record.levelname == "ERROR"]) == 1


def test_what_a_lost_connection_left_unacknowledged_is_sent_again(open_sink):
    with DataLinkServer(close_after=25).listen() as server:
        sink = open_sink(server)
        send(sink, blocks(0, 1000))

    assert len(server.connections) == 2
    assert_holds(server.stream(), (0, 1000))
    assert sink.status().dropped_samples == 0


def test_a_full_queue_drops_its_oldest_and_counts_them(open_sink, monkeypatch):
    monkeypatch.setattr(datalink, "MAX_QUEUED_SAMPLES", 1000)
    with DataLinkServer() as server:
        sink = open_sink(server)
        for block in blocks(0, 5000):
            sink.write([block])
        assert (sink.status().queued_samples, sink.status().dropped_samples) == (1000, 4000)
        server.listen()
        send(sink, [])

    assert_holds(server.stream(), (4000, 5000))


@pytest.mark.parametrize("verb", ["ID", "WRITE"])
def test_a_stalled_server_holds_up_neither_a_checkpoint_nor_the_end(open_sink, monkeypatch, caplog, verb):
    monkeypatch.setattr(datalink_writer, "TIMEOUT_S", 1e6)  # a call that waited for the server would never return
    monkeypatch.setattr(base, "_STALLED_S", 0.05)
    monkeypatch.setattr(datalink, "_CLOSE_S", 0.05)
    with DataLinkServer(stall_at=verb).listen() as server:
        sink = open_sink(server)
        sink.write(blocks(0, 500))
        wait_for(server.stalled.is_set, "the server to stall")
        sink.write(blocks(500, 520))
        sink.sync()
        sink.close()

        assert sum(len(block.data) for block in sink.unsent()) == 520
        sink.give_up("the end")
        assert sink.status().dropped_samples == 520
        assert "lost 520 samples from 2025-01-01T12:00:00.000Z to 2025-01-01T12:00:02.600Z" in caplog.text


def test_a_stalled_server_is_reported_and_tried_again(open_sink, monkeypatch):
    monkeypatch.setattr(datalink_writer, "TIMEOUT_S", 0.2)
    with DataLinkServer(stall_at="WRITE").listen() as server:
        sink = open_sink(server)
        sink.write(blocks(0, 500))
        wait_for(lambda: len(server.connections) > 1, "a second connection")

        assert "no answer" in wait_for(lambda: sink.error, "the error")
        assert sink.status().queued_samples == 500


def test_a_refused_station_is_named_and_does_not_stop_the_others(open_sink):
    with DataLinkServer(forbidden="XX_B_").listen() as server:
        sink = open_sink(server)
        for first in (0, 300):
            send(sink, [b for name in "ABC" for b in blocks(first, first + 300, station=f"XX.{name}")])
        wait_for(lambda: "XX.B is not sent" in (sink.error or ""), "the error")

        assert "permission denied" in sink.error
    assert sink.status().dropped_samples == 600
    assert_holds(server.stream("A"), (0, 600))
    assert_holds(server.stream("C"), (0, 600))


def test_a_bad_address_is_refused_at_the_start():
    with pytest.raises(Rt6cError, match="host:port"):
        datalink.DataLinkSink(DataLinkConfig("127.0.0.1:datalink"))


def test_a_refused_station_is_offered_again(open_sink, monkeypatch):
    monkeypatch.setattr(datalink, "_ASK_AGAIN_S", 0)
    with DataLinkServer(forbidden="XX_A_").listen() as server:
        send(sink := open_sink(server), blocks(0, 300))
        server._forbidden = None
        send(sink, blocks(300, 600))
        wait_for(lambda: sink.error is None, "the error to clear")
    assert_holds(server.stream(), (300, 600))


def test_samples_that_fill_no_record_leave_without_a_commit(open_sink):
    with DataLinkServer().listen() as server:
        (sink := open_sink(server)).write(blocks(0, 10))
        wait_for(lambda: sink.write([]) or len(server.packets) == len(CODES), "the samples")
    assert_holds(server.stream(), (0, 10))


def test_a_backlog_waits_for_a_full_queue_but_not_for_one_that_has_stalled(open_sink, monkeypatch):
    monkeypatch.setattr(base, "MAX_QUEUED_SAMPLES", 1000)
    with DataLinkServer() as server:
        (sink := open_sink(server)).write(blocks(0, 900))
        assert sink.is_busy()
        sink.worked_s -= 15
        assert not sink.is_busy()
