"""The ML 3.6 through a SeedLink server, a real `rt6c run` and a subscriber."""

from contextlib import closing

from rt6c import Subscriber
from rt6c.simulate.replay import ReplayServer, read_packets
from tests.analysis.stations import pinon_config, run_json
from tests.support.live import Service

LIVE = """
[station.events]
band_hz = [1, 5]
[seedlink]
address = "{address}"
[publish]
bind = "tcp://127.0.0.1:*"
heartbeat_s = 0.05
"""


def test_the_service_publishes_the_event_that_the_file_gives(real_data, tmp_path):
    path = real_data / "pinon-flat/selection_6_6c.mseed"
    with ReplayServer(read_packets([path]), held=True) as server:
        config = pinon_config(tmp_path, "PY.PFOIX..HH", LIVE.format(address=server.address))
        (expected,) = run_json("analyze", config, path)["events"]
        with closing(Service(tmp_path, config.read_text())) as service:
            service.subscribe()
            with Subscriber(service.endpoint, "PY.BSPF", status=True, events=True) as subscriber:
                assert subscriber.receive(60).kind == "status"
                server.release()
                events = []

                def event_arrived():
                    while (message := subscriber.receive(0)) is not None:
                        if getattr(message, "kind", None) == "event":
                            events.append(message.body)
                    return events

                service.until(event_arrived, "the event")
            service.stop()
    assert expected["complete"] and events == [expected]
