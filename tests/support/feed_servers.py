"""SeedLink servers that keep, number and send packets as ringserver 4.5 and SeisComP's seedlink 3.3 do."""

import json
import select
import socket
import struct
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import cache
from re import findall

from tests.outputs.servers import Server

WRAP = 2**24
_PER_SEND = 16


class Ring:
    def __init__(self, first_number):
        self.first, self.packets = first_number, []

    @property
    def end(self):
        return self.first + len(self.packets)

    def get(self, number):
        return self.packets[number - self.first] if self.first <= number < self.end else None

    def first_after(self, time_ns, wanted):
        found = (k for k, packet in enumerate(self.packets) if packet.end_ns > time_ns and wanted(packet))
        return self.first + next(found, len(self.packets))


@dataclass
class Ask:
    """What a client said of one station."""

    selectors: list = field(default_factory=list)
    number: int | None = None
    time_ns: int | None = None

    def selects(self, packet):
        return any(_fits(selector, packet.location, packet.channel) for selector in self.selectors)


@dataclass
class Client:
    asks: dict = field(default_factory=dict)
    ask: Ask | None = None
    version: int = 3
    login: list | None = None


class FeedServer(Server):
    """A client gets only new packets, unless it asks for a number or a time."""

    def __init__(self, *, first_number=1, packets_per_s=None, most_clients=99, refuses=None, host="127.0.0.1"):
        super().__init__(host)
        self.packets_per_s, self.commands, self.sent = packets_per_s, [], 0
        self._refuses, self._places = refuses, threading.Semaphore(most_clients)
        self._lock, self.up = threading.Lock(), True
        self.reset(first_number)

    def add(self, packets):
        with self._lock:
            for packet in packets:
                self._ring_of(_station(packet)).packets.append(packet)

    def reset(self, first_number=1):
        """Lose all packets, and number from the start again."""
        self._rings = defaultdict(lambda: Ring(first_number))

    def forget_before(self, time_ns):
        """As if newer packets had lapped the ring."""
        with self._lock:
            for ring in self._rings.values():
                number = ring.first_after(time_ns - 1, bool)
                ring.first, ring.packets = number, ring.packets[number - ring.first :]

    def forget_oldest(self, share):
        for ring in self._rings.values():
            count = int(share * len(ring.packets))
            ring.first, ring.packets = ring.first + count, ring.packets[count:]

    def held(self):
        return [packet for ring in self._rings.values() for packet in ring.packets]

    def go_down(self):
        self.up = False
        self.hang_up()

    def come_up(self):
        self.up = True

    def converse(self, connection):
        if self.up and self._places.acquire(blocking=False):
            try:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._negotiate(connection)
            finally:
                self._places.release()

    def _negotiate(self, connection):
        client = Client()
        for words in _commands(connection):
            if words != ["END"]:
                connection.sendall(self.reply(client, words))
                continue
            self.commands.append("END")
            if objection := self._objection(client.asks, client.login):
                connection.sendall(b"ERROR%b%b\r\n" % (b"\r" if client.version == 3 else b" ", objection))
            else:
                self._stream(connection, client.asks, client.version)
            return

    def reply(self, client, words):
        self.commands.append(line := " ".join(words))
        match words:
            case _ if self._refuses and self._refuses(line):
                return b"ERROR\r\n"
            case ["HELLO"]:
                return self.banner
            case ["SLPROTO", "4.0"]:
                client.version = 4
            case ["AUTH", *login]:
                client.login = login
                if login != self.login:
                    return b"ERROR AUTH Authentication failed\r\n"
            case ["STATION", *codes]:
                client.ask = client.asks.setdefault("_".join(reversed(codes)), Ask())
            case ["SELECT", selector]:
                client.ask.selectors.append(selector)
            case ["TIME", start] | ["DATA", "ALL", start]:
                if _time_ns(start) > time.time_ns():
                    return b"ERROR\r\n"
                client.ask.time_ns = _time_ns(start)
            case ["DATA", number, *start]:
                client.ask.number = int(number, 16 if client.version == 3 else 10)
                client.ask.time_ns = _time_ns(*start) if start else None
            case ["INFO", _]:
                return self._info(client.version)
        return b"OK\r\n"

    def _stream(self, connection, asks, version):
        with self._lock:
            places = self.places_for(asks, version)
        while True:
            with self._lock:
                taken = [each for _ in range(_PER_SEND) for each in self.round(asks, places)]
            connection.sendall(b"".join(_frame(version, *each) for each in taken))
            self.sent += len(taken)
            if taken and self.packets_per_s:
                time.sleep(len(taken) / self.packets_per_s)
            if select.select([connection], [], [], 0 if taken else 0.05)[0]:
                if b"INFO" not in connection.recv(4096):
                    return
                connection.sendall(self._info(version))

    def round(self, asks, places):
        """The next packet from each ring."""
        for name in places:
            ring = self._ring_of(name)
            places[name] = max(places[name], ring.first)
            while packet := ring.get(places[name]):
                places[name] += 1
                if self._sends(asks, packet):
                    yield places[name] - 1, packet
                    break

    def _sends(self, asks, packet):
        return (ask := asks.get(_station(packet))) is not None and ask.selects(packet)

    def _objection(self, asks, login):
        return None

    def _info(self, version):
        if version == 3:
            return b"SLINFO  " + bytes(512)
        ring = self._ring_of("")
        stations = [{"id": name, "end_seq": ring.end} for name in set(map(_station, ring.packets))]
        text = json.dumps({"software": "tests", "organization": "tests", "station": stations}).encode()
        return b"SEJI" + struct.pack("<IQB", len(text), 0, 0) + text


class RingServer(FeedServer):
    """One ring and one reading place for all stations. A number counts only if the packet before it is held."""

    banner = b"SeedLink v4.0 (RingServer/4.5.1) :: SLPROTO:4.0 SLPROTO:3.1 CAP WS:13\r\ntests\r\n"
    login = None
    most_selectors = 1000

    def _ring_of(self, station):
        return self._rings[""]

    def _objection(self, asks, login):
        if login != self.login:
            return b"AUTH Authentication required for streaming"
        if sum(len(ask.selectors) for ask in asks.values()) > self.most_selectors:
            return b"INTERNAL cannot compile matches (combined matches too large?)"
        return None

    def places_for(self, asks, version):
        ring, numbers = self._ring_of(""), []
        for ask in asks.values():
            if ask.number is not None:
                number = ask.number if version == 4 else (ring.end - 1) // WRAP * WRAP + ask.number
                last = ring.get(number - 1)
                if last and ask.time_ns in (None, last.start_ns // 10**9 * 10**9):
                    numbers.append(number)
        times_ns = [ask.time_ns for ask in asks.values() if ask.time_ns is not None]
        if numbers or not times_ns:
            return {"": max(numbers, default=ring.end)}
        # A search by time cannot stand before the oldest packet, so that one is never sent.
        found = ring.first_after(min(times_ns), lambda packet: self._sends(asks, packet))
        return {"": max(found, ring.first + bool(ring.packets))}


class SeisComP(FeedServer):
    """A ring for each station, and one packet from each in turn. A time also filters what is sent."""

    banner = b"SeedLink v3.3 (2020.122)\r\ntests\r\n"
    stream_check = True
    """Without it the server keeps no times, and any time leads to new packets."""

    def _ring_of(self, station):
        return self._rings[station]

    def _sends(self, asks, packet):
        return super()._sends(asks, packet) and packet.end_ns >= (asks[_station(packet)].time_ns or 0)

    def places_for(self, asks, version):
        places = {}
        for name, ask in asks.items():
            ring = self._ring_of(name)
            places[name] = ring.end if ask.time_ns is None else ring.first_after(ask.time_ns - 1, ask.selects)
            if ask.time_ns is not None and not self.stream_check:
                places[name] = ring.end
            elif ask.number is not None:
                number = ring.end - (ring.end - ask.number) % WRAP
                if number >= ring.first or (ask.time_ns is None and ring.first - number < 100_000):
                    places[name] = number
        return places


def _commands(connection):
    pending = b""
    while more := connection.recv(4096):
        *lines, pending = (pending + more).split(b"\r")
        yield from (line.decode().split() for line in lines)


def _station(packet):
    return f"{packet.network}_{packet.station}"


@cache
def _fits(selector, location, channel):
    if "_" in selector:
        return fnmatchcase("_".join([location, *channel]), selector)
    return fnmatchcase(channel if len(selector) == 3 else location + channel, selector)


def _time_ns(text):
    return int(datetime(*map(int, findall(r"\d+", text)), tzinfo=UTC).timestamp()) * 10**9


def _frame(version, number, packet):
    if version == 3:
        return b"SL%06X%b" % (number % WRAP, packet.record)
    station = _station(packet).encode()
    return b"SE2D" + struct.pack("<IQB", len(packet.record), number, len(station)) + station + packet.record
