"""The intake's promises, on random schedules. `pytest --schedules 10000` runs more."""

import logging
import random
from pathlib import Path

import pytest

from rt6c.service import held
from rt6c.station.load import parse_config
from tests.live.schedules.rig import Clock, Process, S
from tests.live.schedules.schedule import Station, run_schedule
from tests.support.feed_servers import RingServer, SeisComP
from tests.support.station import START_NS


@pytest.fixture(autouse=True)
def quietly(monkeypatch, caplog):
    caplog.set_level(logging.ERROR)
    monkeypatch.setattr(held, "LEAST_SAMPLES", 100)


def test_any_mix_of_faults_keeps_the_promises(seeds, tmp_path):
    for seed in seeds:
        run_schedule(seed, tmp_path)


@pytest.mark.parametrize("seed", [890, 1961, 2151, 2671, 2692, 2751, 3025, 3194, 4310, 5875, 6715, 7239])
def test_schedules_that_once_failed(seed, tmp_path):
    run_schedule(seed, tmp_path)


def play(stations, server, folder, until_s, *, busy=False, trouble=lambda now_s, process: None):
    """Returns for each second how far each station's output is behind, and the blocks."""
    config = parse_config({"station": [each.table(1e9) for each in stations]}, Path())
    arrivals = sorted(
        (pair for each in stations for pair in each.arrivals), key=lambda pair: (-pair[0], -pair[1].end_ns)
    )
    clock, blocks, ends_ns, lags_s = Clock(START_NS), [], {}, []
    with server, clock.in_charge():
        process = Process(config, {"first": [server]}, folder / "state", START_NS, lambda: busy, blocks, [])
        for now_s in range(until_s):
            clock.now_ns, done = START_NS + now_s * S, len(blocks)
            while arrivals and arrivals[-1][0] <= now_s:
                server.add([arrivals.pop()[1]])
            trouble(now_s, process)
            process.feeds["first"].work(2000, random.Random(0))
            ends_ns |= {block.station: block.end_ns for block in blocks[done:]}
            lags_s.append({name: (clock.now_ns - end_ns) / S for name, end_ns in ends_ns.items()})
    return lags_s, blocks


def redated(packet, shift_s):
    return packet._replace(start_ns=packet.start_ns + shift_s * S, end_ns=packet.end_ns + shift_s * S)


def steady(name, late_s=0):
    station = Station(name, random.Random(0), ["first"], calm=True)
    station.arrivals = [((p.end_ns - START_NS) / S + 1 + late_s, p) for its in station.true.values() for p in its]
    return station


def test_outputs_that_never_catch_up_delay_neither_live_stations_nor_a_late_one(tmp_path):
    stations = [steady("LATE", 12), *(steady(f"S{number}") for number in range(20))]
    slowed, free = (play(stations, RingServer(), tmp_path, 300, busy=busy)[0] for busy in (True, False))
    assert len(slowed[-1]) == 21 and slowed == free


def test_one_stations_backlog_waits_for_the_outputs_alone_and_shrinks(tmp_path):
    calm, behind = steady("A"), steady("B")
    behind.arrivals = [(400 if 100 < at_s < 400 else at_s, packet) for at_s, packet in behind.arrivals]
    slowed, free = (play([calm, behind], RingServer(), tmp_path, 900, busy=busy)[0] for busy in (True, False))
    assert [lags.get("XX.A") for lags in slowed] == [lags.get("XX.A") for lags in free]
    assert free[420]["XX.B"] < 30 < 150 < slowed[899]["XX.B"] < slowed[420]["XX.B"] - 20


def test_a_clock_that_steps_back_during_an_outage_is_followed(tmp_path):
    def outage(now_s, process):
        server.go_down() if 200 <= now_s < 230 else server.come_up()

    station, server = steady("A"), RingServer()
    server.add([station.arrivals[0][1]._replace(station="OTHER")])
    station.arrivals = [(at_s, redated(packet, -3600 * (at_s > 210))) for at_s, packet in station.arrivals]
    lags_s, blocks = play([station], server, tmp_path, 600, trouble=outage)
    assert lags_s[-1]["XX.A"] == pytest.approx(3600, abs=30)
    assert sum("restart" in block.flags for block in blocks) == 1


@pytest.mark.parametrize("sensors", ["J", "JN"])
@pytest.mark.parametrize(("length_s", "backlog_s"), [(30, 0), (300, 900)], ids=["live", "long, in a backlog"])
def test_output_goes_on_where_a_jump_that_was_believed_is_taken_back(tmp_path, sensors, length_s, backlog_s):
    def dated(packet):
        is_false = packet.channel[1] in sensors and 0 <= (packet.start_ns - START_NS) / S - 120 < length_s
        return redated(packet, 450 * is_false)

    station, server = steady("A"), SeisComP()
    station.arrivals = [(max(at_s, backlog_s + at_s / 1e6), dated(packet)) for at_s, packet in station.arrivals]
    _, blocks = play([station], server, tmp_path, 1000)
    *_, restart = [k for k, block in enumerate(blocks) if "restart" in block.flags]
    assert blocks[restart].start_ns == START_NS + (120 + length_s) * S
    assert blocks[-1].end_ns > START_NS + 950 * S


def test_a_server_that_sends_only_new_packets_loses_only_the_outage(tmp_path):
    class Digitiser(SeisComP):
        def places_for(self, asks, version):
            return {name: self._ring_of(name).end for name in asks}

    def outage(now_s, process):
        server.go_down() if 200 <= now_s < 260 else server.come_up()

    station, server = steady("A"), Digitiser()
    _, blocks = play([station], server, tmp_path, 600, trouble=outage)
    (restart,) = [block for block in blocks if "restart" in block.flags]
    first_new_ns = max(
        min(p.start_ns for at_s, p in station.arrivals if at_s > 260 and p.channel == c) for c in station.true
    )
    assert restart.start_ns == first_new_ns and blocks[-1].end_ns > START_NS + 560 * S
