"""Earthquakes at real speed and without end, for the live page."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from rt6c.core.conventions import NS_PER_S
from rt6c.demo.scenario import CODA, EARTHQUAKE, demo_config, demo_station
from rt6c.demo.service import free_address, running_service
from rt6c.simulate.motion import Repeating
from rt6c.simulate.replay import ReplayServer, to_packets

PERIOD_S = 120.0
_HEAD_START_S = 25.0  # the baseline is already in the past, so the page has data at once
_PIECE_S = 5.0
_KEPT_PACKETS = 5000


def run_endlessly(say: Callable[[str], None]) -> NoReturn:
    earthquake = replace(EARTHQUAKE, onset_s=_HEAD_START_S + 20)
    start_ns = (time.time_ns() // NS_PER_S - round(_HEAD_START_S)) * NS_PER_S
    motion = Repeating(earthquake, PERIOD_S, replace(CODA, onset_s=earthquake.onset_s))
    station = demo_station(motion, start_ns, earthquake)
    endpoint, page = f"tcp://{free_address()}", free_address()

    def elapsed_s() -> float:
        return (time.time_ns() - station.start_ns) / NS_PER_S

    made_s = _HEAD_START_S
    with ReplayServer(to_packets(station.records(0, made_s)), speed=1, held=True, keep=_KEPT_PACKETS) as server:
        config = demo_config(station, server.address, endpoint) + f'[station.events]\n[monitor]\nbind = "{page}"\n'
        with running_service(config, endpoint) as service:
            say(f"Starting the service: SeedLink from {server.address}, ZeroMQ on {endpoint}.")
            service.wait_until_connected()
            say(f"Open http://{page}/ for an earthquake every {PERIOD_S / 60:g} minutes. Ctrl-C ends the demo.")
            while True:
                if made_s < elapsed_s() + _PIECE_S:
                    server.extend(to_packets(station.records(made_s, made_s + _PIECE_S)))
                    made_s += _PIECE_S
                    # Setting the clock each time keeps it on the present after the computer has slept.
                    server.release(elapsed_s())
                else:
                    service.receive()
