"""What DataLink had no room for is read back from the archive."""

import io
from contextlib import closing

import numpy as np
import obspy
import pytest

from rt6c.service import checkpoint
from rt6c.simulate.replay import ReplayServer
from rt6c.sinks import datalink
from rt6c.sinks.archive import ArchiveSink
from rt6c.station.config import ArchiveConfig, DataLinkConfig
from tests.outputs.blocks import MIDNIGHT_NS, assert_holds, blocks, read_archive
from tests.outputs.servers import DataLinkServer
from tests.support.live import Service, config_for, packets_of, station, wait_for

BEFORE_MIDNIGHT_NS = MIDNIGHT_NS - 60 * 10**9


def sent_after_an_outage(folder, some, *, archived=None, encodings=("float64", "float64")):
    with DataLinkServer() as server:
        sink = datalink.DataLinkSink(DataLinkConfig(server.address, encodings[1]))
        sink.archive = ArchiveSink(ArchiveConfig(folder, encodings[0]))
        for block in some if archived is None else archived:
            sink.archive.put(block)
        for block in some:
            sink.write([block])
        sink.commit()
        assert sink.status().queued_samples == sum(len(block.data) for block in some)
        assert sum(len(block.data) for block in sink.unsent()) <= 1000 and not sink.is_busy()
        server.listen()
        wait_for(lambda: not sink.status().queued_samples, "the queue to empty")
        sink.close()
    return server, sink


@pytest.fixture(autouse=True)
def small_queue(monkeypatch):
    monkeypatch.setattr(datalink, "MAX_QUEUED_SAMPLES", 1000)


def test_each_sample_arrives_once_and_in_order_across_a_gap_and_midnight(tmp_path):
    spans = (0, 5000), (7000, 20_000)
    some = [b for span in spans for name in "AB" for b in blocks(*span, 130, f"XX.{name}", BEFORE_MIDNIGHT_NS)]
    server, sink = sent_after_an_outage(tmp_path, some)
    for name in "AB":
        assert_holds(server.stream(name), *spans, origin_ns=BEFORE_MIDNIGHT_NS)
    starts_us = [packet[1] for packet in server.packets if packet[0] == "XX_A_RC_HNZ/MSEED"]
    assert starts_us == sorted(set(starts_us)) and sink.status().dropped_samples == 0


def test_flags_and_quality_are_kept(tmp_path):
    server, _ = sent_after_an_outage(tmp_path, blocks(0, 500) + blocks(500, 600, flags=("gap",)) + blocks(600, 3000))
    flags = obspy.io.mseed.util.get_flags(io.BytesIO(b"".join(p[3] for p in server.packets if "HNZ" in p[0])))
    assert flags["data_quality_flags_percentages"]["missing_padded_data"] == pytest.approx(100 / 30, rel=0.01)
    assert set(flags["timing_quality"]["all_values"]) == {90}


@pytest.mark.parametrize("encodings", [("float64", "steim2"), ("steim2", "steim2"), ("steim2", "float64")])
def test_the_archives_encoding_may_differ(tmp_path, encodings):
    some = blocks(0, 3000)
    for block in some:
        block.data[:] *= 1e-5
    (trace,) = sent_after_an_outage(tmp_path, some, encodings=encodings)[0].stream().select(channel="HNZ")
    gain = 1e7 if encodings[1] == "steim2" else 1
    np.testing.assert_allclose(trace.data / gain, np.concatenate([b["acc_z"] for b in some]), rtol=0, atol=0.51e-7)


def test_what_the_archive_lacks_too_is_reported(tmp_path, caplog):
    server, sink = sent_after_an_outage(tmp_path, blocks(0, 5000), archived=blocks(0, 1000) + blocks(1500, 5000))
    assert_holds(server.stream(), (0, 1000), (1500, 5000))
    assert sink.status().dropped_samples == 500 and "no archive holds them" in caplog.text


def test_it_is_sent_after_a_kill_too(tmp_path):
    packets, state = packets_of(station()), tmp_path / "state"
    with ReplayServer(packets) as feed, DataLinkServer() as target:
        more = f'[checkpoint]\npath = "state"\ninterval_s = 0.1\n[datalink]\naddress = "{target.address}"\n'
        config = config_for(feed.address, station(), more=f'{more}[archive]\npath = "sds"\n')
        with closing(Service(tmp_path, config)) as first:
            first.subscribe().until_received(packets)
            end_ns = packets[-1].end_ns - 10**9
            wait_for(lambda: state.exists() and checkpoint.load(state).published_ns.get("XX.A", 0) > end_ns, "the end")
        target.listen()
        with closing(Service(tmp_path, config)) as second:
            second.subscribe().until(
                lambda: not second.status["XX.A"]["sinks"]["datalink"]["queued_samples"], "DataLink"
            )
            second.stop()
    (stored,) = read_archive(tmp_path / "sds", around_ns=MIDNIGHT_NS).select(channel="HNZ")
    (sent,) = target.stream().select(channel="HNZ")
    assert len(sent) > 9000 and " lost " not in second.log
    np.testing.assert_array_equal(sent.data, stored.data)
