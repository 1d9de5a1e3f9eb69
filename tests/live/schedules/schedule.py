"""Twenty minutes of stations, servers and a service, with faults mixed by chance; and what must hold for any mix."""

import random
import re
from collections import Counter, defaultdict
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import obspy

import rt6c
from rt6c.simulate.replay import Packet
from rt6c.station.load import parse_config
from tests.live.schedules.rig import Clock, Process, S
from tests.support.feed_servers import WRAP, RingServer, SeisComP
from tests.support.station import START_NS, measure

LENGTH_S, RATE_HZ, STEP_S, WAIT_S = 1200, 2, 3, 120
CODES = [f"M{sensor}{axis}" for sensor in "JN" for axis in "ENZ"]
DAY_S = 86_400
CALM = "OK"
"""The station that has no trouble of its own."""
EVENTS = ["outage", "kill", "renumber", "slow output"] * 2 + ["reload", "lap", "no times"]


@cache
def motion():
    return measure(seconds=LENGTH_S, rate_hz=RATE_HZ)


class Station:
    """`arrivals` holds each packet with the time at which it reaches the servers, in seconds from the start."""

    def __init__(self, name, chance, servers, *, calm=False):
        self._calm = calm
        self.name, self.faults, self.arrivals, self.true = name, [], [], defaultdict(list)
        self.servers = [servers[0]] * 2 if calm else [chance.choice(servers) for _ in "JN"]
        self.start_ns = START_NS + DAY_S * S * self._has(chance, 0.12, "a day ahead")
        gap_s = self._span(chance, 0.5, "gap", [8, 60, 200, 400])
        misdated_s = self._span(chance, 0.35, "misdated", [20])
        if abs(misdated_s[0] - gap_s[0]) < 500 or self.start_ns != START_NS:
            misdated_s = (0, 0)
        # The records after misdated ones come with them, as in a backlog.
        false_ns, mangled = chance.choice([300, 3600]) * S, self._has(chance, 0.3, "mangled")
        gapped, wrong = (chance.choice(["J", "N", "JN"]) for _ in range(2))
        for sensor in "JN":
            size, late_s = chance.choice([12, 20, 30]), chance.choice([0, 0, 12] + [130, 300] * (not calm))
            stall_s = self._span(chance, 0.35, f"{sensor} stalls", [60, 200, 500])
            death_s = LENGTH_S - 200 * self._has(chance, 0.1, f"{sensor} dies")
            self.faults += [f"{sensor} {late_s} s late"] * bool(late_s)
            for column, code in enumerate(CODES):
                arrivals = []
                for first in range(0, death_s * RATE_HZ, size) if code[1] == sensor else ():
                    samples, start_s = motion()[first : first + size, column], first / RATE_HZ
                    if sensor in gapped and gap_s[0] <= start_s < gap_s[1]:
                        continue
                    is_false = sensor in wrong and misdated_s[0] <= start_s < misdated_s[1]
                    start_ns, end_s = self.start_ns + round(start_s * S) + false_ns * is_false, start_s + size / RATE_HZ
                    last_ns = start_ns + (len(samples) - 1) * S // RATE_HZ
                    packet = Packet((RATE_HZ, samples), "XX", name, "", code, "D", start_ns, last_ns)
                    self.true[code] += [] if is_false else [packet]
                    for from_s, to_s in ((misdated_s[0], misdated_s[1] + 50), stall_s):
                        end_s = to_s if from_s <= end_s < to_s and from_s else end_s
                    arrivals.append((end_s + late_s, packet))
                self.arrivals += _mangled(arrivals, chance) if mangled else arrivals

    def table(self, clip_counts):
        sensors = [
            {"channels": [f"XX.{self.name}..{code}" for code in CODES[at : at + 3]], "units": units, "seedlink": server}
            for at, units, server in zip((0, 3), ("rad/s", "m/s^2"), self.servers, strict=True)
        ]
        return {
            "id": f"XX.{self.name}",
            "rotation": sensors[0] | {"clip_counts": clip_counts},
            "translation": sensors[1],
        }

    def corrected(self):
        """The times and rows that `rt6c.correct` gives for all rightly dated records."""
        traces = []
        for code, packets in self.true.items():
            breaks = [k for k in range(1, len(packets)) if packets[k].start_ns - packets[k - 1].end_ns > S]
            for first, stop in zip([0, *breaks], [*breaks, len(packets)], strict=True):
                header = {"network": "XX", "station": self.name, "channel": code, "sampling_rate": RATE_HZ}
                header["starttime"] = obspy.UTCDateTime(ns=packets[first].start_ns)
                traces.append(obspy.Trace(np.concatenate([each.record[1] for each in packets[first:stop]]), header))
        out = rt6c.correct(obspy.Stream(traces), {"station": [self.table(1e9)]})
        runs = [out[k : k + 9] for k in range(0, len(out), 9)]
        times_ns = np.concatenate([_times_ns(run[0].stats.starttime.ns, len(run[0])) for run in runs])
        return times_ns, np.vstack([np.column_stack([trace.data for trace in run]) for run in runs])

    def _has(self, chance, odds, fault):
        self.faults += [fault] * (has := not self._calm and chance.random() < odds)
        return has

    def _span(self, chance, odds, fault, lengths_s):
        from_s, length_s = chance.randrange(40, 700), chance.choice(lengths_s)
        return (from_s, from_s + length_s) if self._has(chance, odds, f"{fault} {from_s}+{length_s}") else (-999, -999)


def _mangled(arrivals, chance):
    """Some records come twice, and some change places with the next."""
    result = list(arrivals)
    for k in range(3, len(result) - 3, 3):
        (first_s, first), (second_s, second) = result[k : k + 2]
        if 0 < second.start_ns - first.end_ns <= S and chance.random() < 0.1:
            result[k : k + 2] = (second_s, second), (second_s, first)
        elif chance.random() < 0.05:
            result.append((first_s + 1e-3, first))
    return result


def _times_ns(start_ns, count):
    return start_ns + np.arange(count) * (S // RATE_HZ)


class Schedule:
    def __init__(self, seed, folder):
        self._chance = chance = random.Random(seed)
        self._path, self._stack = Path(folder) / f"state-{seed}", ExitStack()
        addresses = ["first", "second"][: chance.choice([1, 2])]
        self._servers = {name: [self._server() for _ in range(chance.choice([1, 1, 2]))] for name in addresses}
        self._stations = [
            Station(name, chance, addresses, calm=name == CALM) for name in [CALM, "A", "B"][: chance.choice([2, 3])]
        ]
        self._late_s = chance.choice([0, 0, 0, 2 * 3600])  # as when a recording is replayed
        self._begin_s, self._most_packets = chance.choice([0, 0, 400, 900]), chance.choice([60, 200, 2000])
        self._events = sorted((chance.randrange(self._begin_s, 1400), chance.choice(EVENTS)) for _ in range(6))
        self._clock, self._now_s = Clock(START_NS), 0
        self._blocks, self._losses, self._saved = [], [], (0, 0)
        self._later, self._busy_until_s, self._troubled_s = [], 0, 0
        self._destroyed, self._calm_last = set(), {}
        self.story = [f"{each.name} on {each.servers}: {each.faults}" for each in self._stations]
        self.story += [f"{name}: {[type(server).__name__ for server in its]}" for name, its in self._servers.items()]
        self.story += [f"begins at {self._begin_s}, {self._late_s} s late, {self._most_packets} packets a step"]

    def run(self):
        with self._stack, self._clock.in_charge():
            self._live()
            self._process.pipeline.flush()
        for station in self._stations:
            self._check_output(station)

    def _server(self):
        kind = self._chance.choice([RingServer, SeisComP])
        server = self._stack.enter_context(kind(first_number=self._chance.choice([1, WRAP - 300])))
        server.add([_FILLER])
        return server

    def _live(self):
        arrivals = [(at_s, each, packet) for each in self._stations for at_s, packet in each.arrivals]
        arrivals.sort(key=lambda arrival: arrival[0])
        arrivals.reverse()
        self._process, idle_s = None, 0
        while arrivals or self._events or self._later or idle_s < 200:
            self._now_s += STEP_S
            self._clock.now_ns = START_NS + (self._now_s + self._late_s) * S
            while arrivals and arrivals[-1][0] <= self._now_s:
                _, station, packet = arrivals.pop()
                for server in self._servers[station.servers["JN".index(packet.channel[1])]]:
                    server.add([packet])
                self._calm_last |= {packet.channel: packet} if station.name == CALM else {}
            if self._now_s < self._begin_s:
                continue
            order = (self._process or self._start()).pipeline.order
            self._make_trouble()
            for feed in self._process.feeds.values():
                feed.work(self._most_packets, self._chance)
            self._check_live_data()
            self._check_memory()
            idle_s = idle_s + STEP_S if order == self._process.pipeline.order and not arrivals else 0
            idle_s = min(idle_s, self._now_s - self._troubled_s)
            assert self._now_s < 5 * LENGTH_S, "the intake never comes to rest"

    def _config(self):
        clip_counts = self._chance.choice([1e9, 2e9])
        stations = [each.table(clip_counts) for each in self._stations]
        self._chance.shuffle(stations)
        return parse_config({"station": stations, "buffer": {"wait_s": WAIT_S}}, Path())

    def _start(self):
        del self._blocks[self._saved[0] :], self._losses[self._saved[1] :]  # these will come again
        outputs = self._path, START_NS, lambda: self._now_s < self._busy_until_s, self._blocks, self._losses
        self._process, self._troubled_s = Process(self._config(), self._servers, *outputs), self._now_s
        return self._process

    def _make_trouble(self):
        chance = self._chance
        for entry in [entry for entry in self._later if entry[0] <= self._now_s]:
            self._later.remove(entry)
            self._troubled_s = self._now_s
            entry[1]()
        while self._events and self._events[0][0] <= self._now_s:
            event, address = self._events.pop(0)[1], chance.choice(list(self._servers))
            feed, length_s = self._process.feeds.get(address), chance.choice([3, 30, 300])
            self.story.append(f"{self._now_s}: {event} of {address}, {length_s} s")
            if event == "slow output":
                self._busy_until_s = self._now_s + 2 * length_s
                continue
            self._troubled_s = self._now_s
            if event == "reload":
                self._process.reload(self._config())
            elif event == "kill":
                self._process.save()
                self._saved = len(self._blocks), len(self._losses)
                self._later.append((self._now_s + chance.choice([0, 9]), self._start))
            elif feed and (server := feed.server).up:
                # Such a server can only be asked by number, so each channel must have one that holds.
                if event == "no times" and len(self._servers[address]) == 1 and self._has_numbers(feed):
                    server.stream_check = False
                server.go_down()
                self._later.append((self._now_s + length_s, lambda s=server, e=event: self._bring_back(s, e)))

    def _has_numbers(self, feed):
        return all(map(feed.line.mark, feed.line.names)) and self._saved == (0, 0) and "renumber" not in str(self.story)

    def _bring_back(self, server, event):
        held = server.held()
        if event == "renumber" and getattr(
            server, "stream_check", True
        ):  # filled again from upstream, in order of time or as it was
            server.reset(self._chance.choice([1, 200, 5000]))
            by_time = self._chance.random() < 0.5 and all(packet.end_ns <= self._clock.now_ns for packet in held)
            by_time &= not any("misdated" in str(each.faults) for each in self._stations)
            server.add(sorted(held, key=lambda packet: packet.end_ns) if by_time else held)
        elif event == "lap":
            server.forget_oldest(self._chance.uniform(0.5, 1))
            left = server.held()
            self._destroyed |= set(map(_key, held)) - set(map(_key, left[1:]))  # ringserver never sends its oldest
        server.come_up()

    def _check_live_data(self):
        """Once the trouble of its own server and of the service is over, the calm station's records wait for nobody."""
        if not self._process.feeds["first"].server.up:
            self._troubled_s = self._now_s
        channels = next(each for each in self._process.pipeline.processors if each.station.id == f"XX.{CALM}").channels
        if self._now_s - self._troubled_s < 150:
            second = self._process.feeds["first"].second
            if self._now_s < self._busy_until_s or (second and second.saturated):  # its own backlog takes longer
                self._troubled_s = self._now_s
            return
        for channel in () if self._process.feeds["first"].main.saturated else channels:
            if _key(last := self._calm_last[channel.name[-3:]]) not in self._destroyed:
                newest_ns = max([channel.newest_ns, *(piece.end_ns for piece in (*channel.early, *channel.queued))])
                assert newest_ns >= last.end_ns - 20 * S, f"{channel.name} is held up at {self._now_s} s"

    def _check_memory(self):
        for processor in self._process.pipeline.processors if self._now_s % 30 == 0 else ():
            for channel in processor.channels:
                pieces = sum(len(piece.samples) for piece in (*channel.early, *channel.queued))
                held_s = (channel.ring["head"] - channel.ring["tail"] + pieces) / RATE_HZ
                assert held_s < 3 * WAIT_S + 100, f"{channel.name} holds {held_s} s"

    def _check_output(self, station):
        name, (expected_ns, expected) = f"XX.{station.name}", station.corrected()
        blocks = [block for block in self._blocks if block.station == name]
        times_ns = np.concatenate([np.zeros(0, int), *(_times_ns(b.start_ns, len(b.data)) for b in blocks)])
        assert np.all(np.diff(times_ns) > 0), f"{name} repeats samples"
        assert not len(extra := np.setdiff1d(times_ns, expected_ns)), f"{name} has false samples: {_spans(extra)}"

        # By channel, the times that never came or that a server has lost.
        lacking = {}
        for code, packets in station.true.items():
            # A lone record after a hole waits for the next.
            if _key(packets[-2]) in self._destroyed or packets[-1].start_ns - packets[-2].end_ns > S:
                self._destroyed.add(_key(packets[-1]))
            held = [_times_ns(p.start_ns, len(p.record[1])) for p in packets if _key(p) not in self._destroyed]
            lacking[code] = np.setdiff1d(_times_ns(station.start_ns, LENGTH_S * RATE_HZ), np.concatenate([[0], *held]))
        missing_ns = np.setdiff1d(expected_ns, times_ns)
        held_ns = np.setdiff1d(missing_ns, np.concatenate(list(lacking.values())))
        assert not len(held_ns), f"{name} lacks what its servers hold: {_spans(held_ns)}"
        if not len(missing_ns):
            np.testing.assert_allclose(np.vstack([b.data for b in blocks]), expected, rtol=1e-9, atol=1e-15)

        edges_ns = np.r_[START_NS - S // RATE_HZ, times_ns]
        at = np.flatnonzero(np.diff(edges_ns) > S)
        holes = [(edges_ns[k] + S // RATE_HZ, edges_ns[k + 1]) for k in at if edges_ns[k + 1] < START_NS + DAY_S * S]
        losses = [loss for loss in self._losses if loss.station == name]
        if station.start_ns == START_NS:
            assert Counter((loss.start_ns, loss.end_ns) for loss in losses) == Counter(holes), f"{name}: {losses}"
        for loss in losses:
            blamed = re.findall(r"\.\.(M\w\w)", loss.why)
            assert loss.cause == "input" and blamed, loss
            for code in blamed:
                assert np.any((lacking[code] >= loss.start_ns) & (lacking[code] < loss.end_ns)), f"not {code}: {loss}"


_FILLER = Packet(None, "XX", "OTHER", "", "MHZ", "D", START_NS - S, START_NS - S)


def _key(packet):
    return packet.station, packet.channel, packet.start_ns


def _spans(times_ns):
    parts = np.split((times_ns - START_NS) / S, np.flatnonzero(np.diff(times_ns) > S) + 1)
    return ", ".join(f"{part[0]:g} to {part[-1]:g} s" for part in parts)


def run_schedule(seed, folder):
    schedule = Schedule(seed, folder)
    try:
        schedule.run()
    except Exception as error:
        error.add_note("\n".join([f"seed {seed}", *schedule.story]))
        raise
