"""One subscriber across a real service's stop and crash."""

import io
import signal
from contextlib import closing

import numpy as np
import obspy

import rt6c
from rt6c import Block, Subscriber
from rt6c.demo.service import free_address
from rt6c.simulate.replay import ReplayServer
from tests.support.live import PATIENCE_S, Service, assert_same_samples, config_for, packets_of, station
from tests.support.station import to_columns


def test_the_blocks_merge_into_the_file_s_traces_and_the_peaks_go_on(tmp_path):
    packets, endpoint = packets_of(station()), f"tcp://{free_address()}"
    more = '[checkpoint]\npath = "state"\ninterval_s = 3600\n[defaults.events]\nmotion = true'
    stream, motions = obspy.Stream(), []
    with Subscriber(endpoint, status=True, motion=True, repeats=False) as subscriber:
        for share, ending in ((0.4, signal.SIGTERM), (0.6, signal.SIGKILL), (1, signal.SIGKILL)):
            sent = [packet for packet in packets if packet.end_ns <= share * 50e9 + packets[0].start_ns + 10**9]
            with ReplayServer(sent, held=True) as server:
                config = config_for(server.address, station(), more=more).replace("tcp://127.0.0.1:*", endpoint)
                with closing(Service(tmp_path, config)) as service:
                    began_ns = service.subscribe().status["XX.A"]["time_ns"]

                    def take_until(time_ns):
                        while True:
                            message = subscriber.receive(PATIENCE_S)
                            if isinstance(message, Block):
                                stream.extend(message.to_stream())
                            elif message.kind == "motion":
                                motions.append(message.body)
                            elif message.body["time_ns"] >= time_ns:
                                return

                    take_until(began_ns)
                    server.release()
                    service.until_received(sent)
                    take_until(service.status["XX.A"]["time_ns"])
                    service.process.send_signal(ending)
                    service.process.wait(PATIENCE_S)
    raw = obspy.read(io.BytesIO(b"".join(packet.record for packet in packets)))
    expected = to_columns(rt6c.correct(raw, tmp_path / "live.toml").sort())
    assert len(stream.merge().sort()) == 15 and not np.ma.is_masked(stream[0].data) and len(stream[0]) > 9900
    assert_same_samples(to_columns(stream), expected[: len(stream[0])])
    assert len({motion["onset_ns"] for motion in motions}) == 1
    assert motions[-1]["pga_m_s2"] == abs(to_columns(stream.select(channel="HN?"))).max(axis=0).tolist()
